"""The tests that a proposed jump has to pass. Places are offsets on the desk."""

import math

from streamcp.compiled import kernel
from streamcp.detection.desk import Desk
from streamcp.detection.noise import standard_error
from streamcp.detection.window import mean

SHORTEST_BASELINE = 3


@kernel
def best_score(desk: Desk, floor: int, place: int, stop: int) -> tuple[float, int]:
    """The jump at `place` in standard errors, and the start of the baseline that shows it best.

    A long baseline is best on white noise, a short one on a cycle or a trend.
    """
    after = mean(desk, place, stop)
    best, best_start = 0.0, floor
    length = place - floor
    while length >= SHORTEST_BASELINE:
        jump = after - mean(desk, place - length, place)
        score = jump / standard_error(desk, length, stop - place)
        if abs(score) > abs(best):
            best, best_start = score, place - length
        if length < desk.tuning.k[19] * (stop - place):
            break
        length //= 3
    return best, best_start


@kernel
def unrest(desk: Desk, place: int) -> float:
    """By how much the readings around a jump are noisier than the model has yet learned."""
    tuning = desk.tuning
    if tuning.noise > 0:
        return 1.0
    after = _roughness(desk, place, desk.n)
    before = _roughness(desk, max(0, place - int(tuning.k[20])), place)
    return math.sqrt(max(1.0, after, before))


@kernel
def _roughness(desk: Desk, start: int, stop: int) -> float:
    """The variance from successive differences, less what chance could add to it."""
    count = stop - start - 1
    if count < 2:
        return 0.0
    total = 0.0
    for k in range(start, stop - 1):
        total += (desk.y[k + 1] - desk.y[k]) ** 2
    return total / (2 * count) / (1 + desk.tuning.k[21] * math.sqrt(3 / count))


@kernel
def lasts(desk: Desk, start: int, place: int, sign: int) -> bool:
    """Whether the newest readings still stand at the new level, rather than the old."""
    before, after = mean(desk, start, place), mean(desk, place, desk.n)
    newest = mean(desk, desk.n - max(2, (desk.n - place) // 3), desk.n)
    return sign * (newest - before) > desk.tuning.k[22] * sign * (after - before)


@kernel
def score_beyond_line(desk: Desk, start: int, place: int) -> float:
    """The jump's score once a slope, shared by both sides, has explained what it can."""
    before, after = place - start, desk.n - place
    spread = (before**3 - before + after**3 - after) / 12
    slope = (_moment(desk, start, place) + _moment(desk, place, desk.n)) / spread
    distance = (before + after) / 2
    jump = mean(desk, place, desk.n) - mean(desk, start, place) - slope * distance
    widening = math.sqrt(1 + distance**2 / spread / (1 / before + 1 / after))
    return jump / (standard_error(desk, before, after) * widening)


@kernel
def _moment(desk: Desk, start: int, stop: int) -> float:
    middle, total = (start + stop - 1) / 2, 0.0
    for k in range(start, stop):
        total += (k - middle) * desk.y[k]
    return total
