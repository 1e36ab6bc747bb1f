"""What `streamcp check` finds out about the cluster: whatever would stop a worker, now or later."""

import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from typing import Any, NamedTuple

from kafka import errors
from kafka.protocol.metadata import CoordinatorType

from streamcp.config import Config
from streamcp.errors import UserError
from streamcp.kafka.client import clients, offsets
from streamcp.kafka.client.cluster import Cluster, Topic
from streamcp.kafka.client.failures import raise_if_fatal
from streamcp.kafka.client.transactions import Transactions
from streamcp.kafka.poller import topics_of
from streamcp.kafka.stalls.open_transactions import open_transaction
from streamcp.kafka.state.schedule import CAUTIOUS_AGE
from streamcp.kafka.topics.outputs import (
    CONTROLS_SETTINGS,
    NO_RECORD,
    REPARTITION_SETTINGS,
    STATE_SETTINGS,
    check_problems_topic,
    replicas_for,
    too_few_replicas,
)
from streamcp.text import counted

# A new cluster makes its internal topics when it is first asked for a coordinator.
_SECONDS_FOR_COORDINATOR = 10
_SECONDS_FOR_TRANSACTION = 2  # in which a working one ends, and is then not worth a word
_SECONDS_TO_BE_ABANDONED = 60
_SEE_ACLS = "see docs/security.md for the ACLs"


class _Own(NamedTuple):
    """A topic that a worker writes."""

    name: str
    replicas: int
    is_read: bool = False
    partitions: int | None = None
    settings: Mapping[str, str] = {}
    must_grow: bool = False


