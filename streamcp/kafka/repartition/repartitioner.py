"""Re-keying an input: all its partitions are read, merged by time, and written on by stream.

One worker does this for an input: the one that owns partition 0 of its repartition topic. All that
it must remember is the input's offsets, which are committed together with the blocks.
"""

import logging
import math
import time
from collections.abc import Mapping
from typing import NamedTuple

from kafka import OffsetAndMetadata, TopicPartition
from kafka.errors import KafkaError

from streamcp.config import Config
from streamcp.config.policy import Policy
from streamcp.formats import decoder_for
from streamcp.formats.message import RegistryUnavailableError
from streamcp.kafka.client import offsets, records
from streamcp.kafka.client.cluster import Cluster
from streamcp.kafka.client.failures import raise_if_fatal
from streamcp.kafka.client.offsets import name_of
from streamcp.kafka.client.reader import Reader
from streamcp.kafka.client.transactions import ProducerRecord
from streamcp.kafka.repartition import blocks
from streamcp.kafka.repartition.lane import Lane
from streamcp.kafka.repartition.merging import Merger, Rows
from streamcp.kafka.state.partition import Pending
from streamcp.kafka.topics.inputs import InputTopics
from streamcp.kafka.topics.outputs import Outputs
from streamcp.kafka.worker.reporting import Reporter

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_LOOKUPS = 0.2
_SECONDS_BETWEEN_IDLE_LOOKUPS = 1
_SECONDS_TO_RETRY_REGISTRY = 1
_SECONDS_PER_BUSY_POLL = 0.02
_SECONDS_TO_BE_OVERDUE = 2  # on top of twice the wait
# Kafka expires the offsets of a topic that the group does not subscribe to, even while it runs.
_SECONDS_BETWEEN_IDLE_COMMITS = 600
_MOST_END_OFFSETS = 2000


class Shipment(NamedTuple):
    """If this is not committed, its repartitioner must be dropped."""

    blocks: list[ProducerRecord]
    marks: dict[TopicPartition, OffsetAndMetadata]
    done: Pending


class _EndOffsets(NamedTuple):
    time: float
    ends: dict[int, int]


