"""Writing output and input offsets together, or not at all."""

import logging
import threading
import time
import uuid
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import Future, wait
from functools import partial
from itertools import count
from typing import NamedTuple

from kafka import ConsumerGroupMetadata, KafkaProducer, OffsetAndMetadata, TopicPartition
from kafka.errors import KafkaError, KafkaTimeoutError, UnknownTopicOrPartitionError

from streamcp.config.kafka import KafkaConfig
from streamcp.kafka.client import clients
from streamcp.kafka.client.internals.network import connections_of
from streamcp.kafka.client.internals.repairs import abandon

log = logging.getLogger(__name__)

MAX_REQUEST_BYTES = 8 * 2**20
# A crash inside a transaction holds up the readers of its topics until it times out. So the
# timeout is short, and longer only for a transaction that has much to write.
_DEFAULT_TIMEOUT_MS = 10_000
_MS_PER_MESSAGE = 2
_LONGEST_TIMEOUT_MS = 900_000  # that brokers allow by default
_FASTEST_BYTES_PER_SECOND, _SLOWEST_BYTES_PER_SECOND = 8 * 2**20, 2**14
_MARGIN = 4  # by which the throughput may fall short, and by which a timeout grows
_BYTES_TO_MEASURE = 2**20
_CLIENT_DELIVERY_TIMEOUT_MS = 120_000


class ProducerRecord(NamedTuple):
    topic: str
    value: bytes | None
    key: bytes | None
    headers: list[tuple[str, bytes]] | None = None
    partition: int | None = None

    @property
    def size(self) -> int:
        return len(self.key or b"") + len(self.value or b"")


class _NoAnswerError(KafkaTimeoutError):  # type: ignore[misc]
    """Our own patience ran out, as opposed to the client's."""

    def __str__(self) -> str:
        return str(self.args[0])


