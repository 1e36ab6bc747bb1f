"""Takes each reading to its residual, its score and the stream's problems."""

from typing import Any

from streamcp.compiled import inline_kernel, kernel
from streamcp.detection.changes.bounds import breached, is_breach_alert
from streamcp.detection.problems import baseline, limits, score
from streamcp.detection.problems.calendar import SLOT_SECONDS
from streamcp.detection.problems.conditions import (
    close_noise,
    close_stuck,
    follow_noise,
    follow_silence,
    follow_stuck,
)
from streamcp.detection.problems.expectation import is_troubled, pace_of, residual_of, usual_now
from streamcp.detection.problems.level import close_level, follow_level, keep_promise
from streamcp.detection.problems.messages import cite_changes, close
from streamcp.detection.quality.loudness import READINGS
from streamcp.detection.quality.stuck import is_frozen
from streamcp.detection.readings.window import raw, slot_at
from streamcp.detection.state.health import (
    LEVEL_PROBLEM,
    NEW_NORMAL,
    NOISE_PROBLEM,
    SILENCE_PROBLEM,
    STUCK_PROBLEM,
    USUAL,
    Reading,
)
from streamcp.detection.state.stream import Stream, Window
from streamcp.detection.state.workspace import CRITICAL, DETECTED, Workspace
from streamcp.detection.thresholds import SHORTEST_STUCK
from streamcp.kinds import NOISE
from streamcp.readings import NO_TIME, SECOND


@inline_kernel
def watch_health(
    stream: Stream, window: Window, time: int, value: float, work: Workspace, first_notice: int
) -> None:
    """After each usable reading. The notices from `first_notice` on came of it."""
    health, days, problems = stream.health, stream.health.calendar, stream.health.problems
    pace = pace_of(stream, work.params.hold_interval)
    if health.baseline.blocks == 0 == health.accepted:
        _start(stream, window)
    usual = health.usual = usual_now(stream, time, pace)
    residual = score.without_outlier(health.score, residual_of(value, usual, work.params), pace)
    score.update(health, residual, stream.count % READINGS == 0)
    if problems[SILENCE_PROBLEM].is_open:
        follow_silence(stream, window, work)
    if stream.runs.length >= SHORTEST_STUCK or problems[STUCK_PROBLEM].is_open:
        follow_stuck(stream, window, work, _reading(stream, window, residual, pace))
    is_away = health.departure.phase != USUAL or health.score.level >= work.params.min_score
    if is_away or problems[LEVEL_PROBLEM].is_open or breached(stream):
        follow_level(stream, window, work, _reading(stream, window, residual, pace))
    if work.notice_count > first_notice:
        hear_alerts(stream, window, work, first_notice)
    if time != NO_TIME:
        days.total, days.misses = days.total + usual + residual, days.misses + abs(residual)
        days.count += days.count < 1 << 30
    if is_troubled(stream):
        days.is_troubled = True
    elif health.accepted != stream.count:
        baseline.add_reading(health.baseline, usual + residual, residual * days.weight)
    if stream.count % READINGS == 0:
        _end_block(stream, window, work, pace)


@kernel
def _start(stream: Stream, window: Window) -> None:
    """From the median of three readings, since a first one may be wild."""
    health, known = stream.health, stream.count - stream.start
    if known <= 3 or health.baseline.count == 0:
        a = raw(slot_at(window, stream.count - 1))
        b = raw(slot_at(window, stream.count - 2)) if known >= 3 else a
        c = raw(slot_at(window, stream.count - 3)) if known >= 3 else a
        baseline.restart(health.baseline, max(min(a, b), min(max(a, b), c)), stream.count)
        health.baseline.count = known - 1 if known <= 3 else 0
        score.restart_means(health.score, 0.0)
        health.calendar.total, health.calendar.misses, health.calendar.count = 0.0, 0.0, 0


@inline_kernel
def _reading(stream: Stream, window: Window, residual: float, pace: float) -> Reading:
    """A gap, or a wrong clock, counts for little time."""
    time, last = slot_at(window, stream.count - 1).time, slot_at(window, stream.count - 2).time
    is_timed = NO_TIME not in (time, last) and stream.count - 2 >= stream.start
    seconds = (time - last) / SECOND if is_timed else pace
    seconds = min(max(seconds, 0.0), max(4 * pace, SLOT_SECONDS / 2))
    return Reading(stream.health.usual, residual, pace, seconds)


@kernel
def _end_block(stream: Stream, window: Window, work: Workspace, pace: float) -> None:
    health, readings = stream.health, stream.health.baseline.count
    if health.baseline.blocks and not is_frozen(stream):
        score.update_noise(health.score, health.calendar, stream.loudness.latest)
    if health.score.noise >= work.params.min_score or health.problems[NOISE_PROBLEM].is_open:
        follow_noise(stream, window, work, pace)
    if readings:
        baseline.end_block(stream, pace)
        limits.add_block(stream, readings, pace, work.params)


@kernel
def miss_reading(stream: Stream, window: Window, work: Workspace, first_notice: int) -> None:
    score.add_missing(stream.health.score, stream.gap.length == 1)
    follow_silence(stream, window, work)
    hear_alerts(stream, window, work, first_notice)


@kernel
def hear_alerts(stream: Stream, window: Window, work: Workspace, first: int) -> None:
    for k in range(first, work.notice_count):
        change = work.notices[k].change
        is_level = work.notices[k].status == DETECTED and change.kind < NOISE
        is_promised = abs(change.after - change.before) >= work.params.critical_change
        is_news = change.severity == CRITICAL and not change.routine
        if is_level and is_promised and is_news and not is_breach_alert(stream, change.key):
            keep_promise(stream, window, work, change, pace_of(stream, work.params.hold_interval))
    for kind in range(len(stream.health.problems) * (work.notice_count > first)):
        if stream.health.problems[kind].is_open:
            cite_changes(stream, work, kind)


@kernel
def close_by_order(
    stream: Stream, window: Window, work: Workspace, outcome: int, kinds: Any
) -> None:
    """`kinds` has a flag for each. Neither a breach nor a silence can be made normal."""
    problems, pace = stream.health.problems, pace_of(stream, work.params.hold_interval)
    is_refused = outcome == NEW_NORMAL and breached(stream) > 0
    if kinds[LEVEL_PROBLEM] and problems[LEVEL_PROBLEM].is_open and not is_refused:
        close_level(stream, window, work, outcome, pace)
    if kinds[NOISE_PROBLEM] and problems[NOISE_PROBLEM].is_open:
        close_noise(stream, window, work, outcome)
    if kinds[STUCK_PROBLEM] and problems[STUCK_PROBLEM].is_open:
        close_stuck(stream, window, work, outcome, pace)
    if kinds[SILENCE_PROBLEM] and problems[SILENCE_PROBLEM].is_open and outcome != NEW_NORMAL:
        close(stream, window, work, SILENCE_PROBLEM, outcome, stream.count - 1)
