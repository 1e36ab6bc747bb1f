"""The path of one reading, and the compiled call that advances a fleet."""

from typing import Any

from streamcp.compiled import entry_point, inline_kernel, kernel, prefetch
from streamcp.detection.changes import reconcile
from streamcp.detection.desk import MAX_REPORTS, Desk
from streamcp.detection.fit import solve
from streamcp.detection.intake import admit, hold, rate_of, release
from streamcp.detection.noise import FIRST_READINGS, learn_scale, measure_first
from streamcp.detection.reports import conclude
from streamcp.detection.screen import clear, is_stirring, start_screen
from streamcp.detection.state import Queue, Stream, Window
from streamcp.detection.window import append, in_sensor_units, lay_out, oldest
from streamcp.readings import Floats, Ints

LARGEST_VALUE = 1e300  # beyond this sums overflow; such values are markers, not measurements
LOOK_AHEAD = 3  # readings
CACHE_LINE = 64
BUSY_LINES = 8  # the part of a stream's record that most readings touch


@entry_point
def advance(
    state: tuple[Any, Any, Any, Any], batch: tuple[Ints, Ints, Floats], position: int, ending: bool
) -> int:
    """Take readings from `position` on, until the batch ends or the reports need collecting.

    With `ending`, each row named is flushed instead. One entry point halves the compile time.
    """
    streams, windows, queues, desks = state
    rows, times, values = batch
    desk: Desk = desks[0]
    while position < len(rows) and desk.report_count < MAX_REPORTS // 2:
        row, desk.position = rows[position], position
        if position + 2 * LOOK_AHEAD < len(rows) and rows[position + LOOK_AHEAD] != row:
            _fetch_ahead(
                streams, windows, rows[position + LOOK_AHEAD], rows[position + 2 * LOOK_AHEAD]
            )
        stream, window, queue = streams[row], windows[row], queues[row]
        if ending:
            _drain(stream, window, queue, 0, desk)
            _review(stream, window, desk, True)
        elif desk.tuning.reorder_tolerance > 0 or stream.intake.held > 0:
            hold(stream.intake, queue, times[position], values[position], desk)
            _drain(stream, window, queue, desk.tuning.reorder_tolerance, desk)
        else:
            _take(stream, window, times[position], values[position], desk)
        position += 1
    return position


@inline_kernel
def _fetch_ahead(streams: Any, windows: Any, soon: int, later: int) -> None:
    """A large fleet does not fit in the cache, so ask early for what the next readings need."""
    record = streams.ctypes.data + later * streams.strides[0]
    for line in range(BUSY_LINES):
        prefetch(record + line * CACHE_LINE)
    slot = streams[soon].count % windows.shape[1]
    prefetch(windows.ctypes.data + soon * windows.strides[0] + slot * windows.strides[1])


@kernel
def _drain(stream: Stream, window: Window, queue: Queue, keep: int, desk: Desk) -> None:
    while stream.intake.held > keep:
        time, value = release(stream.intake, queue, desk.tuning.reorder_tolerance)
        _take(stream, window, time, value, desk)


@inline_kernel
def _take(stream: Stream, window: Window, time: int, value: float, desk: Desk) -> None:
    desk.tally.readings += 1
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
        measure_first(stream, window, desk)
        start_screen(stream, window)
    clear(stream, window)
    if known > FIRST_READINGS:
        learn_scale(stream, window, value, desk)
    if stream.cleared >= stream.due or is_stirring(stream):
        _review(stream, window, desk, False)


@kernel
def _review(stream: Stream, window: Window, desk: Desk, ending: bool) -> None:
    """Solve the program on the window, and act on what it proposes."""
    if stream.cleared <= oldest(stream, window):
        if stream.ledger.sign != 0:  # new settings have taken its readings away
            conclude(stream, desk, True)
        return
    lay_out(stream, window, desk)
    solve(window, desk)
    stream.level = in_sensor_units(desk, desk.levels[desk.segments - 1])
    wait = reconcile(stream, window, desk, ending)
    stream.solved, stream.due = stream.cleared, stream.cleared + wait
