"""The partitions that a worker owns, on their way from assigned through replaying to live."""

import logging
import math
import time
from collections.abc import Collection, Sequence

from kafka import TopicPartition
from kafka.errors import KafkaError

from streamcp.config.policy import Policy
from streamcp.formats.message import RegistryUnavailableError
from streamcp.kafka.client import offsets
from streamcp.kafka.client.cluster import Cluster
from streamcp.kafka.client.failures import raise_if_fatal
from streamcp.kafka.client.records import Batch, split_at
from streamcp.kafka.state.partition import Partition
from streamcp.kafka.state.restoring import Restorer
from streamcp.kafka.topics.inputs import InputTopics
from streamcp.kafka.worker.membership import Membership
from streamcp.kafka.worker.reporting import Reporter
from streamcp.readings import SECOND, Records

log = logging.getLogger(__name__)

_SECONDS_TO_RETRY_REGISTRY = 1
_SECONDS_TO_RETRY_RESTORE = 0.2
_SECONDS_BETWEEN_LOOKS = 0.5
_SECONDS_OF_GRACE = 2  # for a record to tell of a deadline first, which needs no snapshot


class AssignedPartitions:
    """Does nothing by itself: the worker calls it between polls."""

    def __init__(
        self,
        policy: Policy,
        cluster: Cluster,
        inputs: InputTopics,
        restorer: Restorer,
        group: Membership,
        reporter: Reporter,
    ) -> None:
        self._policy = policy
        self._cluster = cluster
        self._inputs = inputs
        self._restorer = restorer
        self._group = group
        self._reporter = reporter
        self._assigned_at: dict[TopicPartition, float] = {}
        self._loaded: dict[TopicPartition, Partition] = {}
        self._retry_at: dict[TopicPartition, float] = {}
        self._next_look = 0.0

    @property
    def keys(self) -> set[TopicPartition]:
        return set(self._assigned_at)

    @property
    def live(self) -> list[Partition]:
        return [partition for partition in self._loaded.values() if partition.is_live]

    @property
    def is_busy(self) -> bool:
        return self._restorer.is_reading or any(p.draft.is_compressing for p in self.live)

    @property
    def awaits_registry(self) -> bool:
        return bool(self._retry_at)

    def add(self, keys: Collection[TopicPartition]) -> None:
        self._group.pause(keys)
        self._assigned_at |= dict.fromkeys(keys, time.monotonic())
        for key in keys:
            self._reporter.restoring(key)

    def drop(self, keys: Collection[TopicPartition]) -> None:
        """Forget these partitions, with whatever they have not committed."""
        self._restorer.forget(keys)
        self._group.pause(keys)
        for key in keys:
            del self._assigned_at[key]
            self._retry_at.pop(key, None)
            if partition := self._loaded.pop(key, None):
                self._reporter.dropped(partition)
        self._rest_if_loaded()

    def reconfigure(self, policy: Policy) -> None:
        """Each partition's next commit carries a snapshot, which records the change."""
        self._policy = policy
        for partition in self.live:
            partition.configure(policy, partition.options)

    def load_some(self) -> None:
        if not (unloaded := sorted(self.keys - self._loaded.keys())):
            return
        try:
            loaded = self._restorer.advance(unloaded)
        except KafkaError as error:  # such as a new partition that not every broker knows yet
            raise_if_fatal(error)
            self._reporter.warn("restore", f"cannot restore yet ({error}); trying again")
            self._restorer.stop()
            time.sleep(_SECONDS_TO_RETRY_RESTORE)
            return
        for partition in loaded:
            self._loaded[partition.key] = partition
            self._group.read_from(partition.key, partition.position)
        self._rest_if_loaded()

    def _rest_if_loaded(self) -> None:
        if len(self._loaded) == len(self._assigned_at):
            self._restorer.stop()

    def vouch_for(self, batches: Sequence[Batch]) -> list[Batch]:
        """Those that surely follow on. The others will be fetched again.

        A fetch goes by the topic's name, so it would carry on in the middle of a new topic.
        """
        try:
            sure = self._inputs.look_at({key.topic for key, _ in batches})
        except KafkaError as error:
            raise_if_fatal(error)
            sure = set()
        unsure = {key for key, _ in batches if key.topic not in sure} | self.note_topics()
        for key in unsure & self._loaded.keys():
            self._group.read_from(key, self._loaded[key].position)
        return [(key, records) for key, records in batches if key not in unsure]

    def read(self, key: TopicPartition, records: Records) -> None:
        partition = self._loaded.get(key)
        if partition is None or key in self._retry_at:
            return  # these records will be fetched again
        if not self._inputs.admits(key.topic, records):
            self._group.read_from(key, partition.position)
            self._group.pause([key])  # until the next refresh takes it out of the subscription
            return
        try:
            for part in split_at(records, partition.committed):
                if part.offsets[0] < partition.committed:
                    partition.replay(part)
                else:
                    self._process(partition, part)
        except RegistryUnavailableError as error:
            self._reporter.warn("registry", f"{error}; waiting for it")
            self._group.pause([key])
            self._retry_at[key] = time.monotonic() + _SECONDS_TO_RETRY_REGISTRY

    def _process(self, partition: Partition, records: Records) -> None:
        self._go_live(partition)
        others = sum(len(p.pipeline) for p in self._loaded.values() if p is not partition)
        with self._reporter.metrics.solve_duration.time():
            admitted = partition.process(records, others)
        if admitted:
            self._reporter.admitted(partition, admitted)
            is_one_of_several = partition.key.partition > 0
            is_input = partition.key.topic == partition.input_topic
            if is_input and is_one_of_several and records.keys[0] is None:
                self._reporter.saw_no_key(partition)

    def _go_live(self, partition: Partition) -> None:
        if not partition.is_live:
            partition.end_replay()
            partition.configure(self._policy, self._inputs.source_of(partition.key.topic))
            partition.is_live = True
            self._reporter.went_live(partition, time.monotonic() - self._assigned_at[partition.key])
        partition.follow_problems_topic()

    def note_positions(self) -> None:
        """Call once a poll's records are read. Transaction markers move a position without any."""
        for key, partition in self._loaded.items():
            end = self._group.end(key)
            if key not in self._retry_at and partition.position < end:
                partition.position = max(partition.position, self._group.position(key))
            elif time.monotonic() >= self._retry_at.get(key, math.inf):
                del self._retry_at[key]
                self._group.read_from(key, partition.position)
            if partition.position >= partition.committed:
                self._go_live(partition)

    def keep_deadlines(self, group_caught_up: float) -> None:
        """Where too few records come to tell the time, the wall clock does.

        Only for a partition that is surely read to its end. A repartition topic is that once the
        whole group has caught up.
        """
        if time.monotonic() < self._next_look:
            return
        self._next_look, now = time.monotonic() + _SECONDS_BETWEEN_LOOKS, time.time()
        due = {
            p.key: p
            for p in self.live
            if p.pipeline.has_deadlines
            and p.pipeline.times_arrivals
            and p.pipeline.next_deadline(round(now * SECOND)) / SECOND + _SECONDS_OF_GRACE <= now
        }
        found = offsets.bounds(self._cluster, self._inputs.found, due) if due else {}
        for key, kept in found.items():
            if due[key].position >= kept.stop:
                due[key].pass_time(now if key.topic == due[key].input_topic else group_caught_up)

    def report_lag(self) -> None:
        """Call after a commit. Between commits it would count what is merely on its way."""
        for key, partition in self._loaded.items():
            if (end := self._group.end(key)) and partition.position <= partition.committed:
                lag = max(0, end - partition.committed)
                self._reporter.metrics.set_lag(key.topic, key.partition, lag)

    def note_topics(self) -> set[TopicPartition]:
        """Start again on the partitions whose topic has been replaced, and return them."""
        replaced = set()
        for key, partition in self._loaded.items():
            if (topic := self._inputs.found.get(key.topic)) and topic.id != partition.topic_id:
                log.warning("%s is in a new topic of that name; reading from its start", partition)
                partition.topic_id = topic.id
                self._jump(partition, 0)
                replaced.add(key)
        return replaced

    def find_place(self, keys: Collection[TopicPartition]) -> None:
        """The next offset is not in the partition: it has aged out, or the log has been cut."""
        self._inputs.look_at({key.topic for key in keys})
        astray = (self._loaded.keys() & keys) - self.note_topics()
        for key, kept in offsets.bounds(self._cluster, self._inputs.found, astray).items():
            partition = self._loaded[key]
            self._jump(partition, self._reporter.place_within(key, partition.position, kept))

    def _jump(self, partition: Partition, offset: int) -> None:
        partition.jump_to(offset)
        self._group.read_from(partition.key, offset)
