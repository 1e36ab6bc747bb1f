"""How unusual the stream is now: the greatest of a few statistics, each over its own limit.

The statistics are exponentially weighted means of the residuals, and differences of those.
"""

import math

import numpy as np

from streamcp.compiled import inline_kernel, kernel
from streamcp.detection.problems import thresholds as th
from streamcp.detection.problems.codes import narrowed
from streamcp.detection.quality.loudness import READINGS
from streamcp.detection.state.health import (
    BEND,
    DROPOUTS,
    HORIZONS,
    MEAN_OF,
    MEANS,
    ROUGHNESS,
    SHORT,
    Calendar,
    Health,
    Score,
)

RATES = 1 / HORIZONS
MINUTE, HALF_HOUR = 55.0, 1700.0  # seconds, less some jitter
NEGLIGIBLE = 1e-100  # a mean that decays much further would be slow to compute with


@inline_kernel
def without_outlier(score: Score, residual: float, pace: float) -> float:
    """A reading counts only as far as others lately went: three others, or one if it is slow.

    A stream with spikes has pairs of them, so half of the rest enters the peaks, up to the limit.
    """
    away = narrowed(residual) - score.means[2]
    size = abs(away)
    for k in range(0 if pace >= HALF_HOUR else 1 if pace >= MINUTE else len(score.outliers)):
        earlier = score.outliers[k]
        score.outliers[k], size = max(size, earlier * (1 - RATES[3])), min(size, earlier)
    for test in range(ROUGHNESS if size < abs(away) else 0):
        weight, cut = score.weights[test, int(away > 0)], (abs(away) - size) * RATES[test] / 2
        _note(score, test, math.copysign(min(cut, 1 / weight) if weight else 0.0, away))
    return float(score.means[2] + math.copysign(size, away))


@inline_kernel
def update(health: Health, residual: float, ends_block: bool) -> None:
    """Take the newest residual to the running means, the peaks and the present score."""
    score, days = health.score, health.calendar
    excess = (residual - min(max(residual, days.low), days.high)) * days.weight
    score.lowest = min(score.lowest, narrowed(health.usual + residual))
    score.total, score.total_excess = score.total + residual, score.total_excess + excess
    score.count += 1
    score.slope += (score.means[0] - score.means[1] - score.slope) * RATES[1]
    for k in range(SHORT):
        score.means[k] += (residual - score.means[k]) * RATES[k]
        score.excess[k] += (excess - score.excess[k]) * RATES[k]
    highest = 0.0
    for test in range(SHORT):
        highest = max(highest, _note(score, test, _statistic(health, test)))
    for test in range(BEND, ROUGHNESS):
        highest = max(highest, _note(score, test, _statistic(health, test)))
    if ends_block:
        _update_lasting(health)
    highest = max(highest, score.lasting)
    days.peak, score.level = max(days.peak, highest), highest * days.discount


@kernel
def _update_lasting(health: Health) -> None:
    score, highest = health.score, 0.0
    for k in range(SHORT, MEANS):
        score.means[k] += (score.total - score.count * score.means[k]) * RATES[k]
        score.excess[k] += (score.total_excess - score.count * score.excess[k]) * RATES[k]
        highest = max(highest, _note(score, k, _statistic(health, k)) * _is_borne_out(score, k))
    score.total, score.total_excess, score.count = 0.0, 0.0, 0
    score.lasting = narrowed(highest)
    score.dropouts = _or_zero(score.dropouts * (1 - READINGS * RATES[DROPOUTS]))
    if abs(score.excess[1]) < NEGLIGIBLE:
        for k in range(MEANS):
            score.means[k], score.excess[k] = _or_zero(score.means[k]), _or_zero(score.excess[k])
        for k in range(len(score.outliers)):
            score.outliers[k] = _or_zero(score.outliers[k])
        score.slope, score.roughness = _or_zero(score.slope), _or_zero(score.roughness)


