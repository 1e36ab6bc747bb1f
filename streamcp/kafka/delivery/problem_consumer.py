"""The loop of a receiver of problems, whatever its kind. It runs in one process at a time.

What is to be sent is stored before it goes, so a crash can repeat a request but never change it.
"""

import logging
import time
from collections.abc import Iterator, Mapping
from contextlib import closing
from functools import partial

from kafka import KafkaConsumer
from kafka.coordinator.assignors.range import RangePartitionAssignor
from kafka.structs import MemberState
from msgspec.structs import replace

from streamcp.delivery.cloudevents import message_id, parse_origin, parse_problem
from streamcp.delivery.paging.channel import Channel
from streamcp.delivery.paging.comparison import Comparison
from streamcp.delivery.paging.triage import Triage
from streamcp.delivery.paging.webhook import digest_json
from streamcp.delivery.sender import Sender
from streamcp.errors import UserError
from streamcp.kafka.client import clients, offsets, records
from streamcp.kafka.client.cluster import Cluster
from streamcp.kafka.client.internals.raw_batches import read_raw_batches
from streamcp.kafka.controls import KafkaControls
from streamcp.kafka.delivery.assignor import OneMemberAssignor
from streamcp.kafka.delivery.inbox import Inbox, Message
from streamcp.kafka.delivery.paging_store import PagingStore
from streamcp.kafka.delivery.receiver_thread import (
    POLL_MS,
    SECONDS_BETWEEN_POLLS,
    TIMEOUT_MS,
    ReceiverThread,
    Surroundings,
)
from streamcp.kafka.open_record import OpenRecord
from streamcp.problems import Problem
from streamcp.readings import SECOND

log = logging.getLogger(__name__)

_MESSAGES_PER_TURN, _BURST = 1000, 200  # after a poll with a burst, more is likely to come
_FULL_OUTBOX, _FULL_INBOX = 2000, 100_000  # the rest waits in the topic
_SECONDS_FOR_CONTROLS = 15


