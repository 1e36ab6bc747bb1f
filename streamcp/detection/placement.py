"""Where a change is, how sure that is, and whether it is a step or the foot of a slope."""

import math
from typing import NamedTuple

from streamcp.compiled import kernel
from streamcp.detection.colour import colour_at
from streamcp.detection.desk import Desk
from streamcp.detection.evidence import unrest
from streamcp.detection.state import Stream, Window
from streamcp.detection.window import index_at, mean, slot_at
from streamcp.readings import NO_TIME

TAIL = 0.015  # the chance left outside each end of the range
OUTAGE = 4  # usual intervals
NEARLY_AS_LIKELY = 3.0  # noise variances
SHORTEST_SLOPE = 10  # readings


class Stretch(NamedTuple):
    """Offsets on the desk that hold one change, going the way of `sign`, at about `guess`."""

    start: int
    guess: int
    last: int  # the latest place that it can have
    stop: int
    sign: int


class Placement(NamedTuple):
    place: int
    earliest: int
    latest: int
    is_drift: bool


@kernel
def is_sloped(desk: Desk, stretch: Stretch, margin: float) -> bool:
    """Whether a slope explains the stretch better than a step, by `margin` noise variances."""
    if stretch.stop - stretch.guess < SHORTEST_SLOPE:
        return False
    advantage = _explain(desk, stretch, True) - _explain(desk, stretch, False)
    return advantage > margin * _variance(desk, stretch)


@kernel
def locate(stream: Stream, window: Window, desk: Desk, stretch: Stretch, sloped: bool) -> Placement:
    """Place the change. Where a slope is nearly as likely as a step, the range allows for both."""
    where = _posterior(stream, window, desk, stretch, sloped)
    if sloped or not is_sloped(desk, stretch, -NEARLY_AS_LIKELY):
        return where
    foot = _posterior(stream, window, desk, stretch, True)
    return Placement(where.place, min(where.earliest, foot.earliest), where.latest, False)


@kernel
def _posterior(
    stream: Stream, window: Window, desk: Desk, stretch: Stretch, sloped: bool
) -> Placement:
    """The median of the change's place, and a central range around it."""
    best, variance = _explain(desk, stretch, sloped), _variance(desk, stretch)
    interval = _usual_interval(window, desk.first + stretch.start, desk.first + stretch.stop)
    total = 0.0
    for k in range(stretch.start + 1, stretch.last + 1):
        likelihood = math.exp((desk.scratch[k] - best) / (2 * variance))
        total += likelihood * _intervals_before(stream, window, desk.first + k, interval)
        desk.scratch[k] = total
    earliest, latest = _quantile(desk, stretch, TAIL), _quantile(desk, stretch, 1 - TAIL)
    return Placement(_quantile(desk, stretch, 0.5), earliest, latest, sloped)


@kernel
def _variance(desk: Desk, stretch: Stretch) -> float:
    """Correlated readings carry less evidence each, as if the noise were larger."""
    shorter_side = min(stretch.stop - stretch.guess, stretch.guess - stretch.start)
    louder = unrest(desk, stretch.start, stretch.guess, stretch.stop)
    return colour_at(desk, max(1, min(shorter_side, 16))) * louder * louder


@kernel
def _explain(desk: Desk, stretch: Stretch, sloped: bool) -> float:
    """Note in `scratch` the sum of squares that a change at each place explains; give the most."""
    n, level = stretch.stop - stretch.start, mean(desk, stretch.start, stretch.stop)
    tail = moment = best = 0.0
    for k in range(stretch.stop - 1, stretch.start, -1):
        m = float(stretch.stop - k)
        tail += desk.y[k] - level
        moment += tail
        if sloped:
            fit, norm = moment, m * (m + 1) * (2 * m + 1) / 6 - (m * (m + 1) / 2) ** 2 / n
        else:
            fit, norm = tail, m - m * m / n
        if k <= stretch.last:
            desk.scratch[k] = max(stretch.sign * fit, 0.0) ** 2 / norm
            best = max(best, desk.scratch[k])
    return best


@kernel
def _quantile(desk: Desk, stretch: Stretch, share: float) -> int:
    k = stretch.start + 1
    while k < stretch.last and desk.scratch[k] < share * desk.scratch[stretch.last]:
        k += 1
    return k


@kernel
def _intervals_before(stream: Stream, window: Window, position: int, interval: float) -> float:
    """A change is as much likelier to fall in a gap as the gap is longer."""
    skipped = index_at(stream, window, position) - index_at(stream, window, position - 1)
    elapsed = _elapsed(window, position)
    return max(skipped, elapsed / interval if elapsed > OUTAGE * interval else 1.0)


@kernel
def _usual_interval(window: Window, start: int, stop: int) -> float:
    """The geometric mean, which an outage barely moves."""
    logs, count = 0.0, 0
    for position in range(start + 1, stop):
        elapsed = _elapsed(window, position)
        if elapsed > 0:
            logs += math.log(elapsed)
            count += 1
    return math.exp(logs / max(count, 1))


@kernel
def _elapsed(window: Window, position: int) -> int:
    earlier, later = slot_at(window, position - 1).time, slot_at(window, position).time
    return 0 if earlier == NO_TIME or later == NO_TIME else later - earlier
