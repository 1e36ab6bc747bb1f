"""A stream's usual level, trend and spread, learned from ticks while no problem is open."""

import math

from streamcp.compiled import inline_kernel, kernel
from streamcp.detection.problems import thresholds as th
from streamcp.detection.state.health import Baseline
from streamcp.detection.state.stream import Stream


@inline_kernel
def usual_level(baseline: Baseline, position: int) -> float:
    return baseline.level + baseline.slope * (position - baseline.centre)


@kernel
def spread_of(stream: Stream) -> float:
    """About the standard deviation of ordinary readings, cycles and trend included."""
    wander, noise = stream.health.baseline.deviation, stream.noise.settled
    both = math.sqrt(wander * wander + noise * noise)  # `hypot` is slow
    return both if 1e-150 < both < math.inf else max(wander, noise)


@kernel
def learn(stream: Stream, value: float, seconds: float) -> None:
    baseline = stream.health.baseline
    baseline.ticks = min(baseline.ticks + 1, 1 << 30)
    if baseline.ticks == 1 or stream.count == baseline.centre:
        baseline.level, baseline.centre = value, stream.count
        return
    residual = value - usual_level(baseline, stream.count)
    side = 1 if residual > 0 else -1
    has_crossed = side != baseline.side or abs(residual) <= stream.noise.settled / 4
    baseline.crossings = min(baseline.crossings + has_crossed, 1 << 20)
    baseline.side = side
    rate = max(
        th.FORGET / (baseline.ticks + th.FORGET - 1),
        min(seconds / th.MEMORY, 1 / th.FEWEST_REMEMBERED),
    )
    away, later = value - baseline.level, stream.count - baseline.centre
    unit = spread_of(stream) or abs(away) or 1.0
    # In units of the spread, so that no square overflows.
    away, old = min(max(away / unit, -th.CLIP), th.CLIP), baseline.deviation / unit
    new = math.sqrt((1 - rate) * (old * old + rate * away * away))
    covariance = (1 - rate) * (baseline.covariance * old + rate * away * later)
    baseline.level += rate * away * unit
    baseline.centre += rate * later
    baseline.variance = (1 - rate) * (baseline.variance + rate * later * later)
    baseline.deviation, baseline.covariance = new * unit, covariance / new if new > 0 else 0.0
    explained, baseline.slope = baseline.covariance**2 / baseline.variance, 0.0
    if explained > th.TREND_FROM:
        trust = min((explained - th.TREND_FROM) / (th.TREND_BY - th.TREND_FROM), 1.0)
        baseline.slope = trust * baseline.covariance * baseline.deviation / baseline.variance


@kernel
def forget(baseline: Baseline, level: float, position: int) -> None:
    baseline.ticks, baseline.level, baseline.centre, baseline.crossings = 1, level, position, 0
    baseline.deviation = baseline.variance = baseline.covariance = baseline.slope = 0.0
