"""Has it ever stayed this far from what was expected, for this long?

Each rung has blocks four times as long as the one below. Its *departure* is the least of the latest
blocks' mean residuals, if they all have one sign. What is usual for it is the second largest among
the peaks of the last twelve periods, so that one incident changes nothing, and two change little.
A further row keeps the peaks of what lasts: `overstays` for ticks, and `accumulate` for slots.
"""

import math
from typing import NamedTuple

from streamcp.compiled import kernel
from streamcp.detection.problems import thresholds as th
from streamcp.detection.problems.codes import decode, encode, narrowed
from streamcp.detection.state.health import PERIODS, RUN, RUNGS, STAY, Ladder

FIRST_SPAN = 4  # steps; periods double in length until they are `LONGEST_PERIOD`
LONGEST_SPAN = 1 << 29  # problems end periods too, so doubling might never stop


class Rule(NamedTuple):
    """A rung's limit is caution × (MARGIN × usual + least)."""

    shortest: int  # steps that rung 0 looks at
    brief: float  # `least` for rung 0
    least: float  # and for the others
    caution: float
    unrest: float  # more of it at the first two rungs: brief trouble must not hide lasting trouble


@kernel
def climb(ladder: Ladder, residual: float, rule: Rule) -> tuple[int, int]:
    """Take a step. Gives the direction of a departure past its limit, or 0; and its steps."""
    ladder.steps += 1
    block, number, sign, steps = narrowed(residual), ladder.steps, 0, 0
    for rung in range(RUNGS):
        blocks, run = ladder.blocks[rung], RUN if rung else rule.shortest
        blocks[number % RUN] = low = high = block
        for back in range(1, run):
            earlier = blocks[(number - back) % RUN]
            low, high = min(low, earlier), max(high, earlier)
        side, departure = int(low > 0), max(low, -high)
        is_unusual = departure > _usual(ladder, rung, side)  # seldom, which spares the rest
        is_due = is_unusual and sign == 0 and (2 * side - 1) * residual > departure / 2
        if is_due and departure > _limit(ladder, rung, side, rule):
            sign, steps = 2 * side - 1, run * ladder.steps // number
        ladder.peak[rung, side] = max(ladder.peak[rung, side], departure)
        if rung > 0:
            if number % RUN:
                break
            block, number = (blocks[0] + blocks[1] + blocks[2] + blocks[3]) / RUN, number // RUN
    return sign, steps


@kernel
def _usual(ladder: Ladder, row: int, side: int) -> float:
    return decode(ladder.usual[row, side])


@kernel
def _limit(ladder: Ladder, rung: int, side: int, rule: Rule) -> float:
    seen = ladder.steps / RUN**rung  # times the rung's length
    least = max(rule.least, th.OF_BRIEF * _usual(ladder, 0, side)) if rung else rule.brief
    youth = (th.YOUNG_LADDER / seen) ** 2
    caution = rule.caution * (rule.unrest if rung < 2 else 1.0) * (1 + youth)
    limit = caution * (th.MARGIN * _usual(ladder, rung, side) + least)
    return limit if ladder.steps >= th.FEWEST_STEPS else math.inf


@kernel
def overstays(ladder: Ladder, side: int, caution: float) -> bool:
    """Take a step that is clearly on this side, or on neither (0). Has it stayed far too long?"""
    if ladder.stay * side <= 0 and ladder.stay != 0:
        was = int(ladder.stay > 0)
        ladder.peak[STAY, was] = max(ladder.peak[STAY, was], abs(ladder.stay))
        ladder.stay, ladder.stays = 0, min(ladder.stays + 1, 1 << 20)
    ladder.stay += side * (abs(ladder.stay) < 1 << 30)
    usual = max(_usual(ladder, STAY, int(side > 0)), RUN)
    if abs(ladder.stay) <= usual:
        return False
    youth = (th.YOUNG_STAYS / (1 + ladder.stays)) ** 2
    return abs(ladder.stay) > caution * (1 + youth) * th.OVERSTAY * usual


@kernel
def accumulate(ladder: Ladder, residual: float, caution: float) -> tuple[int, int]:
    """Take a step of a CUSUM, which hears what is slight at each step. Gives what `climb` does."""
    residual = min(max(residual, -th.CLIP), th.CLIP)
    up, down = max(ladder.total, 0.0) + residual, max(-ladder.total, 0.0) - residual
    sign, side, total = 1 if up > down else -1, int(up > down), max(up, down, th.DRIFT) - th.DRIFT
    ladder.stay = ladder.stay + 1 if ladder.total * sign > 0 else 1
    ladder.total, ladder.peak[STAY, side] = sign * total, max(ladder.peak[STAY, side], total)
    limit = caution * (th.MARGIN_SUM * _usual(ladder, STAY, side) + th.LEAST_SUM)
    is_past = total > limit and sign * residual > th.DRIFT and ladder.steps >= th.FEWEST_STEPS
    return sign * is_past, ladder.stay


@kernel
def age(ladder: Ladder, seconds: float) -> None:
    """Count a step outside any problem. A problem is thus within one period, however long."""
    ladder.due, ladder.seconds = ladder.due + 1, ladder.seconds + seconds
    ladder.span = max(ladder.span, FIRST_SPAN)
    if ladder.due >= ladder.span or (
        ladder.seconds >= th.LONGEST_PERIOD and ladder.due >= FIRST_SPAN
    ):
        end_period(ladder)


@kernel
def end_period(ladder: Ladder) -> None:
    is_merged = ladder.periods == PERIODS - 1 and not ladder.is_grown
    ladder.is_grown |= ladder.seconds >= th.LONGEST_PERIOD
    for rung in range(RUNGS + 1):
        for side in range(2):
            peaks = ladder.peaks[rung, side]
            peaks[ladder.periods % PERIODS] = encode(ladder.peak[rung, side])
            first = second = third = 0
            for k in range(PERIODS):  # the codes of positive numbers are in their order
                third = max(third, min(second, int(peaks[k])))
                first, second = max(first, int(peaks[k])), max(second, min(first, int(peaks[k])))
            usual = min(decode(second), th.LONE_PEAK * decode(third))
            ladder.usual[rung, side], ladder.peak[rung, side] = encode(usual), 0.0
            for k in range(PERIODS * is_merged):
                peaks[k] = max(peaks[2 * k], peaks[2 * k + 1]) if 2 * k < PERIODS else 0
    ladder.periods = PERIODS // 2 if is_merged else (ladder.periods + 1) % PERIODS
    ladder.span, ladder.due, ladder.seconds = min(ladder.span << is_merged, LONGEST_SPAN), 0, 0.0


@kernel
def settle(ladder: Ladder) -> None:
    """A problem has closed. It counts as one peak, and its blocks raise no other."""
    ladder.total = 0.0
    end_period(ladder)
    for rung in range(RUNGS):
        for k in range(RUN):
            ladder.blocks[rung, k] = 0.0


@kernel
def clear(ladder: Ladder) -> None:
    ladder.steps = ladder.span = ladder.due = ladder.periods = ladder.stay = ladder.stays = 0
    ladder.is_grown, ladder.total = False, 0.0
    for rung in range(RUNGS + 1):
        for side in range(2):
            ladder.peak[rung, side], ladder.usual[rung, side] = 0.0, 0
            for k in range(PERIODS):
                ladder.peaks[rung, side, k] = 0
