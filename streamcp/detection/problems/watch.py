"""Takes a stream's readings and alerts to its baseline and its problems."""

import math
from typing import Any

import numpy as np

from streamcp.compiled import inline_kernel, kernel
from streamcp.detection.alarms.sums import recent_level
from streamcp.detection.changes.bounds import breached, is_breach_alert
from streamcp.detection.problems import baseline, ladder
from streamcp.detection.problems import thresholds as th
from streamcp.detection.problems.baseline import spread_of, usual_level
from streamcp.detection.problems.departures import add_to_slot, climb_by_ticks
from streamcp.detection.problems.level import close_level, follow_level, reconsider
from streamcp.detection.problems.opening import weigh_breach, weigh_move
from streamcp.detection.problems.quality import follow_quality, hear_quality_alert
from streamcp.detection.problems.story import close_story, is_troubled
from streamcp.detection.readings.transforms import TURN
from streamcp.detection.readings.window import oldest, raw, slot_at
from streamcp.detection.state.health import LEVEL_STORY, NEW_NORMAL, SILENCE_STORY, Tick
from streamcp.detection.state.stream import Stream, Window
from streamcp.detection.state.workspace import ANGLE, DETECTED, Workspace
from streamcp.detection.thresholds import UNTIMED_PACE
from streamcp.kinds import NOISE
from streamcp.readings import NO_TIME, SECOND

TICK_READINGS, TICK_SECONDS = 8, 990.0  # at most: a quarter of an hour, and some jitter
LONGEST_HOP = 1700.0  # seconds: half an hour, less some jitter


@inline_kernel
def watch_health(stream: Stream, window: Window, work: Workspace, first_notice: int) -> None:
    """After each usable reading."""
    if breached(stream):
        weigh_breach(stream, window, work)
    if stream.count >= stream.health.due:
        _take_tick(stream, window, work)
    if work.notice_count > first_notice:
        hear_alerts(stream, window, work, first_notice)


@kernel
def hear_alerts(stream: Stream, window: Window, work: Workspace, first: int) -> None:
    """The notices from `first` on are new."""
    for k in range(first, work.notice_count):
        change = work.notices[k].change
        if work.notices[k].status != DETECTED:
            continue
        if change.kind >= NOISE:
            hear_quality_alert(stream, window, work, change)
        elif change.routine:
            stream.health.lead = math.nan
        elif change.key == stream.move.change.key and not is_breach_alert(stream, change.key):
            stream.health.lead = spread_of(stream)
            weigh_move(stream, window, work, change.after)


@kernel
def _take_tick(stream: Stream, window: Window, work: Workspace) -> None:
    health, tick = stream.health, _end_tick(stream, window, work)
    fading = max(tick.readings / th.UNREST_READINGS, tick.seconds / th.UNREST_SECONDS)
    health.unrest *= 1 - min(fading, 1.0)
    if work.params.transform == ANGLE:  # a whole turn is no change
        turns = (tick.value - usual_level(health.baseline, stream.count)) / TURN
        health.baseline.level += TURN * math.floor(turns + 0.5)
    follow_quality(stream, window, work, tick.seconds)
    if health.stories[LEVEL_STORY].is_open:
        health.held[LEVEL_STORY] += tick.seconds
        unsolved = stream.count - health.course.solved
        if unsolved >= work.params.hop or unsolved * tick.pace >= LONGEST_HOP:
            follow_level(stream, window, work, tick.readings)
    if not math.isnan(health.lead):
        lately = min(TICK_READINGS, max(stream.cleared - stream.move.place, 1))
        weigh_move(stream, window, work, recent_level(stream, lately))
    if health.course.was_accepted:
        reconsider(stream, tick.value)
    if health.baseline.ticks:
        climb_by_ticks(stream, window, work, tick)
    if not is_troubled(stream):
        baseline.learn(stream, tick.value, tick.seconds)
        ladder.age(health.by_ticks, tick.seconds)
    if tick.time != NO_TIME:
        add_to_slot(stream, window, work, tick)


@kernel
def _end_tick(stream: Stream, window: Window, work: Workspace) -> Tick:
    """Sum up the readings since the last tick, and set when the next is due."""
    health, time = stream.health, slot_at(window, stream.count - 1).time
    first = max(health.ticked, stream.count - TICK_READINGS, oldest(stream, window))
    count, median = stream.count - first, _median(window, first, stream.count, work)
    pace = (work.params.hold_interval or stream.intake.pace) / SECOND or UNTIMED_PACE
    seconds, middle = count * pace, time
    if time != NO_TIME:
        middle -= int((count - 1) * pace * SECOND / 2)
        if health.time != NO_TIME:  # a gap, or a wrong clock, counts for little
            seconds = min(max((time - health.time) / SECOND, 0.0), max(4 * seconds, TICK_SECONDS))
    readings = min(max(int(TICK_SECONDS / pace), 1), TICK_READINGS)
    health.ticked, health.due, health.time = stream.count, stream.count + readings, time
    return Tick(median, middle, seconds, readings, pace)


@inline_kernel
def _median(window: Window, first: int, stop: int, work: Workspace) -> float:
    """Sorted without a branch on the values, which noise would make hard to predict."""
    values, count = work.scratch[:], stop - first
    for k in range(count):
        value = raw(slot_at(window, first + k))
        for j in range(k):
            other = values[np.uint64(j)]
            values[np.uint64(j)] = other if other < value else value
            value = other if other > value else value
        values[np.uint64(k)] = value
    return float(values[count // 2] / 2 + values[(count - 1) // 2] / 2)


@kernel
def close_by_order(
    stream: Stream, window: Window, work: Workspace, outcome: int, kinds: Any
) -> None:
    """`kinds` has a flag for each. Neither a breach nor a silence can be made normal."""
    for kind in range(len(stream.health.stories)):
        is_refused = outcome == NEW_NORMAL and (
            kind == SILENCE_STORY or (kind == LEVEL_STORY and breached(stream) > 0)
        )
        if is_refused or not (kinds[kind] and stream.health.stories[kind].is_open):
            continue
        if kind == LEVEL_STORY:
            close_level(stream, window, work, outcome, stream.count - 1)
        else:
            close_story(stream, window, work, kind, outcome)
