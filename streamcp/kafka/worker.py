"""The worker's loop: poll, follow the assignment, detect, restore, commit."""

import logging
import time
from collections.abc import Callable, Collection
from contextlib import closing

from kafka import ConsumerGroupMetadata, TopicPartition
from kafka.errors import KafkaError

from streamcp.config import Config
from streamcp.config.policy import Policy
from streamcp.kafka.cluster import Cluster
from streamcp.kafka.committing import Committer
from streamcp.kafka.failures import raise_if_fatal
from streamcp.kafka.holdings import Holdings
from streamcp.kafka.inputs import find_inputs
from streamcp.kafka.membership import Membership, Polled
from streamcp.kafka.outputs import Outputs
from streamcp.kafka.partition import name_of
from streamcp.kafka.reporting import Reporter
from streamcp.kafka.restoring import Restorer
from streamcp.kafka.transactions import Transactions
from streamcp.monitoring.health import Health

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
        outputs = Outputs(config.kafka, cluster)
        for name, topic in self._inputs.items():
            outputs.prepare_state(name, topic.partitions)
        self._transactions = Transactions(config.kafka, outputs.batch_bytes, health.beat)
        self._committer = Committer(self._transactions, config.kafka.snapshot_interval, reporter)
        self._group = Membership(config.kafka)
        restorer = Restorer(config, cluster, outputs, self._inputs)
        self._held = Holdings(config, cluster, restorer, self._group, reporter)
        self._generation: ConsumerGroupMetadata | None = None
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
                self._hand_over(self._held.keys)
            except KafkaError as error:
                log.warning("the last commit failed (%s); the next owner will redo its work", error)

    def reconfigure(self, policy: Policy) -> None:
        self._held.reconfigure(policy)

    def _turn(self) -> None:
        if not self._transactions.is_open:
            self._transactions.open()  # before any restore: it settles a commit left in doubt
        if time.monotonic() >= self._next_survey:
            self._survey_topics()
        polled = self._group.poll(0 if self._held.is_loading else _SECONDS_PER_POLL)
        self._follow_assignment(polled)
        for key, records in polled.batches:
            self._held.read(key, records)
            self._health.beat()
        if polled.out_of_range:
            self._survey_topics()
            self._held.find_place(polled.out_of_range)
        if self._generation:  # while joining, nothing may keep us from polling
            self._held.load_some()
            self._held.note_positions()
            self._committer.commit_if_due(self._held.live, self._generation)
        self._report_readiness()

    def _follow_assignment(self, polled: Polled) -> None:
        self._generation = polled.generation
        if polled.lost and self._held.keys:
            log.warning("the group has dropped this worker; restoring whatever it is given next")
            self._held.drop(self._held.keys)
        if revoked := self._held.keys - polled.assigned:
            self._hand_over(revoked)
            log.info("handed over %s", ", ".join(map(name_of, sorted(revoked))))
        if self._generation and (added := polled.assigned - self._held.keys):
            self._held.add(added)

    def _hand_over(self, keys: Collection[TopicPartition]) -> None:
        if self._generation:
            leaving = [p for p in self._held.live if p.key in keys and p.key.topic in self._inputs]
            self._committer.hand_over(leaving, self._generation)
        self._held.drop(keys)

    def _recover_from(self, error: KafkaError) -> None:
        """Memory may be ahead of what was committed, so start again from what was."""
        raise_if_fatal(error)
        if self._held.live:
            log.warning("%s; dropping all state, to restore it from the last commit", error)
        else:
            self._reporter.warn("outage", f"cannot use Kafka yet ({error}); trying again")
        self._health.set_not_ready("recovering from a Kafka error")
        self._transactions.close()
        self._held.drop(self._held.keys)
        time.sleep(_SECONDS_BETWEEN_RETRIES)

    def _survey_topics(self) -> None:
        """Look for new and deleted input topics. This also shows whether Kafka is there."""
        try:
            self._inputs = find_inputs(self._config, self._cluster, strict=False)
        except KafkaError as error:
            self._reporter.warn("outage", f"cannot reach Kafka ({error}); waiting for it")
            self._is_cut_off, self._next_survey = True, time.monotonic() + _SECONDS_BETWEEN_RETRIES
            return
        self._is_cut_off, self._next_survey = False, time.monotonic() + self._group.metadata_max_age
        if not self._inputs:
            self._reporter.warn("no inputs", "no input topic exists; waiting for one")
        self._group.subscribe(self._inputs)
        self._held.note_topics(self._inputs)

    def _report_readiness(self) -> None:
        reasons = {
            "cannot reach Kafka": self._is_cut_off,
            "waiting for an input topic": not self._inputs,
            "joining the group": not self._generation,
            "waiting for the schema registry": self._held.awaits_registry,
            "restoring": len(self._held.live) < len(self._held.keys),
        }
        if reason := next((reason for reason, holds in reasons.items() if holds), None):
            self._health.set_not_ready(reason)
        else:
            self._health.set_ready()
