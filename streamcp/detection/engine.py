"""The path of one reading, and the compiled call that advances a table of streams."""

import math
from typing import Any

from streamcp.compiled import entry_point, inline_kernel, kernel
from streamcp.detection import thresholds as th
from streamcp.detection.alarms.contrasts import scan
from streamcp.detection.alarms.envelope import narrow
from streamcp.detection.alarms.horizons import fade_records, regress, sensitivity
from streamcp.detection.changes.bounds import owed, watch_bounds
from streamcp.detection.changes.following import announce_breach, follow_level
from streamcp.detection.changes.judging import judge_alarm
from streamcp.detection.changes.move import is_on_trial
from streamcp.detection.changes.precedents import forget_old
from streamcp.detection.changes.trial import close, follow_trial
from streamcp.detection.prefetching import fetch_ahead
from streamcp.detection.problems.conditions import follow_silence
from streamcp.detection.problems.watch import close_by_order, miss_reading, watch_health
from streamcp.detection.quality.loudness import judge_quality_alert, watch_noise
from streamcp.detection.quality.missing import end_gap, watch_missing
from streamcp.detection.quality.silence import hear_nothing, watch_deadline
from streamcp.detection.quality.stuck import watch_runs
from streamcp.detection.readings.fit import hop
from streamcp.detection.readings.intake import admit, hold, release
from streamcp.detection.readings.noise import learn_pace, learn_scale, measure
from streamcp.detection.readings.outliers import clear_next, fade_bursts, start_filter
from streamcp.detection.readings.transforms import transformed
from streamcp.detection.readings.window import append, extend_history, raw, slot_at
from streamcp.detection.state.health import GONE, NEW_NORMAL, SILENCE_PROBLEM
from streamcp.detection.state.peaks import fade
from streamcp.detection.state.stream import BLOCK, Stream, Window
from streamcp.detection.state.workspace import (
    ABANDON,
    ACCEPT,
    FALL_SILENT,
    FLUSH,
    READ,
    Workspace,
)
from streamcp.readings import NO_TIME, Floats, Ints

FOLLOW_EVERY, FADE_EVERY = 4, 128  # readings
YOUNG, REGRESS_YOUNG_EVERY = 512, 8  # readings
MOST_REPEATS = 4096  # of a held value, which bounds the time that one reading can take


@entry_point
def advance(
    state: tuple[Any, Any, Any, Any],
    workspaces: Any,
    batch: tuple[Ints, Ints, Floats],
    position: int,
    command: int,
) -> tuple[int, int, int]:
    """Take readings from `position` on, until the batch ends or one of them has caused messages.

    Gives the next position, and the numbers of notices and of bulletins. Any command but READ is
    carried out on each row named instead. One entry point halves the compile time.
    """
    streams, windows, queues, controls = state
    rows, times, values = batch
    work: Workspace = workspaces[0]
    work.params, work.counts = controls[0].params, controls[0].counts
    work.notice_count = work.bulletin_count = 0
    while position < len(rows) and work.notice_count + work.bulletin_count == 0:
        row, work.position = rows[position], position
        fetch_ahead(streams, windows, rows, position)
        stream, window, queue = streams[row], windows[row], queues[row]
        time, value, keep = times[position], values[position], work.params.reorder_tolerance
        if command != READ or keep > 0 or stream.intake.held > 0:
            if command == READ:
                hold(stream.intake, queue, time, value, work)
            is_last = command == FLUSH or (command == FALL_SILENT and work.params.silent_after > 0)
            while stream.intake.held > (0 if is_last else keep):
                time, value = release(stream.intake, queue, keep)
                _take(stream, window, time, value, work)
        else:
            _take(stream, window, time, value, work)
        if command != READ:
            _carry_out(stream, window, work, command, controls[0].kinds)
        position += 1
    controls[0].counts = work.counts
    return position, work.notice_count, work.bulletin_count


@inline_kernel
def _take(stream: Stream, window: Window, time: int, value: float, work: Workspace) -> None:
    work.counts.readings += 1
    if not admit(stream, window, time, value, work):
        return
    value = transformed(stream, time, value, work.params)
    if work.params.silent_after:
        watch_deadline(stream, window, time, math.isnan(value), work.params.silent_after)
    if math.isnan(value):
        _miss(stream, window, time, work)
        return
    if stream.gap.is_silent:  # a deadline may have passed unseen
        if work.params.finds_problems:
            follow_silence(stream, window, work)
        stream.gap.is_silent = False
    if stream.gap.length:
        end_gap(stream, work)
    if time != NO_TIME and work.params.hold_interval:
        _repeat_last(stream, window, time, work)
    elif time > stream.intake.prior_time != NO_TIME:
        learn_pace(stream, time - stream.intake.prior_time)
    _enter(stream, window, time, stream.intake.index - 1, value, work)


