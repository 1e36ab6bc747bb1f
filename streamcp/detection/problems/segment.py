"""The convex program on the residuals, which gives a problem's level, onset and end.

It sees the readings as they came: the penalty gives a spike a segment of its own, at no cost to the
levels around it.
"""

from streamcp.compiled import kernel
from streamcp.detection.problems.expectation import is_seasonal, residual_of, usual_at
from streamcp.detection.readings.fit import optimise
from streamcp.detection.readings.window import (
    in_sensor_units,
    mean,
    oldest,
    raw,
    slot_at,
    standardise,
    strength,
)
from streamcp.detection.state.stream import Stream, Window
from streamcp.detection.state.workspace import Workspace
from streamcp.detection.thresholds import LEVEL_READINGS, STRENGTH


@kernel
def fit(stream: Stream, window: Window, work: Workspace, pace: float) -> None:
    """Leave in `work.fitted` the fitted residuals of the window."""
    lay_out(stream, window, work, pace)
    work.segments, work.edges[0], work.edges[1] = 1, 0, work.n
    work.pulls[0] = work.pulls[1] = 0.0
    optimise(work)
    for j in range(work.segments):
        for k in range(work.edges[j], work.edges[j + 1]):
            work.fitted[k] = in_sensor_units(work, work.levels[j])


@kernel
def lay_out(stream: Stream, window: Window, work: Workspace, pace: float) -> None:
    first = oldest(stream, window)
    work.first, work.n, work.stride = first, stream.count - first, 1
    for k in range(work.n):
        slot = slot_at(window, first + k)
        usual = usual_at(stream, slot.time, first + k + 1, pace)
        work.y[k] = residual_of(raw(slot), usual, work.params)
    newest = work.y[work.n - 1]
    standardise(work, newest, stream.noise.scale or abs(newest - work.y[0]) / 64 or 1.0)
    work.strength = strength(stream.contrasts.horizons[2].yy)
    if is_seasonal(stream):  # the steps of a cycle are no part of its residuals' noise
        scatter = stream.health.calendar.mean_scatter / work.unit
        work.strength = min(work.strength, STRENGTH * max(scatter, 0.1))


@kernel
def newest_level(work: Workspace) -> float:
    """The residual of the last segment, but none beyond its newest readings."""
    least = most = work.y[work.n - 1]
    for k in range(max(work.n - LEVEL_READINGS, work.edges[work.segments - 1]), work.n):
        least, most = min(least, work.y[k]), max(most, work.y[k])
    least, most = in_sensor_units(work, least), in_sensor_units(work, most)
    return float(min(max(work.fitted[work.n - 1], least), most))


@kernel
def last_segment(work: Workspace, sign: int, offset: float, running: float) -> float:
    """Its residual, or the `running` mean if a few readings have not earned a segment."""
    fitted = newest_level(work)
    return fitted if sign * (fitted - offset) > sign * (running - offset) / 2 else running


@kernel
def residual_before(work: Workspace, onset: int) -> float:
    """The mean of the last few before this position: a smooth stream's fit may be far from it."""
    stop = max(onset - work.first, 1)
    return in_sensor_units(work, mean(work, max(stop - LEVEL_READINGS, 0), stop))


@kernel
def since_beyond(work: Workspace, sign: int, mark: float, earliest: int) -> int:
    """The position from which the fit has been mostly beyond the mark, that way."""
    votes, most, start = 0, 0, work.n - 1
    for k in range(work.n - 1, max(earliest - work.first, 0) - 1, -1):
        votes += 1 if sign * (work.fitted[k] - mark) > 0 else -2
        if votes > most:
            most, start = votes, k
    return work.first + start
