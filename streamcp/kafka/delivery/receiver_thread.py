"""What the consumers of events and of problems share: connecting again, sending and parking."""

import logging
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

from kafka import KafkaConsumer, KafkaProducer, errors

from streamcp.config import Config
from streamcp.config.kafka import KafkaConfig
from streamcp.delivery.retries import RefusedError
from streamcp.delivery.sender import Sender
from streamcp.errors import UserError
from streamcp.kafka.client import clients
from streamcp.kafka.client.cluster import Cluster
from streamcp.monitoring.health import Health
from streamcp.monitoring.process_metrics import ProcessMetrics

log = logging.getLogger(__name__)

POLL_MS = 500  # in shorter polls, kafka-python may never finish joining its group
TIMEOUT_MS = 10_000
SECONDS_BETWEEN_POLLS = 1
_SECONDS_TO_RECONNECT = 2
_MAX_PARKED_BYTES = 256 * 1024  # far above any event; a stray message must fit too


class Surroundings(NamedTuple):
    config: Config
    metrics: ProcessMetrics
    health: Health
    stopping: threading.Event


class ReceiverThread(threading.Thread, ABC):
    _producer: KafkaProducer  # for parking; made anew with each connection

    def __init__(self, sender: Sender, surroundings: Surroundings) -> None:
        super().__init__(name=f"delivery to {sender.name}", daemon=True)
        config, metrics, self._health, self._stopping = surroundings
        self._sender = sender
        self._kafka, self._http = config.kafka, config.http
        self._backfill = config.delivery.backfill
        self._group = config.kafka.delivery_group(sender.name)
        self._metrics = metrics.for_receiver(sender.name)

    def run(self) -> None:
        while self._carry_on():
            try:
                self._consume()
            except Exception as error:
                # Whatever went wrong, the messages are still in Kafka.
                expected = isinstance(error, errors.KafkaError | UserError)
                log.warning("%s: %s; reconnecting", self.name, error, exc_info=not expected)
                self._metrics.errors.inc()
                self._stopping.wait(_SECONDS_TO_RECONNECT)

    @abstractmethod
    def _consume(self) -> None:
        """Work until stopped."""

    def _carry_on(self) -> bool:
        self._health.beat(self.name)
        return not self._stopping.is_set()

    def _deliver(
        self, attempt: Callable[[], bool], count: int, park: Callable[[str], None]
    ) -> bool:
        """Send `count` messages once, or park one that is refused. False means try again."""
        try:
            if not attempt():
                self._metrics.errors.inc()
                return False
            self._metrics.delivered.inc(count)
        except RefusedError as refusal:
            park(str(refusal))
        return True

    @contextmanager
    def _connected(self, assignors: Sequence[Any], **options: int) -> Iterator[KafkaConsumer]:
        with ExitStack() as stack:
            consumer = clients.consumer(
                self._kafka,
                group_id=self._group,
                fetch_max_wait_ms=POLL_MS,
                **options,
                partition_assignment_strategy=assignors,
            )
            stack.callback(consumer.close, timeout_ms=2000)
            self._producer = clients.producer(self._kafka, max_block_ms=TIMEOUT_MS)
            stack.callback(self._producer.close, timeout=2)
            yield consumer

    def _park(self, key: bytes | None, value: bytes, source: str, reason: str) -> None:
        topic = self._kafka.own_topic("undelivered")
        notes = {"receiver": self._sender.name, "reason": reason, "source": source}
        try:
            self._producer.send(
                topic,
                key=key and key[:_MAX_PARKED_BYTES],
                value=value[:_MAX_PARKED_BYTES],
                headers=[(name, text.encode()) for name, text in notes.items()],
            ).get(TIMEOUT_MS / 1000)
        except errors.KafkaError:
            prepare_parking(self._kafka)  # it may have been deleted
            raise
        log.error("%s: %s; parked %s in %s", self.name, reason, source, topic)
        self._metrics.parked.inc()

    def _park_record(self, record: Any, reason: str) -> None:
        source = f"{record.topic}/{record.partition}/{record.offset}"
        self._park(record.key, record.value, source, reason)


def prepare_parking(kafka: KafkaConfig) -> None:
    with Cluster(kafka) as cluster:
        if not (events := cluster.describe(kafka.alerts_topic)):
            raise UserError(
                f"events topic {kafka.alerts_topic} does not exist at {cluster.address}; "
                "start `streamcp run` first, or name another with --alerts-topic"
            )
        cluster.ensure(kafka.own_topic("undelivered"), replicas=events.replicas)
