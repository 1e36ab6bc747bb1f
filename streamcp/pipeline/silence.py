"""Which streams have stopped, by their own usual spacing and the partition's record times.

The clock is the newest record timestamp, so replays agree, and it stands still while the whole
partition is quiet. One leap of it, after an outage or from a stray timestamp, never makes a stream
silent: others must keep arriving while that stream does not.

A deadline goes by that clock too. Since it must hold where the clock stands still, it also goes by
the caller's, which no replay can follow.
"""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from streamcp.compiled import entry_point, kernel
from streamcp.detection.settings import Settings
from streamcp.detection.state.layout import dtype_of
from streamcp.events import Status
from streamcp.pipeline.silence_event import watches_silence
from streamcp.readings import NO_TIME, SECOND, Ints

SPACINGS = 5  # without a reading, after which a stream is silent; twice as many confirm it
SHORTEST_SILENCE = 30 * SECOND  # a producer's restart should not page

_LEAPS_PER_SILENCE = 4  # the fewest moves of the clock that can add up to one
_GROWTH = 3  # the most by which one gap multiplies the usual spacing
_MEMORY = 50  # a long gap is forgotten over this many times its length
_STRAY_AFTER = 60 * SECOND  # of records that are all behind the clock, which is then set back
_NEVER = 2**62

Flags = NDArray[np.bool_]
Turn = Status | Literal["lapsed"]

_SENDING, _DETECTED, _CONFIRMED = 0, 1, 2
_STATUSES: tuple[Status, ...] = ("retracted", "detected", "confirmed")  # on entering each state


class Pace:
    """How a stream arrives. Snapshots hold the fields by name."""

    is_watched: int
    state: int
    stamp: int  # its last record's own timestamp; NO_TIME before the first
    heard: int  # the clock at that record, moved on by leaps that do not count
    leapt: int  # what did count of such leaps
    last_gap: int
    spacing: int  # the longest recent gap
    observed: int  # the sum of its gaps, until that is enough to judge it; then -1
    alerted_after: int
    allowed: int  # `silent_after`; 0 for no deadline
    used: int  # as `heard`, for its last usable reading or else its first
    used_stamp: int
    used_at: int  # the same by the caller's clock; 0 until that is next told
    has_lapsed: int


class RecordClock:
    now: int
    behind_since: int  # the timestamp that began a run of records behind `now`, or NO_TIME
    next_check: int  # no stream is due before this. Any earlier value gives the same events


_PACE, _CLOCK = dtype_of(Pace), dtype_of(RecordClock)
_FRESH = {"stamp": NO_TIME, "used": NO_TIME}
_STORED_CLOCK = ("now", "behind_since")


