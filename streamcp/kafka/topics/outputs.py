"""The topics that a worker writes, and its messages for them."""

import json
import logging
import time
from collections.abc import Collection
from dataclasses import replace
from itertools import accumulate
from typing import TypeVar

import msgspec
from kafka import TopicPartition

from streamcp.config.kafka import KafkaConfig
from streamcp.delivery.cloudevents import Origin, cloudevents_headers
from streamcp.errors import UserError
from streamcp.events import Event
from streamcp.kafka.client.cluster import Cluster, Topic
from streamcp.kafka.client.records import Received
from streamcp.kafka.client.transactions import MAX_REQUEST_BYTES, ProducerRecord
from streamcp.kafka.open_record import Entry, Mark
from streamcp.problems import Problem
from streamcp.readings import Reject
from streamcp.text import counted, printable, quoted

log = logging.getLogger(__name__)

_Message = TypeVar("_Message", bound=Event | Problem)

_BATCH_BYTES = 512 * 2**10
_LARGEST_DEAD_LETTER = 2**20
_FRAMING_BYTES = 200  # of a record and its batch, and the header that tells of a cut
STATE_SETTINGS = {
    "cleanup.policy": "compact",
    "max.message.bytes": str(MAX_REQUEST_BYTES),
    # A restore reads all that is not yet compacted, and the newest segment never is.
    "segment.bytes": str(64 * 2**20),
    "segment.ms": "600000",
}
REPARTITION_SETTINGS = {
    "cleanup.policy": "delete",
    "max.message.bytes": str(MAX_REQUEST_BYTES),
    "retention.ms": str(7 * 86_400_000),
    "retention.bytes": "-1",
}
CONTROLS_SETTINGS = {"cleanup.policy": "delete", "retention.ms": str(90 * 86_400_000)}
_REPLICAS_WITHOUT_INPUT = 3
NO_RECORD = "no record is kept of what is open, so paging goes by the problems topic alone"
_SECONDS_TO_RETRY = 60  # a topic that is refused; a broker logs each refusal


