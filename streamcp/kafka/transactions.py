"""Writing output and input offsets together, or not at all."""

import threading
import time
import uuid
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, wait
from typing import NamedTuple

from kafka import ConsumerGroupMetadata, KafkaProducer, OffsetAndMetadata, TopicPartition
from kafka.errors import KafkaError, KafkaTimeoutError

from streamcp.config.kafka import KafkaConfig
from streamcp.kafka import clients

MAX_REQUEST_BYTES = 8 * 2**20
# A crash inside a transaction holds up the readers of its topics until it times out. So the
# timeout is short, and longer only for a transaction that has much to write.
_DEFAULT_TIMEOUT_MS = 10_000
_MS_PER_MESSAGE = 2
_LONGEST_TIMEOUT_MS = 900_000  # that brokers allow by default


class Message(NamedTuple):
    topic: str
    value: bytes | None
    key: bytes | None
    headers: list[tuple[str, bytes]] | None = None
    partition: int | None = None


class Transactions:
    """After any error call `open` again: a producer that has failed cannot be trusted."""

    def __init__(self, config: KafkaConfig, batch_bytes: int, beat: Callable[[], None]) -> None:
        self._config = config
        self._batch_bytes = batch_bytes
        self._beat = beat
        self._id = f"{config.group}.{config.instance_id or uuid.uuid4().hex}"
        options = clients.user_options(config)
        self._usual_timeout_ms: int = options.get("transaction_timeout_ms", _DEFAULT_TIMEOUT_MS)
        self._timeout_ms = self._usual_timeout_ms
        self._producer: KafkaProducer | None = None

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
            max_block_ms=self._usual_timeout_ms,
            max_request_size=MAX_REQUEST_BYTES,
            batch_size=self._batch_bytes,
            linger_ms=50,  # each commit flushes, so this only makes fuller batches
            retry_backoff_ms=20,  # also the wait for the previous transaction's markers
        )
        self._watch(self._producer.init_transactions)

    def commit(
        self,
        messages: Sequence[Message],
        offsets: Mapping[TopicPartition, int],
        generation: ConsumerGroupMetadata,
    ) -> None:
        """If this raises, the transaction may or may not have been committed."""
        if generation.generation_id < 0:
            raise ValueError(
                "the broker would accept this commit from a member that has been dropped"
            )
        needed_ms = min(len(messages) * _MS_PER_MESSAGE, _LONGEST_TIMEOUT_MS)
        timeout_ms = max(self._usual_timeout_ms, needed_ms)
        if timeout_ms != self._timeout_ms or not self._knows_partitions_of(messages):
            self.open(timeout_ms)
        producer = self._producer
        self._watch(lambda: _transact(producer, messages, offsets, generation))

    def _knows_partitions_of(self, messages: Sequence[Message]) -> bool:
        """The client refuses a partition that is newer than its metadata, instead of asking."""
        assert self._producer
        places = {(m.topic, m.partition) for m in messages if m.partition is not None}
        return all(number in self._producer.partitions_for(topic) for topic, number in places)

    def close(self) -> None:
        producer, self._producer = self._producer, None
        if producer:
            try:
                producer.close(timeout=0)
            except KafkaTimeoutError:  # it gives up before it has stopped its thread
                producer._sender.force_close()

    def _watch(self, action: Callable[[], object]) -> None:
        """The client's transaction calls have no timeout, so they run on a thread we can leave."""
        outcome: Future[object] = Future()

        def attempt() -> None:
            try:
                outcome.set_result(action())
            except KafkaError as error:
                outcome.set_exception(error)
            except Exception as error:  # the client raises others too, as for stale metadata
                outcome.set_exception(KafkaError(repr(error)))

        threading.Thread(target=attempt, name="transaction", daemon=True).start()
        deadline = time.monotonic() + self._timeout_ms / 1000
        while not wait([outcome], timeout=0.5).done:
            self._beat()
            if time.monotonic() > deadline:
                raise KafkaTimeoutError(f"no answer within {self._timeout_ms / 1000:g} s")
        outcome.result()


def _transact(
    producer: KafkaProducer,
    messages: Sequence[Message],
    offsets: Mapping[TopicPartition, int],
    generation: ConsumerGroupMetadata,
) -> None:
    """docs/exactly-once.md says what a crash after each of these steps means."""
    producer.begin_transaction()
    sent = [producer.send(*message) for message in messages]
    producer.flush()
    for receipt in sent:
        receipt.get()  # the commit would go through without a record that has timed out
    marks = {partition: OffsetAndMetadata(offset, "", -1) for partition, offset in offsets.items()}
    producer.send_offsets_to_transaction(marks, generation)
    producer.commit_transaction()
