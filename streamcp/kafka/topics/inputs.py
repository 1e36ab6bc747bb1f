"""Which topics the configured inputs stand for, and what is known of them."""

import logging
import time
from collections import defaultdict
from collections.abc import Collection

from kafka import TopicPartition

from streamcp.config import Config
from streamcp.config.inputs import Input
from streamcp.kafka.client.cluster import Cluster, Topic
from streamcp.kafka.state.schedule import Retention
from streamcp.kafka.topics.outputs import Outputs
from streamcp.kafka.topics.own_topics import has_our_headers, has_our_name
from streamcp.readings import Records

log = logging.getLogger(__name__)

_SECONDS_TO_TRUST_RETENTION = 60


def find_inputs(config: Config, cluster: Cluster, *, strict: bool = True) -> dict[str, Topic]:
    """The input topics that exist. When `strict`, a named topic that is missing is an error."""
    names = [source.topic for source in config.inputs if source.topic]
    matched = []
    if any(source.pattern for source in config.inputs):
        topics = set(cluster.topics())
        fitting = filter(config.input_for, sorted(topics.difference(names)))
        matched = [name for name in fitting if not has_our_name(name, topics)]
    polled = [config.kafka.polled_topic] if config.prometheus else []
    found = cluster.describe_all(names + matched + polled)
    if strict:
        found |= {name: cluster.require(name) for name in names if name not in found}
    return found


class InputTopics:
    """A running worker's inputs. The group reads each itself, or else its repartition topic."""

    def __init__(
        self, config: Config, cluster: Cluster, outputs: Outputs, first: dict[str, Topic]
    ) -> None:
        self.found: dict[str, Topic] = {}  # inputs and repartition topics
        self.subscribed: list[str] = []
        self.retention: dict[str, Retention | None] = {}
        self._config = config
        self._cluster = cluster
        self._outputs = outputs
        self._first = first
        self._input_of: dict[str, str] = {}  # by repartition topic
        self._ids: dict[str, list[str]] = defaultdict(list)  # that a name has had, oldest first
        self._retention_read_at = 0.0
        self._foreign: set[str] = set()
        self._take(first)

    def refresh(self) -> None:
        """Look for new and deleted topics."""
        self._take(find_inputs(self._config, self._cluster, strict=False))

    def look_at(self, names: Collection[str]) -> set[str]:
        """Bring a few topics up to date, and return those whose state is now sure."""
        found = self._cluster.describe_all(names)
        for name in set(names) - found.keys():
            self.found.pop(name, None)
        return {name for name, topic in found.items() if self._note(name, topic)}

    def deleted(self, names: Collection[str]) -> Collection[str]:
        """Asks the cluster only if there are other topics to carry on with."""
        return self._cluster.connections.missing(names) if len(self.subscribed) > 1 else ()

    def input_of(self, name: str) -> str:
        return self._input_of.get(name, name)

    def source_of(self, name: str) -> Input:
        source = self._config.input_for(self.input_of(name))
        assert source, "only inputs are subscribed to"
        return source

    def skips_backlog(self, key: TopicPartition) -> bool:
        """For a new group. A partition that appears while the worker runs has no backlog."""
        has_backlog = key.topic in self._first and not self.was_added(key)
        is_latest = self._config.kafka.start_from == "latest"
        return has_backlog and is_latest and key.topic != self._config.kafka.polled_topic

    def was_added(self, key: TopicPartition) -> bool:
        """Whether its topic has grown to have it, or been replaced, since the worker started."""
        if not (first := self._first.get(key.topic)):
            return False
        return key.partition >= first.partitions or first.id != self._ids[key.topic][-1]

    def admits(self, name: str, records: Records) -> bool:
        """False from the time that a pattern's topic turns out to be another group's output."""
        if name not in self._foreign and self.source_of(name).pattern and has_our_headers(records):
            log.warning("topic %s holds streamcp's own output, so it is not read", name)
            self._foreign.add(name)
        return name not in self._foreign

    def _take(self, inputs: dict[str, Topic]) -> None:
        inputs = {name: topic for name, topic in inputs.items() if name not in self._foreign}
        rekeyed = {
            self._config.kafka.repartition_topic(name): name
            for name in inputs
            if self.source_of(name).repartition
        }
        for target in rekeyed.keys() - self.found.keys():
            self._outputs.prepare_repartition(rekeyed[target], inputs[rekeyed[target]])
        found = inputs | self._cluster.describe_all(rekeyed)
        subscribed = [name for name in found if name not in rekeyed.values()]
        self._input_of |= rekeyed
        for name, topic in found.items():
            self._note(name, topic)
        self.found = {name: self.found[name] for name in found if name in self.found}
        self.subscribed = subscribed
        self._read_retention()

    def _read_retention(self) -> None:
        """Seldom, as a broker logs each request that it refuses."""
        if time.monotonic() >= self._retention_read_at + _SECONDS_TO_TRUST_RETENTION:
            self.retention, self._retention_read_at = {}, time.monotonic()
        found = self._cluster.settings([n for n in self.subscribed if n not in self.retention])
        self.retention |= {name: Retention.of(settings) for name, settings in found.items()}

    def _note(self, name: str, topic: Topic) -> bool:
        """A broker that lags may still describe a topic that another knows to be replaced."""
        ids = self._ids[name]
        if topic.id in ids[:-1]:
            return False
        if topic.id not in ids:
            ids.append(topic.id)
            self.retention.pop(name, None)
        self.found[name] = topic
        return True
