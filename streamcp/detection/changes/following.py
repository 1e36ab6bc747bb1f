"""Follows the level between alarms: a move that goes on, a state that lasts, and slow drift."""

import math

from streamcp.compiled import kernel
from streamcp.detection import thresholds as th
from streamcp.detection.alarms.envelope import departure, has_collapsed
from streamcp.detection.alarms.horizons import level_error
from streamcp.detection.alarms.sums import recent_level
from streamcp.detection.changes import move as moves
from streamcp.detection.changes.announcing import announce, is_wanted, raise_alert, send
from streamcp.detection.changes.bounds import bounds_of, note_breach, owed
from streamcp.detection.changes.judging import take_up_drift
from streamcp.detection.changes.move import is_moving, is_on_trial
from streamcp.detection.changes.precedents import is_within_state
from streamcp.detection.changes.promises import broken_promise, severity_of
from streamcp.detection.changes.routine import is_routine
from streamcp.detection.changes.trial import close, end_move
from streamcp.detection.readings.window import index_at, level_of, oldest, raw, slot_at
from streamcp.detection.state.stream import Stream, Window
from streamcp.detection.state.workspace import CONFIRMED, Workspace
from streamcp.kinds import STEP


@kernel
def follow_level(stream: Stream, window: Window, work: Workspace) -> None:
    move, envelope = stream.move, stream.envelope
    level = recent_level(stream, th.LEVEL_READINGS)
    if not is_on_trial(move) and not is_within_state(stream.stay, level, level):
        stream.stay.overdue = 0  # it has left that state, by a move too usual for an alarm
    if 0 < stream.stay.overdue <= stream.cleared and not is_on_trial(move):
        _say_overdue(stream, window, work, level)
    elif is_moving(move):
        _follow_move(stream, window, work, level)
    side = departure(stream, level, work.params)
    sign, origin, since = broken_promise(stream, level, work.params)
    if sign != 0:
        _keep_promise(stream, window, work, origin, level, since)
    elif side != 0 and not is_on_trial(move) and not (is_moving(move) and side == move.sign):
        origin, since = envelope.edge[int(side > 0)], envelope.left[int(side > 0)]
        if has_collapsed(level, origin):  # an outage is recent, however long the evening's fall
            since = stream.cleared
        work.outcomes[take_up_drift(stream, window, work, origin, level, since, False)] += 1


@kernel
def announce_breach(stream: Stream, window: Window, work: Workspace) -> None:
    """Raise the alert that a bound is owed, as part of a move if there are readings for one."""
    severity = owed(stream)
    move, bounds = stream.move, bounds_of(stream, severity)
    sign = bounds.owed
    first, level = oldest(stream, window), bounds.total / bounds.run
    place = max(stream.count - bounds.run, first)
    origin = raw(slot_at(window, max(place - 1, first)))
    if place - stream.start >= 2 * th.LEVEL_READINGS and place > first:
        earlier = level_of(window, max(place - th.LEVEL_READINGS, first), place)
        origin = earlier if sign * (level - earlier) > 0 else origin
        if is_moving(move) and move.sign == sign and move.told > 0:
            _say_again(stream, window, work, math.nan, level)
        else:
            work.outcomes[take_up_drift(stream, window, work, origin, level, place, True)] += 1
    if bounds.owed:  # nothing is left to confirm, so both events go at once
        change = work.breach
        change.index = change.earliest = change.latest = index_at(stream, window, place)
        change.time, change.before, change.after = slot_at(window, place).time, origin, level
        change.kind, change.severity, change.score = STEP, severity, 0.0
        change.routine, change.continued_index = False, -1
        raise_alert(stream, window, work, change)
        send(work, CONFIRMED, change)
        note_breach(stream, severity, change.key)


@kernel
def _keep_promise(
    stream: Stream, window: Window, work: Workspace, origin: float, level: float, since: int
) -> None:
    move = stream.move
    is_under_way = is_moving(move) and move.sign * (level - origin) > 0
    if is_under_way and move.told > 0:
        _say_again(stream, window, work, origin, level)
    elif not is_under_way or stream.cleared - move.place >= work.params.min_duration:
        work.outcomes[take_up_drift(stream, window, work, origin, level, since, True)] += 1


@kernel
def _follow_move(stream: Stream, window: Window, work: Workspace, level: float) -> None:
    move, origin = stream.move, stream.move.change.before
    distance, furthest = move.sign * (level - origin), move.sign * (move.furthest - origin)
    if distance > furthest:
        if distance > th.PROGRESS * furthest:
            moves.advance(move, level, stream.cleared)
        if _has_news(stream, work, level, distance):
            _say_again(stream, window, work, math.nan, level)
    if not is_on_trial(move):
        rest = max(th.SHORTEST_REST, th.REST * (move.advanced - move.place))
        has_turned = distance + th.ENVELOPE_ERRORS * level_error(stream) < furthest / 2
        if has_turned or stream.cleared - move.advanced > rest:
            end_move(stream)


@kernel
def _has_news(stream: Stream, work: Workspace, level: float, distance: float) -> bool:
    move, change = stream.move, stream.move.change
    if move.told == 0:
        return not is_on_trial(move) and is_wanted(stream, level, work.params, 2.0)
    # The furthest of many noisy means is beyond the true level.
    slack = 2 * level_error(stream)
    if severity_of(stream, level - move.sign * slack, work.params) > change.severity:
        return True
    if (
        change.routine
        and distance - slack > th.REJUDGE * move.told
        and not is_routine(stream, level, work)
    ):
        return True
    return not is_on_trial(move) and distance >= th.FURTHER * move.told


@kernel
def _say_again(
    stream: Stream, window: Window, work: Workspace, origin: float, level: float
) -> None:
    """The move has reached `level`, from `origin` if that is further back than its own."""
    move, change = stream.move, stream.move.change
    if is_on_trial(move):
        moves.prove(move)
        close(stream, window, work, stream.cleared, True)
    size = change.after - change.before
    if move.sign * (change.before - origin) > 0:
        change.before = origin
    growth = (level - change.before) / size
    if growth > 0:
        # A step that is merely measured better is still a step.
        if growth > th.FURTHER / 2 or not move.is_sharp:
            moves.resume(move)
        change.after, change.score = level, min(change.score * growth, 1e12)
        moves.open_trial(stream, work.params)
        announce(stream, window, work, 0.0, False)


@kernel
def _say_overdue(stream: Stream, window: Window, work: Workspace, level: float) -> None:
    """Page for the routine step that led to this state."""
    stream.stay.overdue = 0
    end_move(stream)
    moves.recall(stream.move, stream.stay.change, level)
    moves.open_trial(stream, work.params)
    announce(stream, window, work, 0.0, True)
