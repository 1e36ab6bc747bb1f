"""Where a change is, how sure that is, and whether it is a step or the start of a slope."""

import math
from typing import NamedTuple

from streamcp.compiled import kernel
from streamcp.detection.desk import Desk
from streamcp.detection.noise import colour_at
from streamcp.detection.state import Stream, Window
from streamcp.detection.window import index_at, mean, slot_at
from streamcp.readings import NO_TIME

TAIL = 0.02  # the chance left outside each end of the range
OUTAGE = 4  # usual intervals


class Placement(NamedTuple):
    place: int
    earliest: int
    latest: int
    is_drift: bool


@kernel
def locate(
    stream: Stream, window: Window, desk: Desk, start: int, guess: int, last: int, stop: int, sign: int
) -> Placement:
    """Place one change within start..stop, no later than `last`, at the median of its posterior."""
    variance = colour_at(desk, max(1, min(stop - guess, guess - start, int(desk.tuning.k[23]))))
    step = _explain(desk, start, last, stop, sign, False)
    slope = _explain(desk, start, last, stop, sign, True)
    is_drift = slope > step + desk.tuning.k[24] * variance and stop - guess >= desk.tuning.k[25]
    if not is_drift:
        _explain(desk, start, last, stop, sign, False)
    best = slope if is_drift else step
    interval = _usual_interval(window, desk.first + start, desk.first + stop)
    total = 0.0
    for k in range(start + 1, last + 1):
        likelihood = math.exp((desk.odds[k] - best) / (2 * variance))
        total += likelihood * _span(stream, window, desk.first + k, interval)
        desk.odds[k] = total
    return Placement(
        _quantile(desk, start + 1, last, 0.5),
        _quantile(desk, start + 1, last, TAIL),
        _quantile(desk, start + 1, last, 1 - TAIL),
        is_drift,
    )


@kernel
def _explain(desk: Desk, start: int, last: int, stop: int, sign: int, sloped: bool) -> float:
    """Fill `odds` with the sum of squares that a change at each place explains; give the most."""
    n, level = stop - start, mean(desk, start, stop)
    tail = moment = best = 0.0
    for k in range(stop - 1, start, -1):
        m = float(stop - k)
        tail += desk.y[k] - level
        moment += tail
        if sloped:
            fit, norm = moment, m * (m + 1) * (2 * m + 1) / 6 - (m * (m + 1) / 2) ** 2 / n
        else:
            fit, norm = tail, m - m * m / n
        if k <= last:
            desk.odds[k] = min(max(sign * fit, 0.0), 1e150) ** 2 / norm
            best = max(best, desk.odds[k])
    return best


@kernel
def _quantile(desk: Desk, first: int, last: int, share: float) -> int:
    k = first
    while k < last and desk.odds[k] < share * desk.odds[last]:
        k += 1
    return k


@kernel
def _span(stream: Stream, window: Window, position: int, interval: float) -> float:
    """The intervals that passed before a reading: a change is that much likelier to fall there."""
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
