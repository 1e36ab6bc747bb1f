"""Fills in a change's figures, and decides whether the operator hears of it."""

import numpy as np

from streamcp.compiled import kernel
from streamcp.detection.colour import standard_error
from streamcp.detection.desk import CONFIRMED, DETECTED, RETRACTED, Desk, Tuning
from streamcp.detection.habits import required_duration
from streamcp.detection.placement import Placement
from streamcp.detection.state import Change, Stream, Window
from streamcp.detection.window import index_at, mean, slot_at


@kernel
def note_place(stream: Stream, window: Window, desk: Desk, where: Placement) -> None:
    change = stream.ledger.change
    position = stream.ledger.place = desk.first + where.place
    change.index, change.time = index_at(stream, window, position), slot_at(window, position).time
    # The change may have come at any missing reading or spike just before the earliest place.
    known = desk.first + where.earliest - 1
    while known > desk.first and slot_at(window, known).spike != 0:
        known -= 1
    change.earliest = index_at(stream, window, known) + 1
    change.latest = index_at(stream, window, desk.first + where.latest)
    change.is_drift = where.is_drift


@kernel
def note_levels(
    stream: Stream, window: Window, desk: Desk, start: int, stop: int, score: float
) -> None:
    change, place = stream.ledger.change, stream.ledger.place
    arrived = _arrival(desk, place - desk.first, stop)
    change.before = _level(window, desk.first + start, place)
    change.after = _level(window, desk.first + arrived, desk.first + stop)
    change.score = abs(score)


@kernel
def _arrival(desk: Desk, place: int, stop: int) -> int:
    """Where the new level begins, after any part in which it was still on its way."""
    while stop - place >= 8:
        middle = (place + stop) // 2
        gap = mean(desk, middle, stop) - mean(desk, place, middle)
        if abs(gap) < 3 * standard_error(desk, middle - place, stop - middle):
            break
        place = middle
    return place


@kernel
def _level(window: Window, start: int, stop: int) -> float:
    """The mean in the sensor's units, exact for a constant stretch."""
    centre, total = slot_at(window, start).value, 0.0
    for position in range(start, stop):
        total += slot_at(window, position).value - centre
    return centre + total / (stop - start)


@kernel
def is_large_enough(before: float, delta: float, tuning: Tuning) -> bool:
    return abs(delta) >= max(tuning.min_change, tuning.min_relative_change * abs(before))


@kernel
def announce(stream: Stream, window: Window, desk: Desk, errors_to_spare: float) -> None:
    """Raise the open change's alert, if the settings ask for it by now."""
    ledger, change, tuning = stream.ledger, stream.ledger.change, desk.tuning
    delta = change.after - change.before
    sure_share = max(0.0, 1 - errors_to_spare / change.score)
    if (
        tuning.direction != -ledger.sign
        and stream.cleared - ledger.place >= required_duration(stream.habits, tuning)
        and is_large_enough(change.before, delta * sure_share, tuning)
    ):
        ledger.announced, ledger.announced_drift = True, change.is_drift
        change.key = stream.intake.digest + np.uint64(change.index)  # a reading can raise two
        change.detected_index = index_at(stream, window, stream.count - 1)
        change.detected_time = slot_at(window, stream.count - 1).time
        change.detected_delta = delta
        _send(desk, DETECTED, change)


@kernel
def conclude(stream: Stream, desk: Desk, is_real: bool) -> None:
    ledger, change = stream.ledger, stream.ledger.change
    if is_real:
        ledger.floor, ledger.floor_sign = ledger.place, ledger.sign
    if ledger.announced:
        if is_real and is_large_enough(change.before, change.after - change.before, desk.tuning):
            ledger.last_time = change.time
            _send(desk, CONFIRMED, change)
        else:
            change.is_drift = ledger.announced_drift  # so that it reaches the same receivers
            _send(desk, RETRACTED, change)
    ledger.sign, ledger.announced = 0, False


@kernel
def _send(desk: Desk, status: int, change: Change) -> None:
    report = desk.reports[desk.report_count]
    report.position, report.status, report.change = desk.position, status, change
    desk.report_count += 1
