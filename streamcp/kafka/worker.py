"""The worker's loop: poll, follow the assignment, restore, detect, commit."""

import logging
import time
from collections.abc import Callable, Collection, Generator
from contextlib import closing

from kafka import ConsumerGroupMetadata, TopicPartition
from kafka.errors import KafkaError, LogTruncationError, OffsetOutOfRangeError

from streamcp.config import Config
from streamcp.config.policy import Policy
from streamcp.formats.message import RegistryUnavailableError
from streamcp.kafka.cluster import Cluster
from streamcp.kafka.committing import Committer
from streamcp.kafka.failures import raise_if_fatal
from streamcp.kafka.inputs import find_inputs
from streamcp.kafka.membership import Membership, Polled
from streamcp.kafka.outputs import Outputs
from streamcp.kafka.partition import Partition
from streamcp.kafka.records import split_at
from streamcp.kafka.reporting import Reporter
from streamcp.kafka.restoring import format_of, restore
from streamcp.kafka.transactions import Transactions
from streamcp.monitoring.health import Health
from streamcp.readings import Records

log = logging.getLogger(__name__)

_SECONDS_PER_POLL = 0.1
_SECONDS_BETWEEN_RETRIES = 1


class Worker:
    """Checks the inputs and creates its own topics when made. `run` joins the group."""

    def __init__(
        self, config: Config, cluster: Cluster, reporter: Reporter, health: Health
    ) -> None:
        self._config = config
        self._cluster = cluster
        self._reporter = reporter
        self._health = health
        self._inputs = find_inputs(config, cluster)
        self._outputs = Outputs(config.kafka, cluster)
        for name, topic in self._inputs.items():
            self._outputs.prepare_state(name, topic.partitions)
        self._transactions = Transactions(config.kafka, self._outputs.batch_bytes, health.beat)
        self._committer = Committer(self._transactions, config.kafka.snapshot_interval, reporter)
        self._group = Membership(config.kafka)
        self._generation: ConsumerGroupMetadata | None = None
        self._partitions: dict[TopicPartition, Partition] = {}
        self._assigned_at: dict[TopicPartition, float] = {}
        self._restoring: Generator[Partition | None, None, None] | None = None
        self._awaiting_registry: dict[TopicPartition, float] = {}
        self._next_survey = 0.0
        self._is_cut_off = False

    def run(self, carry_on: Callable[[], bool]) -> None:
        """`carry_on` is called between turns, when it may also call `reconfigure`."""
        with closing(self._group), closing(self._transactions):
            while carry_on():
                self._health.beat()
                try:
                    self._turn()
                except KafkaError as error:
                    self._recover_from(error)
            self._health.set_not_ready("stopping")
            try:
                self._hand_over(list(self._assigned_at))
            except KafkaError as error:
                log.warning("the last commit failed (%s); the next owner will redo its work", error)

    def reconfigure(self, policy: Policy) -> None:
        """Each partition's next commit carries a snapshot, which records the change."""
        self._config = self._config.model_copy(update=dict(policy))
        for partition in self._live:
            partition.configure(policy, partition.options)

    @property
    def _live(self) -> list[Partition]:
        return [partition for partition in self._partitions.values() if partition.is_live]

    def _turn(self) -> None:
        if not self._transactions.is_open:
            self._transactions.open()  # before any restore: it settles a commit left in doubt
        if time.monotonic() >= self._next_survey:
            self._survey_topics()
        try:
            polled = self._group.poll(0 if self._restoring else _SECONDS_PER_POLL)
        except OffsetOutOfRangeError as error:
            self._find_place(error.args[0])
        except LogTruncationError as error:
            self._find_place(error.divergent_offsets)
        else:
            self._work_on(polled)

    def _work_on(self, polled: Polled) -> None:
        self._follow_assignment(polled)
        for key, records in polled.batches:
            self._read(key, records)
        if self._generation:  # while joining, nothing may keep us from polling
            self._restore_some()
            self._note_positions()
            self._committer.commit_if_due(self._live, self._generation)
        self._report_readiness()

    def _recover_from(self, error: KafkaError) -> None:
        """Memory may be ahead of what was committed, so start again from what was."""
        raise_if_fatal(error)
        if self._partitions:
            log.warning("%s; dropping all state, to restore it from the last commit", error)
        else:
            self._reporter.warn("outage", f"cannot use Kafka yet ({error}); trying again")
        self._health.set_not_ready("recovering from a Kafka error")
        self._transactions.close()
        self._drop(list(self._assigned_at))
        time.sleep(_SECONDS_BETWEEN_RETRIES)

    def _survey_topics(self) -> None:
        """Look for new and deleted input topics. This also shows whether Kafka is there."""
        self._next_survey = time.monotonic() + self._group.metadata_max_age
        try:
            self._inputs = find_inputs(self._config, self._cluster, strict=False)
        except KafkaError as error:
            self._reporter.warn("outage", f"cannot reach Kafka ({error}); waiting for it")
            self._is_cut_off, self._next_survey = True, time.monotonic() + _SECONDS_BETWEEN_RETRIES
            return
        self._is_cut_off = False
        if not self._inputs:
            self._reporter.warn("no inputs", "no input topic exists; waiting for one")
        self._group.subscribe(self._inputs)
        for key, partition in self._partitions.items():
            if (topic := self._inputs.get(key.topic)) and topic.id != partition.topic_id:
                log.warning(
                    "%s is in a new topic of that name; reading it from the start", partition
                )
                partition.topic_id = topic.id
                self._jump(partition, 0)

    def _follow_assignment(self, polled: Polled) -> None:
        self._generation = polled.generation
        if polled.lost and self._assigned_at:
            log.warning("the group has dropped this worker; restoring whatever it is given next")
            self._drop(list(self._assigned_at))
        if revoked := self._assigned_at.keys() - polled.assigned:
            self._hand_over(revoked)
            log.info("handed over %s", ", ".join(f"{t}[{p}]" for t, p in sorted(revoked)))
        if self._generation and (added := polled.assigned - self._assigned_at.keys()):
            self._group.pause(added)
            self._assigned_at |= dict.fromkeys(added, time.monotonic())

    def _hand_over(self, keys: Collection[TopicPartition]) -> None:
        if self._generation:
            leaving = [p for p in self._live if p.key in keys and p.key.topic in self._inputs]
            self._committer.hand_over(leaving, self._generation)
        self._drop(keys)

    def _drop(self, keys: Collection[TopicPartition]) -> None:
        self._group.pause(keys)
        for key in keys:
            del self._assigned_at[key]
            self._awaiting_registry.pop(key, None)
            if partition := self._partitions.pop(key, None):
                self._reporter.dropped(partition)
        if self._restoring:
            self._restoring.close()
            self._restoring = None

    def _restore_some(self) -> None:
        if not self._restoring:
            if not (missing := sorted(self._assigned_at.keys() - self._partitions.keys())):
                return
            self._restoring = restore(missing, self._config, self._cluster, self._outputs)
        try:
            partition = next(self._restoring)
        except StopIteration:
            self._restoring = None
            return
        if partition:
            self._partitions[partition.key] = partition
            self._group.read_from(partition.key, partition.position)

    def _read(self, key: TopicPartition, records: Records) -> None:
        partition = self._partitions.get(key)
        if partition is None or key in self._awaiting_registry:
            return
        try:
            for part in split_at(records, partition.committed):
                if part.offsets[0] < partition.committed:
                    partition.replay(part)
                else:
                    self._process(partition, part)
                self._health.beat()
        except RegistryUnavailableError as error:
            self._reporter.warn("registry", f"{error}; waiting for it")
            self._group.pause([key])
            self._awaiting_registry[key] = time.monotonic() + _SECONDS_BETWEEN_RETRIES

    def _process(self, partition: Partition, records: Records) -> None:
        self._go_live(partition)
        others = sum(len(p.pipeline) for p in self._partitions.values() if p is not partition)
        with self._reporter.metrics.solve_duration.time():
            admitted = partition.process(records, others).admitted
        if admitted:
            self._reporter.admitted(partition, admitted)
            topic = self._inputs.get(partition.key.topic)
            if topic and topic.partitions > 1 and records.keys[0] is None:
                self._reporter.saw_no_key(partition)

    def _go_live(self, partition: Partition) -> None:
        if not partition.is_live:
            partition.configure(self._config.policy, format_of(partition.key, self._config))
            partition.is_live = True
            self._reporter.went_live(partition, time.monotonic() - self._assigned_at[partition.key])

    def _note_positions(self) -> None:
        """Transaction markers and aborted records move a position without yielding a record."""
        for key, partition in self._partitions.items():
            end = self._group.end(key)
            if key in self._awaiting_registry:
                if time.monotonic() >= self._awaiting_registry[key]:
                    del self._awaiting_registry[key]
                    self._group.read_from(key, partition.position)
            elif partition.position < end:
                partition.position = max(partition.position, self._group.position(key))
            if partition.position >= partition.committed:
                self._go_live(partition)
            lag = max(0, end - max(partition.position, partition.committed))
            self._reporter.metrics.set_lag(key.topic, key.partition, lag)

    def _find_place(self, keys: Collection[TopicPartition]) -> None:
        """The next offset is not in the partition: it has aged out, or the log has been cut."""
        self._survey_topics()
        for key in self._partitions.keys() & keys:
            partition, offsets = self._partitions[key], self._cluster.offsets(key)
            place = min(max(partition.position, offsets.start), offsets.stop)
            if place != partition.position:
                message = "offset %d of %s is no longer in Kafka; going on from %d"
                log.warning(message, partition.position, partition, place)
            self._jump(partition, place)

    def _jump(self, partition: Partition, offset: int) -> None:
        partition.jump_to(offset)
        self._group.read_from(partition.key, offset)

    def _report_readiness(self) -> None:
        reasons = {
            "cannot reach Kafka": self._is_cut_off,
            "waiting for an input topic": not self._inputs,
            "joining the group": not self._generation,
            "waiting for the schema registry": self._awaiting_registry,
            "restoring": len(self._live) < len(self._assigned_at),
        }
        if reason := next((reason for reason, holds in reasons.items() if holds), None):
            self._health.set_not_ready(reason)
        else:
            self._health.set_ready()
