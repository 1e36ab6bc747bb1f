"""The course of a problem of level: it begins, worsens, and recovers or becomes the new normal."""

import math

from streamcp.compiled import kernel
from streamcp.detection.changes.bounds import breached, forget_pages, past_bound
from streamcp.detection.changes.promises import severity_of_size
from streamcp.detection.problems import calendar, ladder
from streamcp.detection.problems import thresholds as th
from streamcp.detection.problems.baseline import forget, spread_of, usual_level
from streamcp.detection.problems.residual import (
    distance,
    distance_now,
    expected_at,
    fit,
    since_beyond,
)
from streamcp.detection.problems.story import (
    begin_story,
    close_story,
    has_held,
    has_outlasted,
    page,
)
from streamcp.detection.readings.window import index_at, slot_at
from streamcp.detection.state.health import (
    LEVEL_STORY,
    NEW_NORMAL,
    RECENT,
    RECOVERED,
    SEASON,
)
from streamcp.detection.state.stream import Stream, Window
from streamcp.detection.state.workspace import CRITICAL, WARNING, Workspace
from streamcp.detection.thresholds import FIRST_READINGS
from streamcp.readings import SECOND

NEWEST = 8  # readings, at most, whose fit gives the first level


@kernel
def begin_level(
    stream: Stream,
    window: Window,
    work: Workspace,
    trouble: tuple[int, float, float],
    readings: int,
) -> None:
    """Draft a problem from a fit of the whole window. `trouble` is its sign, level and offset."""
    course = stream.health.course
    course.sign, course.extreme, course.offset = trouble
    course.is_seasonal = stream.health.calendar.has_pattern
    course.was_accepted = course.has_breached = False
    course.began, course.worst, course.jumps = stream.count, 0.0, 0
    fit(stream, window, work, len(window))
    now = distance_now(stream, window, work, min(readings, NEWEST))
    note_level(stream, window, now)
    onset = since_beyond(work, course.sign, course.sign * now / 2)
    story = stream.health.stories[LEVEL_STORY]
    begin_story(story, index_at(stream, window, onset), slot_at(window, onset).time)


@kernel
def follow_level(stream: Stream, window: Window, work: Workspace, tick: int) -> None:
    """On a hop. `tick` is the readings in one."""
    story, course = stream.health.stories[LEVEL_STORY], stream.health.course
    if course.sign * course.offset < 0:  # a wandering stream will not go back to just where it was
        course.offset *= math.exp((course.solved - stream.count) / th.RELAX)
    fit(stream, window, work, th.HOLD_TICKS * tick)
    now = distance_now(stream, window, work, max(tick, 3))
    note_level(stream, window, now)
    if not breached(stream) and _closes(stream, window, work, now, th.HOLD_TICKS * tick):
        return
    since_page, pause = stream.count - story.paged, th.PAUSE * tick
    pause = min(pause, th.PAUSE_SECONDS * SECOND / stream.intake.pace)
    # The first page caught it on its way, or before its noise was known.
    if since_page < pause or stream.count - stream.start <= FIRST_READINGS:
        course.told = max(course.told, now)
    is_due = since_page > th.BACKOFF * (story.paged - course.began) + pause
    is_graver = severity_of_size(now, work.params) > story.severity
    is_further = now > th.WORSE * max(course.told, stream.noise.settled)
    if is_graver or (is_due and is_further):
        page_level(stream, window, work, now)


@kernel
def _closes(stream: Stream, window: Window, work: Workspace, now: float, hold: int) -> bool:
    story, course = stream.health.stories[LEVEL_STORY], stream.health.course
    # At night, traffic that is down reads much as it should. That shows no recovery.
    would_be = min(course.worst, course.sign * (course.extreme - story.expected))
    is_telling = would_be >= th.TELLING * course.worst
    mark = closing_mark(stream, would_be)
    if course.worst <= 0 or (
        is_telling and max(now, distance(work, course.sign, hold, 0.8)) < mark
    ):
        end = since_beyond(work, -course.sign, course.sign * mark)
        close_level(stream, window, work, RECOVERED, end)
    elif has_held(stream, LEVEL_STORY, work.params):
        outcome = NEW_NORMAL if now > th.RETURNED * course.worst or is_telling else RECOVERED
        close_level(stream, window, work, outcome, stream.count - 1)
    return not story.is_open


