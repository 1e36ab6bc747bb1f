"""The path of one reading, and the compiled calls that advance a fleet."""

import math
from typing import Any

from streamcp.compiled import entry_point, kernel
from streamcp.detection import drift
from streamcp.detection.changes import close, reconcile
from streamcp.detection.desk import MAX_REPORTS, Desk
from streamcp.detection.fit import solve
from streamcp.detection.intake import admit, hold, rate_of, release
from streamcp.detection.noise import (
    FIRST_READINGS,
    learn_scale,
    standard_error,
    start_scale,
    tabulate,
)
from streamcp.detection.reports import conclude
from streamcp.detection.screen import clear
from streamcp.detection.state import Queue, Stream, Window
from streamcp.detection.window import append, lay_out, slot_at
from streamcp.readings import Floats, Ints

LARGEST_VALUE = 1e300  # beyond this sums overflow; such values are markers, not measurements
END = -1  # in place of a row's time: see `advance`


@entry_point
def advance(
    streams: Any, windows: Any, queues: Any, desks: Any,
    rows: Ints, times: Ints, values: Floats, position: int, ending: bool,
) -> int:
    """Take readings from `position` on, until the batch ends or the reports need collecting."""
    desk: Desk = desks[0]
    while position < len(rows) and desk.report_count < MAX_REPORTS // 2:
        row, desk.position = rows[position], position
        stream, window, queue = streams[row], windows[row], queues[row]
        if ending:
            _finish(stream, window, queue, desk)
        else:
            _arrive(stream, window, queue, times[position], values[position], desk)
        position += 1
    return position


@kernel
def _arrive(stream: Stream, window: Window, queue: Queue, time: int, value: float, desk: Desk) -> None:
    intake, tolerance = stream.intake, desk.tuning.reorder_tolerance
    desk.tally.readings += 1
    if tolerance == 0 and intake.held == 0:
        _take(stream, window, time, value, desk)
        return
    hold(intake, queue, time, value, desk)
    _drain(stream, window, queue, tolerance, desk)


@kernel
def _drain(stream: Stream, window: Window, queue: Queue, keep: int, desk: Desk) -> None:
    while stream.intake.held > keep:
        time, value = release(stream.intake, queue, desk.tuning.reorder_tolerance)
        _take(stream, window, time, value, desk)


@kernel
def _take(stream: Stream, window: Window, time: int, value: float, desk: Desk) -> None:
    if not admit(stream, window, time, value, desk):
        return
    if desk.tuning.rate and abs(value) <= LARGEST_VALUE:
        value = rate_of(stream.intake, time, value)
    if not abs(value) <= LARGEST_VALUE:
        desk.tally.missing += 1
        return
    append(stream, window, time, value)
    known = stream.count - stream.start
    if known < FIRST_READINGS:
        return
    if known == FIRST_READINGS:
        _begin(stream, window, desk)
    clear(stream, window, desk.tuning)
    if known > FIRST_READINGS:
        learn_scale(stream.noise, value, desk.tuning)
    is_stirring = abs(stream.screen.fast - stream.screen.slow) > stream.alarm
    if stream.cleared >= stream.due or (is_stirring and stream.cleared > stream.solved):
        _review(stream, window, desk)


@kernel
def _begin(stream: Stream, window: Window, desk: Desk) -> None:
    start_scale(stream, window, desk)
    a = slot_at(window, stream.start).value
    b = slot_at(window, stream.start + 2).value
    c = slot_at(window, stream.start + 4).value
    screen = stream.screen
    screen.last = screen.fast = screen.slow = max(min(a, b), min(max(a, b), c))
    stream.due = stream.start + 1


@kernel
def _review(stream: Stream, window: Window, desk: Desk) -> None:
    lay_out(stream, window, desk)
    solve(stream, window, desk)
    tabulate(stream.noise, desk)
    wait = reconcile(stream, window, desk)
    drift.watch(stream, window, desk)
    stream.solved, stream.due = stream.cleared, stream.cleared + wait
    stream.alarm = desk.tuning.k[35] * stream.noise.scale * standard_error(desk, 16, 8)


@kernel
def _finish(stream: Stream, window: Window, queue: Queue, desk: Desk) -> None:
    _drain(stream, window, queue, 0, desk)
    if stream.cleared > max(stream.start, stream.count - len(window)):
        _review(stream, window, desk)
        if stream.ledger.sign != 0:
            close(stream, window, desk, desk.n)
    elif stream.ledger.sign != 0:
        conclude(stream, desk, True)