class Silences:
    """A `Pace` for each slot of a partition's streams."""

    def __init__(self) -> None:
        self._paces = np.zeros(0, _PACE)
        self._clock = np.array([(NO_TIME, NO_TIME, NO_TIME)], _CLOCK)
        self._turned = np.zeros(1, np.int64)  # slots; ~slot where a deadline has passed

    def start(self, slot: int, settings: Settings | None, stored: Mapping[str, int] = {}) -> None:
        """Without settings, the slot is free."""
        is_watched = settings is not None and watches_silence(settings)
        allowed = round(((settings and settings.silent_after) or 0) * SECOND)
        if slot >= len(self._paces):
            if not (is_watched or allowed):
                return
            room = np.zeros(2 * slot + 16 - len(self._paces), _PACE)
            self._paces = np.concatenate((self._paces, room))
            self._turned = np.zeros(2 * len(self._paces), np.int64)
        fields = {**_FRESH, **stored, "is_watched": is_watched, "allowed": allowed}
        self._paces[slot] = tuple(fields.get(name, 0) for name in _PACE.names or ())

    def reassign(self, slot: int, settings: Settings, record_time: int) -> None:
        """What is watched both before and after carries on. A new deadline counts from now."""
        old, now = self.stored(slot), int(self._clock["now"][0])
        now = record_time if now == NO_TIME else now  # it runs only while some silence is watched
        kept = dict(old) if old.get("is_watched") and watches_silence(settings) else {}
        fresh = {"used": now, "used_stamp": now, "used_at": 0, "has_lapsed": 0}
        kept |= {name: old[name] for name in fresh} if old.get("allowed") else fresh
        self.start(slot, settings, kept)
        self._clock["next_check"] = NO_TIME

    def is_watched(self, slot: int) -> bool:
        return slot < len(self._paces) and bool(self._paces["is_watched"][slot])

    def stored(self, slot: int) -> dict[str, int]:
        if not (self.is_watched(slot) or self._paces["allowed"][slot : slot + 1].any()):
            return {}
        return dict(zip(_PACE.names or (), self._paces[slot].item(), strict=True))

    def stored_clock(self) -> dict[str, int]:
        return {name: int(self._clock[name][0]) for name in _STORED_CLOCK}

    def restore_clock(self, stored: Mapping[str, int]) -> None:
        for name in _STORED_CLOCK:
            self._clock[name] = stored.get(name, NO_TIME)

    def scan(
        self, batch: tuple[Ints, Ints, Flags], start: int, changed: Flags
    ) -> tuple[int, list[tuple[int, Turn]]]:
        """Go on from `start` through the first reading at which any stream's silence turns.

        `batch` has each reading's slot and record time, and whether it is usable. A negative slot
        only tells the time. Returns that position, or the end, with the slots that turned.
        """
        state = self._clock, self._paces, changed, self._turned
        position, count = _scan(state, *batch, start)
        return position, [
            (~slot, "lapsed") if slot < 0 else (slot, _STATUSES[self._paces["state"][slot]])
            for slot in self._turned[:count].tolist()
        ]

    def next_deadline(self, now: int, changed: Flags) -> int:
        """By the caller's clock, by which all that has been scanned came no later than `now`."""
        fresh = np.flatnonzero((self._paces["allowed"] > 0) & (self._paces["used_at"] == 0))
        self._paces["used_at"][fresh], changed[fresh] = now, True
        return int(self._due_at().min(initial=_NEVER))

    def pass_time(self, until: int, changed: Flags) -> list[int]:
        """The slots whose deadlines have passed by then."""
        lapsed = np.flatnonzero(self._due_at() <= until)
        self._paces["has_lapsed"][lapsed] = changed[lapsed] = True
        return list(lapsed.tolist())

    def _due_at(self) -> Ints:
        allowed, used_at = self._paces["allowed"], self._paces["used_at"]
        is_waiting = (allowed > 0) & (used_at > 0) & (self._paces["has_lapsed"] == 0)
        return np.where(is_waiting, used_at + allowed, _NEVER)

    def settle(self, slot: int) -> bool:
        """No more will be heard of this stream. Whether that confirms an open silence."""
        if was_open := self.is_watched(slot) and self._paces["state"][slot] == _DETECTED:
            self._paces["state"][slot] = _CONFIRMED
        return bool(was_open)


@kernel
def _limit(pace: Pace) -> int:
    return max(SPACINGS * pace.spacing, SHORTEST_SILENCE)


@kernel
def _is_waited_for(pace: Pace) -> bool:
    return pace.is_watched != 0 and pace.stamp != NO_TIME and pace.state != _CONFIRMED