class Preflight:
    """Looks when made. It joins no group, writes no record and creates no topic."""

    def __init__(self, config: Config, cluster: Cluster, inputs: Mapping[str, Topic]) -> None:
        self.problems: list[str] = []
        self.notes: list[str] = []
        self.to_create: list[str] = []
        self._config = config
        self._kafka = config.kafka
        self._cluster = cluster
        self._existing = dict(inputs)
        for own in self._own_topics(inputs):
            with self._noting():
                self._try_topic(own)
        if not config.delivery.sends_problems:
            self._try_problems_topic(inputs)
        replicas = replicas_for(cluster, inputs.values())
        self._try_optional(
            NO_RECORD, _Own(self._kafka.open_topic, replicas, True, 1, STATE_SETTINGS)
        )
        controls = _Own(self._kafka.controls_topic, replicas, True, 1, CONTROLS_SETTINGS)
        self._try_optional("mutes may not work", controls)
        self._try_retention(inputs)
        for attempt in (
            self._look_for_open_transactions,
            self._try_groups,
            self._try_session_timeout,
            self._try_transactions,
        ):
            with self._noting():
                attempt()

    @contextmanager
    def _noting(self) -> Iterator[None]:
        try:
            yield
        except UserError as error:
            self.problems.append(str(error))

    def _own_topics(self, inputs: Mapping[str, Topic]) -> Iterator[_Own]:
        kafka, replicas = self._kafka, replicas_for(self._cluster, inputs.values())
        has_receivers = bool(self._config.delivery.receivers)
        yield _Own(kafka.alerts_topic, replicas, is_read=has_receivers or self._config.http.console)
        yield _Own(kafka.dead_letters, replicas)
        if has_receivers:
            yield _Own(kafka.own_topic("undelivered"), replicas)
        if self._config.delivery.sends_problems:
            yield _Own(kafka.problems_topic, replicas, is_read=True)
            yield _Own(kafka.paging_topic, replicas, True, 1, STATE_SETTINGS)
        for name, partitions, settings in topics_of(kafka) if self._config.prometheus else ():
            yield _Own(name, replicas, True, partitions, settings)
            if name == kafka.polled_topic and name not in inputs:
                yield _Own(kafka.state_topic(name), replicas, True, partitions, STATE_SETTINGS)
        for name, topic in inputs.items():
            if self._is_repartitioned(name):
                name = kafka.repartition_topic(name)
                yield _Own(name, topic.replicas, True, topic.partitions, REPARTITION_SETTINGS)
                if self._cluster.operations_on(name):
                    topic = self._cluster.describe(name) or topic
            state = kafka.state_topic(name)
            yield _Own(state, topic.replicas, True, topic.partitions, STATE_SETTINGS, True)

    def _try_problems_topic(self, inputs: Mapping[str, Topic]) -> None:
        """A worker does without one that it may not create or write."""
        own = _Own(self._kafka.problems_topic, replicas_for(self._cluster, inputs.values()))
        try:
            check_problems_topic(self._kafka, self._cluster)
            self._try_topic(own)
        except UserError as error:
            self.notes.append(f"problems will not be published, only events: {error}")

    def _try_optional(self, loss: str, own: _Own) -> None:
        """A worker does without this one too, so what is wrong with it is only noted."""
        known = len(self.problems)
        with self._noting():
            self._try_topic(own)
        self.notes += [f"{loss}: {problem}" for problem in self.problems[known:]]
        del self.problems[known:]

    def _is_repartitioned(self, name: str) -> bool:
        source = self._config.input_for(name)
        return bool(source and source.repartition)

    def _try_topic(self, own: _Own) -> None:
        name, found = own.name, self._cluster.describe(own.name)
        needed = {"WRITE", "READ"} if own.is_read else {"WRITE"}
        if found and own.must_grow and found.partitions < (own.partitions or 0):
            needed.add("ALTER")
        allowed = self._cluster.operations_on(name)
        if allowed is not None and (lacking := sorted(needed - allowed)):
            operations = " or ".join(lacking).lower()
            self.problems.append(f"not allowed to {operations} topic {name}; {_SEE_ACLS}")
        if found:
            self._existing[name] = found
            replicas, settings = found.replicas, self._cluster.settings([name])[name]
            wanted = self._kafka.replication_factor or own.replicas
            self.problems += filter(None, [too_few_replicas(name, replicas, wanted)])
        else:
            try:
                replicas, settings = self._cluster.plan(
                    name, own.partitions, own.settings, own.replicas
                )
            except errors.TopicAlreadyExistsError:  # a worker's first start has just made it
                return
            self.to_create.append(name)
        if replicas < (in_sync := int(settings.get("min.insync.replicas", 1))):
            self.problems.append(
                f"topic {name} has {counted(replicas, 'replica')} and min.insync.replicas="
                f"{in_sync}, so writes to it can fail; set kafka.replication_factor before it is "
                "created, or add replicas"
            )
        self._try_cleanup(own, settings.get("cleanup.policy"))

    def _try_cleanup(self, own: _Own, policy: str | None) -> None:
        if own.name in (self._kafka.alerts_topic, self._kafka.problems_topic) or policy is None:
            return
        if policy != (wanted := own.settings.get("cleanup.policy", "delete")):
            self.problems.append(
                f"topic {own.name} has cleanup.policy={policy}; set it to {wanted}"
            )

    def _try_retention(self, inputs: Mapping[str, Topic]) -> None:
        direct = [name for name in inputs if not self._is_repartitioned(name)]
        for name, settings in self._cluster.settings(direct).items():
            if "compact" in settings.get("cleanup.policy", ""):
                self.notes.append(f"topic {name} is compacted, so a replay can miss readings")
            elif not settings and not self._kafka.snapshot_interval:
                self.notes.append(
                    f"the retention of {name} cannot be read, so snapshots are taken every "
                    f"{CAUTIOUS_AGE // 60} minutes; allow DescribeConfigs on it, or set "
                    "kafka.snapshot_interval"
                )

    def _look_for_open_transactions(self) -> None:
        cluster, topics = self._cluster, self._existing
        kept = offsets.bounds(cluster, topics, offsets.partitions_of(topics))
        stable = offsets.stable(cluster, topics, kept)
        held = [open_transaction(cluster, k, at) for k, at in stable.items() if at < kept[k].stop]
        if held:
            time.sleep(_SECONDS_FOR_TRANSACTION)
            stable = offsets.stable(cluster, topics, kept)
        for each in held:
            if stable.get(each.key) == each.offset:
                is_stuck = each.is_hanging or each.idle_seconds > _SECONDS_TO_BE_ABANDONED
                (self.problems if is_stuck else self.notes).append(str(each))

    def _try_groups(self) -> None:
        ours = self._kafka.group
        for group in [ours, *map(self._kafka.delivery_group, self._config.delivery.receivers)]:
            try:
                found = self._describe_group(group)
            except errors.GroupAuthorizationFailedError:
                found = {"authorized_operations": ["nothing"]}
            if "READ" not in (found.get("authorized_operations") or ["READ"]):
                self.problems.append(f"not allowed to join group {group}; {_SEE_ACLS}")
            elif group == ours and found.get("protocol_data") not in (
                None,
                "",
                "cooperative-sticky",
            ):
                self.problems.append(f"another program uses group {group}; pick one with --group")

    def _describe_group(self, group: str) -> dict[str, Any]:
        deadline = time.monotonic() + _SECONDS_FOR_COORDINATOR
        while offsets.coordinator(self._cluster, CoordinatorType.GROUP, group) is None:
            if time.monotonic() > deadline:
                raise UserError(
                    "the cluster has no group coordinator; it needs as many brokers as its "
                    "offsets.topic.replication.factor"
                )
            time.sleep(0.2)
        return self._cluster.group(group)

    def _try_session_timeout(self) -> None:
        ours, broker = (
            clients.option(self._kafka, "session_timeout_ms"),
            self._cluster.broker_settings(),
        )
        least, most = (
            int(broker.get(f"group.{n}.session.timeout.ms", ours)) for n in ("min", "max")
        )
        if not least <= ours <= most:
            raise UserError(
                f"the broker refuses a session timeout of {ours} ms; set "
                f"kafka.options.session_timeout_ms from {least} to {most}"
            )

    def _try_transactions(self) -> None:
        """Under an id of its own, since a worker's would fence that worker."""
        anonymous = self._kafka.model_copy(update={"instance_id": None})
        deadline = time.monotonic() + _SECONDS_FOR_COORDINATOR
        with closing(Transactions(anonymous, 1, lambda: None)) as transactions:
            while True:
                try:
                    return transactions.open()
                except errors.KafkaError as error:
                    raise_if_fatal(error)
                    if time.monotonic() > deadline:
                        raise UserError(
                            f"the cluster offers no transactions ({error}); it needs as many "
                            "brokers as its transaction.state.log.replication.factor and "
                            "transaction.state.log.min.isr"
                        ) from None
                time.sleep(0.2)
