"""A receiver's triage and its place in the problems topic, kept together in a compacted topic.

Each save is a transaction, which the broker refuses from a member that has lost the receiver.
"""

import logging
import time
from collections.abc import Callable

import msgspec
from kafka import ConsumerGroupMetadata, OffsetAndMetadata, TopicPartition

from streamcp.config.kafka import KafkaConfig
from streamcp.delivery.paging.records import Stored
from streamcp.kafka.client import offsets
from streamcp.kafka.client.cluster import Cluster
from streamcp.kafka.client.following import read_all
from streamcp.kafka.client.transactions import ProducerRecord, Transactions
from streamcp.kafka.topics.outputs import STATE_SETTINGS

log = logging.getLogger(__name__)

_BATCH_BYTES = 256 * 2**10
_SECONDS_TO_TRUST_SAVE = 5


class Place(msgspec.Struct, frozen=True):
    started: float  # when the receiver first read the topic
    topic_id: str
    offsets: dict[int, int] = {}  # the next to read, by partition
    ahead: dict[int, set[int]] = {}  # those beyond, which have overtaken others
    forgotten: dict[int, int] = {}  # it had read this far when what it had heard was lost


class PagingStore:
    """Loads when made. After any error, make a new one."""

    def __init__(
        self,
        config: KafkaConfig,
        cluster: Cluster,
        receiver: str,
        member: ConsumerGroupMetadata,
        beat: Callable[[], object],
    ) -> None:
        self._config, self._cluster, self._member = config, cluster, member
        self._prefix, self._topic = f"{receiver}/".encode(), config.paging_topic
        self._topic_id, self._saved_at = self._ensure_topic(), 0.0
        # A worker's own transactional id would fence that worker.
        anonymous = config.model_copy(update={"instance_id": None})
        self._transactions = Transactions(
            anonymous, _BATCH_BYTES, beat, cluster.connections.missing
        )
        entries = read_all(config, cluster, self._topic, beat)
        own = {key: value for key, value in entries if key and key.startswith(self._prefix)}
        names = {key: key.removeprefix(self._prefix).decode(errors="replace") for key in own}
        self.stored = Stored({names[key]: value for key, value in own.items() if value})
        self.place = self._place()

    def save(self, place: Place, is_forced: bool = False) -> None:
        """If the topic has been deleted, all is written again."""
        if place != self.place or "place" not in self.stored.saved:
            self.stored.put("place", place)
        changes, self.place = self.stored.take_changes(), place
        if not (changes or is_forced):
            return
        if (topic_id := self._ensure_topic()) != self._topic_id:
            log.warning("topic %s was deleted; writing it again", self._topic)
            changes, self._topic_id = {**self.stored.saved}, topic_id
            self._transactions.close()
        keyed = ((self._prefix + key.encode(), value) for key, value in changes.items())
        records = [ProducerRecord(self._topic, value, key, None, 0) for key, value in keyed]
        marks = {
            TopicPartition(self._config.problems_topic, number): OffsetAndMetadata(offset, "", -1)
            for number, offset in place.offsets.items()
        }
        if not self._transactions.is_open:
            self._transactions.open()
        self._transactions.commit(records, marks, self._member)
        self._saved_at = time.monotonic()

    def mend(self) -> None:
        if self._ensure_topic() != self._topic_id:
            self.save(self.place, is_forced=True)

    def fence(self) -> None:
        """Raises in a member that was frozen, which would revive what its successor has ended."""
        if time.monotonic() > self._saved_at + _SECONDS_TO_TRUST_SAVE:
            self.save(self.place, is_forced=True)

    def close(self) -> None:
        self._transactions.close()

    def _ensure_topic(self) -> str:
        if not (found := self._cluster.describe(self._topic)):
            self._cluster.ensure_beside(self._config.problems_topic, self._topic, STATE_SETTINGS)
        return (found or self._cluster.require(self._topic)).id

    def _place(self) -> Place:
        topic = self._cluster.require(name := self._config.problems_topic)
        for place in self.stored.load("place", Place):
            return place if place.topic_id == topic.id else Place(place.started, topic.id)
        keys = offsets.partitions_of({name: topic})
        marks = offsets.committed(self._cluster, self._member.group_id, keys)
        forgotten = {key.partition: mark.offset for key, mark in marks.items() if mark}
        return Place(0 if forgotten else time.time(), topic.id, forgotten=forgotten)
