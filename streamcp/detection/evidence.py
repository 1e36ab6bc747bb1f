"""The statistics by which a proposed jump is judged. Places are offsets on the desk."""

import math

from streamcp.compiled import kernel
from streamcp.detection.colour import standard_error
from streamcp.detection.desk import Desk
from streamcp.detection.window import mean

SHORTEST_BASELINE = 3
WATCH_FROM = 0.6  # the share of the threshold from which a jump is followed closely


@kernel
def best_score(desk: Desk, floor: int, place: int, stop: int) -> tuple[float, int]:
    """The jump at `place` in standard errors, and the start of the baseline that shows it best.

    A long baseline is best on white noise, a short one on a cycle or a trend.
    """
    after = mean(desk, place, stop)
    best, best_start, length = 0.0, floor, place - floor
    while length >= SHORTEST_BASELINE:
        jump = after - mean(desk, place - length, place)
        score = jump / standard_error(desk, length, stop - place)
        if abs(score) > abs(best):
            best, best_start = score, place - length
        length = _shorter(length, stop - place)
    return best, best_start


@kernel
def is_promising(desk: Desk, floor: int, place: int) -> bool:
    """A cheap first look at `best_score`. It assumes white noise, so it can only overrate."""
    after, length = desk.n - place, place - floor
    total, bar = desk.sums[desk.n] - desk.sums[place], WATCH_FROM * desk.tuning.threshold
    while length >= SHORTEST_BASELINE:
        gap = total * length - (desk.sums[place] - desk.sums[place - length]) * after
        if gap * gap > bar * bar * length * after * (length + after):
            return True
        length = _shorter(length, after)
    return False


@kernel
def _shorter(baseline: int, after: int) -> int:
    return baseline // 3 if baseline >= after else 0


@kernel
def tail_allowance(readings: int) -> float:
    """The mean of a few readings has heavier tails than a Gaussian, so it must score higher."""
    return math.sqrt(1 + 2 / readings)


@kernel
def unrest(desk: Desk, start: int, place: int, stop: int) -> float:
    """By how much the readings on either side of a jump are noisier than the learned scale."""
    if desk.tuning.noise > 0:
        return 1.0
    before = _roughness(desk, max(0, min(start, place - 16)), place)
    return math.sqrt(max(1.0, before, _roughness(desk, place, stop)))


@kernel
def _roughness(desk: Desk, start: int, stop: int) -> float:
    """The variance from successive differences, less their slope and what chance could add."""
    count = stop - start - 1
    if count < 2:
        return 0.0
    total = -((desk.y[stop - 1] - desk.y[start]) ** 2) / count
    for k in range(start, stop - 1):
        total += (desk.y[k + 1] - desk.y[k]) ** 2
    return float(total / (2 * count) / (1 + 2 * math.sqrt(3 / count)))


@kernel
def abruptness(desk: Desk, floor: int, place: int, sign: int) -> float:
    """The jump's score after taking off the movement on either side of it.

    This tells a second step from the rest of a gradual change, whatever the shape of that is.
    """
    best, length = 0.0, min(desk.n - place, (place - floor) // 2)
    while length >= 2:
        start, middle, stop = place - length, place + length // 2, place + length
        jump = sign * (mean(desk, place, stop) - mean(desk, start, place))
        approach = sign * (mean(desk, start, place) - mean(desk, start - length, start))
        onward = 2 * sign * (mean(desk, middle, stop) - mean(desk, place, middle))
        error = standard_error(desk, length, length)
        # Movement beyond two of its own standard errors counts double, because curves bend.
        movement = max(approach, 2 * (approach - 2 * error), 2 * (onward - 6 * error))
        best = max(best, (jump - movement) / (math.sqrt(3) * error))
        length //= 3
    return best
