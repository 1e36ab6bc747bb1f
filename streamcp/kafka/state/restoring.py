"""Rebuilding partitions from their committed offsets and their snapshots."""

import logging
import time
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, cast

from kafka import TopicPartition
from kafka.errors import OffsetOutOfRangeError
from pydantic import ValidationError

from streamcp.config import Config
from streamcp.delivery.backlog import Backlog, QueryHistory
from streamcp.detection import DETECTOR_VERSION
from streamcp.errors import UserError
from streamcp.formats.catalog import FORMATS
from streamcp.formats.options import FormatOptions
from streamcp.kafka.client import offsets
from streamcp.kafka.client.cluster import Cluster, Topic
from streamcp.kafka.client.offsets import name_of
from streamcp.kafka.client.reader import Reader
from streamcp.kafka.state.partition import Bookmark, Partition, RekeyedPartition
from streamcp.kafka.state.problem_ledger import ProblemLedger
from streamcp.kafka.state.upgrade import Aliases, Upgrade
from streamcp.kafka.topics.inputs import InputTopics
from streamcp.kafka.topics.outputs import Outputs
from streamcp.kafka.worker.reporting import Reporter
from streamcp.pipeline import Pipeline, SnapshotError
from streamcp.pipeline.snapshot import NewerSnapshotError
from streamcp.readings import SECOND

log = logging.getLogger(__name__)

_SECONDS_PER_STEP = 0.05
_SECONDS_BETWEEN_LOOKUPS = 0.1
_MOST_SECONDS_BETWEEN_LOOKUPS = 1


@dataclass(slots=True)
class _Load:
    """A partition whose snapshot is being read."""

    topic: Topic
    kept: range  # the input's offsets
    committed: int | None
    state: TopicPartition
    state_end: int
    latest: dict[bytes | None, bytes | None] = field(default_factory=dict)
    taken_at: int = 0  # the timestamp of its last record


