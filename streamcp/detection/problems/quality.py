"""Problems of noise, stuck sensors and silence, which open with their events."""

import math

from streamcp.compiled import kernel
from streamcp.detection.problems import thresholds as th
from streamcp.detection.problems.baseline import spread_of
from streamcp.detection.problems.calendar import SLOT, unit_at
from streamcp.detection.problems.level import settle
from streamcp.detection.problems.story import (
    begin_story,
    cite,
    close_story,
    has_held,
    page,
    unrest_of,
)
from streamcp.detection.quality.loudness import as_scale
from streamcp.detection.quality.missing import last_level
from streamcp.detection.readings.window import oldest, raw, slot_at
from streamcp.detection.state.health import (
    LEVEL_STORY,
    NEW_NORMAL,
    NOISE_STORY,
    RECOVERED,
    SILENCE_STORY,
    STUCK_STORY,
)
from streamcp.detection.state.stream import Change, Stream, Window
from streamcp.detection.state.workspace import Workspace
from streamcp.kinds import NOISE

ROUGH_READINGS = 24


@kernel
def hear_quality_alert(stream: Stream, window: Window, work: Workspace, change: Change) -> None:
    health, kind = stream.health, change.kind - NOISE + NOISE_STORY
    story, level = health.stories[kind], health.stories[LEVEL_STORY]
    if kind != SILENCE_STORY and level.is_open and change.index < level.index + th.SAME_STORY:
        cite(level, change)
        return
    if kind == SILENCE_STORY and not stream.gap.is_silent:
        return
    if kind == NOISE_STORY and not _is_loud(stream, change):
        return
    is_news = not story.is_open or (kind == NOISE_STORY and change.after > th.WORSE * story.level)
    if not story.is_open:
        begin_story(story, change.index, change.time)
        story.expected = change.before
    cite(story, change)
    if is_news:
        story.level, health.calm = change.after, 0
        page(stream, window, work, kind, change.severity)
    if kind == SILENCE_STORY:
        health.due = 0  # the next reading ends it


@kernel
def _is_loud(stream: Stream, change: Change) -> bool:
    """Beside the spread, and beside how scatter grows at this time of every day."""
    days, growth = stream.health.calendar, unrest_of(stream)
    if days.has_pattern:
        onset, now = change.time // SLOT, stream.intake.time // SLOT
        quietest, loudest = math.inf, 0.0
        for k in range(th.NOISE_SLOTS):
            quietest = min(quietest, unit_at(days, onset - k))
            loudest = max(loudest, unit_at(days, max(now + 1 - k, onset)))
        growth = max(growth, loudest / quietest)
    least = max(th.LEAST_NOISE * spread_of(stream), th.LOUDER * growth * change.before)
    return change.after >= least


@kernel
def fall_silent(stream: Stream, window: Window, work: Workspace) -> None:
    """Open the problem of a stream that is silent."""
    story = stream.health.stories[SILENCE_STORY]
    if not story.is_open:
        begin_story(story, stream.gap.onset_index, stream.gap.onset_time)
        story.expected = story.level = last_level(stream, window)
        stream.health.due = 0
        page(stream, window, work, SILENCE_STORY, work.params.severity)


@kernel
def follow_quality(stream: Stream, window: Window, work: Workspace, seconds: float) -> None:
    health = stream.health
    for kind in range(NOISE_STORY, SILENCE_STORY + 1):
        story = health.stories[kind]
        if not story.is_open:
            continue
        level, is_over = raw(slot_at(window, stream.count - 1)), True
        if kind == STUCK_STORY:
            is_over = stream.runs.value != story.level
        elif kind == NOISE_STORY:
            level = _scale_lately(stream, window)
            is_calm = level < math.sqrt(story.expected) * math.sqrt(story.level)
            health.calm = health.calm + 1 if is_calm else 0
            is_over = health.calm >= th.HOLD_TICKS
        health.held[kind] += seconds
        if is_over or has_held(stream, kind, work.params):
            story.level = level
            close_story(stream, window, work, kind, RECOVERED if is_over else NEW_NORMAL)
            if kind == STUCK_STORY:
                settle(stream)


@kernel
def _scale_lately(stream: Stream, window: Window) -> float:
    roughness, first = 0.0, max(stream.count - ROUGH_READINGS, oldest(stream, window) + 2)
    for k in range(first, stream.count):
        outer = raw(slot_at(window, k)) + raw(slot_at(window, k - 2))
        roughness += math.sqrt(abs(outer - 2 * raw(slot_at(window, k - 1))))
    return as_scale(roughness / max(stream.count - first, 1))
