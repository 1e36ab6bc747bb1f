"""Times on a local clock, which passes one hour twice when summer time ends."""

from collections.abc import Callable, Iterable, Iterator
from datetime import datetime, timedelta, tzinfo

import numpy as np

from streamcp.files.ordering.recording import HOUR, Steps, is_night
from streamcp.readings import EARLIEST_TIME, EPOCH, LATEST_TIME, NO_TIME, Ints, Readings

_QUARTER_HOUR = HOUR // 4  # clocks change only on one
_MICROSECOND = timedelta(microseconds=1)


def from_local(times: Ints, zone: tzinfo) -> Ints:
    """A repeated hour is taken as its first pass; `with_second_passes` finds the other."""
    return times - _by_quarter_hour(times, lambda clock: _offset(clock.replace(tzinfo=zone)))


def with_second_passes(batches: Iterable[Readings], zone: tzinfo) -> Iterator[Readings]:
    """Move on the readings that come after their stream's clock was set back."""

    def repeat(moment: datetime) -> timedelta:
        local = moment.astimezone(zone)
        return _offset(local) - _offset(local.replace(fold=1))

    steps = Steps()
    latest: dict[str, tuple[int, int]] = {}  # a time, and the step that led to it
    for batch in batches:
        before, shifts = steps.times_before(batch), _by_quarter_hour(batch.time, repeat)
        for at in np.flatnonzero(shifts).tolist():
            name, time, shift = batch.names[batch.stream[at]], int(batch.time[at]), int(shifts[at])
            last, step = latest.get(name, (NO_TIME, 0))
            # Equal times are an hour apart only in a stream with one reading an hour.
            if time < last or (time == last and step >= shift):
                batch.time[at] = time = time + shift
            latest[name] = time, time - int(before[at])
        yield batch


def with_clock_held(batches: Iterable[Readings]) -> Iterator[Readings]:
    """Where the zone is not known: keep the second pass, at the time the first one reached."""
    latest: dict[str, int] = {}
    for batch in batches:
        for at in np.flatnonzero(is_night(batch.time)).tolist():
            name = batch.names[batch.stream[at]]
            batch.time[at] = latest[name] = max(latest.get(name, NO_TIME), int(batch.time[at]))
        yield batch


def _offset(local: datetime) -> timedelta:
    return local.utcoffset() or timedelta()


def _by_quarter_hour(times: Ints, function: Callable[[datetime], timedelta]) -> Ints:
    """Zero for NO_TIME, and so near the ends of the calendar that a zone could overstep them."""
    is_inside = (times > EARLIEST_TIME + 24 * HOUR) & (times < LATEST_TIME - 24 * HOUR)
    quarters, quarter_of = np.unique(times[is_inside] // _QUARTER_HOUR, return_inverse=True)
    moments = (EPOCH + quarter * _QUARTER_HOUR * _MICROSECOND for quarter in quarters.tolist())
    results = np.zeros(len(times), np.int64)
    results[is_inside] = np.array([function(m) // _MICROSECOND for m in moments])[quarter_of]
    return results
