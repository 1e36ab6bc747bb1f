"""The messages of a problem, whatever its kind. Only this module opens and closes one."""

import numpy as np

from streamcp.compiled import kernel
from streamcp.detection.changes.bounds import is_breach_alert
from streamcp.detection.readings.window import index_at, slot_at, time_now
from streamcp.detection.state.health import (
    CITED,
    CLOSED,
    LEVEL_PROBLEM,
    NOISE_PROBLEM,
    OPENED,
    WORSENED,
    ProblemState,
)
from streamcp.detection.state.stream import Change, Stream, Window
from streamcp.detection.state.workspace import Workspace
from streamcp.kinds import NOISE


@kernel
def draft(problem: ProblemState, index: int, time: int) -> None:
    problem.index, problem.time, problem.changes, problem.severity = index, time, 0, 0
    problem.score = 0.0


@kernel
def cite_changes(stream: Stream, work: Workspace, kind: int) -> None:
    """The latest alerts of this kind, if they are about this problem."""
    problem = stream.health.problems[kind]
    if kind != LEVEL_PROBLEM:
        if stream.quality.change.kind - NOISE == kind - NOISE_PROBLEM:
            _cite(problem, stream.quality.change)
        return
    if stream.move.told > 0 and stream.move.sign == problem.sign:
        _cite(problem, stream.move.change)
    if work.notice_count and is_breach_alert(
        stream, work.notices[work.notice_count - 1].change.key
    ):
        _cite(problem, work.notices[work.notice_count - 1].change)


@kernel
def _cite(problem: ProblemState, change: Change) -> None:
    """Keep the first change, and the latest ones."""
    count, is_news = problem.changes, change.detected_index >= problem.index and change.key != 0
    for k in range(count):
        is_news &= problem.change_keys[k] != change.key
    if not is_news:
        return
    if count == CITED:
        count -= 1
        for k in range(1, count):
            problem.change_keys[k] = problem.change_keys[k + 1]
            problem.change_indices[k] = problem.change_indices[k + 1]
    problem.change_keys[count] = change.key
    problem.change_indices[count], problem.changes = change.detected_index & 0xFFFF_FFFF, count + 1


@kernel
def page(
    stream: Stream, window: Window, work: Workspace, kind: int, severity: int, score: float
) -> None:
    """Open the problem, or say that it has worsened."""
    problem = stream.health.problems[kind]
    status = WORSENED if problem.is_open else OPENED
    if not problem.is_open:  # one reading can open two, if it stands for many held values
        problem.key = stream.intake.digest + np.uint64(31) * problem.key + np.uint64(1)
    problem.is_open, problem.paged, problem.held = True, stream.count, 0.0
    problem.severity, problem.score = max(severity, problem.severity), max(score, problem.score)
    cite_changes(stream, work, kind)
    _send(stream, window, work, kind, status)


@kernel
def close(
    stream: Stream, window: Window, work: Workspace, kind: int, outcome: int, end: int
) -> None:
    """`end` is the position from which it has been over."""
    problem, bulletin = stream.health.problems[kind], work.bulletins[work.bulletin_count]
    problem.is_open, bulletin.outcome = False, outcome
    _send(stream, window, work, kind, CLOSED)
    if stream.start <= end < stream.count - 1 and index_at(stream, window, end) > problem.index:
        bulletin.end_index = index_at(stream, window, end)
        bulletin.end_time = slot_at(window, end).time


@kernel
def _send(stream: Stream, window: Window, work: Workspace, kind: int, status: int) -> None:
    bulletin = work.bulletins[work.bulletin_count]
    bulletin.position, bulletin.kind, bulletin.status = work.position, kind, status
    bulletin.problem = stream.health.problems[kind]
    bulletin.spread = stream.health.baseline.spread or stream.noise.settled
    bulletin.index = bulletin.end_index = stream.intake.index - 1
    bulletin.time = bulletin.end_time = time_now(stream, window)
    work.bulletin_count += 1
