"""A cluster's topics."""

import logging
import random
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple, Self

from kafka import OffsetSpec, TopicPartition, errors
from kafka.admin import ConfigResource, ProducerState, TransactionListing

from streamcp.config.kafka import KafkaConfig
from streamcp.errors import UserError
from streamcp.kafka.client.connecting import connect
from streamcp.kafka.client.internals.network import connections_of
from streamcp.kafka.client.internals.repairs import forget_controller
from streamcp.text import counted

log = logging.getLogger(__name__)

DEFAULT_MAX_MESSAGE_BYTES = 1_000_000
_NOT_ALLOWED = (errors.AuthorizationError, errors.PolicyViolationError)
_NOT_CREATED = (
    *_NOT_ALLOWED,
    errors.InvalidTopicError,
    errors.InvalidConfigurationError,
    errors.InvalidRequestError,
)
_NICETIES = ("segment.ms", "segment.bytes")  # which serverless clusters keep for themselves
_FIRST_SAFE_DRY_RUN = (3, 4)  # early KRaft creates a topic that it is only asked to validate
_TRIES, _SECONDS_BETWEEN_TRIES = 4, 0.1
_TRIES_AT_ONE_BROKER = 20  # one that has just died is still listed, even as the controller


class Topic(NamedTuple):
    partitions: int
    id: str  # changes when the topic is deleted and created again
    replicas: int  # of the partition that has fewest
    leaders: dict[int, int]  # by partition; -1 for none


class Cluster:
    """Connects when made, or raises a UserError that names the cause."""

    def __init__(self, config: KafkaConfig) -> None:
        self.address = ",".join(config.bootstrap_servers)
        self._replication_factor = config.replication_factor
        self._admin = connect(config)
        self.connections = connections_of(self._admin)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._admin.close()

    def metadata(self, topics: list[str] | None = None) -> list[dict[str, Any]]:
        found: list[dict[str, Any]] = _retried(self._admin.describe_topics, topics)
        return found

    def topics(self) -> list[str]:
        """Those that this user may see, without Kafka's own."""
        return sorted(t["name"] for t in self.metadata() if not t["is_internal"])

    def brokers(self) -> int:
        """How many are up."""
        return len(self.connections.cluster.brokers())

    def describe(self, topic: str) -> Topic | None:
        return self.describe_all([topic]).get(topic)

    def describe_all(self, topics: Collection[str]) -> dict[str, Topic]:
        """Those that exist."""
        answers = self.metadata(list(topics)) if topics else []
        found = {answer["name"]: _topic(answer) for answer in answers}
        return {name: topic for name in topics if (topic := found[name])}

    def operations_on(self, topic: str) -> set[str] | None:
        """What this user may do, such as WRITE, or None if the broker does not say."""
        (found,) = self.metadata([topic])
        if found["error_code"] == errors.TopicAuthorizationFailedError.errno:
            return set()
        return set(found.get("authorized_operations") or ()) or None

    def group(self, name: str) -> dict[str, Any]:
        found: dict[str, Any] = _retried(self._admin.describe_groups, [name])[name]
        return found

    def subscriptions(self, group: str) -> set[str] | None:
        """The topics that its members read; None while it rebalances, when Kafka does not say."""
        found = self.group(group)
        if found.get("group_state") in ("PreparingRebalance", "CompletingRebalance"):
            return None
        members = (member["member_metadata"] for member in found.get("members", ()))
        return {topic for each in members if isinstance(each, dict) for topic in each["topics"]}

    def producers(self, key: TopicPartition) -> list[ProducerState]:
        """Those that have written to a partition lately; none if Kafka will not say."""
        try:
            return list(self._admin.describe_producers([key])[key].active_producers)
        except errors.KafkaError:
            return []

    def transaction_of(self, producer: int) -> TransactionListing | None:
        """As its coordinator has it. None too if this user may not see its id."""
        try:
            found = self._admin.list_transactions(producer_id_filters=[producer])
        except errors.KafkaError:
            return None
        return next((listed for of_broker in found.values() for listed in of_broker), None)

    def broker_settings(self) -> dict[str, str]:
        """Of any one broker; empty if this user may not read them."""

        def ask_one() -> dict[str, str]:
            node = str(random.choice(self.connections.cluster.brokers()).node_id)
            found = self._admin.describe_configs([ConfigResource("broker", node)], False, "all")
            return _values(found["broker"][node])

        settings: dict[str, str] = _retried(ask_one, tries=_TRIES_AT_ONE_BROKER)
        return settings

    def require(self, topic: str) -> Topic:
        if found := self.describe(topic):
            return found
        raise UserError(
            f"input topic {topic} does not exist at {self.address}; create it, name another with "
            "--input-topic, or fill it with `streamcp simulate`"
        )

    def ensure(
        self,
        topic: str,
        partitions: int | None = None,
        settings: Mapping[str, str] | None = None,
        replicas: int = 1,
    ) -> None:
        """Create a topic if it is missing. What is not given is left to the broker's defaults."""
        if self.describe(topic):
            return
        with suppress(errors.TopicAlreadyExistsError):  # another worker was quicker
            replicas, _ = self.plan(topic, partitions, settings, replicas)
            self._create(topic, partitions, settings, replicas)
            log.info("created topic %s", topic)
        self._admin.wait_for_topics([topic], timeout_ms=30_000)

    def ensure_beside(self, sibling: str, topic: str, settings: Mapping[str, str]) -> None:
        """Create a topic of one partition if it is missing, as safe as one that workers make."""
        if not (found := self.describe(sibling)):
            raise UserError(
                f"topic {sibling} does not exist at {self.address}; start `streamcp run` first"
            )
        self.ensure(topic, 1, settings, found.replicas)

    def plan(
        self, topic: str, partitions: int | None, settings: Mapping[str, str] | None, replicas: int
    ) -> tuple[int, dict[str, str]]:
        """The replicas and settings that a missing topic would get. Creates nothing."""

        def try_with(count: int) -> Any:
            return self._create(topic, partitions, settings, count, validate_only=True)

        if self.connections.broker_version < _FIRST_SAFE_DRY_RUN:
            default = int(self.broker_settings().get("default.replication.factor", 1))
            return self._replication_factor or max(replicas, default), {}
        if self._replication_factor:
            replicas = self._replication_factor
        else:
            with suppress(UserError):  # a policy may refuse the broker's own default
                replicas = max(replicas, try_with(-1)["replication_factor"])
        return replicas, _values(try_with(replicas).get("configs", {}))

    def _create(
        self,
        topic: str,
        partitions: int | None,
        settings: Mapping[str, str] | None,
        replicas: int,
        validate_only: bool = False,
    ) -> Any:
        for wanted in _with_ever_fewer_niceties(settings or {}):
            layout = {
                "num_partitions": partitions or -1,
                "replication_factor": replicas,
                "configs": wanted,
            }
            try:
                answer = self._alter(
                    self._admin.create_topics, {topic: layout}, None, validate_only
                )
                return answer["topics"][0]
            except errors.InvalidReplicationFactorError:
                raise UserError(
                    f"cannot create topic {topic} with {counted(replicas, 'replica')} on "
                    f"{counted(self.brokers(), 'broker')}; set kafka.replication_factor"
                ) from None
            except _NOT_CREATED as error:
                refusal = type(error).__name__
        needs = [f"{partitions} partitions"] if partitions else []
        needs += [f"{key}={value}" for key, value in wanted.items()]
        raise UserError(
            f"cannot create topic {topic} ({refusal}); have it created"
            + (f" with {', '.join(needs)}" if needs else "")
        )

    def _alter(self, call: Callable[..., Any], *arguments: Any) -> Any:
        def attempt() -> Any:
            forget_controller(self._admin)
            return call(*arguments)

        return _retried(attempt, tries=_TRIES_AT_ONE_BROKER)

    def grow(self, topic: str, partitions: int) -> None:
        """Add partitions to a topic that has fewer."""
        found = self.describe(topic)
        if found and found.partitions >= partitions:
            return
        try:
            self._alter(self._admin.create_partitions, {topic: partitions})
            log.info("raised topic %s to %d partitions", topic, partitions)
        except errors.InvalidPartitionsError:
            pass  # another worker was quicker
        except _NOT_ALLOWED:
            raise UserError(
                f"topic {topic} needs {partitions} partitions, as many as its input; "
                "add them, or allow Alter on it"
            ) from None

    def settings(self, topics: Collection[str]) -> dict[str, dict[str, str]]:
        """By topic; empty where this user may not read them."""
        resources = [ConfigResource("topic", topic) for topic in topics]
        found = _retried(self._admin.describe_configs, resources, False, "all") if topics else {}
        return {topic: _values(found["topic"][topic]) for topic in topics}

    def setting(self, topic: str, name: str) -> str | None:
        return self.settings([topic])[topic].get(name)

    def max_message_bytes(self, topic: str) -> int:
        return int(self.setting(topic, "max.message.bytes") or DEFAULT_MAX_MESSAGE_BYTES)

    def offsets(self, partition: TopicPartition) -> range:
        """The offsets in a partition, those of open transactions included."""
        first, end = (
            _retried(self._admin.list_partition_offsets, {partition: edge})[partition].offset
            for edge in (OffsetSpec.EARLIEST, OffsetSpec.LATEST)
        )
        return range(first, end)


