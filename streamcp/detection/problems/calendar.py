"""The daily and weekly pattern, from the last three weeks by the half hour.

There are five forecasts: the usual day, the usual such weekday, yesterday, and the usual day an
hour early or late. The one that has been nearest lately is what is expected, so a weekend, a second
holiday or a change of the clocks needs no rule of its own. Each *leans* slowly towards the
readings, as weather or demand moves whole days up and down.
"""

import math

from streamcp.compiled import inline_kernel, kernel
from streamcp.detection.problems import thresholds as th
from streamcp.detection.problems.codes import UNKNOWN, decode, encode, narrowed
from streamcp.detection.state.health import (
    DAILY,
    DAYS,
    EARLY,
    FORECASTS,
    SLOTS,
    WEEKLY,
    YESTERDAY,
    Calendar,
)
from streamcp.detection.state.workspace import Workspace
from streamcp.readings import SECOND

DAY_SECONDS = 86400
SLOT_SECONDS = DAY_SECONDS // SLOTS
SLOT = SLOT_SECONDS * SECOND
TROUBLED = 1  # the last bit of a slot's code says that a problem was open
HOUR = SLOTS // 24


@inline_kernel
def forecast(calendar: Calendar, which: int, slot: int) -> float:
    """Less the origin. NaN for a slot in which the stream has had no readings."""
    lean = float(calendar.lean[which]) * decode(calendar.scatter[slot % SLOTS])
    if which >= EARLY:
        which, slot = DAILY, slot + (HOUR if which == EARLY else -HOUR)
    return decode(calendar.profiles[which, slot % SLOTS]) + lean


@kernel
def pattern_at(calendar: Calendar, time: int, pace: float) -> float:
    """Readings that come several to a slot get a line between the slots' centres."""
    slot = time // SLOT
    here = forecast(calendar, calendar.chosen, slot)
    share = (time - slot * SLOT + pace / 2) / SLOT - 0.5
    there = forecast(calendar, calendar.chosen, slot + (1 if share > 0 else -1))
    if pace < 0.75 * SLOT and not math.isnan(there):
        here += (there - here) * abs(share)
    return calendar.origin + here


@kernel
def unit_at(calendar: Calendar, slot: int) -> float:
    """The usual residual at this time of day. Counts and sunshine scatter with their level."""
    return decode(calendar.scatter[slot % SLOTS]) + th.POOLED * calendar.error


@kernel
def record(calendar: Calendar, value: float, is_troubled: bool) -> None:
    day = calendar.days[calendar.today % DAYS]
    day.slots[calendar.slot % SLOTS] = encode(value - day.origin) & ~TROUBLED | int(is_troubled)


@kernel
def settle(calendar: Calendar) -> None:
    """Which forecast was nearest to some trouble says nothing of what comes after it."""
    for which in range(FORECASTS):
        calendar.lately[which] = calendar.error


@kernel
def accept(calendar: Calendar) -> None:
    """What was trouble is normal. It takes a day to become a forecast."""
    calendar.resting, calendar.has_pattern = SLOTS, False
    for number in range(DAYS):
        for slot in range(SLOTS):
            calendar.days[number].slots[slot] &= 0xFFFF - TROUBLED


@kernel
def score(calendar: Calendar, value: float, seconds: float, may_learn: bool) -> None:
    """Note how near each forecast came in the slot that has ended, and choose among them."""
    slot, chosen, value = calendar.slot, calendar.chosen, narrowed(value - calendar.origin)
    miss, unit = abs(value - forecast(calendar, chosen, slot)), unit_at(calendar, slot)
    calendar.known = min(calendar.known + 1, 1 << 20)
    slowly = max(th.FORGET / (calendar.known + th.FORGET - 1), min(seconds / th.LASTING, 0.125))
    quickly, leaning = min(seconds / th.LATELY, 0.5), min(seconds / th.LEAN, 0.25) * may_learn
    tolerated, best = th.LIVE * calendar.lately[chosen], math.inf
    for which in range(FORECASTS):
        residual = value - forecast(calendar, which, slot)
        error = miss if math.isnan(residual) else abs(residual)
        share = th.BETTER * (th.BETTER if which >= EARLY else 1.0)  # clocks seldom change
        # Without a branch, since which forecast is near is hard to predict.
        may_take_over = (
            (calendar.lately[which] <= tolerated)  # one that has just failed explains nothing
            & (error < miss * share)
            & ((miss > th.SWITCH * unit) | (calendar.lasting[which] < calendar.lasting[chosen]))
        )
        calendar.lately[which] += (error - calendar.lately[which]) * quickly
        calendar.lasting[which] += (error - calendar.lasting[which]) * slowly * may_learn
        surprise = residual / max(unit, abs(residual)) if abs(residual) > 0 else 0.0
        calendar.lean[which] += (surprise - th.LEAK * calendar.lean[which]) * leaning
        rank = calendar.lately[which] + th.LASTING_WEIGHT * calendar.lasting[which]
        is_best = (rank < best) & (may_take_over | (which == chosen))
        calendar.chosen, best = which if is_best else calendar.chosen, rank if is_best else best
    if may_learn:
        scatter = decode(calendar.scatter[slot % SLOTS])
        days = calendar.known * seconds / DAY_SECONDS
        if days > th.FIRST_DAYS:
            miss = min(miss, th.CLIP * unit or miss)
        calendar.error += (miss - calendar.error) * slowly
        rate = min(max(th.FORGET / (1 + days), 1 / th.SCATTER_DAYS), 1.0)
        calendar.scatter[slot % SLOTS] = encode(scatter + (miss - scatter) * rate)


