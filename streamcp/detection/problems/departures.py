"""Runs the two ladders: ticks against the baseline, and half hours against the calendar."""

import math

from streamcp.compiled import kernel
from streamcp.detection.changes.routine import is_known_state
from streamcp.detection.problems import calendar, ladder
from streamcp.detection.problems import thresholds as th
from streamcp.detection.problems.baseline import spread_of, usual_level
from streamcp.detection.problems.calendar import DAY_SECONDS, SLOT, SLOT_SECONDS
from streamcp.detection.problems.ladder import Rule
from streamcp.detection.problems.opening import weigh_departure
from streamcp.detection.problems.story import is_troubled, unrest_of
from streamcp.detection.state.health import SLOTS, Tick
from streamcp.detection.state.stream import Stream, Window
from streamcp.detection.state.workspace import Workspace
from streamcp.readings import SECOND


@kernel
def climb_by_ticks(stream: Stream, window: Window, work: Workspace, tick: Tick) -> None:
    health, spread = stream.health, spread_of(stream)
    residual = tick.value - usual_level(health.baseline, stream.count)
    caution = work.params.caution * (1 + th.YOUNG_CROSSINGS / (1 + health.baseline.crossings))
    shortest = 1 if tick.pace > 0.95 * SLOT_SECONDS else 2  # half an hour, in however few readings
    brief, least = th.BRIEF_BY_TICKS * spread, th.LEAST * spread
    rule = Rule(shortest, brief, least, caution, unrest_of(stream))
    sign, steps = ladder.climb(health.by_ticks, residual, rule)
    if sign != 0 and not health.calendar.has_pattern:
        memory = th.MEMORY / tick.pace
        sign *= not is_known_state(stream, sign, tick.value, steps * tick.readings, memory)
    side = int(residual > th.ASIDE * spread) - int(residual < -th.ASIDE * spread)
    if ladder.overstays(health.by_ticks, side, caution * rule.unrest) and sign == 0:
        sign, steps = side, abs(health.by_ticks.stay)
    if sign != 0:
        weigh_departure(stream, window, work, sign, tick.value, steps * tick.readings)


@kernel
def add_to_slot(stream: Stream, window: Window, work: Workspace, tick: Tick) -> None:
    """A slot ends with the last tick that is expected in it."""
    days, slot = stream.health.calendar, tick.time // SLOT
    if days.ticks and slot != days.slot:
        _end_slot(stream, window, work, tick)
    elif slot == days.slot and not days.ticks:
        return
    if slot // SLOTS + 1 != days.today:
        trend = stream.health.baseline.slope * DAY_SECONDS / tick.pace
        calendar.begin_day(days, slot // SLOTS + 1, tick.value, trend, work)
    days.slot, days.total, days.ticks = slot, days.total + tick.value, days.ticks + 1
    if (tick.time + int(tick.readings * tick.pace * SECOND)) // SLOT > slot:
        _end_slot(stream, window, work, tick)


@kernel
def _end_slot(stream: Stream, window: Window, work: Workspace, tick: Tick) -> None:
    days = stream.health.calendar
    value, seconds = days.total / days.ticks, max(SLOT_SECONDS, tick.pace)
    days.total, days.ticks = 0.0, 0
    if not math.isnan(calendar.forecast(days, days.chosen, days.slot)):
        unit = max(calendar.unit_at(days, days.slot), spread_of(stream) / 1000)
        calendar.score(days, value, seconds, not is_troubled(stream))
        is_ready = days.resting == 0 and days.known * seconds >= DAY_SECONDS
        if is_ready and unit > 0 and days.known * seconds >= th.FIRST_DAYS * DAY_SECONDS:
            _climb_by_slots(stream, window, work, value, unit, seconds)
        days.resting = max(days.resting - int(seconds / SLOT_SECONDS + 0.5), 0)
        if not is_troubled(stream):
            days.has_pattern = is_ready and days.amplitude > th.PATTERN * days.error
    calendar.record(days, value, is_troubled(stream))


@kernel
def _climb_by_slots(
    stream: Stream, window: Window, work: Workspace, value: float, unit: float, seconds: float
) -> None:
    days, by_slots = stream.health.calendar, stream.health.by_slots
    expected = days.origin + calendar.forecast(days, days.chosen, days.slot)
    residual = (value - expected) / unit
    # In the busy hours a fall to nothing counts fourfold: it is no mere cloudy day.
    if residual < 0 < spread_of(stream) < expected:
        residual *= (2 / (1 + math.sqrt(max(value, 0.0) / expected))) ** 2
    youth = (th.YOUNG_DAYS * DAY_SECONDS / ((by_slots.steps + 1) * seconds)) ** 2
    caution = work.params.caution * (1 + min(youth, th.MOST_YOUTH))
    rule = Rule(1, th.BRIEF_BY_SLOTS, th.LEAST, caution, unrest_of(stream))
    sign, steps = ladder.climb(by_slots, residual, rule)
    summed = ladder.accumulate(by_slots, residual, caution * rule.unrest)
    sign, steps = (sign, steps) if sign else summed
    if sign != 0 and days.has_pattern:
        readings = steps * seconds * SECOND / max(stream.intake.pace, 1000.0)
        weigh_departure(stream, window, work, sign, value, max(int(readings + 0.5), 1))
    if not is_troubled(stream):
        ladder.age(by_slots, seconds)
