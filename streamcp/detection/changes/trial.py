"""Confirmation: a second test of the open change, on readings that came after its alert."""

import math

from streamcp.compiled import kernel
from streamcp.detection import thresholds as th
from streamcp.detection.alarms.envelope import accept, discard, follow_step
from streamcp.detection.alarms.sums import remove_step
from streamcp.detection.changes import move as moves
from streamcp.detection.changes.announcing import announce, give_verdict
from streamcp.detection.changes.bounds import is_breach_alert
from streamcp.detection.changes.move import is_moving
from streamcp.detection.changes.placement import (
    Placement,
    Stretch,
    is_sharp,
    levels,
    locate,
    note_place,
)
from streamcp.detection.changes.precedents import leave_state, remember
from streamcp.detection.quality.loudness import resume_noise_watch
from streamcp.detection.readings.fit import BUFFER_FOR_CHANGE, refit
from streamcp.detection.readings.window import level_of, oldest
from streamcp.detection.state.stream import Stream, Window
from streamcp.detection.state.workspace import Workspace
from streamcp.kinds import DRIFT, STEP

FEWEST_FRESH = 3  # readings
CONCLUSIVE = 1.5  # thresholds: a score that needs no fresh readings, if none are to be had


@kernel
def follow_trial(stream: Stream, window: Window, work: Workspace) -> None:
    """A change that proves itself early stands, even if it is over by the end of its trial."""
    move = stream.move
    if move.told == 0:
        announce(stream, window, work, 2.0, False)
    is_due = not move.trial.proved and stream.cleared % 4 == 0
    if stream.cleared >= move.trial.deadline:
        close(stream, window, work, stream.cleared, True)
    elif is_due and _holds(stream, window, stream.cleared, th.EARLY_PROOF):
        moves.prove(move)


@kernel
def _holds(stream: Stream, window: Window, stop: int, z: float) -> bool:
    """Whether the readings between the alert and `stop` are at the new level too."""
    move, change = stream.move, stream.move.change
    start = max(move.trial.opened, oldest(stream, window))
    if stop - start < FEWEST_FRESH:
        return False
    level, size = level_of(window, start, stop), abs(change.after - change.before)
    error = stream.noise.scale * math.sqrt(1 / (stop - start) + 1 / max(move.place - move.start, 1))
    return move.sign * (level - change.before) >= max(th.KEPT_SIZE * size, z * error)


@kernel
def close(stream: Stream, window: Window, work: Workspace, stop: int, may_stand: bool) -> None:
    """Confirm or retract the open change on the readings up to `stop`."""
    move, change = stream.move, stream.move.change
    holds = _holds(stream, window, stop, th.FINAL_PROOF)
    is_untried = stop - move.trial.opened < FEWEST_FRESH
    is_conclusive = is_untried and change.score > CONCLUSIVE * work.params.threshold
    is_fact = move.trial.announced and is_breach_alert(stream, change.key)
    if not (is_fact or (may_stand and (move.trial.proved or holds or is_conclusive))):
        _retract(stream, work, stop)
        return
    if holds and change.continued_index < 0:
        _refine(stream, window, work, stop)
        if move.told == 0:
            announce(stream, window, work, 0.0, False)
    is_step, delta = change.kind == STEP, change.after - change.before
    is_intact = holds or (move.is_sharp and stop < stream.cleared)
    # Aimless steps in quick succession have to be learned as this stream's noise.
    is_noise = move.is_wander and stream.contrasts.crowding > th.CROWDED
    if is_step and is_intact and change.continued_index < 0 and not is_noise:
        remove_step(stream, move.place, delta)
    give_verdict(stream, work, True)
    if move.is_sharp and abs(delta) > 1.5 * stream.noise.resolution:
        end_move(stream)
    # No test may take the slope that has just been told for its baseline.
    stream.contrasts.floor = move.place if is_step else max(stop - th.LEVEL_READINGS, move.place)


@kernel
def _retract(stream: Stream, work: Workspace, stop: int) -> None:
    move = stream.move
    give_verdict(stream, work, False)
    stream.contrasts.floor = max(stop - th.LEVEL_READINGS, move.place)
    if move.change.continued_index < 0:
        if move.is_sharp:
            discard(stream.envelope)
        accept(stream)
        leave_state(stream)
        if move.told > 0:
            resume_noise_watch(stream.loudness)
        remember(stream, stop - move.place)
        moves.withdraw(move)


@kernel
def _refine(stream: Stream, window: Window, work: Workspace, stop: int) -> None:
    """Measure the open change again, now that there are more readings."""
    move, change = stream.move, stream.move.change
    refit(stream, window, work, move.start, BUFFER_FOR_CHANGE)
    start, place = max(move.start - work.first, 0), move.place - work.first
    last = min(move.trial.opened, stop) - 1 - work.first
    if place - start < 3 or last < place:  # it began before the window, so its figures stay
        return
    sign = 1 if move.sign > 0 else -1  # with the stored 8 bits, `locate` would compile twice
    whole = Stretch(start, start + 1, last, stop - work.first, sign, 0.0)
    was_leap = move.is_sharp and change.latest - change.earliest <= 1
    is_drift = change.kind == DRIFT
    # Far from the change, a bend in the curve or a wandering level would only mislead.
    reach = 0 if is_drift else 2 * (last + 1 - place)
    near = Stretch(start, start + 1, last, min(whole.stop, last + 1 + reach), sign, 0.0)
    at_first, by_now = abs(move.landing - change.before), abs(move.furthest - change.before)
    if not is_drift and (by_now > th.FURTHER / 2 * at_first or not was_leap):
        is_drift = locate(stream, window, work, whole, th.SLOPE_MARGIN_AT_LAST).is_drift
    where = locate(stream, window, work, near, -math.inf if is_drift else math.inf)
    where = Placement(where.place, where.earliest, where.latest, is_drift)
    before, after = levels(window, work, whole, where)
    if move.sign * (after - before) > 0:
        note_place(stream, window, work, where, change)
        change.before, change.after = before, after
        moves.relocate(move, work.first + where.place, is_sharp(where, 1))


@kernel
def end_move(stream: Stream) -> None:
    move = stream.move
    if is_moving(move) and move.is_sharp:
        follow_step(stream, move.change.after)
    elif is_moving(move):
        accept(stream)
    moves.rest(move)
