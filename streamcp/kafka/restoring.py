"""Rebuilding partitions from their committed offsets and their snapshots."""

import logging
from collections.abc import Generator, Iterable
from contextlib import closing, suppress
from typing import Any

from kafka import KafkaConsumer, TopicPartition
from kafka.errors import KafkaTimeoutError
from pydantic import ValidationError

from streamcp.config import Config
from streamcp.errors import UserError
from streamcp.formats.options import FormatOptions
from streamcp.kafka import clients, records
from streamcp.kafka.cluster import Cluster
from streamcp.kafka.outputs import Outputs
from streamcp.kafka.partition import Partition
from streamcp.kafka.raw_batches import read_raw_batches
from streamcp.pipeline import Pipeline, SnapshotError

log = logging.getLogger(__name__)

_SECONDS_PER_STEP = 0.1


def restore(
    keys: Iterable[TopicPartition], config: Config, cluster: Cluster, outputs: Outputs
) -> Generator[Partition | None, None, None]:
    """Yield each partition, ready to replay, and None in between so that the caller can go on."""
    consumer = clients.consumer(
        config.kafka,
        group_id=config.kafka.group,
        fetch_max_wait_ms=20,
        retry_backoff_ms=20,
        max_partition_fetch_bytes=8 * 2**20,
    )
    with closing(consumer):
        read_raw_batches(consumer)
        for key in keys:
            topic = cluster.describe(key.topic)
            if topic is None:
                raise KafkaTimeoutError(f"topic {key.topic} is not available")
            outputs.prepare_state(key.topic, topic.partitions)
            # This order matters: once the offset is settled, so is the last owner's snapshot.
            committed = yield from _committed_offset(consumer, key)
            state = TopicPartition(config.kafka.state_topic(key.topic), key.partition)
            saved = yield from _latest_values(consumer, state, cluster.offsets(state))
            if saved:
                yield _resume(key, topic.id, saved, committed, config, outputs)
                continue
            if committed is None:
                edge = consumer.end_offsets
                if config.kafka.start_from == "earliest":
                    edge = consumer.beginning_offsets
                committed = edge([key])[key]
            else:
                log.warning("%s[%d] has no snapshot, so its streams warm up afresh", *key)
            pipeline, options = Pipeline(config.policy), format_of(key, config)
            yield Partition(
                key, topic.id, pipeline, options, outputs, position=committed, committed=committed
            )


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
            offset: int | None = consumer.committed(key, timeout_ms=_SECONDS_PER_STEP * 1000)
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
            for _, batch in records.poll(consumer, _SECONDS_PER_STEP / 4):
                latest.update(zip(batch.keys, batch.values, strict=True))
            yield
    return {key or b"": value for key, value in latest.items() if value is not None}


def _resume(
    key: TopicPartition,
    topic_id: str,
    saved: dict[bytes, bytes],
    committed: int | None,
    config: Config,
    outputs: Outputs,
) -> Partition:
    name = f"{key.topic}[{key.partition}]"
    how_to_reset = f"stop all workers and delete topic {config.kafka.state_topic(key.topic)}"
    try:
        pipeline, bookmark = Pipeline.restore(saved)
    except SnapshotError as error:
        raise UserError(
            f"cannot restore {name}: {error}. To start afresh, {how_to_reset}"
        ) from None
    position = bookmark["offset"]
    if bookmark["topic_id"] != topic_id:
        position = committed = committed or 0
        pipeline.must_snapshot = True
        log.warning("%s is in a new topic of that name; going on from offset %d", name, position)
    elif committed is None:
        committed = position
        log.warning(
            "the group has no offset for %s; going on from its snapshot's, %d", name, position
        )
    elif committed < position:
        raise UserError(
            f"the group's offset for {name} has been moved back to {committed}, behind its "
            f"snapshot at {position}. Move it to {position} to go on; to read those messages "
            f"again and repeat their alerts, {how_to_reset}"
        )
    options = _format_in_force(bookmark["format"], format_of(key, config))
    return Partition(
        key, topic_id, pipeline, options, outputs, position=position, committed=committed
    )


def _format_in_force(recorded: dict[str, Any], present: FormatOptions) -> FormatOptions:
    registry = present.registry if recorded.get("format") == "avro" else None
    try:
        return FormatOptions(**recorded, registry=registry)
    except ValidationError:  # it was Avro, and no registry is configured any more
        return present