@kernel
def _deadline(pace: Pace) -> int:
    """On a whole second, so that streams are looked through at most once in each."""
    if not _is_waited_for(pace) or pace.observed >= 0:
        return _NEVER
    return -(-(pace.heard + (pace.state + 1) * _limit(pace)) // SECOND) * SECOND


@kernel
def _lapse(pace: Pace) -> int:
    """The first whole second past the deadline that a person has set."""
    if pace.allowed == 0 or pace.used == NO_TIME or pace.has_lapsed:
        return _NEVER
    return ((pace.used + pace.allowed) // SECOND + 1) * SECOND


@kernel
def _tell_time(clock: RecordClock, paces: Any, changed: Any, time: int) -> None:
    if clock.now == NO_TIME or time >= clock.now:
        if clock.now != NO_TIME and time - clock.now > SHORTEST_SILENCE // _LEAPS_PER_SILENCE:
            _excuse_leap(paces, changed, time - clock.now)
        clock.now, clock.behind_since = time, NO_TIME
    elif clock.behind_since == NO_TIME or time < clock.behind_since:
        clock.behind_since = time
    elif time - clock.behind_since >= _STRAY_AFTER:
        _set_back(paces, changed, clock.now - time)
        clock.now, clock.behind_since, clock.next_check = time, NO_TIME, NO_TIME


@kernel
def _excuse_leap(paces: Any, changed: Any, leap: int) -> None:
    for slot in range(len(paces)):
        pace = paces[slot]
        counted = _limit(pace) // _LEAPS_PER_SILENCE
        if pace.observed >= 0:  # it cannot alert yet, and learns a slow pace in a few readings
            counted = 2 * max(SPACINGS * pace.last_gap, SHORTEST_SILENCE)
        if _is_waited_for(pace) and leap > counted:
            pace.heard += leap - counted
            pace.leapt += counted
            changed[slot] = True
        if _lapse(pace) != _NEVER and leap > pace.allowed // _LEAPS_PER_SILENCE:
            pace.used += leap - pace.allowed // _LEAPS_PER_SILENCE
            changed[slot] = True


@kernel
def _set_back(paces: Any, changed: Any, distance: int) -> None:
    """No stream is overdue before its own last timestamp, so an upload of old data harms none."""
    for slot in range(len(paces)):
        pace = paces[slot]
        if _is_waited_for(pace):
            pace.heard = max(pace.heard - distance, pace.stamp)
            changed[slot] = True
        if _lapse(pace) != _NEVER:
            pace.used = max(pace.used - distance, pace.used_stamp)
            changed[slot] = True


@kernel
def _hear(pace: Pace, now: int, stamp: int) -> None:
    gap = 0
    if pace.stamp != NO_TIME:
        # A leap teaches nothing about its pace, unless its own timestamps made it too.
        waited = now - pace.heard
        gap = max(waited - pace.leapt, min(waited, stamp - pace.stamp))
    if gap > pace.spacing:
        most = _GROWTH * _limit(pace) // SPACINGS
        pace.spacing = gap if pace.observed >= 0 else min(gap, most)
    elif gap > 0:
        pace.spacing -= int(gap * (1 - gap / pace.spacing) / _MEMORY)
    if gap > 0 and pace.observed >= 0:
        pace.observed = -1 if pace.observed + gap >= _limit(pace) else pace.observed + gap
    pace.state, pace.stamp, pace.heard = _SENDING, stamp, now
    pace.leapt, pace.last_gap = 0, max(gap, 0)


@kernel
def _check(clock: RecordClock, paces: Any, changed: Any, turned: Any, count: int) -> int:
    clock.next_check = _NEVER
    for slot in range(len(paces)):
        pace = paces[slot]
        if clock.now >= _deadline(pace):
            if pace.state == _SENDING:
                pace.alerted_after = clock.now - pace.heard
            pace.state += 1
            changed[slot], turned[count] = True, slot
            count += 1
        if clock.now >= _lapse(pace):
            pace.has_lapsed, changed[slot], turned[count] = 1, True, ~slot
            count += 1
        clock.next_check = min(clock.next_check, _deadline(pace), _lapse(pace))
    return count


@entry_point
def _scan(
    state: Any, slots: Ints, record_times: Ints, usable: Flags, start: int
) -> tuple[int, int]:
    clocks, paces, changed, turned = state
    clock = clocks[0]
    for position in range(start, len(slots)):
        slot, time, count = slots[position], record_times[position], 0
        if time != NO_TIME:
            _tell_time(clock, paces, changed, time)
        if clock.now == NO_TIME:
            continue
        if 0 <= slot < len(paces):
            pace, stamp = paces[slot], clock.now if time == NO_TIME else time
            if pace.is_watched:
                turned[0], count = slot, int(pace.state == _DETECTED)
                _hear(pace, clock.now, stamp)
            if pace.allowed and (usable[position] or pace.used == NO_TIME):
                pace.used, pace.used_stamp, pace.used_at, pace.has_lapsed = clock.now, stamp, 0, 0
            clock.next_check = min(clock.next_check, _deadline(pace), _lapse(pace))
        if clock.now >= clock.next_check:
            count = _check(clock, paces, changed, turned, count)
        if count:
            return position, count
    return len(slots), 0


def warm_up() -> None:
    """Compile the kernel, or load it from disk."""
    batch = np.zeros(1, np.int64), np.zeros(1, np.int64), np.zeros(1, bool)
    Silences().scan(batch, 0, np.zeros(4, bool)[::2])
