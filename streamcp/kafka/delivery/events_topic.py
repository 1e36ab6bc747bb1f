"""The events and problems topics as the console reads them: on demand, with no group or commits."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Generic

from kafka import KafkaConsumer, TopicPartition
from kafka.errors import KafkaError, KafkaTimeoutError

from streamcp.config.kafka import KafkaConfig
from streamcp.delivery.cloudevents import parse_event, parse_origin, parse_problem
from streamcp.errors import UserError
from streamcp.events import Event
from streamcp.kafka.client import clients, records
from streamcp.kafka.client.internals.raw_batches import read_raw_batches
from streamcp.monitoring.console.event_log import Logged, LogUnavailableError, Message
from streamcp.problems import Problem
from streamcp.readings import SECOND, Records

_TIMEOUT_MS = 5000


class _Topic(Generic[Message]):
    """A `Log`. It connects when it is first read."""

    def __init__(
        self, config: KafkaConfig, topic: str, parse: Callable[..., Message | None]
    ) -> None:
        self._config, self._topic = config, topic
        self._parse: Callable[..., Message | None] = parse
        self._lock = threading.Lock()
        self._consumer: KafkaConsumer | None = None

    def offsets(self) -> dict[int, range]:
        with self._connected() as consumer:
            keys = self._partitions(consumer)
            firsts = consumer.beginning_offsets(keys, _TIMEOUT_MS)
            ends = consumer.end_offsets(keys, _TIMEOUT_MS)
        return {key.partition: range(firsts[key], ends[key]) for key in keys}

    def offsets_at(self, moment: float) -> dict[int, int]:
        with self._connected() as consumer:
            keys = self._partitions(consumer)
            ends = consumer.end_offsets(keys, _TIMEOUT_MS)
            times = dict.fromkeys(keys, max(0, int(moment * 1000)))
            found = consumer.offsets_for_times(times, _TIMEOUT_MS)
        return {key.partition: found[key].offset if found[key] else ends[key] for key in keys}

    def read(
        self, partition: int, offsets: range, only: str | None = None
    ) -> list[Logged[Message]]:
        if not offsets:
            return []
        key = TopicPartition(self._topic, partition)
        with self._connected() as consumer:
            batches = _batches(consumer, key, offsets)
            return [entry for batch in batches for entry in self._entries(partition, batch, only)]

    def _entries(
        self, partition: int, batch: Records, only: str | None
    ) -> Iterator[Logged[Message]]:
        sought = (only or "").encode()
        for at, value in enumerate(batch.values):
            if not value or sought not in value:
                continue
            event = self._parse(value, with_context=only is not None)
            if not event or only not in (None, event.id):
                continue
            if parse_origin(batch.headers.get(at, ())).group in (None, self._config.group):
                published = max(0, int(batch.times[at])) / SECOND
                yield Logged(event, partition, int(batch.offsets[at]), published)

    def _connect(self) -> KafkaConsumer:
        consumer = clients.consumer(self._config, fetch_max_wait_ms=10, max_poll_records=2000)
        read_raw_batches(consumer, self._config.max_batch_bytes)
        return consumer

    def _partitions(self, consumer: KafkaConsumer) -> list[TopicPartition]:
        if not (numbers := consumer.partitions_for_topic(self._topic)):
            raise UserError("it does not exist, or this worker may not read it")
        return [TopicPartition(self._topic, number) for number in sorted(numbers)]

    @contextmanager
    def _connected(self) -> Iterator[KafkaConsumer]:
        with self._lock:
            try:
                self._consumer = self._consumer or self._connect()
                yield self._consumer
            except (KafkaError, UserError) as error:
                broken, self._consumer = self._consumer, None
                if broken:
                    with suppress(KafkaError):
                        broken.close(timeout_ms=0)
                raise LogUnavailableError(f"Cannot read topic {self._topic}: {error}") from None


class EventsTopic(_Topic[Event]):
    def __init__(self, config: KafkaConfig) -> None:
        super().__init__(config, config.alerts_topic, parse_event)


class ProblemsTopic(_Topic[Problem]):
    def __init__(self, config: KafkaConfig) -> None:
        super().__init__(config, config.problems_topic, parse_problem)


def _batches(consumer: KafkaConsumer, key: TopicPartition, offsets: range) -> Iterator[Records]:
    """Go by the consumer's position: the last offsets may be markers, which yield no record."""
    consumer.assign([key])
    consumer.resume(key)
    consumer.seek(key, offsets.start)
    reached, deadline = -1, 0.0
    while (position := consumer.position(key, timeout_ms=_TIMEOUT_MS) or 0) < offsets.stop:
        if position > reached:
            reached, deadline = position, time.monotonic() + _TIMEOUT_MS / 1000
        elif time.monotonic() > deadline:
            raise KafkaTimeoutError("the broker did not answer")
        for _, batch in records.poll(consumer, 0.02):
            if batch.offsets[0] < offsets.stop:
                yield records.split_at(batch, offsets.stop)[0]
    consumer.pause(key)