@kernel
def begin_day(calendar: Calendar, number: int, level: float, trend: float, work: Workspace) -> None:
    """Make the forecasts, and give the oldest day's place to this one. `trend` is for each day."""
    calendar.today, calendar.origin = number, level
    for which, apart, days in ((DAILY, 1, 7), (WEEKLY, 7, DAYS // 7), (YESTERDAY, 1, 1)):
        _gather(calendar, apart, days, trend, work)
        _sort(work, days)
        _take_median(calendar, which, days, work)
    calendar.amplitude += (_amplitude(calendar) - calendar.amplitude) / 2
    day = calendar.days[number % DAYS]
    if day.number != number:
        day.number, day.origin = number, level
        for slot in range(SLOTS):
            day.slots[slot] = UNKNOWN


@kernel
def _gather(calendar: Calendar, apart: int, days: int, trend: float, work: Workspace) -> None:
    """Lay out earlier days as rows. What is not known is +∞ and -∞ by turns, which cancel."""
    # Trouble that comes on the same day of most weeks is the schedule.
    left_out = TROUBLED if apart == 1 else 0
    for slot in range(SLOTS):
        work.filler[slot] = math.inf
    for row in range(days):
        back = (row + 1) * apart
        day = calendar.days[(calendar.today - back) % DAYS]
        shift = day.origin - calendar.origin + trend * back
        is_kept = day.number == calendar.today - back
        for slot in range(SLOTS):
            code, filler = int(day.slots[slot]), work.filler[slot]
            is_known = is_kept & (code != UNKNOWN) & (code & left_out == 0)
            work.days[row, slot] = shift + decode(code & ~TROUBLED) if is_known else filler
            work.filler[slot] = filler if is_known else -filler


@kernel
def _sort(work: Workspace, rows: int) -> None:
    """Every column at once, which is several times quicker than one by one."""
    for last in range(1, rows):
        for row in range(last, 0, -1):
            for slot in range(SLOTS):
                a, b = work.days[row - 1, slot], work.days[row, slot]
                work.days[row - 1, slot] = a if a < b else b
                work.days[row, slot] = b if a < b else a


@kernel
def _take_median(calendar: Calendar, which: int, rows: int, work: Workspace) -> None:
    """Of an odd number of sorted rows. Where nothing is known, the daily forecast stands in."""
    for slot in range(SLOTS):
        high, below = work.days[rows // 2, slot], work.days[max(rows // 2 - 1, 0), slot]
        middle = encode((high if work.filler[slot] > 0 else below) / 2 + high / 2)
        otherwise = calendar.profiles[DAILY, slot]
        otherwise = otherwise if which != DAILY else UNKNOWN
        calendar.profiles[which, slot] = middle if high < math.inf else otherwise


@kernel
def _amplitude(calendar: Calendar) -> float:
    """Of the daily profile."""
    total = deviation = 0.0
    count = 0
    for slot in range(SLOTS):
        if calendar.profiles[DAILY, slot] != UNKNOWN:
            total, count = total + decode(calendar.profiles[DAILY, slot]), count + 1
    for slot in range(SLOTS):
        if calendar.profiles[DAILY, slot] != UNKNOWN:
            deviation += abs(decode(calendar.profiles[DAILY, slot]) - total / count)
    return deviation / max(count, 1)