@inline_kernel
def _or_zero(mean: float) -> float:
    return mean if abs(mean) > NEGLIGIBLE else 0.0


@inline_kernel
def _statistic(health: Health, test: int) -> float:
    score, baseline = health.score, health.baseline
    if test == BEND:  # the newest move, less what the slope before it explains
        move = score.means[0] - score.means[1]
        return float(min(max(move - score.slope, min(move, 0.0)), max(move, 0.0)))
    if test > BEND:
        return float(score.means[MEAN_OF[test]] - score.means[MEAN_OF[test] + 2])
    # Of a quantity that is never much below zero, a fall to nothing counts for more.
    usual, noise = (
        (health.usual, 2 * baseline.error) if test < 2 else (max(health.usual, baseline.level), 0.0)
    )
    per_usual = 1 / usual if usual > NEGLIGIBLE and score.lowest >= -baseline.spread / 4 else 0.0
    lost = min(max((-score.means[test] - noise) * per_usual, 0.0), 1.0)
    return float(score.excess[test] + min(score.excess[test], 0.0) * th.COLLAPSE * lost * lost)


@inline_kernel
def _note(score: Score, test: int, statistic: float) -> float:
    size, side = abs(statistic), np.uint64(statistic > 0)
    score.peaks[test, side] = max(score.peaks[test, side], size)
    return float(size * score.weights[test, side])


@inline_kernel
def _is_borne_out(score: Score, test: int) -> bool:
    """A long mean remembers what is over. The newest readings must be at least half as far."""
    mean = score.excess[test] if 1 < test < MEANS else 0.0
    return bool(mean * (score.excess[1] - mean / 2) >= 0)


@kernel
def strongest(health: Health, sign: int) -> tuple[int, float]:
    """The test with the highest score that way, and the score."""
    best, highest = 0, 0.0
    for test in range(ROUGHNESS):
        found = sign * _statistic(health, test) * health.score.weights[test, int(sign > 0)]
        if found > highest and _is_borne_out(health.score, test):
            best, highest = test, found
    return best, highest * health.calendar.discount


@inline_kernel
def loudness(health: Health) -> float:
    """The noise over the usual noise, for which the level's limits hold."""
    return max(health.score.roughness / max(health.baseline.roughness, NEGLIGIBLE), 1.0) ** 2


@kernel
def mean_before(score: Score, k: int) -> float:
    """That running mean without the newest reading."""
    return float((score.means[k] - score.means[0] * RATES[k]) / (1 - RATES[k]))


@inline_kernel
def update_noise(score: Score, days: Calendar, roughness: float) -> None:
    """Take a block's roughness from `quality/loudness.py`. One leap counts for little."""
    weight = score.weights[ROUGHNESS, 1]
    if roughness**2 * weight > 2:
        roughness = math.sqrt(2 / weight)
    rate = READINGS * RATES[ROUGHNESS] if score.seen > READINGS else 1.0
    score.roughness += (narrowed(roughness) - score.roughness) * rate
    size = narrowed(score.roughness**2 * days.weight)
    score.peaks[ROUGHNESS, 1] = max(score.peaks[ROUGHNESS, 1], size)
    days.peak, score.noise = max(days.peak, size * weight), narrowed(size * weight * days.discount)


@kernel
def add_missing(score: Score, is_first: bool) -> None:
    """A long gap is one dropout, however many readings it takes."""
    score.dropouts += (is_first - score.dropouts) * RATES[DROPOUTS]
    score.peaks[DROPOUTS, 1] = max(score.peaks[DROPOUTS, 1], score.dropouts)


@inline_kernel
def dropout_score(score: Score) -> float:
    return float(score.dropouts * score.weights[DROPOUTS, 1])


@kernel
def restart_means(score: Score, residual: float) -> None:
    """Test only the readings from now on, against this residual."""
    for k in range(MEANS):
        score.means[k], score.excess[k] = residual, 0.0
    score.slope = score.level = score.lasting = score.total = score.total_excess = 0.0
    score.count = 0
