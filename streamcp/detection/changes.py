"""Reconciliation: turns the jumps that successive fits propose into one story per change.

At most one change is open. Only jumps after it are considered, and one that is news either
undoes it, or closes it and opens the next.
"""

from streamcp.compiled import kernel
from streamcp.detection import drift
from streamcp.detection.colour import overlook_change, tabulate
from streamcp.detection.desk import Desk
from streamcp.detection.evidence import SHORTEST_BASELINE, best_score
from streamcp.detection.habits import (
    SHORTEST_LEVEL,
    note_burst,
    note_swing,
    patience,
    required_duration,
)
from streamcp.detection.placement import Placement, Stretch, is_sloped, locate
from streamcp.detection.proposals import Verdict, examine, follows_on
from streamcp.detection.reports import announce, conclude, note_levels, note_place
from streamcp.detection.screen import reinstate
from streamcp.detection.state import Stream, Window
from streamcp.detection.window import mean, replace, slot_at

# Readings from finding a change to settling it. A faint change is given longer.
SHORTEST_TRIAL, LONGEST_TRIAL = 32, 128
# By how much a slope must beat a step. An alert is made on little evidence, so it leans to `step`.
SLOPE_MARGIN_AT_FIRST, SLOPE_MARGIN_AT_LAST = 7.0, 2.0
# A change is confirmed if it keeps this share of the threshold, or of the size it was found with.
KEPT_SCORE, KEPT_SIZE = 0.8, 0.7
RETURNED = 0.35  # a level that keeps less than this share of a change has come back
SHARP = 8  # readings in the range of a change that is clearly a step
CROWDED = 512  # readings since the last change


@kernel
def reconcile(stream: Stream, window: Window, desk: Desk, ending: bool) -> int:
    """Act on the fit that is on the desk. Returns how many readings may pass before the next."""
    ledger, verdict = stream.ledger, examine(stream, desk)
    if verdict.score != 0:
        _take_up(stream, window, desk, verdict)
    elif ledger.sign == 0:
        drift.watch(stream, window, desk)
    if ledger.sign == 0:
        return verdict.wait
    remaining = _deadline(stream, desk) - stream.cleared
    if remaining <= 0 or ending:
        _close(stream, window, desk, desk.n)
        return verdict.wait
    if not ledger.announced and desk.tuning.direction != -ledger.sign:
        if _refine(stream, window, desk, desk.n):
            announce(stream, window, desk, 2.0)
        lacking = ledger.place + required_duration(stream.habits, desk.tuning) - stream.cleared
        remaining = min(remaining, lacking) if lacking > 0 else remaining
    return min(verdict.wait, remaining)


