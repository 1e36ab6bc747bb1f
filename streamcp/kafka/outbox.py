"""Reads committed events for the receivers, each in a thread and a consumer group of its own.

The topic is the queue. An offset is committed once its event is delivered or parked, and a
receiver that fails is simply read from the same place again.
"""

import logging
import threading
import time
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from itertools import islice, takewhile
from typing import Any, NamedTuple, Self

from kafka import KafkaConsumer, KafkaProducer, OffsetAndMetadata, TopicPartition, errors

from streamcp.config import Config
from streamcp.delivery.cloudevents import parse_event
from streamcp.delivery.courier import Courier, RefusedError
from streamcp.errors import UserError
from streamcp.events import Event
from streamcp.kafka import clients
from streamcp.kafka.cluster import Cluster
from streamcp.monitoring.health import Health
from streamcp.monitoring.process_metrics import ProcessMetrics

log = logging.getLogger(__name__)

_POLL_MS = 500  # in shorter polls, kafka-python may never finish joining its group
_TIMEOUT_MS = 10_000
_SECONDS_BETWEEN_POLLS = 1
_SECONDS_TO_RECONNECT = 2
_SECONDS_TO_STOP = 20
_MAX_PARKED_BYTES = 256 * 1024  # far above any event; a stray message must fit too


class Delivery:
    """Delivers inside a `with` block. With no receivers it does nothing."""

    def __init__(self, config: Config, metrics: ProcessMetrics, health: Health) -> None:
        self._kafka = config.kafka
        self._stop = threading.Event()
        self._outboxes = [
            _Outbox(Courier(name, receiver), config, metrics, health, self._stop)
            for name, receiver in config.delivery.receivers.items()
        ]

    def __enter__(self) -> Self:
        if self._outboxes:
            self._prepare_topics()
        for outbox in self._outboxes:
            outbox.start()
        return self

    def __exit__(self, *_: object) -> None:
        """Let requests under way finish and commit, so that a restart repeats nothing."""
        self._stop.set()
        deadline = time.monotonic() + _SECONDS_TO_STOP
        for outbox in self._outboxes:
            outbox.join(max(0, deadline - time.monotonic()))

    def _prepare_topics(self) -> None:
        with Cluster(self._kafka) as cluster:
            if not cluster.describe(self._kafka.alerts_topic):
                raise UserError(
                    f"events topic {self._kafka.alerts_topic} does not exist at {cluster.address}; "
                    "start `streamcp run` first, or name another with --alerts-topic"
                )
            cluster.ensure(self._kafka.own_topic("undelivered"))


class _Item(NamedTuple):
    partition: TopicPartition
    record: Any
    event: Event | None  # None where the record holds no event that this release can read

    @property
    def identity(self) -> tuple[int, int, int]:
        return self.record.partition, self.record.offset, self.record.timestamp


