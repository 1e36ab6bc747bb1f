"""The path that every reading takes, whether from a Kafka partition, a file or the demo."""

import json
import threading
import time
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import compress
from typing import Any, Self

import numpy as np
from pydantic import ValidationError

from streamcp.config.policy import Policy
from streamcp.detection.storage.packing import NewerStateError
from streamcp.events import Severity
from streamcp.kinds import Watched
from streamcp.pipeline import snapshot
from streamcp.pipeline.admission import Admission, compact
from streamcp.pipeline.idle import IdleClock
from streamcp.pipeline.output import Output
from streamcp.pipeline.overview import OVERVIEW_ROW, Inspection, Overview
from streamcp.pipeline.silence_event import watches_silence
from streamcp.pipeline.snapshot import (
    PARTITION_KEY,
    LastPage,
    NewerSnapshotError,
    PartitionRecord,
    SnapshotError,
    StreamRecord,
)
from streamcp.pipeline.streams import UNKNOWN, Streams
from streamcp.readings import NO_TIME, Ints, Labels, Readings

# Detection waits about 10 ms for this many. The reader then waits a whole batch for its next turn.
_STREAMS_PER_LOCK = 16_384


class Pipeline:
    """Turns one partition's readings into events and problems.

    Those and the rejects depend on the readings and the policy alone: not on how the readings are
    cut into batches, nor on where a snapshot is taken and restored.

    One thread drives it. Any thread may use `len`, `in`, `names`, `open_problems`,
    `count_problems`, `last_pages`, `labels_of`, `overview` and `inspect_all`.
    """

    def __init__(self, policy: Policy) -> None:
        self.policy = policy
        # Set when a replay from the last snapshot would decide differently. The output since
        # then may be committed only together with a new snapshot.
        self.must_snapshot = True
        self.times_arrivals = True  # if not, a stream that sends no message is never silent
        self._streams = Streams()
        self._clock = IdleClock(policy.limits.idle_timeout)
        self._serial = 0  # of the next reading
        self._follow(policy)
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._streams.slot_of)

    def __contains__(self, name: str) -> bool:
        return name in self._streams.slot_of

    def feed(
        self,
        readings: Readings,
        record_times: Ints | None = None,
        streams_elsewhere: int | None = None,
    ) -> Output:
        """Take the next readings, in whole records.

        Without `record_times` no stream is evicted or silent. `streams_elsewhere` is how many the
        worker has in other pipelines; a replay leaves it out, and gets the original decisions.
        """
        output = Output()
        if not len(readings):
            return output
        if record_times is None:
            arrivals, sweeps = np.full(len(readings), NO_TIME), []
        else:
            arrivals = record_times[readings.record]
            sweeps = self._clock.advance(arrivals, self._serial)
        with self._lock:
            start = 0
            for sweep in sweeps:
                part = slice(start, sweep.position)
                self._take(readings.take(part), arrivals[part], streams_elsewhere, output)
                for name in self._streams.unheard_since(sweep.serial, sweep.time):
                    output.extend(self._streams.remove(name))
                    output.counts["evicted"] += 1
                start = sweep.position
            rest = readings.take(slice(start, None)) if start else readings
            self._take(rest, arrivals[start:], streams_elsewhere, output)
        output.counts.update(self._streams.take_counts())
        return output

    def flush(self) -> Output:
        """The input has ended: settle every open change."""
        output = Output()
        with self._lock:
            for name in sorted(self._streams.slot_of):
                output.extend(self._streams.flush(name))
        return output

    def reconfigure(self, policy: Policy) -> Output:
        """Go on under another policy. Streams keep their history, whatever the new limits."""
        output = Output()
        if policy.to_dict() == self.policy.to_dict():
            return output
        with self._lock:
            for name, slot in sorted(self._streams.slot_of.items()):
                decision = policy.decide(name, self._streams.own_labels[slot])
                if decision.ignore:
                    output.extend(self._streams.remove(name))
                else:
                    output.extend(self._streams.reassign(name, decision))
            self._streams.drop_empty_tables()
            if policy.limits.idle_timeout != self.policy.limits.idle_timeout:
                self._clock = IdleClock(policy.limits.idle_timeout)
            self._follow(policy)
            self.policy, self.must_snapshot = policy, True
        output.counts.update(self._streams.take_counts())
        return output

    def accept(self, name: str, kind: Watched) -> Output:
        """Close a stream's problem as the new normal, unless it is a silence or past a bound."""
        output = Output()
        with self._lock:
            if name in self:
                output.extend(self._streams.accept(name, kind))
                self.must_snapshot = True
        return output

    def next_deadline(self, now: int) -> int:
        """When `pass_time` next has work. Call it often: a wait counts from the first call."""
        return self._streams.next_deadline(now)

    def pass_time(self, until: int) -> Output:
        """All that came before this time, by the clock of `next_deadline`, has been fed."""
        output = Output()
        with self._lock:
            if turned := self._streams.pass_time(until):
                output.extend(self._streams.silence_messages(turned))
                self.must_snapshot = True
        return output

    @property
    def changed(self) -> int:
        """How many streams the next snapshot would write."""
        return self._streams.count_changes()

    def snapshot(self, bookmark: Mapping[str, Any]) -> Iterator[tuple[bytes, bytes | None]]:
        """The records that bring the last snapshot up to date; None deletes a key.

        The state is copied at once, and compressed as the records are taken. Store all of them or
        none, and if none, restore: they will not be offered again.
        `bookmark` is the caller's note of where the input stands, and comes back from `restore`.
        """
        records: deque[tuple[bytes, StreamRecord | PartitionRecord | None]] = deque(
            (snapshot.key_of(name), record) for name, record in self._streams.take_changes()
        )
        partition = PartitionRecord(
            policy=self.policy.to_dict(),
            serial=self._serial,
            ceiling=self._admission.ceiling,
            clock=list(self._clock.steps.items()),
            bookmark=json.dumps(bookmark).encode(),
            streams=len(self),
            serial_sum=self._streams.serial_sum(),
            silence=self._streams.silences.stored_clock(),
        )
        self.must_snapshot = False
        records.append((PARTITION_KEY, partition))
        return snapshot.seal_all(records)

    @classmethod
    def restore(cls, records: Mapping[bytes, bytes]) -> tuple[Self, dict[str, Any]]:
        """Rebuild a pipeline, under the policy that it had, from the last value of each key."""
        if PARTITION_KEY not in records:
            raise SnapshotError("the snapshot is incomplete: the partition's record is missing")
        partition = snapshot.unseal(PARTITION_KEY, records[PARTITION_KEY], PartitionRecord)
        try:
            self = cls(Policy.model_validate(partition.policy))
        except ValidationError:
            raise NewerSnapshotError("the snapshot has settings from a newer release") from None
        self._clock.steps.update(partition.clock)
        self._streams.silences.restore_clock(partition.silence)
        self._serial, self._admission.ceiling = partition.serial, partition.ceiling
        self.must_snapshot = False
        for key in filter(PARTITION_KEY.__ne__, records):
            name, record = snapshot.name_in(key), snapshot.unseal(key, records[key], StreamRecord)
            labels = compact(record.labels)
            try:
                self._streams.load(name, labels, record, self.policy.decide(name, labels))
            except NewerStateError as error:  # or nonsense, which a checksum makes unlikely
                raise NewerSnapshotError(*snapshot.damaged(key, str(error)).args) from None
            except ValueError as error:
                raise snapshot.damaged(key, str(error)) from None
        if len(self) != partition.streams:
            found = f"it should have {partition.streams} streams and has {len(self)}"
            raise SnapshotError(f"the snapshot is incomplete: {found}")
        if self._streams.serial_sum() != partition.serial_sum:
            raise SnapshotError("the snapshot is incomplete: a stream's last record is missing")
        return self, json.loads(partition.bookmark)

    def open_alerts(self) -> dict[str, str]:
        """The stream of each alert that has yet to close, by id."""
        return self._streams.alerts.streams_by_id()

    def open_problems(self) -> dict[str, str]:
        """The stream of each open problem, by id."""
        with self._lock:
            return self._streams.problems.streams_by_id()

    def count_problems(self) -> Counter[tuple[Watched, Severity]]:
        """Those that are open."""
        pages = self.last_pages().values()
        return Counter((kind, page.severity) for each in pages for kind, page in each.items())

    def last_pages(self) -> dict[str, dict[Watched, LastPage]]:
        """Of the open problems, by stream."""
        with self._lock:
            return self._streams.pages.copy()

    def labels_of(self, names: Iterable[str]) -> dict[str, Labels]:
        with self._lock:
            return {name: self._streams.labels_of(name) for name in names if name in self}

    def names(self) -> list[str]:
        return list(self._streams.slot_of)

    def overview(self, names: Sequence[str] | None = None) -> Overview:
        """The state of those named streams that exist, or of all of them."""
        names = self.names() if names is None else names
        found: list[str] = []
        tables = [np.empty(0, OVERVIEW_ROW)]
        for start in range(0, len(names), _STREAMS_PER_LOCK):
            some = names[start : start + _STREAMS_PER_LOCK]
            with self._lock:
                slots = self._streams.find(some)
                tables.append(self._streams.describe(slots[slots != UNKNOWN]))
            found += compress(some, (slots != UNKNOWN).tolist())
            time.sleep(0)  # locks are not fair: let a waiting `feed` go first
        table = np.concatenate(tables)
        return Overview(names=found, **{key: table[key] for key in OVERVIEW_ROW.names or ()})

    def inspect_all(self, names: Iterable[str]) -> dict[str, Inspection]:
        """Those of a few named streams that exist. Detection waits until all are copied."""
        streams, found = self._streams, {}
        with self._lock:
            for name in filter(self.__contains__, names):
                own = streams.own_labels[streams.slot_of[name]]
                rule, settings, labels, _ = self.policy.decide(name, own)
                found[name] = Inspection(labels, rule, settings, streams.view(name))
        return found

    def _follow(self, policy: Policy) -> None:
        self._admission = Admission(self._streams, policy)
        self.has_deadlines = any(each.silent_after for each in policy.all_settings)
        self._watches_silence = self.has_deadlines or any(map(watches_silence, policy.all_settings))

    def _take(
        self, readings: Readings, arrivals: Ints, elsewhere: int | None, output: Output
    ) -> None:
        """Admit and detect, over readings among which no stream is evicted."""
        slots = self._streams.find(readings.names)[readings.stream]
        if UNKNOWN in slots:
            self.must_snapshot |= self._admission.place(readings, slots, elsewhere, output)
        start = scanned = 0
        usable = np.zeros(len(slots), bool)
        if self.has_deadlines:
            usable = self._streams.usable(slots, readings.value)
        while self._watches_silence and self.times_arrivals and scanned < len(slots):
            position, turned = self._streams.next_silences((slots, arrivals, usable), scanned)
            if turned:  # their events tell how they stood before this reading
                self._detect(readings, slots, arrivals, slice(start, position), output)
                for event in self._streams.silence_messages(turned):
                    output.add(event, int(readings.record[position]), int(arrivals[position]))
                start = position
            scanned = position + 1
        self._detect(readings, slots, arrivals, slice(start, len(slots)), output)
        self._serial += len(readings)

    def _detect(
        self, readings: Readings, slots: Ints, arrivals: Ints, part: slice, output: Output
    ) -> None:
        kept = part.start + np.flatnonzero(slots[part] != UNKNOWN)
        self._streams.note_heard(slots[kept], self._serial + kept, arrivals[kept])
        kept, values = self._streams.totals.values_at(readings, kept)
        for position, event in self._streams.advance(slots[kept], readings.time[kept], values):
            at = kept[position]
            output.add(event, int(readings.record[at]), int(arrivals[at]))