class Restorer:
    """Loads partitions together and in short steps. One that must wait holds up no other."""

    def __init__(
        self,
        config: Config,
        cluster: Cluster,
        inputs: InputTopics,
        outputs: Outputs,
        reporter: Reporter,
    ) -> None:
        self._config = config
        self._cluster = cluster
        self._inputs = inputs
        self._outputs = outputs
        self._reporter = reporter
        self._reader: Reader | None = None
        self._loads: dict[TopicPartition, _Load] = {}
        self._prepared: set[tuple[str, int]] = set()
        self._next_lookup, self._gap = 0.0, _SECONDS_BETWEEN_LOOKUPS

    @property
    def is_reading(self) -> bool:
        return bool(self._loads)

    def advance(self, keys: Collection[TopicPartition]) -> list[Partition]:
        """Take a step towards each of these, and return those that are loaded."""
        waiting = [key for key in keys if key not in self._loads]
        if waiting and time.monotonic() >= self._next_lookup:
            self._begin(waiting)
            self._next_lookup = time.monotonic() + self._gap
            self._gap = min(1.2 * self._gap, _MOST_SECONDS_BETWEEN_LOOKUPS)
        return [self._build(key, self._loads.pop(key)) for key in self._read()]

    def forget(self, keys: Collection[TopicPartition]) -> None:
        for key in keys:
            self._loads.pop(key, None)

    def stop(self) -> None:
        reader, self._reader = self._reader, None
        self._loads.clear()
        self._prepared.clear()
        self._next_lookup, self._gap = 0, _SECONDS_BETWEEN_LOOKUPS
        if reader:
            reader.close()

    def _begin(self, keys: list[TopicPartition]) -> None:
        names = self._inputs.look_at({key.topic for key in keys})
        topics = {name: self._inputs.found[name] for name in names}
        for name, topic in topics.items():
            if (name, topic.partitions) not in self._prepared:
                self._outputs.prepare_state(name, topic)
                self._prepared.add((name, topic.partitions))
        kafka = self._config.kafka
        states = {key: TopicPartition(kafka.state_topic(key.topic), key.partition) for key in keys}
        topics |= self._cluster.describe_all({state.topic for state in states.values()})
        # This order matters: once the offset is settled, so is the last owner's snapshot.
        marks = offsets.committed(self._cluster, kafka.group, keys)
        found = offsets.bounds(self._cluster, topics, [*states, *states.values()])
        starts: dict[TopicPartition, int] = {}
        for key, state in states.items():
            committed = offsets.offset_in(topics[key.topic], marks.get(key)) if key in found else 0
            if key in found and key in marks:
                self._reporter.metrics.set_lag(
                    key.topic,
                    key.partition,
                    max(0, found[key].stop - (committed or found[key].start)),
                )
            if lacking := [each for each in (key, state) if each not in found]:
                self._reporter.waiting(key, f"a leader for {name_of(lacking[0])}")
            elif key not in marks:
                self._reporter.waiting(key, "its offset, which an open transaction may hold")
            else:
                end = found[state].stop if found[state] else 0
                self._loads[key] = _Load(topics[key.topic], found[key], committed, state, end)
                starts |= {state: found[state].start} if end else {}
        if starts:
            self._reader = self._reader or Reader(kafka, max_partition_fetch_bytes=8 * 2**20)
            self._reader.follow(starts)

    def _read(self) -> list[TopicPartition]:
        """Returns those whose snapshots are now read to the end."""
        reading = {load.state: load for load in self._loads.values() if load.state_end}
        if self._reader and reading:
            batches, out_of_range = self._reader.poll(_SECONDS_PER_STEP, reading)
            if out_of_range:
                raise OffsetOutOfRangeError(out_of_range)
            for state, batch in batches:
                reading[state].latest.update(zip(batch.keys, batch.values, strict=True))
                reading[state].taken_at = batch.times.item(-1)
            for key, load in self._loads.items():
                if load.state_end and self._reader.position(load.state) >= load.state_end:
                    load.state_end = 0
                elif load.state_end and not batches:
                    reason = f"the rest of {name_of(load.state)}, or a transaction there to end"
                    self._reporter.waiting(key, reason)
        return [key for key, load in self._loads.items() if not load.state_end]

    def _build(self, key: TopicPartition, load: _Load) -> Partition:
        saved = {name or b"": value for name, value in load.latest.items() if value is not None}
        options: FormatOptions = self._inputs.source_of(key.topic)
        if saved:
            pipeline, bookmark = self._unpack(key, saved)
            replay = self._place(key, load, bookmark)
            as_stored = bookmark["topic_id"], bookmark["offset"], load.committed
            pipeline.must_snapshot = as_stored != (load.topic.id, replay.start, replay.stop)
            options = _format_in_force(bookmark["format"], options)
            backlog = Backlog.restored(bookmark.get("backlog"))
            if bookmark["topic_id"] != load.topic.id:
                backlog.end = 0
        else:
            pipeline, start = Pipeline(self._config.policy), self._start(key, load)
            replay, backlog = range(start, start), self._backlog(key, load)
        input_topic = self._inputs.input_of(key.topic)
        kind = Partition if input_topic == key.topic else RekeyedPartition
        partition = kind(key, input_topic, load.topic.id, pipeline, options, self._outputs, replay)
        partition.backlog = backlog
        if key.topic == self._config.kafka.polled_topic:
            # The poller tells of a series that has gone, and a pause of its own is no silence.
            partition.backlog, pipeline.times_arrivals = QueryHistory(ages=backlog.ages), False
        if saved:
            self._carry_over(partition, bookmark, load)
        return partition

    def _carry_over(self, partition: Partition, bookmark: Bookmark, load: _Load) -> None:
        partition.aliases = Aliases(bookmark.get("aliases"))
        partition.ledger = ProblemLedger(bookmark.get("problems"))
        if bookmark.get("detector", 1) != DETECTOR_VERSION:
            partition.pipeline.must_snapshot = True  # so no replay ever spans two detectors
            if partition.position < partition.committed:
                taken_at = load.taken_at / SECOND
                partition.upgrade = Upgrade(
                    self._config.kafka, partition.pipeline, partition.ledger, taken_at
                )

    def _backlog(self, key: TopicPartition, load: _Load) -> Backlog:
        """What was there before the group, for a partition with no snapshot."""
        input_topic = self._inputs.input_of(key.topic)
        if load.committed is not None or self._inputs.was_added(key):
            return Backlog()
        if input_topic == key.topic:
            return Backlog.up_to(load.kept.stop)
        return Backlog.up_to_time(round(time.time() * SECOND))

    def _unpack(self, key: TopicPartition, saved: dict[bytes, bytes]) -> tuple[Pipeline, Bookmark]:
        try:
            return cast(tuple[Pipeline, Bookmark], Pipeline.restore(saved))
        except NewerSnapshotError:
            raise UserError(
                f"cannot restore {name_of(key)}: a newer release of streamcp has saved its "
                "state, which is sound. Finish the rollout, so that every worker runs that "
                "release; see docs/kafka.md#upgrading"
            ) from None
        except SnapshotError as error:
            raise UserError(
                f"cannot restore {name_of(key)}: {error}. To start afresh, {self._reset(key)}"
            ) from None

    def _place(self, key: TopicPartition, load: _Load, bookmark: Bookmark) -> range:
        """The offsets to replay on top of a snapshot."""
        name, start, committed, end = (
            name_of(key),
            bookmark["offset"],
            load.committed,
            load.kept.stop,
        )
        if bookmark["topic_id"] != load.topic.id:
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
        if committed > end:
            log.warning("%s ends at %d, before the group's offset; going on there", name, end)
        return range(min(start, end), min(committed, end))

    def _start(self, key: TopicPartition, load: _Load) -> int:
        """Where to begin with no snapshot."""
        if load.committed is not None:
            log.warning("%s has no snapshot, so its streams warm up afresh", name_of(key))
            return load.committed
        return load.kept.stop if self._inputs.skips_backlog(key) else load.kept.start

    def _reset(self, key: TopicPartition) -> str:
        return f"stop all workers and delete topic {self._config.kafka.state_topic(key.topic)}"


def _format_in_force(recorded: dict[str, Any], present: FormatOptions) -> FormatOptions:
    known = FORMATS.get(recorded.get("format", "native"))
    registry = present.registry if known and "registry" in known.takes else None
    try:
        return FormatOptions(**recorded, registry=registry)
    except ValidationError:  # it needed a registry, and none is configured any more
        return present
