"""Turning a stream's readings and events into what is drawn."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from streamcp.events import Event
from streamcp.readings import NO_TIME, Floats, Ints

_MOST_DISORDER = 0.05
_DRIFT_KNOTS = 24
_READINGS_PER_KNOT = 24


def latest_events(events: Iterable[Event]) -> list[Event]:
    """The last word on each change, in the order in which they were detected."""
    return list({event.id: event for event in events}.values())


def time_axis(time: Ints) -> Ints | None:
    """Times that never fall, or None if reading numbers make the better axis.

    A stray reading with no time, or an earlier one, is drawn beside the reading before it.
    """
    dated = time[time != NO_TIME]
    if not len(dated):
        return None
    axis = np.maximum(np.maximum.accumulate(time), dated[0])
    orderly = np.count_nonzero(axis != time) <= _MOST_DISORDER * len(time)
    # The chart cannot place times finer than a millisecond.
    distinct = np.count_nonzero(np.diff(axis // 1000)) >= len(time) / 20
    return axis if orderly and distinct else None


def fitted_level(
    index: Ints, value: Floats, changes: Sequence[Event]
) -> tuple[list[int], list[float]]:
    """Corners of the line through the median between changes, which bends only after a drift."""
    standing = [change for change in changes if change.status != "retracted"]
    kinds = {int(np.searchsorted(index, change.index)): change.kind for change in standing}
    places: list[int] = []
    levels: list[float] = []
    for first, stop in pairwise(sorted({0, *kinds, len(index)})):
        knots = min(_DRIFT_KNOTS, (stop - first) // _READINGS_PER_KNOT)
        pieces = max(knots, 1) if kinds.get(first) == "drift" else 1
        edges = np.linspace(first, stop, pieces + 1).astype(int).tolist()
        medians = [float(np.median(value[begin:end])) for begin, end in pairwise(edges)]
        middles = [(begin + end) // 2 for begin, end in pairwise(edges)]
        places += index[[first, *middles, min(stop, len(index) - 1)]].tolist()
        levels += [levels[-1] if pieces > 1 and levels else medians[0], *medians, medians[-1]]
    return places, levels


def extremes(value: Floats, run: int) -> Ints:
    """Positions of both ends, and of the lowest and highest of every `run` readings."""
    runs = np.pad(value, (0, -len(value) % run), mode="edge").reshape(-1, run)
    starts = np.arange(len(runs)) * run
    ends = [0, len(value) - 1]
    return np.unique(np.r_[ends, starts + runs.argmin(axis=1), starts + runs.argmax(axis=1)])