@kernel
def _miss(stream: Stream, window: Window, time: int, work: Workspace) -> None:
    work.counts.missing += 1
    heard = work.notice_count
    watch_missing(stream, window, time, work)
    if work.params.finds_problems:
        miss_reading(stream, window, work, heard)


@kernel
def _repeat_last(stream: Stream, window: Window, until: int, work: Workspace) -> None:
    """For a sensor that reports only on change: its last value has held until now."""
    last, interval = slot_at(window, stream.count - 1), work.params.hold_interval
    since, index, value = last.time, int(last.index), raw(last)
    if stream.count > stream.start and since != NO_TIME:
        for k in range(1, min((until - since - 1) // interval, MOST_REPEATS) + 1):
            _enter(stream, window, since + k * interval, index, value, work)


@inline_kernel
def _enter(
    stream: Stream, window: Window, time: int, index: int, value: float, work: Workspace
) -> None:
    heard = work.notice_count
    append(stream, window, time, index, value)
    watch_runs(stream, window, value, work)
    watch_noise(stream, window, value, work)
    watch_bounds(stream, index, time, value, work.params)
    known, before = stream.count - stream.start, stream.cleared
    if known <= th.FIRST_READINGS:
        _warm_up(stream, window, value, work)
    while known >= th.FIRST_READINGS and clear_next(stream, window):
        cleared = slot_at(window, stream.cleared - 1).value
        extend_history(stream, window, cleared)
        scan(stream, cleared, work.params)
        if stream.cleared & ((REGRESS_YOUNG_EVERY if known < YOUNG else FADE_EVERY) - 1) == 0:
            regress(stream.contrasts, work.params)
            if known < 2 * BLOCK or stream.cleared % BLOCK == 0:
                stream.sensitivity = sensitivity(stream, work.params)
    # After the tests, so that a change is judged by the noise from before it.
    if known > th.FIRST_READINGS:
        learn_scale(stream, window, value, work)
    if stream.cleared > before:
        _review(stream, window, work, before)
    if (work.params.has_bounds or work.params.has_warning_bounds) and owed(stream):
        announce_breach(stream, window, work)
    if work.params.finds_problems:
        watch_health(stream, window, time, value, work, heard)


@kernel
def _warm_up(stream: Stream, window: Window, value: float, work: Workspace) -> None:
    learn_scale(stream, window, value, work)
    if stream.count - stream.start == th.FIRST_READINGS:
        measure(stream, window, work)
        start_filter(stream, window)
        stream.contrasts.origin = stream.outliers.last


@inline_kernel
def _review(stream: Stream, window: Window, work: Workspace, before: int) -> None:
    """Do what has fallen due with the readings cleared since position `before`."""
    alarm, cleared = stream.contrasts.alarm, stream.cleared
    if alarm.excess > 0 and cleared >= alarm.due:
        judge_alarm(stream, window, work)
    if is_on_trial(stream.move):
        follow_trial(stream, window, work)
    has_level = cleared - stream.contrasts.floor >= th.LEVEL_READINGS and alarm.excess <= 1
    if has_level and cleared // FOLLOW_EVERY > before // FOLLOW_EVERY:
        follow_level(stream, window, work)
    if cleared - stream.solved >= work.params.hop:
        hop(stream, window, work)
    if cleared // FADE_EVERY > before // FADE_EVERY:
        _fade(stream, work)


@kernel
def _fade(stream: Stream, work: Workspace) -> None:
    """What a stream did long ago counts for less."""
    fade_records(stream.contrasts, FADE_EVERY)
    fade_bursts(stream.outliers, FADE_EVERY)
    narrow(stream.envelope, stream.outliers.slow, FADE_EVERY)
    fade(stream.loudness.peaks, FADE_EVERY)
    fade(stream.runs.peaks, FADE_EVERY)
    fade(stream.gap.peaks, FADE_EVERY)
    if stream.cleared % th.SENTINEL_MEMORY < FADE_EVERY:  # or one wild reading hides all sentinels
        stream.noise.lowest, stream.noise.highest = math.inf, -math.inf
    stream.contrasts.crowding *= math.exp(-FADE_EVERY / th.CROWD_MEMORY)
    forget_old(stream)


@kernel
def _carry_out(stream: Stream, window: Window, work: Workspace, command: int, kinds: Any) -> None:
    if command == FALL_SILENT:
        hear_nothing(stream, window, work.params)
        follow_silence(stream, window, work)
    elif command in (ABANDON, ACCEPT):
        if command == ABANDON and kinds[SILENCE_PROBLEM]:
            stream.gap.is_silent = False
        close_by_order(stream, window, work, GONE if command == ABANDON else NEW_NORMAL, kinds)
    else:
        if is_on_trial(stream.move):
            close(stream, window, work, stream.cleared, True)
        judge_quality_alert(stream, work)
