"""Reconciliation: turns the jumps that successive fits propose into one story per change.

At most one change is open. Only jumps after it are considered, and a significant one either
belongs to it, undoes it, or closes it and opens the next.
"""

from streamcp.compiled import kernel
from streamcp.detection import drift
from streamcp.detection.desk import Desk
from streamcp.detection.evidence import (
    SHORTEST_BASELINE,
    best_score,
    lasts,
    score_beyond_line,
    unrest,
)
from streamcp.detection.noise import doubt, overlook_change, threshold
from streamcp.detection.placement import locate
from streamcp.detection.reports import announce, conclude, describe
from streamcp.detection.screen import LONGEST_WAIT, SHORTEST_LEVEL, note_excursion, patience
from streamcp.detection.state import Stream, Window
from streamcp.detection.window import lay_out, mean, replace, slot_at


@kernel
def reconcile(stream: Stream, window: Window, desk: Desk) -> int:
    """Act on the fit that is on the desk. Returns how many readings may pass before the next."""
    wait = _examine(stream, window, desk)
    ledger = stream.ledger
    if ledger.sign != 0:
        if not ledger.announced:
            if _refine(stream, window, desk, desk.n) >= threshold(stream.noise, desk.tuning):
                announce(stream, window, desk)
            lacking = ledger.place + desk.tuning.min_duration - stream.cleared
            wait = min(wait, lacking) if lacking > 0 else wait
        remaining = _deadline(stream, desk) - stream.cleared
        if remaining > 0:
            return min(wait, remaining)
        close(stream, window, desk, desk.n)
    return wait


@kernel
def _deadline(stream: Stream, desk: Desk) -> int:
    """The position by which the open change is settled. A faint change is given longer."""
    ledger, tuning = stream.ledger, desk.tuning
    wait = min(max(int(tuning.k[26]), 2 * (ledger.opened - ledger.place)), tuning.window // 4, 64)
    return max(ledger.opened + wait, ledger.place + tuning.min_duration + SHORTEST_LEVEL)


@kernel
def _examine(stream: Stream, window: Window, desk: Desk) -> int:
    ledger, tuning, n = stream.ledger, desk.tuning, desk.n
    floor = max(0, (ledger.place if ledger.sign else ledger.floor) - desk.first)
    needed = threshold(stream.noise, tuning)
    wait, best, best_start, best_place = float(tuning.hop), 0.0, 0, 0
    for j in range(desk.jump_count):
        place = desk.jumps[j]
        if place - floor < SHORTEST_BASELINE or n - place > tuning.window // 2:
            continue
        score, start = best_score(desk, floor, place, n)
        # Evidence grows in step with the readings after a jump: come back half way to the proof.
        wait = min(wait, tuning.k[27] * (n - place) * (needed**2 / (score**2 + 1e-9) - 1)) if abs(score) > tuning.k[28] and abs(score) < needed else wait
        if abs(score) > max(needed, abs(best)):
            if _is_news(stream, desk, start, place, score, needed):
                best, best_start, best_place = score, start, place
            elif n - place < tuning.hop:
                wait = min(wait, 2.0)
    if best != 0:
        _take_up(stream, window, desk, best_start, best_place, best)
        return 1
    return max(1, int(wait))


@kernel
def _is_news(stream: Stream, desk: Desk, start: int, place: int, score: float, needed: float) -> bool:
    ledger, sign = stream.ledger, 1 if score > 0 else -1
    spread = unrest(desk, place)
    if abs(score) < needed * spread or not lasts(desk, start, place, sign):
        return False
    recent = ledger.sign or (ledger.floor_sign if ledger.floor > desk.first else 0)
    if sign == recent or sign == stream.band.trend:
        return sign * score_beyond_line(desk, start, place) > desk.tuning.k[29] * needed * spread
    return True


@kernel
def _take_up(stream: Stream, window: Window, desk: Desk, start: int, guess: int, score: float) -> None:
    ledger, n, sign, tuning = stream.ledger, desk.n, 1 if score > 0 else -1, desk.tuning
    where = locate(stream, window, desk, start, guess, n - 1, n, sign)
    if n - where.place < SHORTEST_LEVEL:
        return
    if ledger.sign != -sign and stream.count - desk.first - where.place <= patience(stream.screen, sign, tuning) * tuning.k[36]:
        return
    if ledger.sign != 0:
        length = desk.first + where.place - ledger.place
        origin = (ledger.change.before - desk.centre) / desk.unit
        between = mean(desk, max(0, ledger.place - desk.first), where.place) - origin
        reached = mean(desk, where.place, n) - origin
        if sign != ledger.sign and abs(reached) < tuning.k[30] * abs(between):
            if length <= LONGEST_WAIT:
                note_excursion(stream.screen, ledger.sign, length)
            if length < max(tuning.k[31], tuning.min_duration):
                _erase(stream, window, desk, desk.first + where.place)
                return
        if sign == ledger.sign and abs(between) < tuning.k[37] * abs(reached) and length < tuning.k[38]:
            ledger.opened = stream.cleared
            _refine(stream, window, desk, n)
            return
        close(stream, window, desk, where.place)
    if ledger.floor_sign != 0 and stream.cleared - ledger.floor < tuning.k[32]:
        doubt(stream.noise, tuning)
    else:
        overlook_change(stream.noise)
    ledger.sign, ledger.opened = sign, stream.cleared
    describe(stream, window, desk, start, where, n, score)
    announce(stream, window, desk)
    stream.screen.slow = stream.screen.fast


@kernel
def _erase(stream: Stream, window: Window, desk: Desk, stop: int) -> None:
    """The open change was an excursion: withdraw it, and keep it out of later baselines."""
    ledger = stream.ledger
    for position in range(max(ledger.place, desk.first), stop):
        replace(slot_at(window, position), ledger.change.before)
    conclude(stream, desk, False)
    lay_out(stream, window, desk)


@kernel
def _refine(stream: Stream, window: Window, desk: Desk, stop: int) -> float:
    """Measure the open change again on the readings up to `stop`, and return its score."""
    ledger = stream.ledger
    floor, place = max(0, ledger.floor - desk.first), ledger.place - desk.first
    if place - floor < SHORTEST_BASELINE or place >= stop:
        return ledger.change.score
    _, start = best_score(desk, floor, place, stop)
    last = max(place, min(ledger.opened - desk.first, stop) - 1)
    where = locate(stream, window, desk, start, place, last, stop, ledger.sign)
    score, start = best_score(desk, floor, where.place, stop)
    describe(stream, window, desk, start, where, stop, score)
    # On a wandering stream the evidence is clearest close to the change.
    near = min(stop, where.place + max(SHORTEST_LEVEL, ledger.opened - ledger.place))
    return ledger.sign * score


@kernel
def close(stream: Stream, window: Window, desk: Desk, stop: int) -> None:
    """Confirm or retract the open change on the readings up to `stop`."""
    ledger, tuning = stream.ledger, desk.tuning
    first_delta = ledger.change.after - ledger.change.before
    score = _refine(stream, window, desk, stop)
    delta = ledger.change.after - ledger.change.before
    is_real = score > tuning.k[33] * tuning.threshold or delta / first_delta > tuning.k[34]
    if is_real:
        drift.follow(stream, desk)
    else:
        doubt(stream.noise, tuning)
    conclude(stream, desk, is_real)