class Outputs:
    """Creates the topics that all inputs share. It can do without those of problems."""

    def __init__(self, config: KafkaConfig, cluster: Cluster, inputs: Collection[Topic]) -> None:
        self._config = config
        self._cluster = cluster
        self._found_frail: set[str] = set()
        self._shared = [config.alerts_topic, config.dead_letters]
        self._replicas = replicas_for(cluster, inputs)
        for topic in self._shared:
            self._ensure(topic, None, {}, self._replicas)
        self._letter_bytes = min(
            cluster.max_message_bytes(config.dead_letters), _LARGEST_DEAD_LETTER
        )
        self._optional: list[str] = []  # those of problems that can be used
        self._try_optional_topics()
        limits = map(cluster.max_message_bytes, [config.alerts_topic, *self._optional])
        self._message_bytes = min(MAX_REQUEST_BYTES, *limits)
        self.batch_bytes = min(_BATCH_BYTES, self._letter_bytes, self._message_bytes)

    @property
    def published(self) -> list[str]:
        """The topics that others read."""
        return [self._config.alerts_topic, *[self._config.problems_topic] * self.has_problems_topic]

    @property
    def has_problems_topic(self) -> bool:
        return self._config.problems_topic in self._optional

    @property
    def has_open_topic(self) -> bool:
        return self._config.open_topic in self._optional

    def _try_optional_topics(self) -> None:
        """Permissions that were granted for an earlier release may not cover them."""
        config, usable = self._config, []
        self._retry_at = time.monotonic() + _SECONDS_TO_RETRY
        try:
            self._ensure(config.problems_topic, None, {}, self._replicas)
            check_problems_topic(config, self._cluster)
            usable.append(config.problems_topic)
            self._ensure(config.open_topic, 1, STATE_SETTINGS, self._replicas)
            check_open_topic(config, self._cluster)
            usable.append(config.open_topic)
        except UserError as error:
            log.warning(
                "%s: %s", NO_RECORD if usable else "problems are not published, only events", error
            )
        self._optional = usable

    def replace_deleted(self) -> list[str]:
        """Create again those that are gone. Returns what stood in the way."""
        is_due = not self.has_open_topic and time.monotonic() >= self._retry_at
        if is_due or self._cluster.connections.missing(self._optional):
            self._try_optional_topics()
        complaints = []
        for topic in self._cluster.connections.missing(self._shared):
            try:
                self._ensure(topic, None, {}, self._replicas)
            except UserError as error:
                complaints.append(f"topic {topic} has been deleted, so commits will fail: {error}")
        return complaints

    def prepare_state(self, name: str, source: Topic) -> None:
        """An input partition's snapshot lives in the state partition of the same number."""
        topic = self._config.state_topic(name)
        if (
            self._ensure(topic, source.partitions, STATE_SETTINGS, source.replicas)
            < source.partitions
        ):
            self._cluster.grow(topic, source.partitions)
        if (policy := self._cluster.setting(topic, "cleanup.policy")) not in (None, "compact"):
            raise UserError(
                f"topic {topic} has cleanup.policy={policy}, which would delete the state of "
                "quiet streams; set it to compact"
            )

    def prepare_repartition(self, name: str, source: Topic) -> None:
        """It never grows with its input, since streams would move and lose their state."""
        topic = self._config.repartition_topic(name)
        self._ensure(topic, source.partitions, REPARTITION_SETTINGS, source.replicas)

    def _ensure(
        self, topic: str, partitions: int | None, settings: dict[str, str], replicas: int
    ) -> int:
        """Returns how many partitions it has, or 0 if it has just been made."""
        if not (found := self._cluster.describe(topic)):
            self._cluster.ensure(topic, partitions, settings, replicas)
            return 0
        frailty = too_few_replicas(
            topic, found.replicas, self._config.replication_factor or replicas
        )
        if frailty and topic not in self._found_frail:
            self._found_frail.add(topic)
            log.warning("%s", frailty)
        return found.partitions

    def event(self, event: Event, backlog_age: int | None) -> ProducerRecord:
        return self._message(self._config.alerts_topic, event, backlog_age)

    def problem(self, problem: Problem, backlog_age: int | None) -> ProducerRecord:
        return self._message(self._config.problems_topic, problem, backlog_age)

    def _message(self, topic: str, message: Event | Problem, age: int | None) -> ProducerRecord:
        """One that Kafka refused would stop the worker at every start, so it is made to fit."""
        key, value = message.stream.encode(), message.to_json().encode()
        headers = cloudevents_headers(message, Origin(self._config.group, age))
        if len(value) > self._message_bytes // 2:
            message = _with_labels_within(self._message_bytes // 2, message)
            value = message.to_json().encode()
        room = self._message_bytes - _FRAMING_BYTES - sum(len(n) + len(v) for n, v in headers)
        if len(key) + len(value) > room:
            value = replace(message, context=None).to_json().encode()
        if len(key) + len(value) > room:
            detail = f"a message on {quoted(message.stream)} is over max.message.bytes of {topic}"
            log.error("%s, and goes to %s", detail, self._config.dead_letters)
            unsent = Received(TopicPartition(topic, -1), -1, key, value)
            return self.dead_letter(unsent, Reject(0, "too_large", detail))
        return ProducerRecord(topic, value, key, headers)

    def recorded(self, key: str, what: Entry | Mark | None) -> ProducerRecord:
        if isinstance(what, Entry) and what.page:
            page, room = replace(what.page, context=None), self._message_bytes
            if len(page.to_json()) > room // 2:
                page = _with_labels_within(room // 2, page)
            fits = len(msgspec.json.encode(page)) + 4 * _FRAMING_BYTES < room
            what = Entry(what.source, page if fits else None)
        value = msgspec.json.encode(what) if what else None
        headers = [("ce_type", b"streamcp.open")]  # so that no release's pattern takes it for input
        return ProducerRecord(self._config.open_topic, value, key.encode(), headers, 0)

    def state(self, source: TopicPartition, key: bytes, value: bytes | None) -> ProducerRecord:
        return ProducerRecord(
            self._config.state_topic(source.topic), value, key, None, source.partition
        )

    def dead_letter(self, message: Received, reject: Reject) -> ProducerRecord:
        """The message as it came, cut short if it would not fit, with headers that say why."""
        key, value = message.key, message.value or b""
        notes = {
            "reason": reject.reason,
            "detail": _cut(printable(reject.detail), self._letter_bytes // 4),
            "topic": message.source.topic,
            "partition": message.source.partition,
            "offset": message.offset,
        }
        headers = [(name, str(note).encode()) for name, note in notes.items()]
        taken = _FRAMING_BYTES + sum(len(name) + len(note) for name, note in headers)
        room = max(0, self._letter_bytes - taken)
        if len(key or b"") + len(value) > room:
            headers.append(("original_bytes", str(len(value)).encode()))
            key = key and key[: room // 2]
            value = value[: room - len(key or b"")]
        return ProducerRecord(self._config.dead_letters, value, key, headers)


def check_problems_topic(config: KafkaConfig, cluster: Cluster) -> None:
    """Raise a UserError if problems must not go to their topic."""
    _check(config.problems_topic, {"WRITE"}, config, cluster)


def check_open_topic(config: KafkaConfig, cluster: Cluster) -> None:
    _check(topic := config.open_topic, {"READ", "WRITE"}, config, cluster)
    if (policy := cluster.setting(topic, "cleanup.policy")) not in (None, "compact"):
        raise UserError(f"topic {topic} has cleanup.policy={policy}; set it to compact")


def _check(topic: str, needed: set[str], config: KafkaConfig, cluster: Cluster) -> None:
    if topic in (config.alerts_topic, config.dead_letters):
        raise UserError(f"their topic, {topic}, is set to take other messages")
    allowed = cluster.operations_on(topic)
    if allowed is not None and (lacking := " or ".join(sorted(needed - allowed)).lower()):
        raise UserError(
            f"not allowed to {lacking} topic {topic}; see docs/security.md for the ACLs"
        )


def replicas_for(cluster: Cluster, inputs: Collection[Topic]) -> int:
    """For the topics that all inputs share. A pattern may fit no topic yet."""
    if inputs:
        return max(topic.replicas for topic in inputs)
    return min(cluster.brokers(), _REPLICAS_WITHOUT_INPUT)


def too_few_replicas(topic: str, replicas: int, wanted: int) -> str | None:
    if replicas >= wanted:
        return None
    return (
        f"topic {topic} has {counted(replicas, 'replica')} where {wanted} are wanted, so a lost "
        "broker can stop detection; add replicas with kafka-reassign-partitions.sh, or accept "
        "this with kafka.replication_factor"
    )


def _with_labels_within(size: int, message: _Message) -> _Message:
    """It goes by the labels alone, so all messages of a problem or a change keep the same ones."""
    sizes = sorted((len(json.dumps(pair)), pair[0]) for pair in message.labels.items())
    totals = accumulate(each for each, _ in sizes)
    kept = {name for (_, name), total in zip(sizes, totals, strict=True) if total <= size}
    if len(kept) < len(sizes):
        log.warning("leaving the longest labels of %s out of a message", quoted(message.stream))
    return replace(message, labels={k: v for k, v in message.labels.items() if k in kept})


def _cut(text: str, size: int) -> str:
    return text.encode()[:size].decode(errors="ignore")
