"""The worker's loop: poll, follow the assignment, detect, restore, commit, repartition."""

import logging
import time
from collections.abc import Callable, Collection, Mapping
from contextlib import closing

from kafka import ConsumerGroupMetadata, TopicPartition
from kafka.errors import KafkaError

from streamcp.config import Config
from streamcp.config.policy import Policy
from streamcp.controls import Controls
from streamcp.errors import UserError
from streamcp.kafka.client.cluster import Cluster
from streamcp.kafka.client.failures import raise_if_fatal
from streamcp.kafka.client.offsets import name_of
from streamcp.kafka.client.transactions import Transactions
from streamcp.kafka.open_record import OpenRecord
from streamcp.kafka.poller import Poller, read_places, topics_of
from streamcp.kafka.repartition.repartitioner import Repartitioner
from streamcp.kafka.stalls.watch import Route
from streamcp.kafka.state.restoring import Restorer
from streamcp.kafka.topics.inputs import InputTopics, find_inputs
from streamcp.kafka.topics.outputs import Outputs, replicas_for
from streamcp.kafka.worker.assigned_partitions import AssignedPartitions
from streamcp.kafka.worker.audit import Audit
from streamcp.kafka.worker.committing import Committer
from streamcp.kafka.worker.membership import Membership, Polled
from streamcp.kafka.worker.reporting import Reporter
from streamcp.monitoring.health import Health
from streamcp.prometheus import Prometheus
from streamcp.text import quoted

log = logging.getLogger(__name__)

_SECONDS_PER_POLL = 0.1
_SECONDS_BETWEEN_RETRIES = 1