@kernel
def closing_mark(stream: Stream, worst: float) -> float:
    """The distance within which trouble of this size is over."""
    return min(th.RETURNED * worst, max(th.NEAR * spread_of(stream), th.NEARLY * worst))


@kernel
def note_level(stream: Stream, window: Window, now: float) -> None:
    story, course = stream.health.stories[LEVEL_STORY], stream.health.course
    story.basis = SEASON if course.is_seasonal else RECENT
    story.expected = expected_at(stream, window, stream.count - 1)
    story.level = story.expected + course.sign * now
    if now > th.STILL_MOVING * course.worst:
        stream.health.held[LEVEL_STORY] = 0.0
    course.worst = max(course.worst, now)
    if course.sign * (story.level - course.extreme) > 0:
        course.extreme = story.level


@kernel
def page_level(stream: Stream, window: Window, work: Workspace, now: float) -> None:
    stream.health.course.told = now
    page(stream, window, work, LEVEL_STORY, severity_of_size(now, work.params))


@kernel
def close_level(stream: Stream, window: Window, work: Workspace, outcome: int, end: int) -> None:
    """`end` is the position from which it has been over."""
    health = stream.health
    story, course = health.stories[LEVEL_STORY], health.course
    bulletin, is_afresh = work.bulletins[work.bulletin_count], has_outlasted(stream, story)
    close_story(stream, window, work, LEVEL_STORY, outcome)
    forget_pages(stream)
    if end >= stream.start and index_at(stream, window, end) > story.index:
        bulletin.end_index = index_at(stream, window, end)
        bulletin.end_time = slot_at(window, end).time
    course.was_accepted = outcome == NEW_NORMAL
    # What was learned past a bound, or before most of the stream's life, is no guide.
    usual = usual_level(health.baseline, stream.count)
    was_past = past_bound(WARNING, course.sign, usual, work.params) > 0
    was_past |= past_bound(CRITICAL, course.sign, usual, work.params) > 0
    if (course.has_breached and was_past) or (course.was_accepted and is_afresh):
        forget(health.baseline, story.level, stream.count)
        ladder.clear(health.by_ticks)
        ladder.clear(health.by_slots)
        calendar.accept(health.calendar)
    elif course.was_accepted:
        accept(stream, usual + story.level - story.expected + course.offset)
    settle(stream)


@kernel
def may_return(stream: Stream) -> bool:
    """Whether the last problem closed so lately that a move the other way belongs to it."""
    closed, began = stream.health.stories[LEVEL_STORY].paged, stream.health.course.began
    return stream.count - closed < max(th.RETURN_READINGS, th.RETURN_LENGTHS * (closed - began))


@kernel
def reconsider(stream: Stream, tick: float) -> None:
    """A lull that was accepted is over with the next burst, which is too usual to be a move."""
    story, course, spread = (
        stream.health.stories[LEVEL_STORY],
        stream.health.course,
        spread_of(stream),
    )
    is_burst = course.sign * (story.expected - tick) > th.NEAR * spread
    if is_burst and course.worst < spread and not course.is_seasonal and may_return(stream):
        accept(stream, story.expected)
        course.was_accepted = False


@kernel
def accept(stream: Stream, level: float) -> None:
    """Expect this level from now on."""
    health = stream.health
    health.baseline.level += level - usual_level(health.baseline, stream.count)
    calendar.accept(health.calendar)
    settle(stream)


@kernel
def settle(stream: Stream) -> None:
    """What led up to now has been told."""
    ladder.overstays(stream.health.by_ticks, 0, 1.0)
    ladder.settle(stream.health.by_ticks)
    ladder.settle(stream.health.by_slots)
    calendar.settle(stream.health.calendar)
    stream.health.lead = math.nan