class ProblemConsumer(ReceiverThread):
    # These are made anew whenever the group rebalances.
    _cluster: Cluster
    _store: PagingStore
    _triage: Triage
    _comparison: Comparison
    _inbox: Inbox

    def __init__(
        self,
        sender: Sender,
        controls: KafkaControls,
        record: OpenRecord,
        caught_up: Mapping[str, float],
        surroundings: Surroundings,
    ) -> None:
        super().__init__(sender, surroundings)
        self._controls, self._record, self._caught_up = controls, record, caught_up
        self._topic, self._created = self._kafka.problems_topic, time.time()
        self._pause = clients.option(self._kafka, "metadata_max_age_ms") / 1000

    def _consume(self) -> None:
        with Cluster(self._kafka) as self._cluster:
            if self._cluster.operations_on(self._topic) == set() or not self._topic_id():
                self._metrics.waiting_since.set(self._created)
                self._stopping.wait(self._pause)
                raise UserError(f"topic {self._topic} does not exist, or may not be read")
            while self._is_shared_with_changes(if_unknown=True) and self._carry_on():
                self._stopping.wait(SECONDS_BETWEEN_POLLS)
            if not self._controls.settled.wait(_SECONDS_FOR_CONTROLS):
                log.warning("%s cannot read the mutes yet, and goes on without them", self.name)
            assignors = [OneMemberAssignor, RangePartitionAssignor]
            with self._connected(assignors, max_partition_fetch_bytes=8 * 2**20) as consumer:
                read_raw_batches(consumer, self._kafka.max_batch_bytes)
                consumer.subscribe([self._topic])
                log.info("%s reads %s as group %s", self.name, self._topic, self._group)
                while self._carry_on():
                    self._metrics.waiting_since.set(0)
                    consumer.poll(POLL_MS)
                    state = consumer.group_metadata().state
                    if state == MemberState.STABLE and consumer.assignment():
                        self._serve(consumer)

    def _topic_id(self) -> str | None:
        return found.id if (found := self._cluster.describe(self._topic)) else None

    def _check_topic(self) -> None:
        """A fetch goes by the topic's name, so it would carry on in the middle of a new topic."""
        if self._topic_id() != self._store.place.topic_id:
            raise UserError(f"topic {self._topic} has been deleted")

    def _is_shared_with_changes(self, if_unknown: bool) -> bool:
        """In a rollout of `send: problems`, those who send changes go on until the last has left.

        The group has one reader. They can tell of every stream, and we only of upgraded workers'.
        """
        read = self._cluster.subscriptions(self._group)
        return if_unknown if read is None else self._kafka.alerts_topic in read

    def _serve(self, consumer: KafkaConsumer) -> None:
        """Until the group rebalances, after which another member may have gone on."""
        member, name, keys = consumer.group_metadata(), self._sender.name, consumer.assignment()
        store = self._store = PagingStore(self._kafka, self._cluster, name, member, self._carry_on)
        config, has_forgotten = self._sender.config, bool(store.place.forgotten)
        triage = self._triage = Triage(config, self._controls, store.stored, has_forgotten)
        self._comparison = Comparison(triage, self._http.link_to_problem)
        inbox = self._inbox = Inbox(store.place.offsets, store.place.ahead)
        for key in keys:
            consumer.seek(key, inbox.offsets.setdefault(key.partition, 0))
        unread, has_more, looks = consumer.end_offsets(keys, TIMEOUT_MS), False, self._looks()
        with closing(store), closing(self._sender.channel(triage)) as channel:
            while self._carry_on():
                is_read = self._read(consumer, may_wait=not has_more)
                if consumer.group_metadata() != member:
                    return
                positions = ((key, consumer.position(key, timeout_ms=0)) for key in keys)
                read_to = {key.partition: at for key, at in positions if at is not None}
                unread = {k: end for k, end in unread.items() if read_to.get(k.partition, 0) < end}
                self._take_some(read_to, is_read, has_more or self._sender.retries.resting)
                next(looks)
                # What was put off may have closed while nobody served this receiver.
                triage.review(time.time(), None if unread else self._caught_up.get(self._group, 0))
                self._save()
                has_more = self._send_what_is_due(channel)
                self._save()

    def _read(self, consumer: KafkaConsumer, may_wait: bool) -> bool:
        """Far ahead of what is judged, to find what is critical. False if it ran out of time."""
        is_resting = self._sender.retries.resting
        most = _FULL_OUTBOX if is_resting else _FULL_INBOX
        waits, deadline = may_wait and (is_resting or not self._inbox), time.monotonic() + 1
        (consumer.pause if len(self._inbox) >= most else consumer.resume)(*consumer.assignment())
        while batches := records.poll(consumer, POLL_MS / 1000 * waits):
            self._check_topic()
            self._inbox.add(batches)
            waits = sum(len(batch) for _, batch in batches) >= _BURST
            if not waits or len(self._inbox) >= most:
                break
            if time.monotonic() > deadline:
                return False
        return True

    def _take_some(self, read_to: Mapping[int, int], is_read: bool, is_behind: bool) -> None:
        """Only what cannot be sent fills the outbox, and only critical pages hold up their like."""
        queued = self._triage.outbox.values() if is_behind else ()
        only_urgent = not is_read or len(queued) >= _FULL_OUTBOX
        if sum(any(notice.is_critical for notice in each) for each in queued) < _FULL_OUTBOX:
            for message in self._inbox.take(_MESSAGES_PER_TURN, read_to, only_urgent):
                self._take(message)

    def _take(self, message: Message) -> None:
        problem = parse_problem(message.value, with_context=self._triage.is_for_programs)
        if not problem:
            self._park_record(message, "not a problem of schema version 1")
            return
        # To a new receiver the topic's history is a backlog too: it pages for what is still open.
        place, batch, at = self._store.place, message.batch, message.position
        origin = parse_origin(batch.headers.get(at, ()))
        ages = origin.backlog_age, place.started - batch.times.item(at) / SECOND
        is_forgotten = message.offset < place.forgotten.get(message.partition, 0)
        is_backlog = is_forgotten or any(age is not None and age >= self._backfill for age in ages)
        if problem.outcome and place.forgotten and not is_backlog:
            self._triage.release(problem.id)  # it may have been heard, so it must be ended
        self._comparison.take(problem, is_backlog)

    def _looks(self) -> Iterator[None]:
        """A step in each turn. Now and then it looks for what has been deleted or missed."""
        sought, ends, look_at = None, None, 0.0
        while True:
            if time.monotonic() >= look_at:
                look_at = time.monotonic() + self._pause
                self._check_topic()
                if self._is_shared_with_changes(if_unknown=False):
                    raise UserError("another member still sends changes to it")
                self._store.mend()
                if ends is None:
                    sought, ends = self._record.open_problems(), self._ends()
            if ends and all(self._inbox.offsets.get(n, 0) >= end for n, end in ends.items()):
                self._comparison.square(sought)
                sought = ends = None
            yield

    def _ends(self) -> dict[int, int] | None:
        topics = self._cluster.describe_all([self._topic])
        kept = offsets.bounds(self._cluster, topics, keys := offsets.partitions_of(topics))
        ends = {key.partition: found.stop for key, found in kept.items()}
        return ends if len(ends) == len(keys) > 0 else None

    def _save(self) -> None:
        ahead = {number: set(own) for number, own in self._inbox.ahead.items() if own}
        place = replace(self._store.place, offsets=dict(self._inbox.offsets), ahead=ahead)
        self._store.save(place)
        for reason, counter in self._metrics.skipped.items():
            counter.inc(self._triage.counts.pop(reason, 0))

    def _send_what_is_due(self, channel: Channel) -> bool:
        """Returns whether it ran out of time."""
        retries, deadline = self._sender.retries, time.monotonic() + SECONDS_BETWEEN_POLLS
        self._metrics.errors.inc(channel.catch_up(self._store.fence))
        while due := channel.due(time.time()):
            self._metrics.waiting_since.set(due[0].queued)
            if retries.resting or self._stopping.is_set() or time.monotonic() > deadline:
                return not retries.resting
            notices = due[: retries.batch_size(len(due))]
            self._store.fence()
            park = partial(self._park_problem, notices[0].problem)
            attempt = partial(retries.attempt, partial(channel.send, notices), len(notices))
            if self._deliver(attempt, len(notices), park):
                self._triage.mark_sent(notices)
        self._metrics.waiting_since.set(0)
        if (digest := self._triage.due_digest(time.time())) and not retries.resting:
            park = partial(self._park, None, digest_json(digest).encode(), "digest")
            attempt = partial(retries.attempt, partial(channel.send_digest, digest), 1)
            if self._deliver(attempt, 1, park):
                self._triage.mark_digest_sent()
        return False

    def _park_problem(self, problem: Problem, reason: str) -> None:
        self._park(problem.stream.encode(), problem.to_json().encode(), message_id(problem), reason)
