"""Looks at the whole group from outside, so that no stuck loop or healthy worker hides a stall."""

import logging
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

from kafka import TopicPartition
from kafka.errors import KafkaError

from streamcp.config import Config
from streamcp.errors import UserError
from streamcp.kafka.client import clients, offsets
from streamcp.kafka.client.cluster import Cluster, Topic
from streamcp.kafka.poller import polled_until
from streamcp.kafka.stalls.open_transactions import open_transaction
from streamcp.kafka.stalls.progress import Place, Places, Progress
from streamcp.monitoring.process_metrics import ProcessMetrics

log = logging.getLogger(__name__)

_SECONDS_TO_MENTION = 60  # a stall, and between mentions
_MOST_MENTIONS = 5  # at a time


class Route(NamedTuple):
    """The topics that a reading passes on its way through the workers."""

    inputs: Collection[str]
    rekeyed: Collection[str]
    outputs: Collection[str]


@contextmanager
def watching(
    config: Config,
    metrics: ProcessMetrics,
    caught_up: dict[str, float],
    route: Callable[[], Route] | None = None,
) -> Iterator[None]:
    """Keeps `caught_up` up to date, by group. Without a `route`, only delivery is watched."""
    stop = threading.Event()
    watch = _Watch(config, metrics, caught_up, route)
    threading.Thread(target=watch.run, args=[stop], name="stalls", daemon=True).start()
    try:
        yield
    finally:
        stop.set()


class _Watch:
    def __init__(
        self,
        config: Config,
        metrics: ProcessMetrics,
        caught_up: dict[str, float],
        route: Callable[[], Route] | None,
    ) -> None:
        self._config, self._kafka = config, config.kafka
        self._metrics = metrics
        self._route = route
        self._caught_up = caught_up
        topics = {"changes": config.kafka.alerts_topic, "problems": config.kafka.problems_topic}
        self._topic_of = {
            config.kafka.delivery_group(name): topics[receiver.send]
            for name, receiver in config.delivery.receivers.items()
        }
        self._receivers = {group: Progress() for group in self._topic_of}
        self._inputs, self._rekeyed, self._outputs = Progress(), Progress(), Progress()
        self._transactions = Progress()  # whose "reader" is each partition's last stable offset
        self._stable: Places = {}
        self._mention_at = 0.0
        self._publish_progress()

    def run(self, stop: threading.Event) -> None:
        pause = clients.option(self._kafka, "metadata_max_age_ms") / 1000
        while not stop.is_set():
            try:
                with Cluster(self._kafka) as cluster:
                    while not stop.is_set():
                        self._look(cluster)
                        stop.wait(pause)
            except Exception as error:
                # Kafka may be away for this process alone. If not, the sign of life stops.
                self._metrics.set_stalls({}, {})
                if not stop.is_set() and self._may_mention():
                    expected = isinstance(error, KafkaError | UserError)
                    log.warning("cannot look for stalls: %s", error, exc_info=not expected)
                stop.wait(pause)

    def _look(self, cluster: Cluster) -> None:
        now, kafka, delivered = time.time(), self._kafka, set(self._topic_of.values())
        inputs, rekeyed, outputs = self._route() if self._route else Route((), (), delivered)
        direct = [name for name in inputs if kafka.repartition_topic(name) not in rekeyed]
        states = map(kafka.state_topic, [*direct, *rekeyed])
        topics = cluster.describe_all({*inputs, *rekeyed, *outputs, *states})

        def follow(progress: Progress, group: str, names: Iterable[str], upstream: float) -> float:
            progress.note(now, _group_places(cluster, group, _among(topics, names)), upstream)
            return progress.caught_up

        caught_up = now
        if self._route:
            polled = min(now, polled_until(cluster, self._config))
            direct_until = follow(self._inputs, kafka.group, inputs, polled)
            rekeyed_until = follow(self._rekeyed, kafka.group, rekeyed, direct_until)
            caught_up = rekeyed_until if rekeyed else direct_until
        self._stable = _stable_places(cluster, topics)
        self._transactions.note(now, {k: place for k, place in self._stable.items() if place}, now)
        published = {key: place for key, place in self._stable.items() if key.topic in outputs}
        self._outputs.note(now, published, caught_up)
        for group, progress in self._receivers.items():
            follow(progress, group, [self._topic_of[group]], caught_up)
        self._publish_progress()
        self._report_stalls(cluster, now)

    def _publish_progress(self) -> None:
        ours = {self._kafka.group: self._outputs} if self._route else {}
        for group, progress in (ours | self._receivers).items():
            self._metrics.caught_up.labels(group).set(progress.caught_up)
            self._caught_up[group] = progress.caught_up

    def _report_stalls(self, cluster: Cluster, now: float) -> None:
        readers = [(self._kafka.group, self._inputs), (self._kafka.group, self._rekeyed)]
        stalled = {
            (group, *key): since
            for group, progress in (*readers, *self._receivers.items())
            for key, since in progress.stalled_since.items()
        }
        held = self._transactions.stalled_since
        self._metrics.set_stalls(stalled, held)

        long_held = [key for key, since in held.items() if now - since >= _SECONDS_TO_MENTION]
        long_stalled: dict[str, list[str]] = defaultdict(list)
        for (group, *key), since in stalled.items():
            if now - since >= _SECONDS_TO_MENTION:
                long_stalled[group].append(offsets.name_of(TopicPartition(*key)))
        if not ((long_held or long_stalled) and self._may_mention()):
            return
        for key in long_held[:_MOST_MENTIONS]:
            if (place := self._stable[key]) and place.done is not None:
                log.warning("%s", open_transaction(cluster, key, place.done))
        for group, names in long_stalled.items():
            listed = ", ".join(names[:_MOST_MENTIONS] + ["..."] * (len(names) > _MOST_MENTIONS))
            log.warning("group %s is making no progress on %s", group, listed)

    def _may_mention(self) -> bool:
        if is_due := time.monotonic() >= self._mention_at:
            self._mention_at = time.monotonic() + _SECONDS_TO_MENTION
        return is_due


def _among(topics: Mapping[str, Topic], names: Iterable[str]) -> dict[str, Topic]:
    return {name: topics[name] for name in names if name in topics}


def _group_places(cluster: Cluster, group: str, topics: Mapping[str, Topic]) -> Places:
    keys = offsets.partitions_of(topics)
    kept = offsets.bounds(cluster, topics, keys)
    marks = offsets.committed(cluster, group, keys, settled=False)
    return {
        key: Place(offsets.offset_in(topics[key.topic], marks[key]), kept[key])
        if key in marks and key in kept
        else None
        for key in keys
    }


def _stable_places(cluster: Cluster, topics: Mapping[str, Topic]) -> Places:
    keys = offsets.partitions_of(topics)
    kept, stable = offsets.bounds(cluster, topics, keys), offsets.stable(cluster, topics, keys)
    return {k: Place(stable[k], kept[k]) if k in kept and k in stable else None for k in keys}
