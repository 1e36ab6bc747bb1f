"""A stream's usual level, trend and spread, by recursive least squares on blocks of readings."""

import math

from streamcp.compiled import inline_kernel, kernel
from streamcp.detection.problems import thresholds as th
from streamcp.detection.problems.codes import narrowed
from streamcp.detection.quality.loudness import as_scale
from streamcp.detection.state.health import NOISE_PROBLEM, Baseline
from streamcp.detection.state.stream import Stream

GAUSSIAN = math.sqrt(math.pi / 2)  # its standard deviation over its mean absolute one
FIRST_BLOCKS = 4  # too few for a spread by which to clip, or for a trend


@inline_kernel
def usual_level(baseline: Baseline, position: int) -> float:
    return baseline.level + baseline.slope * min(position - baseline.centre, baseline.reach)


@inline_kernel
def learning_rate(samples: float, least: float) -> float:
    """The weight of the newest of so many. A rough start is forgotten sooner than by a mean."""
    return max(th.FORGET / (samples - 1 + th.FORGET), least)


@inline_kernel
def add_reading(baseline: Baseline, value: float, error: float) -> None:
    away = narrowed(value - baseline.level)
    if baseline.blocks > FIRST_BLOCKS:
        away, error = _clipped(away, baseline.spread), _clipped(error, baseline.error)
    baseline.total += away
    baseline.squares += away * away
    baseline.misses += abs(error)
    baseline.count += 1


@inline_kernel
def _clipped(value: float, scale: float) -> float:
    return min(max(value, -th.CLIP * scale), th.CLIP * scale) if scale > 0 else value


@kernel
def end_block(stream: Stream, pace: float) -> None:
    baseline, count = stream.health.baseline, stream.health.baseline.count
    away, later = baseline.total / count, stream.count - (count - 1) / 2 - baseline.centre
    _count_crossing(stream, baseline.level + away - usual_level(baseline, stream.count))
    baseline.blocks = min(baseline.blocks + 1, 1 << 30)
    least = count * min(pace, 3600) / th.MEMORY  # or a slow stream would remember too few
    rate = learning_rate(baseline.blocks, least)
    square = (1 - rate) * baseline.spread**2 + rate * (baseline.squares / count - rate * away**2)
    baseline.spread = math.sqrt(max(square, 0.0))
    baseline.covariance = (1 - rate) * (baseline.covariance + rate * away * later)
    baseline.variance = (1 - rate) * (baseline.variance + rate * later * later)
    baseline.level += rate * away
    baseline.centre += rate * later
    weekly = learning_rate(baseline.blocks, 3 * least)
    baseline.error += weekly * (GAUSSIAN * baseline.misses / count - baseline.error)
    if not stream.health.problems[NOISE_PROBLEM].is_open:
        baseline.roughness += rate * (stream.health.score.roughness - baseline.roughness)
    baseline.total = baseline.squares = baseline.misses = baseline.slope = 0.0
    baseline.count = 0
    if baseline.blocks >= FIRST_BLOCKS and baseline.covariance**2 > (
        th.TREND * square * baseline.variance
    ):
        slope = baseline.covariance / baseline.variance
        trust = 2 * (slope * baseline.covariance / square - th.TREND) / (1 - th.TREND)
        baseline.slope, baseline.reach = min(trust, 1.0) * slope, 3 * math.sqrt(baseline.variance)


@inline_kernel
def _count_crossing(stream: Stream, residual: float) -> None:
    """Their number says how much of a stream's wander has been seen."""
    baseline, side = stream.health.baseline, 1 if residual > 0 else -1
    noise = max(as_scale(baseline.roughness), stream.noise.resolution)
    has_crossed = (side != baseline.side) | (abs(residual) <= noise / 3)
    baseline.crossings, baseline.side = min(baseline.crossings + has_crossed, 1 << 20), side


@kernel
def restart(baseline: Baseline, level: float, position: int) -> None:
    baseline.level, baseline.centre = level, position
    baseline.blocks = baseline.crossings = baseline.count = 0
    baseline.spread = baseline.variance = baseline.covariance = baseline.slope = 0.0
    baseline.total = baseline.squares = baseline.misses = 0.0