class _Outbox(threading.Thread):
    _producer: KafkaProducer  # for parking; made anew with each connection

    def __init__(
        self,
        courier: Courier,
        config: Config,
        metrics: ProcessMetrics,
        health: Health,
        stop: threading.Event,
    ) -> None:
        super().__init__(name=f"delivery to {courier.name}", daemon=True)
        self._courier = courier
        self._kafka = config.kafka
        self._backfill = config.delivery.backfill
        self._group = f"{config.kafka.group}.delivery.{courier.name}"
        self._metrics = metrics.for_receiver(courier.name)
        self._health = health
        self._stopping = stop
        # Sent, but their commit failed: they will be read again, and must not be sent again.
        self._uncommitted: set[tuple[int, int, int]] = set()
        self._waiting_since: dict[TopicPartition, float] = {}

    def run(self) -> None:
        while not self._stopping.is_set():
            try:
                self._health.beat(self.name)
                self._consume()
            except Exception as error:
                # Whatever went wrong, the events are still in the topic.
                expected = isinstance(error, errors.KafkaError | UserError)
                log.warning("%s: %s; reconnecting", self.name, error, exc_info=not expected)
                self._metrics.errors.inc()
                self._stopping.wait(_SECONDS_TO_RECONNECT)

    def _consume(self) -> None:
        with ExitStack() as stack:
            consumer = clients.consumer(
                self._kafka, group_id=self._group, fetch_max_wait_ms=_POLL_MS
            )
            stack.callback(consumer.close, timeout_ms=2000)
            self._producer = clients.producer(self._kafka, max_block_ms=_TIMEOUT_MS)
            stack.callback(self._producer.close, timeout=2)
            self._place_new_group(consumer)
            consumer.subscribe([self._kafka.alerts_topic])
            log.info("%s reads %s as group %s", self.name, self._kafka.alerts_topic, self._group)
            while not self._stopping.is_set():
                self._health.beat(self.name)
                self._turn(consumer)

    def _place_new_group(self, consumer: KafkaConsumer) -> None:
        """Spare a new receiver the topic's history. From then on it resumes where it stopped."""
        topic = self._kafka.alerts_topic
        partitions = [TopicPartition(topic, n) for n in consumer.partitions_for_topic(topic)]
        if not partitions:
            raise UserError(f"topic {topic} is not available")
        if any(consumer.committed(p, timeout_ms=_TIMEOUT_MS) is not None for p in partitions):
            return
        since = max(0, int((time.time() - self._backfill) * 1000))
        ends = consumer.end_offsets(partitions, _TIMEOUT_MS)
        recent = consumer.offsets_for_times(dict.fromkeys(partitions, since), _TIMEOUT_MS)
        # This fails if another worker has joined meanwhile, which has then placed the group.
        _commit(consumer, ends | {p: found.offset for p, found in recent.items() if found})

    def _turn(self, consumer: KafkaConsumer) -> None:
        # Keep polling while the receiver rests, or the group would take this member for dead.
        (consumer.pause if self._courier.resting else consumer.resume)(*consumer.assignment())
        polled = consumer.poll(_POLL_MS)
        ends = {partition: records[-1].offset + 1 for partition, records in polled.items()}
        queue = deque(self._to_send(polled))
        self._note_waiting(consumer, ends, queue)
        if ends and not queue:
            self._save_progress(consumer, ends, queue)

        deadline = time.monotonic() + _SECONDS_BETWEEN_POLLS
        while queue and not (self._courier.resting or self._stopping.is_set()):
            if self._send_next(queue):
                self._save_progress(consumer, ends, queue)
            if time.monotonic() > deadline:
                break

        for partition, item in _firsts(queue).items():
            if partition in consumer.assignment():
                consumer.seek(partition, item.record.offset)
        self._note_waiting(consumer, ends, queue)
        self._courier.receiver.catch_up()

    def _to_send(self, polled: Mapping[TopicPartition, Sequence[Any]]) -> Iterable[_Item]:
        for partition, records in polled.items():
            for record in records:
                if record.value is None:
                    continue
                item = _Item(partition, record, parse_event(record.value))
                wanted = item.event is None or self._courier.wants(item.event)
                if wanted and item.identity not in self._uncommitted:
                    yield item

    def _send_next(self, queue: deque[_Item]) -> bool:
        """Deliver or park the head of the queue, and take it off. False if it must be retried."""
        readable = takewhile(lambda item: item.event, islice(queue, self._courier.batch_size))
        events = [item.event for item in readable if item.event]
        try:
            if not events:
                raise RefusedError("not an event of schema version 1")
            if not self._courier.attempt(events):
                self._metrics.errors.inc()
                return False
            self._metrics.delivered.inc(len(events))
        except RefusedError as refusal:
            self._park(queue[0].record, str(refusal))
        self._uncommitted.update(queue.popleft().identity for _ in range(max(1, len(events))))
        return True

    def _park(self, record: Any, reason: str) -> None:
        topic = self._kafka.own_topic("undelivered")
        source = f"{record.topic}/{record.partition}/{record.offset}"
        notes = {"receiver": self._courier.name, "reason": reason, "source": source}
        self._producer.send(
            topic,
            key=record.key and record.key[:_MAX_PARKED_BYTES],
            value=record.value[:_MAX_PARKED_BYTES],
            headers=[(name, text.encode()) for name, text in notes.items()],
        ).get(_TIMEOUT_MS / 1000)
        log.error("%s: %s; parked %s in %s", self.name, reason, source, topic)
        self._metrics.parked.inc()

    def _save_progress(
        self, consumer: KafkaConsumer, ends: dict[TopicPartition, int], queue: deque[_Item]
    ) -> None:
        offsets = ends | {p: item.record.offset for p, item in _firsts(queue).items()}
        _commit(consumer, offsets)
        saved = {partition.partition: offset for partition, offset in offsets.items()}
        self._uncommitted = {sent for sent in self._uncommitted if sent[1] >= saved.get(sent[0], 0)}

    def _note_waiting(
        self, consumer: KafkaConsumer, polled: Iterable[TopicPartition], queue: deque[_Item]
    ) -> None:
        untouched = consumer.assignment() - set(polled)
        self._waiting_since = {p: t for p, t in self._waiting_since.items() if p in untouched}
        self._waiting_since |= {p: i.record.timestamp / 1000 for p, i in _firsts(queue).items()}
        self._metrics.waiting_since.set(min(self._waiting_since.values(), default=0))


def _firsts(queue: deque[_Item]) -> dict[TopicPartition, _Item]:
    return {item.partition: item for item in reversed(queue)}


def _commit(consumer: KafkaConsumer, offsets: Mapping[TopicPartition, int]) -> None:
    marks = {partition: OffsetAndMetadata(offset, "", -1) for partition, offset in offsets.items()}
    consumer.commit(marks, timeout_ms=_TIMEOUT_MS)
