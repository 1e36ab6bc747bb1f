"""Reads committed events for one receiver, in a consumer group of its own.

The topic is the queue. An offset is committed once its event is delivered or parked, and a
receiver that fails is simply read from the same place again.
"""

import logging
import time
from collections import deque
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import islice, takewhile
from typing import Any, NamedTuple

from kafka import KafkaConsumer, OffsetAndMetadata, TopicPartition
from kafka.coordinator.assignors.range import RangePartitionAssignor
from kafka.structs import ConsumerGroupMetadata, MemberState

from streamcp.config.patterns import matcher
from streamcp.delivery.cloudevents import parse_event, parse_origin
from streamcp.delivery.receiver import Notification
from streamcp.delivery.sender import Sender
from streamcp.errors import UserError
from streamcp.events import Event
from streamcp.kafka.delivery.assignor import OneMemberAssignor
from streamcp.kafka.delivery.receiver_thread import (
    POLL_MS,
    SECONDS_BETWEEN_POLLS,
    TIMEOUT_MS,
    ReceiverThread,
    Surroundings,
)

log = logging.getLogger(__name__)


class _Queued(NamedTuple):
    partition: TopicPartition
    record: Any
    notice: Notification | None  # None where the record holds no event that this release can read


class EventConsumer(ReceiverThread):
    def __init__(self, sender: Sender, groups: Sequence[str], surroundings: Surroundings) -> None:
        super().__init__(sender, surroundings)
        self._is_our_group = matcher(groups)
        self._queue: deque[_Queued] = deque()
        self._ends: dict[TopicPartition, int] = {}  # how far each was read since the last commit
        self._positions: dict[TopicPartition, int] = {}
        self._counted: dict[TopicPartition, int] = {}  # so that a skip read twice counts once
        self._generation: ConsumerGroupMetadata | None = None
        # Sent, but their commit failed: they will be read again, and must not be sent again.
        self._uncommitted: set[tuple[int, int, int]] = set()

    def _consume(self) -> None:
        assignors = [OneMemberAssignor] if self._sender.receiver.groups_changes else []
        # The last lets members of the first release stay in the group during an upgrade.
        with self._connected([*assignors, RangePartitionAssignor]) as consumer:
            self._place_new_group(consumer)
            consumer.subscribe([self._kafka.alerts_topic])
            log.info("%s reads %s as group %s", self.name, self._kafka.alerts_topic, self._group)
            self._generation = None
            while self._carry_on():
                self._turn(consumer)

    def _place_new_group(self, consumer: KafkaConsumer) -> None:
        """Spare a new receiver the topic's history. From then on it resumes where it stopped."""
        topic = self._kafka.alerts_topic
        partitions = [TopicPartition(topic, n) for n in consumer.partitions_for_topic(topic)]
        if not partitions:
            raise UserError(f"topic {topic} is not available")
        if any(consumer.committed(p, timeout_ms=TIMEOUT_MS) is not None for p in partitions):
            return
        since = max(0, int((time.time() - self._backfill) * 1000))
        ends = consumer.end_offsets(partitions, TIMEOUT_MS)
        recent = consumer.offsets_for_times(dict.fromkeys(partitions, since), TIMEOUT_MS)
        # This fails if another worker has joined meanwhile, which has then placed the group.
        _commit(consumer, ends | {p: found.offset for p, found in recent.items() if found})

    def _turn(self, consumer: KafkaConsumer) -> None:
        # Keep polling while the receiver rests, or the group would take this member for dead.
        is_full = len(self._queue) >= self._sender.receiver.batch_size
        (consumer.pause if is_full else consumer.resume)(*consumer.assignment())
        has_work = self._queue and consumer.group_metadata() == self._generation and self._is_due()
        self._enqueue(consumer.poll(0 if has_work else POLL_MS))
        generation = consumer.group_metadata()
        if generation == self._generation:
            self._pass_markers(consumer)
            self._send_what_is_due(consumer)
        elif generation.state == MemberState.STABLE:
            self._rewind(consumer)
            self._generation = generation
        oldest = min((item.record.timestamp for item in self._queue), default=0)
        self._metrics.waiting_since.set(oldest / 1000)
        self._metrics.errors.inc(self._sender.receiver.catch_up())

    def _rewind(self, consumer: KafkaConsumer) -> None:
        """After a rebalance, another member may have sent what waits here."""
        self._queue.clear()
        self._ends.clear()
        self._positions.clear()
        for partition in consumer.assignment():
            if (offset := consumer.committed(partition, timeout_ms=TIMEOUT_MS)) is None:
                consumer.seek_to_beginning(partition)
            else:
                consumer.seek(partition, offset)

    def _enqueue(self, polled: Mapping[TopicPartition, Sequence[Any]]) -> None:
        for partition, records in polled.items():
            for record in records:
                if record.value is None or _identity(record) in self._uncommitted:
                    continue
                event = parse_event(record.value)
                if event and not self._sender.wants(event):
                    continue
                if not (reason := self._reason_to_skip(event, record)):
                    notice = self._notice(event, record) if event else None
                    self._queue.append(_Queued(partition, record, notice))
                elif record.offset >= self._counted.get(partition, 0):
                    self._metrics.skipped[reason].inc()
            end = self._ends[partition] = records[-1].offset + 1
            self._counted[partition] = max(end, self._counted.get(partition, 0))

    def _pass_markers(self, consumer: KafkaConsumer) -> None:
        """They move a position with no record. Left uncommitted, they would look like a stall."""
        for partition in consumer.assignment():
            position = consumer.position(partition, timeout_ms=0)
            if position is not None and position != self._positions.get(partition):
                self._ends[partition] = self._positions[partition] = position

    def _reason_to_skip(self, event: Event | None, record: Any) -> str | None:
        group, backlog_age = parse_origin(record.headers)
        if group is not None and not self._is_our_group(group):
            return "other_group"
        if backlog_age is not None and backlog_age >= self._backfill:
            return "backlog"
        return "routine" if event and self._sender.skips_as_routine(event) else None

    def _notice(self, event: Event, record: Any) -> Notification:
        link = self._http.link_to(event.stream, event.id, record.partition, record.offset)
        return Notification(event, link)

    def _next_batch(self) -> list[Notification]:
        head = islice(self._queue, self._sender.batch_size)
        return [item.notice for item in takewhile(lambda item: item.notice, head) if item.notice]

    def _is_due(self) -> bool:
        return not (self._sender.resting or self._sender.receiver.is_gathering(self._next_batch()))

    def _send_what_is_due(self, consumer: KafkaConsumer) -> None:
        if self._ends and not self._queue:
            self._save_progress(consumer)
        deadline = time.monotonic() + SECONDS_BETWEEN_POLLS
        while self._queue and self._is_due() and not self._stopping.is_set():
            if self._send_next():
                self._save_progress(consumer)
            if time.monotonic() > deadline:
                break

    def _send_next(self) -> bool:
        """Deliver or park the head of the queue, and take it off. False if it must be retried."""
        notices, park = self._next_batch(), partial(self._park_record, self._queue[0].record)
        if not notices:
            park("not an event of schema version 1")
        elif not self._deliver(partial(self._sender.attempt, notices), len(notices), park):
            return False
        for _ in range(len(notices) or 1):
            self._uncommitted.add(_identity(self._queue.popleft().record))
        return True

    def _save_progress(self, consumer: KafkaConsumer) -> None:
        waiting = {item.partition: item.record.offset for item in reversed(self._queue)}
        offsets = self._ends | waiting
        _commit(consumer, offsets)
        self._ends = {partition: self._ends[partition] for partition in waiting}
        saved = {partition.partition: offset for partition, offset in offsets.items()}
        self._uncommitted = {sent for sent in self._uncommitted if sent[1] >= saved.get(sent[0], 0)}


def _identity(record: Any) -> tuple[int, int, int]:
    return record.partition, record.offset, record.timestamp


def _commit(consumer: KafkaConsumer, offsets: Mapping[TopicPartition, int]) -> None:
    marks = {partition: OffsetAndMetadata(offset, "", -1) for partition, offset in offsets.items()}
    consumer.commit(marks, timeout_ms=TIMEOUT_MS)
