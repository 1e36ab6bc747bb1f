"""The `kafka` section: the cluster, the worker's own topics and how to log in."""

import hashlib
import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from streamcp.config.base import Duration, Section, Strings
from streamcp.config.security import Sasl, Tls

MAX_TOPIC_LENGTH = 249
MAX_BATCH_BYTES = 64 * 2**20
_MAX_GROUP_LENGTH = 100  # within the name of a topic
_NOT_IN_NAMES = re.compile(r"[^a-zA-Z0-9._-]")
_ADDRESS = re.compile(r"(\[[0-9a-fA-F:.]+\]|[\w.-]+)(:(?P<port>\d+))?")

_BREAK_THE_GUARANTEE = {
    "acks",
    "allow_auto_create_topics",
    "api_version",
    "enable_auto_commit",
    "enable_idempotence",
    "isolation_level",
    "key_deserializer",
    "key_serializer",
    "partition_assignment_strategy",
    "partitioner",
    "retries",
    "transactional_id",
    "value_deserializer",
    "value_serializer",
}
# By prefix.
_SET_ELSEWHERE = {
    "auto_offset_reset": "kafka.start_from",
    "bootstrap_servers": "kafka.bootstrap_servers",
    "group_id": "kafka.group",
    "group_instance_id": "kafka.instance_id",
    "sasl_": "kafka.sasl",
    "security_protocol": "kafka.tls and kafka.sasl",
    "ssl_": "kafka.tls",
}

OptionValue = bool | int | float | str


def _check_name(name: str) -> str:
    if _NOT_IN_NAMES.search(name) or name in ("", ".", "..") or len(name) > MAX_TOPIC_LENGTH:
        raise ValueError(f"Kafka allows 1 to {MAX_TOPIC_LENGTH} letters, digits, '.', '_' and '-'")
    return name


KafkaName = Annotated[str, AfterValidator(_check_name)]


class KafkaConfig(Section):
    """The cluster, the consumer group and the topics that streamcp writes."""

    bootstrap_servers: Strings = Field(
        default=("localhost:9092",), description="Brokers as `host:port`, in a list or with commas."
    )
    group: str = Field(
        default="streamcp",
        min_length=1,
        description="Workers with the same group share the input's partitions.",
    )
    instance_id: KafkaName | None = Field(
        default=None,
        description="Static membership: a name, unique in the group, that a worker keeps across "
        "restarts. A quick restart then causes no rebalance.",
    )
    alerts_topic: KafkaName = Field(default="alerts", description="Gets events, keyed by stream.")
    dead_letter_topic: KafkaName | None = Field(
        default=None, description="Gets unusable messages. `<group>.dead-letters` when unset."
    )
    start_from: Literal["earliest", "latest"] = Field(
        default="earliest", description="Where a new group starts to read."
    )
    replication_factor: int | None = Field(
        default=None,
        ge=1,
        le=2**15 - 1,
        description="Replicas of the topics that streamcp creates. When unset, as many as the "
        "input has, or the broker's default if that is more.",
    )
    snapshot_interval: Duration | None = Field(
        default=None,
        gt=0,
        description="The longest that a changed stream goes without a snapshot. When unset, "
        "a quarter of the input's retention, and at most 6 hours.",
    )
    repartition_wait: Duration = Field(
        default=1,
        le=300,
        description="With `repartition`, how long a message waits for earlier ones that are "
        "still on their way to other partitions.",
    )
    max_batch_bytes: int = Field(
        default=MAX_BATCH_BYTES,
        ge=2**20,
        description="Size of a producer's batch, once decompressed. A larger one is dead-lettered.",
    )
    tls: Tls = Field(default=Tls(), description="Encryption.")
    sasl: Sasl | None = Field(default=None, description="Authentication.")
    options: dict[str, OptionValue] = Field(
        default={},
        description="Further kafka-python options, such as `session_timeout_ms`. "
        "Each goes to the clients that know it.",
    )

    @field_validator("bootstrap_servers")
    @classmethod
    def _split_addresses(cls, entries: tuple[str, ...]) -> tuple[str, ...]:
        addresses = tuple(" ".join(entries).replace(",", " ").split())
        matches = [_ADDRESS.fullmatch(address) for address in addresses]
        if not matches or not all(m and 0 < int(m["port"] or 9092) < 2**16 for m in matches):
            raise ValueError("write each broker as host:port, with no scheme, as in localhost:9092")
        return addresses

    @field_validator("options")
    @classmethod
    def _refuse_reserved(cls, options: dict[str, OptionValue]) -> dict[str, OptionValue]:
        options = {name.replace(".", "_"): value for name, value in options.items()}
        for name in options:
            if name in _BREAK_THE_GUARANTEE:
                raise ValueError(f"{name} cannot be set: exactly-once depends on it")
            for prefix, place in _SET_ELSEWHERE.items():
                if name.startswith(prefix):
                    raise ValueError(f"{name} cannot be set here; use {place}")
        return options

    @model_validator(mode="after")
    def _topics_differ(self) -> Self:
        if self.dead_letters == self.alerts_topic:
            raise ValueError("alerts_topic and dead_letter_topic must differ")
        return self

    @model_validator(mode="after")
    def _iam_has_tls(self) -> Self:
        if self.sasl and self.sasl.mechanism == "AWS_MSK_IAM" and not self.tls.in_use:
            raise ValueError("AWS_MSK_IAM needs TLS; set tls.enabled")
        return self

    @property
    def dead_letters(self) -> str:
        return self.dead_letter_topic or self.own_topic("dead-letters")

    @property
    def problems_topic(self) -> str:
        return self.own_topic("problems")

    @property
    def open_topic(self) -> str:
        return self.own_topic("open")

    @property
    def controls_topic(self) -> str:
        return self.own_topic("controls")

    @property
    def paging_topic(self) -> str:
        return self.own_topic("paging")

    @property
    def polled_topic(self) -> str:
        return self.own_topic("prometheus")

    @property
    def progress_topic(self) -> str:
        return self.own_topic("prometheus.progress")

    def state_topic(self, input_topic: str) -> str:
        return self.own_topic(f"state.{input_topic}")

    def repartition_topic(self, input_topic: str) -> str:
        return self.own_topic(f"repartition.{input_topic}")

    def delivery_group(self, receiver: str) -> str:
        return f"{self.group}.delivery.{receiver}"

    def own_topic(self, suffix: str) -> str:
        """`<group>.<suffix>`, mended where that is no legal name for a topic."""
        return _legal(f"{_legal(self.group, _MAX_GROUP_LENGTH)}.{suffix}", MAX_TOPIC_LENGTH)

    def writes_to(self, topic: str, polls: bool = False) -> bool:
        """Whether this is one of streamcp's own topics, which no input may take in."""
        named = (
            self.alerts_topic,
            self.problems_topic,
            self.open_topic,
            self.controls_topic,
            self.paging_topic,
            *(self.polled_topic, self.progress_topic) * polls,
            self.dead_letters,
            self.own_topic("undelivered"),
        )
        prefixes = (self.state_topic(""), self.repartition_topic(""))
        return topic in named or topic.startswith(prefixes)


def _legal(name: str, length: int) -> str:
    if len(name) <= length and not _NOT_IN_NAMES.search(name):
        return name
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:8]
    return f"{_NOT_IN_NAMES.sub('-', name)[: length - 9]}-{digest}"
