"""The convex program on what the baseline leaves, which gives a problem's level, onset and end.

It sees the readings as they came: the penalty gives a spike a segment of its own, at no cost to the
levels around it. Each solve starts from the newest jumps of the last, and is held at the oldest.
"""

import math

from streamcp.compiled import kernel
from streamcp.detection.problems.baseline import usual_level
from streamcp.detection.problems.calendar import pattern_at
from streamcp.detection.readings.fit import optimise
from streamcp.detection.readings.window import oldest, raw, slot_at, standardise, strength
from streamcp.detection.state.health import JUMPS
from streamcp.detection.state.stream import Stream, Window
from streamcp.detection.state.workspace import FULL_PULL, Workspace
from streamcp.detection.thresholds import STRENGTH
from streamcp.readings import NO_TIME
from streamcp.solver.noise import ranked


@kernel
def baseline_at(stream: Stream, time: int, position: int, is_seasonal: bool) -> float:
    if is_seasonal and time != NO_TIME:
        level = pattern_at(stream.health.calendar, time, stream.intake.pace)
        if not math.isnan(level):
            return level
    return usual_level(stream.health.baseline, position)


@kernel
def baseline_now(stream: Stream, window: Window, is_seasonal: bool) -> float:
    return baseline_at(stream, slot_at(window, stream.count - 1).time, stream.count, is_seasonal)


@kernel
def expected_at(stream: Stream, window: Window, position: int) -> float:
    """By the standard of the problem of level."""
    course, time = stream.health.course, slot_at(window, position).time
    return baseline_at(stream, time, position, course.is_seasonal) + course.offset


@kernel
def fit(stream: Stream, window: Window, work: Workspace, readings: int) -> None:
    """Leave in `work.fitted` the fitted residuals of at least so many of the newest readings."""
    course = stream.health.course
    first, held = max(stream.count - readings, oldest(stream, window)), 0.0
    if course.jumps == JUMPS and oldest(stream, window) < course.solved - course.ages[0] < first:
        first, held = course.solved - course.ages[0], course.pulls[0] / FULL_PULL
    else:
        first = max(first - 2 * readings, oldest(stream, window))
    lay_out(stream, window, work, first)
    work.segments, work.edges[0], work.pulls[0] = 1, 0, held
    for j in range(course.jumps):
        if course.solved - course.ages[j] > first:
            work.edges[work.segments] = course.solved - course.ages[j] - first
            work.pulls[work.segments] = course.pulls[j] / FULL_PULL
            work.segments += 1
    work.edges[work.segments], work.pulls[work.segments] = work.n, 0.0
    optimise(work)
    course.solved, course.jumps = stream.count, min(work.segments - 1, JUMPS)
    for j in range(course.jumps):
        edge = work.segments - course.jumps + j
        course.ages[j] = work.n - work.edges[edge]
        course.pulls[j] = int(
            work.pulls[edge] * (FULL_PULL - 1) + math.copysign(1, work.pulls[edge])
        )
    for j in range(work.segments):
        for k in range(work.edges[j], work.edges[j + 1]):
            work.fitted[k] = work.centre + work.unit * work.levels[j]


@kernel
def lay_out(stream: Stream, window: Window, work: Workspace, first: int) -> None:
    work.first, work.n, work.stride = first, stream.count - first, 1
    for k in range(work.n):
        work.y[k] = raw(slot_at(window, first + k)) - expected_at(stream, window, first + k)
    newest = work.y[work.n - 1]
    standardise(work, newest, stream.noise.scale or abs(newest - work.y[0]) / 64 or 1.0)
    work.strength = strength(stream.contrasts.horizons[2].yy)
    if stream.health.course.is_seasonal:  # the steps of a cycle are no part of its residuals' noise
        work.strength = min(
            work.strength, STRENGTH * max(stream.health.calendar.error / work.unit, 0.1)
        )


@kernel
def distance(work: Workspace, sign: int, readings: int, share: float) -> float:
    """That quantile of the newest fitted residuals, in the direction of `sign`."""
    count = min(readings, work.n)
    for k in range(count):
        work.scratch[k] = sign * work.fitted[work.n - 1 - k]
    return ranked(work.scratch[:], count, int(share * count))


@kernel
def distance_now(stream: Stream, window: Window, work: Workspace, readings: int) -> float:
    """By the median of the newest fitted residuals, but to no level beyond what was read."""
    sign, expected = stream.health.course.sign, expected_at(stream, window, stream.count - 1)
    least, most = math.inf, -math.inf
    for position in range(max(stream.count - readings, work.first), stream.count):
        away = sign * (raw(slot_at(window, position)) - expected)
        least, most = min(least, away), max(most, away)
    return min(max(distance(work, sign, readings, 0.5), least), most)


@kernel
def since_beyond(work: Workspace, sign: int, mark: float) -> int:
    """The position from which the fit has been mostly beyond the mark, that way."""
    votes, most, start = 0, 0, work.n - 1
    for k in range(work.n - 1, -1, -1):
        votes += 1 if sign * (work.fitted[k] - mark) > 0 else -2
        if votes > most:
            most, start = votes, k
    return work.first + start
