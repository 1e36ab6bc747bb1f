"""Picks the points that are needed to draw a change or a problem, and what each should read."""

from typing import Any

from streamcp.compiled import entry_point, inline_kernel
from streamcp.detection.problems.expectation import expected_at, half_band, pace_of
from streamcp.detection.readings.window import (
    index_at,
    index_of,
    oldest,
    oldest_block,
    raw,
    slot_at,
)
from streamcp.detection.state.stream import BLOCK, Slot, Stream, Window
from streamcp.readings import NO_TIME, SECOND, Floats, Ints

POINTS = 100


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
    streams: Any, rows: Ints, points: tuple[Ints, Floats], hold_interval: int, band: Floats
) -> None:
    """Rows of what is expected at each point and half its band. A single row stands for all."""
    indices, seconds = points
    for k in range(len(indices)):
        stream = streams[rows[min(k, len(rows) - 1)]]
        time = NO_TIME if seconds[k] == NO_TIME / SECOND else int(seconds[k] * SECOND + 0.5)
        position = stream.count - (stream.intake.index - 1 - stream.gap.length - indices[k])
        pace = pace_of(stream, hold_interval)
        band[0, k] = expected_at(stream, time, position, pace)
        band[1, k] = half_band(stream, time, pace)


@inline_kernel
def _slot(stream: Stream, window: Window, position: int) -> Slot:
    """Positions before the window count back through the history's blocks."""
    first = oldest(stream, window)
    if position >= first:
        return slot_at(window, position)
    return slot_at(stream.history[:], first // BLOCK - (first - position))
