"""Fills in a change's figures, and decides whether the operator hears of it."""

from streamcp.compiled import kernel
from streamcp.detection.desk import CONFIRMED, DETECTED, RETRACTED, Desk, Tuning
from streamcp.detection.noise import standard_error
from streamcp.detection.placement import Placement
from streamcp.detection.state import Change, Stream, Window
from streamcp.detection.window import in_sensor_units, index_at, mean, slot_at

MAX_SCORE = 1e9


@kernel
def describe(
    stream: Stream, window: Window, desk: Desk, start: int, where: Placement, stop: int, score: float
) -> None:
    change, place = stream.ledger.change, where.place
    stream.ledger.place = desk.first + place
    change.index = index_at(stream, window, desk.first + place)
    change.time = slot_at(window, desk.first + place).time
    # The change may have come at any of the missing readings before the earliest place.
    change.earliest = index_at(stream, window, desk.first + where.earliest - 1) + 1
    change.latest = index_at(stream, window, desk.first + where.latest)
    change.is_drift = where.is_drift
    change.before = in_sensor_units(desk, mean(desk, start, place))
    change.after = in_sensor_units(desk, _level_reached(desk, place, stop))
    change.score = min(abs(score), MAX_SCORE)


@kernel
def _level_reached(desk: Desk, place: int, stop: int) -> float:
    """The mean after a change, leaving out the part in which the level was still on its way."""
    while stop - place >= 8:
        middle = (place + stop) // 2
        gap = mean(desk, middle, stop) - mean(desk, place, middle)
        if abs(gap) < 3 * standard_error(desk, middle - place, stop - middle):
            break
        place = middle
    return mean(desk, place, stop)


@kernel
def is_large_enough(before: float, after: float, tuning: Tuning) -> bool:
    return abs(after - before) >= max(tuning.min_change, tuning.min_relative_change * abs(before))


@kernel
def announce(stream: Stream, window: Window, desk: Desk) -> None:
    """Raise the open change's alert, if the settings ask for it by now."""
    ledger, change, tuning = stream.ledger, stream.ledger.change, desk.tuning
    is_wanted = (
        tuning.direction != -ledger.sign
        and stream.cleared - ledger.place >= tuning.min_duration
        and is_large_enough(change.before, change.after, tuning)
    )
    if is_wanted:
        ledger.announced = True
        change.key = stream.intake.digest
        change.detected_index = index_at(stream, window, stream.count - 1)
        change.detected_time = slot_at(window, stream.count - 1).time
        change.detected_delta = change.after - change.before
        _send(desk, DETECTED, change)


@kernel
def conclude(stream: Stream, desk: Desk, is_real: bool) -> None:
    ledger, change = stream.ledger, stream.ledger.change
    if is_real:
        ledger.floor, ledger.floor_sign = ledger.place, ledger.sign
    if ledger.announced:
        stands = is_real and is_large_enough(change.before, change.after, desk.tuning)
        _send(desk, CONFIRMED if stands else RETRACTED, change)
        if stands:
            ledger.last_time = change.time
    ledger.sign, ledger.announced = 0, False


@kernel
def _send(desk: Desk, status: int, change: Change) -> None:
    report = desk.reports[desk.report_count]
    report.position, report.status, report.change = desk.position, status, change
    desk.report_count += 1
