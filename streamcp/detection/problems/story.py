"""The messages of a problem, whatever its kind. Only this module opens and closes one.

none ──page──→ open ──close_story──→ recovered, new_normal or gone
               ↑  │
               └──┘ page: worsened
"""

import numpy as np

from streamcp.compiled import inline_kernel, kernel
from streamcp.detection.problems import thresholds as th
from streamcp.detection.problems.baseline import spread_of
from streamcp.detection.readings.window import time_now
from streamcp.detection.state.health import (
    CITED,
    CLOSED,
    LEVEL_STORY,
    OPENED,
    STUCK_STORY,
    WORSENED,
    Story,
)
from streamcp.detection.state.stream import Change, Stream, Window
from streamcp.detection.state.workspace import Parameters, Workspace


@inline_kernel
def is_troubled(stream: Stream) -> bool:
    """Nothing is learned as normal meanwhile."""
    return stream.health.stories[LEVEL_STORY].is_open or stream.health.stories[STUCK_STORY].is_open


@inline_kernel
def unrest_of(stream: Stream) -> float:
    """A stream that has paged more than once of late must go further to page again."""
    return 1 + th.UNREST * min(max(stream.health.unrest - 1, 0.0), th.MOST_UNREST)


@kernel
def begin_story(story: Story, index: int, time: int) -> None:
    story.index, story.time, story.changes, story.severity = index, time, 0, 0


@kernel
def cite(story: Story, change: Change) -> None:
    """Keep the first change, and the latest ones."""
    count = story.changes
    if count and story.change_keys[count - 1] == change.key:
        return
    if count == CITED:
        count -= 1
        for k in range(1, count):
            story.change_keys[k] = story.change_keys[k + 1]
            story.change_indices[k] = story.change_indices[k + 1]
    story.change_keys[count] = change.key
    story.change_indices[count], story.changes = change.detected_index & 0xFFFF_FFFF, count + 1


@kernel
def page(stream: Stream, window: Window, work: Workspace, kind: int, severity: int) -> None:
    """Open the problem, or say that it has worsened."""
    health, story = stream.health, stream.health.stories[kind]
    status = WORSENED if story.is_open else OPENED
    if not story.is_open:  # one reading can open two, if it stands for many held values
        story.key = stream.intake.digest + np.uint64(31) * story.key + np.uint64(1)
    story.is_open, story.paged, story.severity = True, stream.count, max(severity, story.severity)
    health.unrest, health.held[kind] = health.unrest + 1, 0.0
    _send(stream, window, work, kind, status)


@kernel
def has_held(stream: Stream, kind: int, params: Parameters) -> bool:
    """Whether a new state has lasted long enough to be normal."""
    story, seconds = stream.health.stories[kind], stream.health.held[kind]
    if params.accept_after:
        return bool(seconds >= params.accept_after)
    is_long = seconds >= th.ACCEPT_AFTER or has_outlasted(stream, story)
    return bool(is_long and stream.count - story.paged >= th.ACCEPT_READINGS)


@inline_kernel
def has_outlasted(stream: Stream, story: Story) -> bool:
    return stream.count - story.paged > story.paged - stream.start


@kernel
def close_story(stream: Stream, window: Window, work: Workspace, kind: int, outcome: int) -> None:
    story = stream.health.stories[kind]
    story.is_open, story.paged = False, stream.count
    work.bulletins[work.bulletin_count].outcome = outcome
    _send(stream, window, work, kind, CLOSED)


@kernel
def _send(stream: Stream, window: Window, work: Workspace, kind: int, status: int) -> None:
    bulletin = work.bulletins[work.bulletin_count]
    bulletin.position, bulletin.kind, bulletin.status = work.position, kind, status
    bulletin.story, bulletin.spread = stream.health.stories[kind], spread_of(stream)
    bulletin.cause = stream.gap.cause
    bulletin.index = bulletin.end_index = stream.intake.index - 1
    bulletin.time = bulletin.end_time = time_now(stream, window)
    work.bulletin_count += 1
