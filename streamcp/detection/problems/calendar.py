"""The daily and weekly pattern, from the mean of each half hour of the last three weeks.

What is expected is the usual day, the usual such weekday, or yesterday: whichever has been nearest.
The others, and the usual day an hour early or late, excuse a reading while they are about as near.
So a weekend, a second holiday or a change of the clocks needs no rule of its own.
"""

import math

import numpy as np

from streamcp.compiled import inline_kernel, kernel
from streamcp.detection.problems import thresholds as th
from streamcp.detection.problems.baseline import learning_rate
from streamcp.detection.problems.codes import UNKNOWN, decode, encode, narrowed
from streamcp.detection.state.health import (
    DAILY,
    DAYS,
    EARLY,
    FLAT,
    FORECASTS,
    HABIT_SLOTS,
    LATE,
    NEARBY,
    SLOTS,
    WEEKLY,
    YESTERDAY,
    Calendar,
    Knots,
)
from streamcp.readings import SECOND

DAY_SECONDS, WEEK = 86400, 7
SLOT_SECONDS, HOUR = DAY_SECONDS // SLOTS, SLOTS // 24
SLOT = SLOT_SECONDS * SECOND
TROUBLED = 1  # the last bit of a slot's code says that the stream was not as usual
NEARER = (1 + th.PATTERN) / 2  # the share of an error that is clearly less
HABIT_CODE = 16  # times the root of a score, which then fits in a byte


