"""Copies the series of Prometheus to a topic, which the group then reads like any input.

How far each query has come is the metadata of the group's offset for an empty topic. It is
committed with the readings, so each step is written exactly once.
"""

import json
import logging
import math
import queue
import threading
import time
from collections.abc import Callable
from contextlib import suppress

import msgspec
from kafka import OffsetAndMetadata, TopicPartition

from streamcp.config import Config
from streamcp.config.kafka import KafkaConfig
from streamcp.delivery.backlog import HISTORY_HEADER
from streamcp.kafka.client import offsets
from streamcp.kafka.client.cluster import Cluster
from streamcp.kafka.client.transactions import ProducerRecord
from streamcp.kafka.repartition.repartitioner import Shipment
from streamcp.kafka.state.partition import Pending
from streamcp.kafka.topics.outputs import REPARTITION_SETTINGS
from streamcp.prometheus import Piece, Place, Prometheus, PrometheusError, Query

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_LOOKS = 0.1


def topics_of(kafka: KafkaConfig) -> list[tuple[str, int, dict[str, str]]]:
    """Their names, partitions and settings."""
    return [(kafka.polled_topic, 4, REPARTITION_SETTINGS), (kafka.progress_topic, 1, {})]


def read_places(cluster: Cluster, kafka: KafkaConfig, *, settled: bool) -> dict[str, Place] | None:
    """By query. None if Kafka cannot say just now."""
    key = TopicPartition(kafka.progress_topic, 0)
    marks = offsets.committed(cluster, kafka.group, [key], settled=settled)
    if key not in marks:
        return None
    stored = json.loads(((mark := marks[key]) and mark.metadata) or "{}")
    return {name: Place(*place) for name, place in stored.items()}


def polled_until(cluster: Cluster, config: Config) -> float:
    """All that was due at this time has been written."""
    if not (section := config.prometheus):
        return math.inf
    places = read_places(cluster, config.kafka, settled=False) or {}
    return min(places[q].next + section.delay if q in places else 0 for q in section.queries)


class Poller:
    """Asks on a thread of its own. If a shipment is not committed, it must be closed."""

    def __init__(
        self, config: Config, stored: dict[str, Place], warn: Callable[[object, str], None]
    ) -> None:
        assert config.prometheus
        server, fresh = Prometheus(config.prometheus), Place.at_start(config.prometheus.history)
        self._queries = [
            Query(server, name, stored.get(name, fresh), config.policy)
            for name in config.prometheus.queries
        ]
        self._kafka, self._warn = config.kafka, warn
        self._ready: queue.Queue[Shipment | Exception] = queue.Queue(1)
        self._closed = threading.Event()
        log.info("polling Prometheus at %s", server.host)
        threading.Thread(target=self._run, name="poller", daemon=True).start()

    def take(self) -> Shipment | None:
        with suppress(queue.Empty):
            if isinstance(taken := self._ready.get_nowait(), Exception):
                raise taken
            return taken
        return None

    def close(self) -> None:
        self._closed.set()

    def _run(self) -> None:
        try:
            while not self._closed.is_set():
                now = time.time()
                due = [q for q in self._queries if q.is_due(now) and q.retry_at <= time.monotonic()]
                for query in due:  # in turn, so that one's history does not hold up the rest
                    self._ask(query, now)
                self._closed.wait(0 if due else _SECONDS_BETWEEN_LOOKS)
        except Exception as error:
            self._offer(error)

    def _ask(self, query: Query, now: float) -> None:
        before = query.place
        try:
            piece = query.read(now)
        except PrometheusError as error:
            self._warn(("query", query.name), f"{error}; it will be tried again")
            return
        if query.place != before:
            places = msgspec.json.encode({each.name: each.place for each in self._queries}).decode()
            marks = {
                TopicPartition(self._kafka.progress_topic, 0): OffsetAndMetadata(0, places, -1)
            }
            self._offer(Shipment(self._records(piece, before), marks, Pending()))

    def _records(self, piece: Piece, place: Place) -> list[ProducerRecord]:
        headers = [(HISTORY_HEADER, b"%d" % place.started)] if place.next < place.started else None
        records = []
        for name, labels, values, kept in zip(*piece[:2], *piece[3:], strict=True):
            times = piece.times[kept].tolist()
            series = {"labels": labels, "timestamps": times, "values": values[kept].tolist()}
            body = msgspec.json.encode(series)
            records.append(ProducerRecord(self._kafka.polled_topic, body, name.encode(), headers))
        return records

    def _offer(self, item: Shipment | Exception) -> None:
        while not self._closed.is_set():
            with suppress(queue.Full):
                self._ready.put(item, timeout=_SECONDS_BETWEEN_LOOKS)
                return