@kernel
def _deadline(stream: Stream, desk: Desk) -> int:
    """The position by which the open change is settled, while its baseline is in the window."""
    ledger, tuning = stream.ledger, desk.tuning
    age = ledger.opened - ledger.place
    room = max(tuning.window * 3 // 4 - age, tuning.window // 8)
    trial = min(max(SHORTEST_TRIAL, 2 * age), LONGEST_TRIAL, room)
    if ledger.announced:
        return ledger.opened + trial
    return max(ledger.opened + trial, ledger.place + required_duration(stream.habits, tuning))


@kernel
def _take_up(stream: Stream, window: Window, desk: Desk, verdict: Verdict) -> None:
    ledger, sign = stream.ledger, 1 if verdict.score > 0 else -1
    stretch = Stretch(verdict.start, verdict.place, desk.n - 1, desk.n, sign)
    where = locate(stream, window, desk, stretch, is_sloped(desk, stretch, SLOPE_MARGIN_AT_FIRST))
    is_more_of_the_same = where.is_drift or desk.first + where.place < ledger.opened
    if desk.n - where.place < SHORTEST_LEVEL or (
        is_more_of_the_same and follows_on(stream, desk, sign)
    ):
        return
    if reinstate(window, desk, where.place):
        return  # the next solve will place it better
    if ledger.sign != 0:
        if _was_excursion(stream, desk, where.place, sign):
            _erase(stream, window, desk, where.place)
            return
        _close(stream, window, desk, where.place)
    _open(stream, window, desk, verdict, where)


@kernel
def _open(stream: Stream, window: Window, desk: Desk, verdict: Verdict, where: Placement) -> None:
    ledger = stream.ledger
    # Vague changes in quick succession are this stream's noise, and have to be learned as such.
    is_sharp = where.latest - where.earliest <= SHARP and not where.is_drift
    if is_sharp or ledger.floor_sign == 0 or stream.cleared - ledger.floor >= CROWDED:
        overlook_change(stream.colour)
    ledger.sign, ledger.opened = 1 if verdict.score > 0 else -1, stream.cleared
    note_place(stream, window, desk, where)
    note_levels(stream, window, desk, verdict.start, desk.n, verdict.score)
    announce(stream, window, desk, 2.0)
    stream.screen.slow = stream.screen.fast


@kernel
def _was_excursion(stream: Stream, desk: Desk, end: int, sign: int) -> bool:
    """Whether the open change, which a jump at `end` follows, was too brief to be a level."""
    ledger, habits = stream.ledger, stream.habits
    if sign == ledger.sign:
        return False
    length, required = desk.first + end - ledger.place, required_duration(habits, desk.tuning)
    origin = (ledger.change.before - desk.centre) / desk.unit
    height = mean(desk, max(0, ledger.place - desk.first), end) - origin
    if ledger.sign * (mean(desk, end, desk.n) - origin) >= RETURNED * abs(height):
        return length < required
    burst = 2 * patience(habits, ledger.sign, desk.tuning.window)
    if length < 2 * burst:
        note_burst(habits, ledger.sign, length)
    note_swing(habits, length)
    return length < max(burst, required)


@kernel
def _erase(stream: Stream, window: Window, desk: Desk, stop: int) -> None:
    """Withdraw the open change, and keep it out of later baselines."""
    ledger = stream.ledger
    for position in range(max(ledger.place, desk.first), desk.first + stop):
        replace(slot_at(window, position), ledger.change.before)
    conclude(stream, desk, False)


@kernel
def _close(stream: Stream, window: Window, desk: Desk, stop: int) -> None:
    """Confirm or retract the open change on the readings up to `stop`."""
    is_real = _refine(stream, window, desk, stop)
    if is_real:
        length = desk.first + stop - stream.ledger.place
        if not stream.ledger.announced and length >= required_duration(stream.habits, desk.tuning):
            announce(stream, window, desk, 0.0)
        drift.follow(stream, desk)
        stream.screen.slowest = stream.ledger.change.after
    conclude(stream, desk, is_real)


@kernel
def _refine(stream: Stream, window: Window, desk: Desk, stop: int) -> bool:
    """Measure the open change again on the readings up to `stop`. True if it still stands."""
    ledger, change = stream.ledger, stream.ledger.change
    floor, place = max(0, ledger.floor - desk.first), ledger.place - desk.first
    if place - floor < SHORTEST_BASELINE:  # it began before the window, so its figures stay
        return True
    tabulate(stream.colour, desk)
    found_size, found_score = change.after - change.before, change.score
    opened = ledger.opened - desk.first
    start, last = best_score(desk, floor, place, stop)[1], max(place, min(opened, stop) - 1)
    whole = Stretch(start, place, last, stop, ledger.sign)
    sloped = change.is_drift or is_sloped(desk, whole, SLOPE_MARGIN_AT_LAST)
    # Far from the change, a bend in the curve or a wandering level would only mislead.
    reach = 0 if change.is_drift else 2 * (last + 1 - place)
    near = Stretch(start, place, last, min(stop, last + 1 + reach), ledger.sign)
    where = locate(stream, window, desk, near, sloped)
    score, start = best_score(desk, floor, where.place, stop)
    note_place(stream, window, desk, where)
    note_levels(stream, window, desk, start, stop, score)
    kept_size = (change.after - change.before) / found_size
    # On a wandering stream the later readings blur a jump, but do not undo what was seen.
    change.score = max(change.score, found_score * min(kept_size, 1.0))
    bar = KEPT_SCORE * desk.tuning.threshold
    return ledger.sign * score > bar or (kept_size > KEPT_SIZE and change.score > bar)
