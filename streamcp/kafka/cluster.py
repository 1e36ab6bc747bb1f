"""The first contact with a cluster, and its topics."""

import logging
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple, Self

from kafka import OffsetSpec, TopicPartition, errors
from kafka.admin import ConfigResource

from streamcp.config.kafka import KafkaConfig
from streamcp.errors import UserError
from streamcp.kafka import clients

log = logging.getLogger(__name__)

DEFAULT_MAX_MESSAGE_BYTES = 1_000_000
_NOT_ALLOWED = (errors.AuthorizationError, errors.PolicyViolationError)


class Topic(NamedTuple):
    partitions: int
    id: str  # changes when the topic is deleted and created again


class Cluster:
    """Connects when made, or raises a UserError that names the cause."""

    def __init__(self, config: KafkaConfig) -> None:
        self.address = ",".join(config.bootstrap_servers)
        # The client would retry even a wrong password until its time is up, so try briefly first.
        for timeout_ms in (1000, 7000):
            with _ConnectionErrors() as seen, suppress(errors.KafkaError):
                self._admin = clients.admin(config, bootstrap_timeout_ms=timeout_ms)
                return
            if cause := _explain(seen.text, config):
                break
        cause = cause or "no broker answers; start one, or name another with --bootstrap-servers"
        raise UserError(f"cannot connect to Kafka at {self.address}: {cause}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._admin.close()

    def topics(self) -> list[str]:
        """Those that this user may see, without Kafka's own."""
        return sorted(t["name"] for t in self._admin.describe_topics() if not t["is_internal"])

    def describe(self, topic: str) -> Topic | None:
        (found,) = self._admin.describe_topics([topic])
        error = errors.for_code(found["error_code"])
        if error is errors.UnknownTopicOrPartitionError:
            return None
        if error is errors.TopicAuthorizationFailedError:
            raise UserError(f"not allowed to use topic {topic}; see docs/security.md for the ACLs")
        if error is errors.InvalidTopicError:
            raise UserError(f"Kafka does not allow {topic!r} as the name of a topic")
        if error is not errors.NoError:
            raise error(topic)
        return Topic(len(found["partitions"]), str(found["topic_id"]))

    def require(self, topic: str) -> Topic:
        if found := self.describe(topic):
            return found
        raise UserError(
            f"input topic {topic} does not exist at {self.address}; create it, name another with "
            "--input-topic, or fill it with `streamcp simulate`"
        )

    def ensure(
        self, topic: str, partitions: int | None = None, settings: Mapping[str, str] | None = None
    ) -> None:
        """Create a topic if it is missing. What is not given is left to the broker's defaults."""
        if self.describe(topic):
            return
        layout = {"num_partitions": partitions or -1, "configs": settings or {}}
        try:
            self._admin.create_topics({topic: layout})
            log.info("created topic %s", topic)
        except errors.TopicAlreadyExistsError:
            pass  # another worker was quicker
        except (*_NOT_ALLOWED, errors.InvalidTopicError, errors.InvalidReplicationFactorError) as e:
            needs = [f"{partitions} partitions"] if partitions else []
            needs += [f"{key}={value}" for key, value in (settings or {}).items()]
            raise UserError(
                f"cannot create topic {topic} ({type(e).__name__}); have it created"
                + (f" with {', '.join(needs)}" if needs else "")
            ) from None
        self._admin.wait_for_topics([topic], timeout_ms=30_000)

    def grow(self, topic: str, partitions: int) -> None:
        """Add partitions to a topic that has fewer."""
        found = self.describe(topic)
        if found and found.partitions >= partitions:
            return
        try:
            self._admin.create_partitions({topic: partitions})
            log.info("raised topic %s to %d partitions", topic, partitions)
        except errors.InvalidPartitionsError:
            pass  # another worker was quicker
        except _NOT_ALLOWED:
            raise UserError(
                f"topic {topic} needs {partitions} partitions, as many as its input; "
                "add them, or allow Alter on it"
            ) from None

    def setting(self, topic: str, name: str) -> str | None:
        """A topic's setting, or None if this user may not read it."""
        found = self._admin.describe_configs([ConfigResource("topic", topic)], config_filter="all")
        value: str | None = found["topic"][topic].get(name, {}).get("value")
        return value

    def max_message_bytes(self, topic: str) -> int:
        return int(self.setting(topic, "max.message.bytes") or DEFAULT_MAX_MESSAGE_BYTES)

    def offsets(self, partition: TopicPartition) -> range:
        """The offsets in a partition, those of open transactions included."""
        first, end = (
            self._admin.list_partition_offsets({partition: edge})[partition].offset
            for edge in (OffsetSpec.EARLIEST, OffsetSpec.LATEST)
        )
        return range(first, end)


class _ConnectionErrors(logging.Handler):
    """kafka-python reports any failure to connect as a timeout, and only logs the cause."""

    text = ""

    def __enter__(self) -> Self:
        logging.getLogger("kafka.net").addHandler(self)
        return self

    def __exit__(self, *_: object) -> None:
        logging.getLogger("kafka.net").removeHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        self.text += record.getMessage()


def _explain(logged: str, config: KafkaConfig) -> str | None:
    if "SaslAuthenticationFailedError" in logged:
        return "authentication failed; check kafka.sasl.username and the password"
    if "UnsupportedSaslMechanismError" in logged or "IllegalSaslStateError" in logged:
        return "the listener does not offer this SASL mechanism; check kafka.sasl.mechanism"
    if found := re.search(r"certificate verify failed: (.*?) \(_ssl", logged):
        return f"its certificate is not trusted ({found[1]}); check kafka.tls.ca_file and the host"
    if re.search(r"ALERT_\w*CERTIFICATE", logged):
        return "it wants a client certificate that it trusts; check kafka.tls.cert_file"
    if "Handshake failed" in logged:
        return "the TLS handshake failed; check that kafka.tls suits this listener"
    if not re.search("socket disconnected|reset by peer|InvalidReceiveError", logged):
        return None
    if config.sasl:  # the client can see the connection close before it sees the refusal
        return "authentication failed; check the password, kafka.sasl and kafka.tls"
    return "it hung up; this listener may need kafka.tls or kafka.sasl"
