"""Keeping a whole topic of one partition in memory."""

import logging
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Self

from kafka import TopicPartition
from kafka.errors import KafkaError, KafkaTimeoutError, OffsetOutOfRangeError

from streamcp.config.kafka import KafkaConfig
from streamcp.errors import UserError
from streamcp.kafka.client import clients
from streamcp.kafka.client.cluster import Cluster
from streamcp.kafka.client.reader import Reader

log = logging.getLogger(__name__)

Entry = tuple[bytes | None, bytes | None]  # a key and its value

_SECONDS_PER_POLL = 0.5
_SECONDS_BETWEEN_LOOKS = 2
_SECONDS_TO_WAIT = 60  # for a crashed writer's transaction to time out
_SECONDS_TO_RETRY = 60  # a topic that is refused; a broker logs each refusal


def read_all(
    config: KafkaConfig, cluster: Cluster, topic: str, beat: Callable[[], object] = lambda: None
) -> Iterator[Entry]:
    key = TopicPartition(topic, 0)
    with closing(Reader(config, max_partition_fetch_bytes=8 * 2**20)) as reader:
        kept = cluster.offsets(key)
        reader.follow({key: kept.start})
        yield from _read_to(kept.stop, reader, key, beat)


def _read_to(
    end: int, reader: Reader, key: TopicPartition, beat: Callable[[], object] = lambda: None
) -> Iterator[Entry]:
    deadline = time.monotonic() + _SECONDS_TO_WAIT
    while reader.position(key) < end:
        beat()
        if entries := _poll(reader, key, 0.05):
            yield from entries
            deadline = time.monotonic() + _SECONDS_TO_WAIT
        if time.monotonic() > deadline:
            raise KafkaTimeoutError(f"a transaction on {key.topic} stays open")


def _poll(reader: Reader, key: TopicPartition, seconds: float) -> list[Entry]:
    batches, out_of_range = reader.poll(seconds, [key])
    if out_of_range:
        raise OffsetOutOfRangeError(out_of_range)
    return [entry for _, batch in batches for entry in zip(batch.keys, batch.values, strict=True)]


class Follower(ABC):
    """Reads on a thread of its own inside a `with` block."""

    def __init__(self, config: KafkaConfig, topic: str) -> None:
        self.topic_id: str | None = None
        self.as_of = 0.0  # all that was committed by this monotonic time has been taken in
        self.settled = threading.Event()  # set once it is read, or known to be out of bounds
        self._config = config
        self._key = TopicPartition(topic, 0)
        self._pause = min(
            clients.option(config, "metadata_max_age_ms") / 1000, _SECONDS_BETWEEN_LOOKS
        )
        self._stop = threading.Event()

    def __enter__(self) -> Self:
        threading.Thread(target=self._run, name=self._key.topic, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()

    @abstractmethod
    def _take(self, key: bytes | None, value: bytes | None) -> None: ...

    @abstractmethod
    def _start_over(self, was_deleted: bool) -> None:
        """The topic will be read from its start."""

    def _create(self, cluster: Cluster) -> None:  # noqa: B027
        """The topic is missing."""

    def _complain(self, error: UserError) -> None:  # noqa: B027
        """The topic may not be used."""

    def _run(self) -> None:
        while not self._stop.is_set():
            try:
                with Cluster(self._config) as cluster:
                    self._follow_if_allowed(cluster)
            except Exception as error:  # an outage, of which the rest of the process tells
                expected = isinstance(error, KafkaError | UserError)
                level = logging.DEBUG if expected else logging.WARNING
                log.log(level, "cannot read %s: %s", self._key.topic, error, exc_info=not expected)
                self._stop.wait(self._pause)

    def _follow_if_allowed(self, cluster: Cluster) -> None:
        topic = self._key.topic
        try:
            while not cluster.describe(topic):
                self._note_topic(None)
                self._create(cluster)
                if not cluster.describe(topic) and self._stop.wait(self._pause):
                    return
            if "READ" not in (cluster.operations_on(topic) or ["READ"]):
                raise UserError(f"not allowed to read topic {topic}; see docs/security.md")
            self._follow(cluster)
        except UserError as error:
            self._complain(error)
            self.settled.set()
            self._stop.wait(_SECONDS_TO_RETRY)

    def _follow(self, cluster: Cluster) -> None:
        """Until the topic is deleted."""
        key = self._key
        self._note_topic(_id_of(cluster, key.topic))
        with closing(Reader(self._config, fetch_max_wait_ms=500)) as reader:
            reader.follow({key: cluster.offsets(key).start})
            while not self._stop.is_set() and _id_of(cluster, key.topic) == self.topic_id:
                began = time.monotonic()
                for entry in _read_to(cluster.offsets(key).stop, reader, key):
                    self._take(*entry)
                self.as_of = began
                self.settled.set()
                while time.monotonic() < began + self._pause:
                    for entry in _poll(reader, key, _SECONDS_PER_POLL):
                        self._take(*entry)

    def _note_topic(self, topic_id: str | None) -> None:
        was_deleted = self.topic_id not in (None, topic_id)
        self.as_of, self.topic_id = 0, topic_id
        self._start_over(was_deleted)


def _id_of(cluster: Cluster, topic: str) -> str | None:
    found = cluster.describe(topic)
    return found.id if found else None
