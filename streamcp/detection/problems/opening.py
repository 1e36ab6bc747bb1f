"""Whether a change, a departure or a breach is news, and so opens or worsens a problem of level."""

import math

from streamcp.compiled import kernel
from streamcp.detection.alarms.envelope import has_collapsed
from streamcp.detection.changes.bounds import (
    bound_at,
    bounds_of,
    breach_to_page,
    breached,
    note_page,
)
from streamcp.detection.changes.move import is_moving, is_on_trial
from streamcp.detection.problems import thresholds as th
from streamcp.detection.problems.baseline import forget, spread_of, usual_level
from streamcp.detection.problems.calendar import SLOT, unit_at
from streamcp.detection.problems.level import (
    accept,
    begin_level,
    close_level,
    closing_mark,
    may_return,
    note_level,
    page_level,
)
from streamcp.detection.problems.residual import baseline_now
from streamcp.detection.problems.story import begin_story, cite, page, unrest_of
from streamcp.detection.readings.window import oldest, raw, slot_at, time_now
from streamcp.detection.state.health import BOUND, LEVEL_STORY, RECOVERED, STUCK_STORY
from streamcp.detection.state.stream import Stream, Window
from streamcp.detection.state.workspace import CRITICAL, Parameters, Workspace
from streamcp.detection.thresholds import SHORTEST_LEVEL
from streamcp.readings import NO_TIME


@kernel
def weigh_move(stream: Stream, window: Window, work: Workspace, level: float) -> None:
    """The latest move has paged as a change. It is a problem once it is large beside the spread."""
    health, move, sign = stream.health, stream.move, stream.move.sign
    story, course, before = health.stories[LEVEL_STORY], health.course, stream.move.change.before
    if move.told == 0 or not (is_on_trial(move) or is_moving(move)):
        health.lead = math.nan
        return
    size = sign * (level - before - health.baseline.slope * (stream.count - move.place))
    needed = _size_needed(stream, window, level, size, work.params)
    if size <= needed:
        return
    if story.is_open and sign == course.sign:
        cite(story, move.change)
        now = sign * (level - story.expected)
        is_fresh = move.place > story.paged + th.PAUSE and size > th.FRESH * course.worst
        if not (is_fresh and now > course.worst):
            return
        note_level(stream, window, now)
    else:
        usual = usual_level(health.baseline, move.place)
        offset = 0.0 if health.calendar.has_pattern else before - usual
        if not _make_way(stream, window, work, sign, level, needed):
            return
        begin_level(stream, window, work, (sign, level, offset), SHORTEST_LEVEL)
        if not move.is_sharp or move.place < oldest(stream, window):  # a slope begins at its foot
            begin_story(story, move.change.index, move.change.time)
        cite(story, move.change)
    if course.worst > (0.0 if move.change.severity == CRITICAL else th.ASIDE * health.lead):
        page_level(stream, window, work, course.worst)
        health.lead = math.nan


