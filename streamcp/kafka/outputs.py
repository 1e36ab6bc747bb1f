"""The topics that a worker writes, and its messages for them."""

from kafka import TopicPartition

from streamcp.config.kafka import KafkaConfig
from streamcp.delivery.cloudevents import cloudevents_headers
from streamcp.errors import UserError
from streamcp.events import Event
from streamcp.kafka.cluster import Cluster
from streamcp.kafka.transactions import MAX_REQUEST_BYTES, Message
from streamcp.readings import Records, Reject
from streamcp.text import printable

_BATCH_BYTES = 512 * 2**10
_LARGEST_DEAD_LETTER = 2**20
_FRAMING_BYTES = 200  # of a record and its batch, and the header that tells of a cut
_STATE_SETTINGS = {
    "cleanup.policy": "compact",
    "max.message.bytes": str(MAX_REQUEST_BYTES),
    # A restore reads all that is not yet compacted, and the newest segment never is.
    "segment.bytes": str(64 * 2**20),
    "segment.ms": "600000",
}


class Outputs:
    """Creates the alerts and dead-letter topics if they are missing."""

    def __init__(self, config: KafkaConfig, cluster: Cluster) -> None:
        self._config = config
        self._cluster = cluster
        cluster.ensure(config.alerts_topic)
        cluster.ensure(config.dead_letters)
        self._letter_bytes = min(
            cluster.max_message_bytes(config.dead_letters), _LARGEST_DEAD_LETTER
        )
        alert_bytes = cluster.max_message_bytes(config.alerts_topic)
        self.batch_bytes = min(_BATCH_BYTES, self._letter_bytes, alert_bytes)

    def prepare_state(self, input_topic: str, partitions: int) -> None:
        """An input partition's snapshot lives in the state partition of the same number."""
        topic = self._config.state_topic(input_topic)
        self._cluster.ensure(topic, partitions, _STATE_SETTINGS)
        self._cluster.grow(topic, partitions)
        if (policy := self._cluster.setting(topic, "cleanup.policy")) not in (None, "compact"):
            raise UserError(
                f"topic {topic} has cleanup.policy={policy}, which would delete the state of "
                "quiet streams; set it to compact"
            )

    def event(self, event: Event) -> Message:
        value, headers = event.to_json().encode(), cloudevents_headers(event)
        return Message(self._config.alerts_topic, value, event.stream.encode(), headers)

    def state(self, source: TopicPartition, key: bytes, value: bytes | None) -> Message:
        return Message(self._config.state_topic(source.topic), value, key, None, source.partition)

    def dead_letter(self, source: TopicPartition, records: Records, reject: Reject) -> Message:
        """The message as it came, cut short if it would not fit, with headers that say why."""
        key, value = records.keys[reject.record], records.values[reject.record] or b""
        notes = {
            "reason": reject.reason,
            "detail": _cut(printable(reject.detail), self._letter_bytes // 4),
            "topic": source.topic,
            "partition": source.partition,
            "offset": records.offsets[reject.record],
        }
        headers = [(name, str(note).encode()) for name, note in notes.items()]
        taken = _FRAMING_BYTES + sum(len(name) + len(note) for name, note in headers)
        room = max(0, self._letter_bytes - taken)
        if len(key or b"") + len(value) > room:
            headers.append(("original_bytes", str(len(value)).encode()))
            key = key and key[: room // 2]
            value = value[: room - len(key or b"")]
        return Message(self._config.dead_letters, value, key, headers)


def _cut(text: str, size: int) -> str:
    return text.encode()[:size].decode(errors="ignore")
