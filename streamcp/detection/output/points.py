"""Picks the points that are needed to draw a change or a problem, and what each should read."""

import math
from typing import Any

from streamcp.compiled import entry_point, inline_kernel
from streamcp.detection.problems.baseline import spread_of
from streamcp.detection.problems.calendar import SLOT, unit_at
from streamcp.detection.problems.residual import baseline_at
from streamcp.detection.readings.transforms import TURN
from streamcp.detection.readings.window import (
    index_at,
    index_of,
    oldest,
    oldest_block,
    raw,
    slot_at,
)
from streamcp.detection.state.health import LEVEL_STORY
from streamcp.detection.state.stream import BLOCK, Slot, Stream, Window
from streamcp.readings import NO_TIME, SECOND, Floats, Ints

POINTS = 100
BAND = 2.0  # standard deviations each side


@entry_point
def gather(
    streams: Any, windows: Any, row: int, onset: int, out: tuple[Ints, Floats, Floats]
) -> tuple[int, bool, int]:
    """Fill in indices, epoch seconds and values, from as far before the onset as that is old.

    Block means stand for readings that have left the window. Gives the number of points,
    whether all have a time, and the index of the oldest reading in the window.
    """
    stream, window, (indices, seconds, values) = streams[row], windows[row], out
    first, newest = oldest(stream, window), index_at(stream, window, stream.count - 1)
    earliest = first - max(first // BLOCK - oldest_block(stream), 0)
    begin, start = min(2 * onset - newest, newest - POINTS + 1), max(stream.count - 1, earliest)
    while start > earliest and index_of(stream, _slot(stream, window, start - 1)) >= begin:
        start -= 1

    count, due, spacing, is_timed = 0, 0.0, 0.0, True
    for position in range(start, stream.count):
        slot, is_last = _slot(stream, window, position), position == stream.count - 1
        index = index_of(stream, slot)
        if position == start and stream.count - start > POINTS:
            spacing = (newest - index) / (POINTS - 4)
        is_wanted = index >= due or onset - 1 <= index <= onset
        if is_last or (is_wanted and count < POINTS - 1):
            indices[count], seconds[count], values[count] = index, slot.time / SECOND, raw(slot)
            count, due, is_timed = count + 1, index + spacing, is_timed and slot.time != NO_TIME
    return count, is_timed, index_at(stream, window, first)


@entry_point
def fill_band(
    streams: Any, row: int, indices: Ints, seconds: Floats, is_angle: bool, band: Floats
) -> None:
    """Rows of what is expected at each point, by the baseline as it is now, and its two edges."""
    stream = streams[row]
    health, spread = stream.health, spread_of(stream)
    is_open = health.stories[LEVEL_STORY].is_open
    is_seasonal = health.course.is_seasonal if is_open else health.calendar.has_pattern
    for k in range(len(indices)):
        time = NO_TIME if seconds[k] == NO_TIME / SECOND else int(seconds[k] * SECOND)
        position = stream.count - (stream.intake.index - 1 - indices[k])
        expected, width = baseline_at(stream, time, position, is_seasonal), spread
        expected += health.course.offset if is_open else 0.0
        expected = expected % TURN if is_angle else expected
        if is_seasonal:
            # Where a slot has few readings, their differences show the cycle rather than noise.
            unit = unit_at(health.calendar, time // SLOT)
            readings = max(SLOT / stream.intake.pace - 1, 0.0)
            width = math.hypot(unit, min(stream.noise.settled, unit * math.sqrt(readings)))
        band[0, k] = expected
        band[1, k], band[2, k] = expected - BAND * width, expected + BAND * width


@inline_kernel
def _slot(stream: Stream, window: Window, position: int) -> Slot:
    """Positions before the window count back through the history's blocks."""
    first = oldest(stream, window)
    if position >= first:
        return slot_at(window, position)
    return slot_at(stream.history[:], first // BLOCK - (first - position))
