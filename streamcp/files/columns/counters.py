"""Columns that count time or rows. They are no sensors, whatever they are called."""

import numpy as np

from streamcp.files.cells import Kind
from streamcp.files.columns.column import Column
from streamcp.files.columns.interleaving import evenness
from streamcp.files.spelling import roles
from streamcp.readings import Floats

_SECONDS_IN_A_UNIT = np.array([1e-6, 1e-3, 1, 60, 3600, 86_400, 604_800, 31_557_600])
_ROUNDS = (24, 60, 1440, 2400, 86_400, 604_800)  # at which a clock starts again, by its unit


def without_counters(columns: list[Column], times: Floats | None) -> list[Column]:
    numeric = [c for c in columns if c.kind is Kind.NUMBER]
    found = [c for c in numeric if (c.key in roles.CALENDAR and c.is_whole) or counts(c, times)]
    if times is None:
        found += [part for finest in found for part in _coarser_parts(finest, numeric)]
        found += [c for c in numeric if c.index == 0 and c.distinct > 50 and all(c.steps > 0)]
    else:
        found += [c for c in numeric if c.is_whole and _restates_the_date(c, times)]
    return [c for c in columns if c not in found] if set(numeric) - set(found) else columns


@np.errstate(all="ignore")
def undated_time(columns: list[Column]) -> list[Column]:
    """A time of day in any unit, and then the days or weeks that it counts through."""
    unnamed = [c for c in columns[:10] if not roles.NAME.fullmatch(c.key)]
    for clock in (c for c in reversed(unnamed) if c.kind is not Kind.TEXT and c.distinct > 5):
        top, step = np.max(clock.instants), np.median(clock.steps)
        if any(top <= whole <= 1.05 * top + abs(step) for whole in _ROUNDS):
            parts, wraps = _coarser_parts(clock, unnamed, gaps=2), clock.steps * step < 0
            agree = step * sum(np.nansum(np.sign(part.steps[wraps])) for part in parts) > 0
            is_a_run = 24 < top <= 60 and len(parts) == 1 and roles.MAYBE_TIME.fullmatch(clock.key)
            if agree and not is_a_run and (clock.kind is Kind.CLOCK or counts(clock)):
                return [clock, *parts]
    return []


def _coarser_parts(finest: Column, columns: list[Column], gaps: int = 0) -> list[Column]:
    """They lead the row, and move only when the finest starts again, or over a gap in the rows."""
    goes_on = finest.steps * np.nansum(np.sign(finest.steps)) >= 0
    lead = [c for c in columns if c.index < finest.index and c.kind is Kind.NUMBER]
    is_coarser = all(c.is_whole and np.count_nonzero(c.steps[goes_on]) <= gaps for c in lead)
    return lead if is_coarser else []


@np.errstate(all="ignore")
def _restates_the_date(column: Column, times: Floats) -> bool:
    """A part of it, such as the month, which may hardly move in the first rows."""
    is_known = ~np.isnan(times + column.instants)
    days = times[is_known].astype("datetime64[s]").astype("datetime64[D]")
    year, month = divmod(days.astype("datetime64[M]").astype(int), 12)
    thursday = ((days.astype(int) + 3) // 7 * 7).astype("datetime64[D]")
    week = (thursday - thursday.astype("datetime64[Y]")).astype(int) // 7
    day = (days - days.astype("datetime64[M]")).astype(int)
    moving = [part + 1 for part in (month // 3, month, week, day) if any(np.diff(part))]
    numbers = column.instants[is_known]
    return any(is_known) and any(np.array_equal(numbers, part) for part in (year + 1970, *moving))


@np.errstate(all="ignore")
def counts(column: Column, times: Floats | None = None) -> bool:
    """It keeps pace with the rows or with the times, as nothing that is measured does."""
    at = np.flatnonzero(abs(column.steps) > 0) + 1
    # A ramp between two levels keeps pace only for a while.
    if len(at) < 5 or 2 * np.ptp(at) < len(column.numbers) or column.key in roles.VALUE:
        return False
    numbers = column.instants[at]
    if column.is_epoch and times is not None:  # unlike a count of bytes that is as large
        return bool(np.mean(abs(column.seconds - times) < 86_400) > 0.9)
    if column.is_epoch:
        return bool(1.4e9 < column.seconds[at[0]] < 2e9 and evenness(np.diff(numbers), 0.5) > 0.5)
    digit = 0.1 ** max(len(cell.partition(".")[2]) for cell in column.cells[:100])
    for each in [numbers, *([numbers // 100 * 60 + numbers % 100] * column.is_hhmm)]:
        steps, rows = np.diff(each), np.diff(at)
        wraps = (steps * np.median(steps) < 0) & (abs(steps) > 0.8 * np.ptp(each))
        due = np.median(steps / rows) * rows
        # A fraction of a day or of a year is rounded, so its steps differ in the last digit.
        slack = 1e-6 * abs(due) + 1.1 * digit * (3 * digit < np.minimum(due, 0.01))
        # A historian draws straight lines between its points too, but not in whole numbers.
        fits = [(abs(steps - due) <= slack) & (times is None or column.is_whole)]
        if times is not None:
            spans = np.diff(times[at])
            rate = steps[is_along := steps * spans > 0].sum() / spans[is_along].sum()
            is_a_unit = any(abs(rate * _SECONDS_IN_A_UNIT - 1) < 0.02)
            fits.append((abs(steps - rate * spans) <= rate + 1.1 * digit) & is_along & is_a_unit)
        if any(np.mean(fit | wraps) > 0.9 > 3 * wraps.mean() for fit in fits):
            return True
    return False