class Repartitioner:
    """Does nothing by itself: the worker calls `advance` between polls."""

    def __init__(
        self,
        name: str,
        config: Config,
        cluster: Cluster,
        inputs: InputTopics,
        outputs: Outputs,
        reporter: Reporter,
    ) -> None:
        self.name = name
        self.is_busy = False
        self._kafka = config.kafka
        self._cluster = cluster
        self._inputs = inputs
        self._outputs = outputs
        self._reporter = reporter
        self._target = config.kafka.repartition_topic(name)
        self._topic = inputs.found[name]
        self._keys = [TopicPartition(name, n) for n in range(self._topic.partitions)]
        self._merger = Merger(len(self._keys))
        self._lanes: list[Lane] = []
        self._end_offsets: list[_EndOffsets] = []
        self._looked_up_at = self._committed_at = -math.inf
        self._committed: list[int] = []
        self._block_bytes = min(outputs.batch_bytes, cluster.max_message_bytes(self._target) // 2)
        self._policy = config.policy
        self._decoder = decoder_for(inputs.source_of(name), config.limits, name)
        self._reader = Reader(config.kafka, fetch_max_wait_ms=100, fetch_min_bytes=256 * 2**10)

    @property
    def is_started(self) -> bool:
        return bool(self._lanes)

    @property
    def is_outdated(self) -> bool:
        """The input has been replaced or has grown, so start again from its offsets."""
        now = self._inputs.found.get(self.name)
        return not now or now.id != self._topic.id or now.partitions > len(self._keys)

    @property
    def awaits_registry(self) -> bool:
        return any(lane.retry_at for lane in self._lanes)

    def configure(self, policy: Policy) -> None:
        self._policy = policy
        self._decoder = self._decoder.under(self._decoder.options, policy.limits)

    def close(self) -> None:
        self._reader.close()
        for key in self._keys:
            self._reporter.released(key)

    def advance(self) -> Shipment | None:
        has_read = self.is_started and self._read()
        is_idle = self.is_started and not (has_read or len(self._merger))
        gap = _SECONDS_BETWEEN_IDLE_LOOKUPS if is_idle else _SECONDS_BETWEEN_LOOKUPS
        if time.monotonic() < self._looked_up_at + gap and not (has_read and self._is_stocked()):
            return None
        # After the poll, so that nothing read from a new topic of the same name is passed on.
        self._looked_up_at = time.monotonic()
        if not self._is_same_topic():
            return None
        found = offsets.bounds(self._cluster, self._inputs.found, self._keys)
        if missing := [key for key in self._keys if key not in found]:
            message = f"{name_of(missing[0])} has no leader that answers; the merge waits for it"
            self._reporter.warn(("merge", self.name), message)
        elif self.is_started or self._start(found):
            ends = {key.partition: found[key].stop for key in self._keys}
            self._end_offsets.append(_EndOffsets(self._looked_up_at, ends))
            if len(self._end_offsets) > _MOST_END_OFFSETS:
                del self._end_offsets[1::2]
        shipment = self._ship(self._merge(), found) if self._end_offsets else None
        self.is_busy |= bool(shipment and self._unfinished(self._end_offsets[-1]))
        return shipment

    def _is_same_topic(self) -> bool:
        try:
            return bool(self._inputs.look_at([self.name])) and not self.is_outdated
        except KafkaError as error:  # nothing is lost by waiting
            raise_if_fatal(error)
            return False

    def _start(self, found: Mapping[TopicPartition, range]) -> bool:
        committed = offsets.committed(self._cluster, self._kafka.group, self._keys)
        target = self._inputs.found[self._target]
        outlets = [TopicPartition(self._target, n) for n in range(target.partitions)]
        written = offsets.bounds(self._cluster, self._inputs.found, outlets)
        if len(committed) < len(self._keys) or len(written) < len(outlets):
            return False
        # Kafka deletes a topic's offsets with it, so their absence alone proves nothing.
        is_new_group = not any(committed.values()) and not any(r.stop for r in written.values())
        for key in self._keys:
            start = offsets.offset_in(self._topic, committed[key])
            if start is None:
                skips = self._inputs.skips_backlog(key) and is_new_group
                start = found[key].stop if skips else found[key].start
            self._lanes.append(Lane(start))
        self._committed = [lane.read_to for lane in self._lanes]
        self._reader.follow({key: self._lanes[key.partition].read_to for key in self._keys})
        log.info("repartitioning %s through %s", self.name, self._target)
        return True

    def _read(self) -> bool:
        """Fetch and decode as much as the merge has room for. False if there was nothing."""
        lanes = dict(zip(self._keys, self._lanes, strict=True))
        hungry = [key for key in lanes if not self._is_full(key.partition)]
        wanted = [key for key in hungry if not lanes[key].fetched]
        batches, out_of_range = self._reader.poll(_SECONDS_PER_BUSY_POLL * self.is_busy, wanted)
        for key, batch in batches:
            lanes[key].fetched.append(batch)
        has_read = False
        for key in hungry:
            lane = lanes[key]
            while lane.fetched and not self._is_full(key.partition) and self._decode(key, lane):
                has_read = True
            if not lane.fetched:  # transaction markers move a position without any record
                lane.read_to = self._reader.position(key)
        for key, kept in offsets.bounds(self._cluster, self._inputs.found, out_of_range).items():
            self._find_place(key, kept)
        ends = self._end_offsets[-1].ends if self._end_offsets else {}
        self.is_busy = any(lanes[key].read_to < ends.get(key.partition, 0) for key in hungry)
        return has_read

    def _decode(self, key: TopicPartition, lane: Lane) -> bool:
        """Pass the lane's next batch to the merge, if that can be done now."""
        batch = lane.fetched[0]
        if time.monotonic() < lane.retry_at or not self._inputs.admits(self.name, batch):
            return False
        try:
            readings, unreadable = records.decode(self._decoder, batch)
        except RegistryUnavailableError as error:
            self._reporter.warn("registry", f"{error}; waiting for it")
            lane.retry_at = time.monotonic() + _SECONDS_TO_RETRY_REGISTRY
            return False
        rows, refused = blocks.to_rows(readings, batch, key.partition, self._policy)
        self._merger.add(key.partition, rows)
        for reject in sorted(unreadable + refused):
            received = records.received_at(key, batch, reject.record)
            letter = self._outputs.dead_letter(received, reject)
            lane.hold_letter(received.offset, reject.reason, letter)
        lane.pass_batch()
        return True

    def _find_place(self, key: TopicPartition, kept: range) -> None:
        if self._is_same_topic():
            lane = self._lanes[key.partition]
            lane.read_to = self._reporter.place_within(key, lane.read_to, kept)
            self._merger.cut_back(key.partition, lane.read_to)
            self._reader.seek(key, lane.read_to)
            self._end_offsets.clear()

    def _is_full(self, partition: int) -> bool:
        if self._merger.first_offset(partition) is None:
            return False
        return self._lanes[partition].has_many_letters or self._merger.is_full(partition)

    def _unfinished(self, seen: _EndOffsets) -> list[int]:
        return [n for n, lane in enumerate(self._lanes) if lane.read_to < seen.ends[n]]

    def _has_reached(self, seen: _EndOffsets) -> bool:
        return all(map(self._is_full, self._unfinished(seen)))

    def _is_stocked(self) -> bool:
        """Whether there is a backlog, of which no more can be read until some has gone."""
        return any(self._unfinished(s) and self._has_reached(s) for s in self._end_offsets[-1:])

    def _merge(self) -> Rows | None:
        """A message is ripe once every partition has been read as it stood `wait` later.

        So an idle partition delays nothing, and one that is slow to fetch is not taken for idle.
        """
        reached = next(filter(self._has_reached, reversed(self._end_offsets)), None)
        if reached is None:
            return None
        wait = self._kafka.repartition_wait
        ripe, overdue = (
            next(
                (s for s in reversed(self._end_offsets) if s.time <= reached.time - age),
                _EndOffsets(0, {}),
            )
            for age in (wait, 2 * wait + _SECONDS_TO_BE_OVERDUE)
        )
        self._end_offsets = [seen for seen in self._end_offsets if seen.time >= overdue.time]
        return self._merger.take(self._unfinished(reached), ripe.ends, overdue.ends)

    def _ship(self, rows: Rows | None, found: Mapping[TopicPartition, range]) -> Shipment | None:
        done, places = Pending(), []
        for key, lane in zip(self._keys, self._lanes, strict=True):
            first = self._merger.first_offset(key.partition)
            places.append(lane.read_to if first is None else first)
            if key in found:
                lag = max(0, found[key].stop - self._committed[key.partition])
                self._reporter.metrics.set_lag(key.topic, key.partition, lag)
        is_old = time.monotonic() >= self._committed_at + _SECONDS_BETWEEN_IDLE_COMMITS
        if places == self._committed and not is_old:
            return None
        self._committed, self._committed_at = places, time.monotonic()
        for lane, place in zip(self._lanes, places, strict=True):
            lane.release(place, done)
        partitions = self._inputs.found[self._target].partitions
        packed = [] if rows is None else blocks.pack(rows, partitions, self._block_bytes)
        return Shipment(
            [
                ProducerRecord(self._target, block, None, None, partition)
                for partition, block in packed
            ],
            {key: offsets.mark(places[key.partition], self._topic.id) for key in self._keys},
            done,
        )
