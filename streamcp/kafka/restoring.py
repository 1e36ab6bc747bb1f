"""Rebuilding partitions from their committed offsets and their snapshots."""

import logging
from collections.abc import Generator, Mapping
from contextlib import suppress
from typing import Any, cast

from kafka import KafkaConsumer, TopicPartition
from kafka.errors import KafkaTimeoutError, UnknownTopicOrPartitionError
from pydantic import ValidationError

from streamcp.config import Config
from streamcp.errors import UserError
from streamcp.formats.options import FormatOptions
from streamcp.kafka import clients, records
from streamcp.kafka.cluster import Cluster, Topic
from streamcp.kafka.outputs import Outputs
from streamcp.kafka.partition import Bookmark, Partition, name_of
from streamcp.kafka.raw_batches import read_raw_batches
from streamcp.pipeline import Pipeline, SnapshotError

log = logging.getLogger(__name__)

_MS_PER_STEP = 50

Steps = Generator[None, None, Partition]


class Restorer:
    """Loads one partition at a time, in short steps, so that live ones are not kept waiting."""

    def __init__(
        self, config: Config, cluster: Cluster, outputs: Outputs, inputs: Mapping[str, Topic]
    ) -> None:
        self._config = config
        self._cluster = cluster
        self._outputs = outputs
        self._first_inputs = inputs
        self._consumer: KafkaConsumer | None = None
        self._steps: Steps | None = None

    def advance(self, next_key: TopicPartition) -> Partition | None:
        """Go on with the partition under way, or else begin `next_key`. Returns it when loaded."""
        self._steps = self._steps or self._load(next_key)
        try:
            next(self._steps)
        except StopIteration as finished:
            self._steps = None
            partition: Partition = finished.value
            return partition
        return None

    def stop(self) -> None:
        """Abandon the work under way, and with it any answer that the client has yet to give."""
        consumer, self._consumer, self._steps = self._consumer, None, None
        if consumer:
            consumer.close()

    def _load(self, key: TopicPartition) -> Steps:
        if (topic := self._cluster.describe(key.topic)) is None:
            raise UnknownTopicOrPartitionError(key.topic)
        self._outputs.prepare_state(key.topic, topic.partitions)
        consumer = self._consumer = self._consumer or self._connect()
        # This order matters: once the offset is settled, so is the last owner's snapshot.
        committed = yield from _committed_offset(consumer, key)
        state = TopicPartition(self._config.kafka.state_topic(key.topic), key.partition)
        saved = yield from _latest_values(consumer, state, self._cluster.offsets(state))

        offsets, options = self._cluster.offsets(key), format_of(key, self._config)
        if saved:
            pipeline, bookmark = self._unpack(key, saved)
            replay = self._place(key, topic, bookmark, committed, offsets)
            as_stored = bookmark["topic_id"], bookmark["offset"], committed
            pipeline.must_snapshot = as_stored != (topic.id, replay.start, replay.stop)
            options = _format_in_force(bookmark["format"], options)
        else:
            pipeline, start = Pipeline(self._config.policy), self._start(key, committed, offsets)
            replay = range(start, start)
        return Partition(key, topic.id, pipeline, options, self._outputs, replay)

    def _connect(self) -> KafkaConsumer:
        consumer = clients.consumer(
            self._config.kafka,
            group_id=self._config.kafka.group,  # only to look up offsets; it never joins
            fetch_max_wait_ms=10,
            retry_backoff_ms=20,
            max_partition_fetch_bytes=8 * 2**20,
        )
        read_raw_batches(consumer)
        return consumer

    def _unpack(self, key: TopicPartition, saved: dict[bytes, bytes]) -> tuple[Pipeline, Bookmark]:
        try:
            return cast(tuple[Pipeline, Bookmark], Pipeline.restore(saved))
        except SnapshotError as error:
            raise UserError(
                f"cannot restore {name_of(key)}: {error}. To start afresh, {self._reset(key)}"
            ) from None

    def _place(
        self,
        key: TopicPartition,
        topic: Topic,
        bookmark: Bookmark,
        committed: int | None,
        offsets: range,
    ) -> range:
        """The offsets to replay on top of a snapshot."""
        name, start = name_of(key), bookmark["offset"]
        if bookmark["topic_id"] != topic.id:
            start = committed = committed or 0
            log.warning("%s is in a new topic of that name; going on from offset %d", name, start)
        elif committed is None:
            committed = start
            log.warning("the group has no offset for %s; going on from its snapshot's", name)
        elif committed < start:
            raise UserError(
                f"the group's offset for {name} has been moved back to {committed}, behind its "
                f"snapshot at {start}. Move it to {start} to go on; to read those messages again "
                f"and repeat their alerts, {self._reset(key)}"
            )
        if committed > offsets.stop:
            log.warning(
                "%s ends at %d, before the group's offset; going on there", name, offsets.stop
            )
        return range(min(start, offsets.stop), min(committed, offsets.stop))

    def _start(self, key: TopicPartition, committed: int | None, offsets: range) -> int:
        """Where to begin with no snapshot."""
        if committed is not None:
            log.warning("%s has no snapshot, so its streams warm up afresh", name_of(key))
            return committed
        # A partition that appears while the worker runs has no backlog to skip.
        topic = self._first_inputs.get(key.topic)
        has_backlog = topic and key.partition < topic.partitions
        return (
            offsets.stop
            if has_backlog and self._config.kafka.start_from == "latest"
            else offsets.start
        )

    def _reset(self, key: TopicPartition) -> str:
        return f"stop all workers and delete topic {self._config.kafka.state_topic(key.topic)}"


def format_of(key: TopicPartition, config: Config) -> FormatOptions:
    source = config.input_for(key.topic)
    assert source, "only inputs are subscribed to"
    return source


def _committed_offset(
    consumer: KafkaConsumer, key: TopicPartition
) -> Generator[None, None, int | None]:
    """The broker withholds it while an open transaction could still move it."""
    while True:
        with suppress(KafkaTimeoutError):
            offset: int | None = consumer.committed(key, timeout_ms=_MS_PER_STEP)
            return offset
        yield


def _latest_values(
    consumer: KafkaConsumer, state: TopicPartition, offsets: range
) -> Generator[None, None, dict[bytes, bytes]]:
    """Go by the consumer's position: the last offsets are markers, which yield no record."""
    latest: dict[bytes | None, bytes | None] = {}
    if offsets:
        consumer.assign([state])
        consumer.seek(state, offsets.start)
        while (consumer.position(state, timeout_ms=0) or 0) < offsets.stop:
            for _, batch in records.poll(consumer, _MS_PER_STEP / 1000):
                latest.update(zip(batch.keys, batch.values, strict=True))
            yield
    return {key or b"": value for key, value in latest.items() if value is not None}


def _format_in_force(recorded: dict[str, Any], present: FormatOptions) -> FormatOptions:
    registry = present.registry if recorded.get("format") == "avro" else None
    try:
        return FormatOptions(**recorded, registry=registry)
    except ValidationError:  # it was Avro, and no registry is configured any more
        return present
