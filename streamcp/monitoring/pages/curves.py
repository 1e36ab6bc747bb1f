"""Turning a stream's readings and events into what is drawn."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamcp.detection.settings import Settings
from streamcp.events import Event
from streamcp.readings import NO_TIME, Floats, Ints

_MOST_DISORDER = 0.05
_MOST_KNOTS = 64
_MEDIAN_REACH = 4
_READINGS_PER_KNOT = 24


def latest_events(events: Iterable[Event]) -> list[Event]:
    """The last word on each change, in the order in which they were detected."""
    return list({event.id: event for event in events}.values())


def hearing(settings: Settings, sensitivity: float) -> dict[str, Any] | None:
    """What a page needs to say which steps would alert. None if the level is not watched."""
    return (
        {"size": sensitivity, "direction": settings.direction}
        if settings.watches("level")
        else None
    )


def bounds(settings: Settings) -> dict[str, float]:
    """Those that are set, under the side on which readings are past them."""
    sides = {"below": settings.critical_below, "above": settings.critical_above}
    sides |= {"warning below": settings.warning_below, "warning above": settings.warning_above}
    return {side: bound for side, bound in sides.items() if bound is not None}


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
    """Corners of a line that jumps only at steps, and between them is as flat as the readings."""
    # The first of a move's changes is kept: a continuation's `before` is from further back.
    standing = [
        c for c in changes if c.status != "retracted" and c.kind in ("step", "drift", "stuck")
    ]
    change_at = {int(np.searchsorted(index, change.index)): change for change in standing[::-1]}
    places: list[int] = []
    levels: list[float] = []
    for first, stop in pairwise(sorted({0, *change_at, len(index)})):
        middles, means = _knots(value[first:stop])
        start, end = means[0], means[-1]
        if change := change_at.get(first):
            if change.kind == "drift" and levels:
                start = levels[-1]
            elif len(means) > 1:
                start = change.after
        if len(means) > 1 and stop in change_at and not change_at[stop].continues:
            end = change_at[stop].before
        places += index[[first, *(first + middles), min(stop, len(index) - 1)]].tolist()
        levels += [start, *means, end]
    return places, levels


def running_median(value: Floats) -> Floats:
    """A level for readings whose other changes are not known. It keeps steps sharp."""
    padded = np.pad(value, _MEDIAN_REACH, mode="reflect")
    return np.asarray(np.median(sliding_window_view(padded, 2 * _MEDIAN_REACH + 1), axis=1))


def _knots(value: Floats) -> tuple[Ints, list[float]]:
    """Positions and means of equal pieces, or of the whole if noise explains their spread."""
    pieces = min(max(len(value) // _READINGS_PER_KNOT, 1), _MOST_KNOTS)
    size = len(value) // pieces
    steps = np.abs(np.diff(value))
    means = _means_without_bursts(value[: pieces * size].reshape(pieces, size), steps)
    if pieces > 1 and np.ptp(means) > 7 * steps.mean() / size**0.5:
        return np.arange(pieces) * size + size // 2, means.tolist()
    return np.array([len(value) // 2]), [float(means.mean())]


def _means_without_bursts(pieces: Floats, steps: Floats) -> Floats:
    """Not medians, which would hide changes finer than a coarse sensor's resolution."""
    moves = steps[steps > 0]
    reach = 5 * np.median(moves) if len(moves) else 0.0
    medians = np.median(pieces, axis=1, keepdims=True)
    ordered = np.sort(np.where(np.abs(pieces - medians) > reach, medians, pieces))
    trim = pieces.shape[1] // 12
    return np.asarray(ordered[:, trim : pieces.shape[1] - trim].mean(axis=1))


def extremes(value: Floats, run: int) -> Ints:
    """Positions of both ends, and of the lowest and highest of every `run` readings."""
    runs = np.pad(value, (0, -len(value) % run), mode="edge").reshape(-1, run)
    starts = np.arange(len(runs)) * run
    ends = [0, len(value) - 1]
    return np.unique(np.r_[ends, starts + runs.argmin(axis=1), starts + runs.argmax(axis=1)])