class Worker:
    """Checks the inputs and creates its own topics when made. `run` joins the group."""

    def __init__(
        self,
        config: Config,
        cluster: Cluster,
        controls: Controls,
        record: OpenRecord,
        reporter: Reporter,
        health: Health,
    ) -> None:
        self.caught_up: Mapping[str, float] = {}  # by group, from the watch for stalls
        self._config = config
        self._cluster = cluster
        self._controls = controls
        self._reporter = reporter
        self._health = health
        found = find_inputs(config, cluster)
        if config.prometheus:
            Prometheus(config.prometheus)  # a missing secret should show now
            for topic in topics_of(config.kafka):
                cluster.ensure(*topic, replicas_for(cluster, found.values()))
            found = find_inputs(config, cluster)
        outputs = self._outputs = Outputs(config.kafka, cluster, found.values())
        inputs = self._inputs = InputTopics(config, cluster, outputs, found)
        for name in inputs.subscribed:
            outputs.prepare_state(name, inputs.found[name])
        self._group = Membership(config.kafka)
        self._transactions = Transactions(
            config.kafka, outputs.batch_bytes, self._beat_in_commit, cluster.connections.missing
        )
        interval = config.kafka.snapshot_interval
        self._committer = Committer(self._transactions, inputs, interval, reporter)
        restorer = Restorer(config, cluster, inputs, outputs, reporter)
        self._partitions = AssignedPartitions(
            config.policy, cluster, inputs, restorer, self._group, reporter
        )
        self._audit = Audit(config.kafka, cluster, record, inputs, outputs, self._partitions)
        self._repartitioners: dict[str, Repartitioner] = {}
        self._poller: Poller | None = None
        self._assigned: set[TopicPartition] = set()
        self._generation: ConsumerGroupMetadata | None = None
        self._next_refresh = 0.0
        self._is_cut_off = False

    def run(self, carry_on: Callable[[], bool]) -> None:
        """`carry_on` is called between turns, when it may also call `reconfigure`."""
        with closing(self._group), closing(self._transactions), closing(self._audit):
            while carry_on():
                self._health.beat()
                try:
                    self._turn()
                except KafkaError as error:
                    self._recover_from(error)
            self._health.set_not_ready("stopping")
            try:
                self._hand_over(self._partitions.keys)
            except KafkaError as error:
                log.warning("the last commit failed (%s); the next owner will redo its work", error)

    def reconfigure(self, policy: Policy) -> None:
        self._config = self._config.model_copy(update=dict(policy))
        self._partitions.reconfigure(policy)
        self._stop_polling()  # it starts again, with the new deadlines
        for repartitioner in self._repartitioners.values():
            repartitioner.configure(policy)

    def route(self) -> Route:
        """May be called from any thread."""
        read = list(self._inputs.found)
        rekeyed = [name for name in read if self._inputs.input_of(name) != name]
        return Route(set(read).difference(rekeyed), rekeyed, self._outputs.published)

    def _beat_in_commit(self) -> None:
        self._health.beat()
        self._group.keep_alive()

    def _turn(self) -> None:
        if not self._transactions.is_open:
            self._transactions.open()  # before any restore: it settles a commit left in doubt
        if time.monotonic() >= self._next_refresh:
            self._refresh_topics()
        is_busy = self._partitions.is_busy or any(r.is_busy for r in self._repartitioners.values())
        polled = self._group.poll(0 if is_busy else _SECONDS_PER_POLL)
        self._follow_assignment(polled)
        for key, records in self._partitions.vouch_for(polled.batches):
            self._partitions.read(key, records)
            self._health.beat()
        if polled.out_of_range:
            self._partitions.find_place(polled.out_of_range)
        if self._generation:  # while joining, nothing may keep us from polling
            self._partitions.load_some()
            self._partitions.note_positions()
            self._accept()
            self._partitions.keep_deadlines(self.caught_up.get(self._config.kafka.group, 0))
            self._audit.advance()
            self._committer.commit_if_due(self._partitions.live, self._generation)
            self._partitions.report_lag()
            self._repartition(self._generation)
            self._poll_prometheus(self._generation)
        self._report_readiness()

    def _accept(self) -> None:
        acceptances = self._controls.to_accept()
        for refused in (each for p in self._partitions.live for each in p.accept(acceptances)):
            log.warning("%s is past a bound, so its level is not accepted", quoted(refused.stream))
            try:
                self._controls.refuse(refused)
            except UserError as error:
                log.warning("%s", error)

    def _repartition(self, generation: ConsumerGroupMetadata) -> None:
        """Whoever owns partition 0 of a repartition topic fills all of it."""
        firsts = {key.topic for key in self._partitions.keys if key.partition == 0}
        found = self._inputs.found
        duties = {self._inputs.input_of(name) for name in firsts if name in found} - firsts
        self._stop_repartitioning(
            [n for n, r in self._repartitioners.items() if n not in duties or r.is_outdated]
        )
        for name in duties & found.keys():
            if name not in self._repartitioners:
                self._repartitioners[name] = Repartitioner(
                    name, self._config, self._cluster, self._inputs, self._outputs, self._reporter
                )
            if shipment := self._repartitioners[name].advance():
                self._committer.ship(name, shipment, generation)

    def _poll_prometheus(self, generation: ConsumerGroupMetadata) -> None:
        """Whoever owns partition 0 of its topic fills all of it."""
        kafka = self._config.kafka
        if not self._poller and (kafka.polled_topic, 0) in self._partitions.keys:
            if (places := read_places(self._cluster, kafka, settled=True)) is not None:
                self._poller = Poller(self._config, places, self._reporter.warn)
        elif self._poller and (shipment := self._poller.take()):
            self._committer.ship(kafka.polled_topic, shipment, generation)

    def _stop_polling(self) -> None:
        if self._poller:
            self._poller.close()
        self._poller = None

    def _stop_repartitioning(self, names: Collection[str]) -> None:
        for name in names:
            if repartitioner := self._repartitioners.pop(name, None):
                repartitioner.close()

    def _drop(self, keys: Collection[TopicPartition]) -> None:
        self._stop_repartitioning([self._inputs.input_of(t) for t, number in keys if number == 0])
        if (self._config.kafka.polled_topic, 0) in keys:
            self._stop_polling()
        self._partitions.drop(keys)

    def _follow_assignment(self, polled: Polled) -> None:
        self._generation = polled.generation
        if polled.lost and self._partitions.keys:
            log.warning("the group has dropped this worker; restoring whatever it is given next")
            self._drop(self._partitions.keys)
        if revoked := self._partitions.keys - polled.assigned:
            self._hand_over(revoked)
            log.info("handed over %s", ", ".join(map(name_of, sorted(revoked))))
        for key in self._assigned - polled.assigned:
            self._reporter.released(key)
        self._assigned = polled.assigned
        if self._generation and (added := polled.assigned - self._partitions.keys):
            self._partitions.add(added)

    def _hand_over(self, keys: Collection[TopicPartition]) -> None:
        if self._generation:
            leaving = [
                p
                for p in self._partitions.live
                if p.key in keys and p.key.topic in self._inputs.found
            ]
            self._committer.hand_over(leaving, self._generation)
        self._drop(keys)

    def _recover_from(self, error: KafkaError) -> None:
        """Memory may be ahead of what was committed, so start again from what was."""
        raise_if_fatal(error)
        if self._partitions.live:
            log.warning("%s; dropping all state, to restore it from the last commit", error)
        else:
            self._reporter.warn("outage", f"cannot use Kafka yet ({error}); trying again")
        self._health.set_not_ready("recovering from a Kafka error")
        self._transactions.close()
        self._drop(self._partitions.keys)
        self._next_refresh = 0  # a deleted topic may be the cause
        time.sleep(_SECONDS_BETWEEN_RETRIES)

    def _refresh_topics(self) -> None:
        """Look for new and deleted topics. This also shows whether Kafka is there."""
        try:
            self._inputs.refresh()
            for complaint in self._outputs.replace_deleted():
                self._reporter.warn(complaint, complaint)
        except KafkaError as error:
            self._reporter.warn("outage", f"cannot reach Kafka ({error}); waiting for it")
            self._is_cut_off, self._next_refresh = True, time.monotonic() + _SECONDS_BETWEEN_RETRIES
            return
        self._is_cut_off, self._next_refresh = (
            False,
            time.monotonic() + self._group.metadata_max_age,
        )
        if not self._inputs.subscribed:
            self._reporter.warn("no inputs", "no input topic exists; waiting for one")
        self._group.subscribe(self._inputs.subscribed)
        self._partitions.note_topics()

    def _report_readiness(self) -> None:
        repartitioners = self._repartitioners.values()
        awaits_registry = any(each.awaits_registry for each in repartitioners)
        reasons = {
            "cannot reach Kafka": self._is_cut_off,
            "waiting for an input topic": not self._inputs.subscribed,
            "joining the group": not self._generation,
            "waiting for the schema registry": awaits_registry or self._partitions.awaits_registry,
            "restoring": len(self._partitions.live) < len(self._partitions.keys),
            "starting to repartition": not all(each.is_started for each in repartitioners),
        }
        if reason := next((reason for reason, holds in reasons.items() if holds), None):
            self._health.set_not_ready(reason)
        else:
            self._health.set_ready()
