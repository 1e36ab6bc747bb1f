"""Decides whether the operator hears of a change, and queues its two events."""

import numpy as np

from streamcp.compiled import kernel
from streamcp.detection.changes import move as moves
from streamcp.detection.changes.bounds import breaches, is_breach_alert, note_breach
from streamcp.detection.changes.promises import is_promised, note_critical, severity_of
from streamcp.detection.changes.routine import is_routine
from streamcp.detection.readings.window import time_now
from streamcp.detection.state.stream import Change, Stream, Window
from streamcp.detection.state.workspace import (
    CONFIRMED,
    CRITICAL,
    DETECTED,
    RETRACTED,
    Parameters,
    Workspace,
)


@kernel
def is_wanted(stream: Stream, level: float, params: Parameters, errors_to_spare: float) -> bool:
    """Whether the settings ask to hear of the latest move, if it has reached this level."""
    move, change = stream.move, stream.move.change
    if breaches(stream, move.sign, level, params):
        return True
    size = abs(level - change.before)
    error = min(abs(change.after - change.before) / change.score, stream.noise.scale)
    is_large = params.watches_level and _is_large(change, size - errors_to_spare * error, params)
    return (
        (is_large or size >= params.critical_change)
        and params.direction != -move.sign
        and stream.cleared - move.place >= params.min_duration
    )


@kernel
def _is_large(change: Change, size: float, params: Parameters) -> bool:
    return max(size, 0.0) >= max(params.min_change, params.min_relative_change * abs(change.before))


@kernel
def announce(
    stream: Stream, window: Window, work: Workspace, errors_to_spare: float, is_overdue: bool
) -> None:
    """Raise the latest move's first alert, if the settings ask for it, or a further one."""
    move, change, params = stream.move, stream.move.change, work.params
    severity = severity_of(stream, change.after, params)
    if move.told > 0:
        change.continued_key, change.continued_index = change.key, change.detected_index
        severity = max(severity, change.severity)
    elif not is_wanted(stream, change.after, params, errors_to_spare):
        return
    must_page = is_overdue or is_promised(stream, change.after, params)
    change.severity = severity
    change.routine = not must_page and is_routine(stream, change.after, work)
    moves.note_alert(move)
    raise_alert(stream, window, work, change)
    if severity == CRITICAL and not change.routine:
        note_critical(stream)
    note_breach(stream, breaches(stream, move.sign, change.after, params), change.key)


@kernel
def give_verdict(stream: Stream, work: Workspace, is_real: bool) -> None:
    move, change = stream.move, stream.move.change
    is_large = _is_large(change, abs(change.after - change.before), work.params)
    is_promise = change.severity == CRITICAL or is_breach_alert(stream, change.key)
    is_confirmed = move.trial.announced and is_real and (is_large or is_promise)
    if is_confirmed:
        send(work, CONFIRMED, change)
    elif move.trial.announced:
        change.kind = move.trial.announced_kind  # so that it reaches the same receivers
        send(work, RETRACTED, change)
    if stream.stay.precedent < 0:
        stream.stay.change = change
    moves.conclude(move, is_confirmed)


@kernel
def raise_alert(stream: Stream, window: Window, work: Workspace, change: Change) -> None:
    stream.alerts += 1
    change.key = stream.intake.digest + np.uint64(stream.alerts)  # a reading can raise several
    change.detected_index = stream.intake.index - 1
    change.detected_time = time_now(stream, window)
    send(work, DETECTED, change)


@kernel
def send(work: Workspace, status: int, change: Change) -> None:
    notice = work.notices[work.notice_count]
    notice.position, notice.status, notice.change = work.position, status, change
    work.notice_count += 1