def _with_ever_fewer_niceties(settings: Mapping[str, str]) -> Iterator[Mapping[str, str]]:
    yield settings
    for nicety in filter(settings.__contains__, _NICETIES):
        settings = {name: value for name, value in settings.items() if name != nicety}
        yield settings


def _retried(call: Callable[..., Any], *arguments: Any, tries: int = _TRIES) -> Any:
    """The admin client gives up when one broker drops out, although others would answer."""
    for _ in range(tries - 1):
        with suppress(errors.InvalidMetadataError, errors.NodeNotReadyError):
            return call(*arguments)
        time.sleep(_SECONDS_BETWEEN_TRIES)
    return call(*arguments)


def _topic(found: dict[str, Any]) -> Topic | None:
    name, error = found["name"], errors.for_code(found["error_code"])
    if error is errors.UnknownTopicOrPartitionError:
        return None
    if error is errors.TopicAuthorizationFailedError:
        raise UserError(f"not allowed to use topic {name}; see docs/security.md for the ACLs")
    if error is errors.InvalidTopicError:
        raise UserError(f"Kafka does not allow {name!r} as the name of a topic")
    if error is not errors.NoError:
        raise error(name)
    partitions = found["partitions"]
    replicas = min((len(partition["replica_nodes"]) for partition in partitions), default=1)
    leaders = {partition["partition_index"]: partition["leader_id"] for partition in partitions}
    return Topic(len(partitions), str(found["topic_id"]), replicas, leaders)


def _values(settings: Mapping[str, Any]) -> dict[str, str]:
    return {name: entry["value"] for name, entry in settings.items() if entry["value"] is not None}