class Transactions:
    """After any error call `open` again: a producer that has failed cannot be trusted."""

    def __init__(
        self,
        config: KafkaConfig,
        batch_bytes: int,
        beat: Callable[[], object],
        missing: Callable[[Collection[str]], list[str]] = lambda _: [],
    ) -> None:
        """While a call is slow, `beat` is called, and `missing` is asked for deleted topics."""
        self._config = config
        self._batch_bytes = batch_bytes
        self._beat = beat
        self._missing = missing
        self._id = f"{config.group}.{config.instance_id or uuid.uuid4().hex}"
        options = clients.user_options(config)
        self._usual_timeout_ms: int = options.get("transaction_timeout_ms", _DEFAULT_TIMEOUT_MS)
        self._timeout_ms = self._usual_timeout_ms
        self._producer: KafkaProducer | None = None
        self._bytes_per_second: float = _FASTEST_BYTES_PER_SECOND
        self._throttled = 0.0

    @property
    def is_open(self) -> bool:
        return self._producer is not None

    def open(self, timeout_ms: int | None = None) -> None:
        """Once this returns, every earlier transaction under this id is committed or aborted."""
        self.close()
        self._timeout_ms = timeout_ms or self._usual_timeout_ms
        config = self._config.model_copy(
            update={"options": self._config.options | {"transaction_timeout_ms": self._timeout_ms}}
        )
        self._producer = clients.producer(
            config,
            transactional_id=self._id,
            max_block_ms=self._usual_timeout_ms + 1000,  # after `_watch`, which knows the cause
            max_request_size=MAX_REQUEST_BYTES,
            batch_size=self._batch_bytes,
            delivery_timeout_ms=max(self._timeout_ms, _CLIENT_DELIVERY_TIMEOUT_MS),
            linger_ms=50,  # each commit flushes, so this only makes fuller batches
            retry_backoff_ms=20,  # also the wait for the previous transaction's markers
        )
        try:
            self._watch(self._producer.init_transactions, self._usual_timeout_ms)
        except _NoAnswerError:
            # The last transaction cannot end while one of its partitions has no leader. Leave it
            # to the broker; a restore waits for any offsets that it holds.
            self._id = f"{self._config.group}.{uuid.uuid4().hex}"
            raise

    def commit(
        self,
        messages: Sequence[ProducerRecord],
        offsets: Mapping[TopicPartition, OffsetAndMetadata],
        generation: ConsumerGroupMetadata,
    ) -> None:
        """If this raises, the transaction may or may not have been committed."""
        if generation.generation_id < 0:
            raise ValueError(
                "the broker would accept this commit from a member that has been dropped"
            )
        size = sum(message.size for message in messages)
        topics = {each.topic for each in (*messages, *offsets)}
        for tries in count(1):
            timeout_ms = self._timeout_for(len(messages), size)
            if (
                tries > 1
                or timeout_ms != self._timeout_ms
                or not self._knows_partitions_of(messages)
            ):
                self.open(timeout_ms)
            started, throttled = time.monotonic(), self._throttled
            try:
                write = partial(_write, self._producer, messages, offsets, generation)
                self._watch(write, timeout_ms, topics)
                break
            except _NoAnswerError as error:
                # No commit was asked for, so this one is sure to abort and can be written again.
                if self._throttled > throttled or size >= _BYTES_TO_MEASURE:
                    self._note_speed(size / (time.monotonic() - started))
                if tries > 1 and self._timeout_for(len(messages), size) <= timeout_ms:
                    raise
                log.warning("%s; writing the transaction again", error)
        if size >= _BYTES_TO_MEASURE:  # a quota allows bursts, so trust good news only slowly
            self._note_speed(min(size / (time.monotonic() - started), 1.5 * self._bytes_per_second))
        assert self._producer
        self._watch(self._producer.commit_transaction, timeout_ms)

    def take_throttled(self) -> float:
        """The seconds for which the brokers have asked for a pause, since the last call."""
        seconds, self._throttled = self._throttled, 0
        return seconds

    def _timeout_for(self, messages: int, size: int) -> int:
        needed_ms = max(messages * _MS_PER_MESSAGE, 1000 * _MARGIN * size / self._bytes_per_second)
        return max(self._usual_timeout_ms, min(round(needed_ms), _LONGEST_TIMEOUT_MS))

    def _note_speed(self, speed: float) -> None:
        self._bytes_per_second = min(
            max(speed, _SLOWEST_BYTES_PER_SECOND), _FASTEST_BYTES_PER_SECOND
        )

    def _knows_partitions_of(self, messages: Sequence[ProducerRecord]) -> bool:
        """The client refuses a partition that is newer than its metadata, instead of asking."""
        assert self._producer
        places = {(m.topic, m.partition) for m in messages if m.partition is not None}
        return all(number in self._producer.partitions_for(topic) for topic, number in places)

    def close(self) -> None:
        producer, self._producer = self._producer, None
        if producer:
            abandon(producer)

    def _watch(
        self, action: Callable[[], object], timeout_ms: int, topics: Collection[str] = ()
    ) -> None:
        """The client's transaction calls have no timeout, so they run on a thread we can leave.

        They would also wait in silence for any of `topics` that has been deleted.
        """
        outcome: Future[object] = Future()

        def attempt() -> None:
            try:
                outcome.set_result(action())
            except KafkaError as error:
                outcome.set_exception(error)
            except Exception as error:  # the client raises others too, as for stale metadata
                outcome.set_exception(KafkaError(repr(error)))

        connections = connections_of(self._producer)
        connections.last_refusal, before = None, connections.throttled_seconds
        threading.Thread(target=attempt, name="transaction", daemon=True).start()
        deadline = time.monotonic() + timeout_ms / 1000
        while not outcome.done() and (left := deadline - time.monotonic()) > 0:
            if not wait([outcome], timeout=min(left, 0.5)).done:
                self._beat()
                if gone := self._missing(topics):
                    raise UnknownTopicOrPartitionError(f"topic {gone[0]} does not exist")
        self._throttled += (throttled := connections.throttled_seconds - before)
        if not outcome.done():
            raise _NoAnswerError(_late(timeout_ms, throttled, connections.last_refusal))
        outcome.result()


def _late(timeout_ms: int, throttled: float, refusal: str | None) -> str:
    causes = [f"a quota throttled it for {throttled:.1f} s"] if throttled else []
    causes += [f"Kafka answered {refusal}"] if refusal else []
    cause = " and ".join(causes) or "a broker gave no answer"
    return f"a transaction took over {timeout_ms / 1000:g} s: {cause}"


def _write(
    producer: KafkaProducer,
    messages: Sequence[ProducerRecord],
    offsets: Mapping[TopicPartition, OffsetAndMetadata],
    generation: ConsumerGroupMetadata,
) -> None:
    """docs/exactly-once.md says what a crash after each of these steps means."""
    producer.begin_transaction()
    sent = [producer.send(*message) for message in messages]
    producer.flush()
    for receipt in sent:
        receipt.get()  # the commit would go through without a record that has timed out
    producer.send_offsets_to_transaction(dict(offsets), generation)