@kernel
def _median(calendar: Calendar, slot: int, apart: int, days: int, left_out: int) -> float:
    """Of this slot on so many earlier days with readings. Within a departure, from before that."""
    first, is_frozen = apart, calendar.frozen[0] < slot <= calendar.frozen[1]
    first += (slot - calendar.frozen[0]) // (SLOTS * apart) * apart if is_frozen else 0
    a = b = c = d = -math.inf  # the four largest
    count = troubled = 0
    usual = math.nan
    for back in range(first, DAYS, apart):
        day = calendar.days[(slot // SLOTS + 1 - back) % DAYS]
        code = int(day.slots[slot % SLOTS])
        if day.number != slot // SLOTS + 1 - back:
            continue
        if code != UNKNOWN and not code & left_out:
            value, count = day.origin + decode(code & ~TROUBLED), count + 1
            troubled, usual = troubled + (code & TROUBLED), usual if code & TROUBLED else value
            d, c = max(d, min(c, value)), max(c, min(b, value))
            b, a = max(b, min(a, value)), max(a, value)
        days -= 1
        if days == 0:
            break
    if count == 0 or (count == 2 and troubled == 1):  # the median of two would be half trouble
        return usual
    return (a, b, c, d)[(count - 1) // 2] / 2 + (a, b, c, d)[count // 2] / 2


@kernel
def forecast(calendar: Calendar, which: int, slot: int) -> float:
    """Where another knows nothing, the daily forecast stands in. That may be NaN."""
    value = math.nan
    if which in (WEEKLY, YESTERDAY):
        is_weekly = which == WEEKLY
        apart, days, left_out = (WEEK, DAYS // WEEK, 0) if is_weekly else (1, 1, TROUBLED)
        value = _median(calendar, slot, apart, days, left_out)
    elif which != DAILY:
        value = _daily(calendar, slot + (HOUR if which == EARLY else -HOUR))
    return _daily(calendar, slot) if math.isnan(value) else value


@inline_kernel
def _daily(calendar: Calendar, slot: int) -> float:
    if abs(slot - calendar.slot) <= HOUR:
        return float(calendar.daily[slot % NEARBY])
    return _median(calendar, slot, 1, WEEK, 0)


@kernel
def knots_at(calendar: Calendar, slot: int, pace: float) -> Knots:
    """NaN without a pattern. Readings that come several to a slot get a line through them."""
    if calendar.chosen == FLAT:
        return math.nan, math.nan, math.nan
    before = here = after = forecast(calendar, calendar.chosen, slot)
    if pace < 0.75 * SLOT_SECONDS:
        before = forecast(calendar, calendar.chosen, slot - 1)
        after = forecast(calendar, calendar.chosen, slot + 1)
    return here if math.isnan(before) else before, here, here if math.isnan(after) else after


@kernel
def scatter_at(calendar: Calendar, slot: int, pace: float) -> float:
    """The mean absolute residual at this time of day, or near it. 0 until that is known."""
    here, apart = decode(calendar.scatter[slot % SLOTS]), HOUR if pace > 1.5 * SLOT_SECONDS else 1
    before = decode(calendar.scatter[(slot - apart) % SLOTS]) or here
    after = decode(calendar.scatter[(slot + apart) % SLOTS]) or here
    is_known = here > 0 and _days(calendar.scattered, pace) > 2
    return max(here, (before + here + after) / 3) if is_known else 0.0


@inline_kernel
def _days(slots: int, pace: float) -> float:
    return slots * max(pace, SLOT_SECONDS) / DAY_SECONDS


@inline_kernel
def _error(calendar: Calendar, which: int) -> float:
    return float(calendar.lately[which] + th.LASTING_WEIGHT * calendar.lasting[which])


@kernel
def begin_slot(calendar: Calendar, slot: int, flat: float, pace: float) -> None:
    """Work out all that the readings of this slot will need. `flat` is the baseline's forecast."""
    is_next = 0 < slot - calendar.slot <= 2 * HOUR
    for near in range(calendar.slot + HOUR + 1 if is_next else slot - HOUR, slot + HOUR + 1):
        calendar.daily[near % NEARBY] = _median(calendar, near, 1, WEEK, 0)
    for skipped in range(max(calendar.slot, slot - HABIT_SLOTS) + 1, slot + 1):
        calendar.habits[skipped % HABIT_SLOTS] = 0
    calendar.slot, calendar.forecasts[FLAT], least = slot, flat, math.inf
    for which in range(FLAT):
        calendar.forecasts[which] = forecast(calendar, which, slot)
        least = min(least, _error(calendar, which))
    calendar.knots[0], calendar.knots[1], calendar.knots[2] = knots_at(calendar, slot, pace)
    calendar.low = calendar.high = 0.0
    for which in range(0 if math.isnan(calendar.knots[1]) else FLAT):
        is_plausible = _error(calendar, which) <= th.PLAUSIBLE * least
        other = narrowed(calendar.forecasts[which] - calendar.knots[1]) * is_plausible
        calendar.low, calendar.high = min(calendar.low, other), max(calendar.high, other)
    scatter = scatter_at(calendar, slot, pace)
    scale = scatter / calendar.mean_scatter if scatter > 0 < calendar.mean_scatter else 1.0
    calendar.weight = (1 + th.POOLING) / (scale + th.POOLING)
    calendar.discount = 1 / max(th.HABIT * _habit(calendar, slot), 1.0)


@inline_kernel
def _habit(calendar: Calendar, slot: int) -> float:
    """The score that this time of day has reached on two or three days of the last week."""
    first = second = third = 0
    for back in range(SLOTS, (WEEK + 1) * SLOTS, SLOTS):
        code = 0
        for near in range(slot - back - 1, slot - back + 2):
            code = max(code, int(calendar.habits[near % HABIT_SLOTS]))
        third, second = max(third, min(second, code)), max(second, min(first, code))
        first = max(first, code)
    return (second * second + third * third) / (2 * HABIT_CODE**2)


@kernel
def end_slot(calendar: Calendar, error: float, pace: float, may_choose: bool) -> None:
    """`error` is the baseline's. Only the start of a departure is learned from: it may recur."""
    value, number = calendar.total / calendar.count, calendar.slot // SLOTS + 1
    day = calendar.days[number % DAYS]
    if day.number != number:
        day.number, day.origin = number, value
        for slot in range(SLOTS):
            day.slots[slot] = UNKNOWN
    day.slots[calendar.slot % SLOTS] = encode(value - day.origin) & ~TROUBLED | calendar.is_troubled
    lasted = calendar.slot - calendar.frozen[0] if calendar.slot < calendar.frozen[1] else 0
    if not math.isnan(calendar.forecasts[DAILY]):
        _grade_forecasts(calendar, value, error, pace, lasted < SLOTS)
        if may_choose:
            _choose(calendar, pace)
    if lasted < 2 * HOUR:
        _learn_scatter(calendar, calendar.misses / calendar.count, pace)
        code = min(HABIT_CODE * math.sqrt(calendar.peak) + 0.5, 255.0)
        calendar.habits[calendar.slot % HABIT_SLOTS] = int(code)
    calendar.total = calendar.misses = calendar.peak = 0.0
    calendar.count, calendar.is_troubled = 0, False


@inline_kernel
def _weekly_rate(slots: int, pace: float) -> float:
    return learning_rate(slots, min(_days(1, pace), 1.0) / WEEK)


@inline_kernel
def _grade_forecasts(
    calendar: Calendar, value: float, error: float, pace: float, is_lasting: bool
) -> None:
    calendar.known = min(calendar.known + is_lasting, 1 << 20)
    slowly = _weekly_rate(calendar.known, pace) if is_lasting else 0.0
    quickly, most = min(max(pace, SLOT_SECONDS) / th.LATELY, 0.5), math.inf
    if _days(calendar.known, pace) > 2:
        most = th.CLIP * max(calendar.lasting[FLAT], error)
    for which in range(FORECASTS):
        miss = abs(narrowed(value - calendar.forecasts[which]))
        calendar.lately[which] += (miss - calendar.lately[which]) * quickly
        # Squared, or any median would beat the mean of a skewed stream.
        square = (1 - slowly) * np.float64(calendar.lasting[which]) ** 2 + slowly * min(
            miss, most
        ) ** 2
        calendar.lasting[which] = math.sqrt(square)


@kernel
def _choose(calendar: Calendar, pace: float) -> None:
    best = YESTERDAY if _error(calendar, YESTERDAY) < _error(calendar, WEEKLY) else WEEKLY
    best = best if _error(calendar, best) < NEARER * _error(calendar, DAILY) else DAILY
    least = min(calendar.lasting[DAILY], calendar.lasting[WEEKLY], calendar.lasting[YESTERDAY])
    share = th.PATTERN if calendar.chosen == FLAT else NEARER
    has_pattern = _days(calendar.known, pace) >= 1 and least < share * calendar.lasting[FLAT]
    calendar.chosen = best if has_pattern else FLAT


@inline_kernel
def _learn_scatter(calendar: Calendar, miss: float, pace: float) -> None:
    calendar.scattered = min(calendar.scattered + 1, 1 << 20)
    days, mean = _days(calendar.scattered, pace), calendar.mean_scatter
    scatter = decode(calendar.scatter[calendar.slot % SLOTS])
    if days > 2 and mean > 0:
        scatter = scatter or mean
        miss = min(miss, th.CLIP * (scatter + mean) / 2)
    scatter += (miss - scatter) * min(learning_rate(days, 1 / WEEK), 1.0)
    calendar.scatter[calendar.slot % SLOTS] = encode(scatter)
    calendar.mean_scatter += (miss - mean) * _weekly_rate(calendar.scattered, pace)


@kernel
def accept(calendar: Calendar, shift: float, pace: float) -> None:
    """What was trouble is normal: expect yesterday, with what came before the trouble moved."""
    for slot in range(calendar.slot - SLOTS, calendar.slot):
        day = calendar.days[(slot // SLOTS + 1) % DAYS]
        code = int(day.slots[slot % SLOTS])
        if day.number == slot // SLOTS + 1 and code != UNKNOWN:
            moved = encode(decode(code & ~TROUBLED) + shift * (not code & TROUBLED))
            day.slots[slot % SLOTS] = moved & ~TROUBLED
    calendar.is_troubled = False
    if calendar.chosen != FLAT:
        for which in range(LATE + 1):
            calendar.lately[which] = max(calendar.lately[which], abs(shift)) * (which != YESTERDAY)
        _choose(calendar, pace)