@kernel
def _size_needed(
    stream: Stream, window: Window, level: float, size: float, params: Parameters
) -> float:
    """Of the latest move; infinite if it has not left the baseline.

    A slow move may be the stream's own wander, above all if little of that has been seen.
    """
    health, move, age = stream.health, stream.move, stream.count - stream.move.place
    sign, before = move.sign, move.change.before
    usual = baseline_now(stream, window, health.calendar.has_pattern)
    has_gone_on = sign * (level - move.landing) > abs(move.landing - before)
    slowness = age / (age + th.SLOW) if has_gone_on or not move.is_sharp else 0.0
    youth = (th.YOUNG_CROSSINGS + th.YOUNG_DRIFT * slowness) / (1 + health.baseline.crossings)
    caution, brevity = params.caution * unrest_of(stream), 1 + th.BRIEF / age
    needed, away = caution * th.LEAST_STEP * (brevity + youth) * health.lead, sign * (level - usual)
    is_promised = move.change.severity == CRITICAL and size >= params.critical_change
    if is_promised or has_collapsed(level, min(before, usual)):
        needed = 0.0
    if health.calendar.has_pattern:
        unit = math.hypot(
            unit_at(health.calendar, stream.intake.time // SLOT), stream.noise.settled
        )
        needed = min(needed, caution * th.SEASON_GATE * brevity * unit)
        # The level may be the mean of hours, and the pattern moves on.
        away = min(away, sign * (raw(slot_at(window, stream.count - 1)) - usual))
        return needed if away > th.AWAY_SEASON * needed else math.inf
    may_be_return = sign * (usual - before) > th.NEAR * health.lead
    has_left = away > max(th.AWAY_DRIFT * slowness * needed, health.lead * may_be_return)
    return needed if has_left else math.inf


@kernel
def weigh_departure(
    stream: Stream, window: Window, work: Workspace, sign: int, level: float, readings: int
) -> None:
    """The stream has stayed too far from its baseline, for so many readings."""
    health, params, spread = stream.health, work.params, spread_of(stream)
    story, course = health.stories[LEVEL_STORY], health.course
    if (story.is_open and sign == course.sign) or health.stories[STUCK_STORY].is_open:
        return
    usual = baseline_now(stream, window, health.calendar.has_pattern)
    size = sign * (level - usual)
    least = max(
        (th.TRIFLE if health.calendar.has_pattern else th.ASIDE) * spread,
        params.min_change,
        params.min_relative_change * abs(usual),
    )
    is_large = (params.watches_level and size > least) or size >= params.critical_change
    is_wanted = is_large and params.direction != -sign
    if not (is_wanted and _make_way(stream, window, work, sign, level, spread)):
        return
    begin_level(stream, window, work, (sign, level, 0.0), readings)
    if readings > len(window):  # it began before what the fit can see
        time = time_now(stream, window)
        time -= int(readings * stream.intake.pace) if time != NO_TIME else 0
        begin_story(story, max(stream.intake.index - readings, 0), time)
    if course.worst > least / 2 and stream.intake.index - story.index >= params.min_duration:
        if stream.move.told > 0 and stream.move.change.detected_index >= story.index:
            cite(story, stream.move.change)
        page_level(stream, window, work, course.worst)


@kernel
def weigh_breach(stream: Stream, window: Window, work: Workspace) -> None:
    """Each breach of a bound pages, whatever else is known."""
    health, story, course = stream.health, stream.health.stories[LEVEL_STORY], stream.health.course
    severity = breach_to_page(stream)
    if not severity:
        return
    bounds = bounds_of(stream, severity)
    sign, level = bounds.sign, bounds.total / bounds.run
    if story.is_open and course.sign != sign:
        close_level(stream, window, work, RECOVERED, stream.count - 1)
    if health.baseline.ticks == 0:
        forget(health.baseline, level, stream.count)
    if not story.is_open:
        begin_level(stream, window, work, (sign, level, 0.0), bounds.run)
    course.has_breached, story.basis, story.level = True, BOUND, level
    story.expected = bound_at(severity, sign, work.params)
    if stream.move.change.key == bounds.key:
        cite(story, stream.move.change)
    elif work.notice_count and work.notices[work.notice_count - 1].change.key == bounds.key:
        cite(story, work.notices[work.notice_count - 1].change)
    course.told = course.worst
    note_page(stream, severity)
    page(stream, window, work, LEVEL_STORY, severity)


@kernel
def _make_way(
    stream: Stream, window: Window, work: Workspace, sign: int, level: float, least: float
) -> bool:
    """Close any open problem, which went the other way. False if this is the last one's tail."""
    health = stream.health
    story, course = health.stories[LEVEL_STORY], health.course
    from_usual = sign * (level - baseline_now(stream, window, course.is_seasonal))
    is_soon = stream.count - story.paged < th.RETURN_READINGS
    if sign == course.sign and is_soon and not course.was_accepted:
        return from_usual > closing_mark(stream, course.worst)  # or it has just recovered to this
    if sign == -course.sign and (story.is_open or may_return(stream)):
        beyond = sign * (level - story.expected)
        if not course.was_accepted:
            beyond = from_usual if course.is_seasonal else min(beyond, from_usual)
        overshoot = max(min(th.OVERSHOOT * course.worst, th.NEAR * spread_of(stream)), least)
        is_down = sign < 0 and has_collapsed(level, min(stream.envelope.ground[0], story.expected))
        if breached(stream) or (beyond < overshoot and not is_down):
            if course.was_accepted:
                accept(stream, level)
            return False
    if story.is_open:
        close_level(stream, window, work, RECOVERED, stream.count - 1)
    return True
