"""Weighted total variation denoising, exact and in linear time.

The running sum of the solution is the shortest path through a tube around the running sum of the
readings. After reading k the tube's half-width is strength * weights[k], and it closes at both
ends. The path bends up only at the ceiling and down only at the floor; its slopes are the levels.
"""

from numba import int64

from streamcp.compiled import kernel
from streamcp.solver.series import Floats

WORK_PER_READING = 4

# The scan may look at this many readings for each that it settles, after a head start of this many
# passes over the series.
_SCAN_BUDGET = 12
_HEAD_START = 2


@kernel
def taut_string(y: Floats, weights: Floats, strength: float, x: Floats, work: Floats) -> None:
    """Minimise |y - x|² / 2 + strength * sum(weights[k] * |x[k + 1] - x[k]|) into x.

    For n readings, weights holds at least n - 1 values, x at least n, and work at least
    WORK_PER_READING * n.
    """
    start, height = scan(y, weights, strength, x)
    if start < len(y):
        follow_hulls(y, weights, strength, x, work, start, height)


@kernel
def scan(y: Floats, weights: Floats, strength: float, x: Floats) -> tuple[int, float]:
    """Settle level after level, going back to each bend to look for the next.

    This is the quickest way on noisy readings, but quadratic on smooth ones, so it gives up when
    over budget. Returns the first unsettled reading and the path's height in the tube there.
    """
    n = len(y)
    start: int = int64(0)  # for a bare 0, numba would compile the callees twice
    height, looked_at = 0.0, 0
    while start < n and looked_at <= _SCAN_BUDGET * start + _HEAD_START * n:
        level, stop, height, reach = _next_level(y, weights, strength, start, height)
        _fill(x, start, stop, level)
        looked_at += reach - start
        start = stop
    return start, height


@kernel
def _next_level(
    y: Floats, weights: Floats, strength: float, start: int, height: float
) -> tuple[float, int, float, int]:
    """Narrow the range of slopes that stay in the tube until none is left.

    Returns the level, where it stops, the path's height there, and how far it had to look.
    """
    last = len(y) - 1
    start = max(start, 0)  # spares the checks for negative indices
    centre = y[start]
    rise, run = -height, 1.0
    width = strength * weights[start] if start < last else 0.0
    low, high = rise - width, rise + width
    low_at = high_at = start
    for k in range(start + 1, last + 1):
        width = strength * weights[k] if k < last else 0.0
        rise += y[k] - centre
        run += 1.0
        share = 1.0 / run
        floor, ceiling = (rise - width) * share, (rise + width) * share
        if floor > high:
            return centre + high, high_at + 1, strength * weights[high_at], k
        if ceiling < low:
            return centre + low, low_at + 1, -strength * weights[low_at], k
        low_at = k if floor >= low else low_at
        low = floor if floor > low else low
        high_at = k if ceiling <= high else high_at
        high = ceiling if ceiling < high else high
    return centre + low, last + 1, 0.0, last


@kernel
def follow_hulls(
    y: Floats, weights: Floats, strength: float, x: Floats, work: Floats, start: int, height: float
) -> None:
    """Settle x[start:] in one pass, keeping the hulls of the ceiling and the floor.

    A hull is a queue of edges, each stored as its rise and its run. An edge is added once and
    removed once, which makes the time linear.
    """
    n = len(y)
    centre = y[start]
    upper, lower = work[: 2 * n], work[2 * n :]
    upper_head = upper_tail = lower_head = lower_tail = int64(0)
    ceiling = floor = height
    for k in range(start, n):
        width = strength * weights[k] if k < n - 1 else 0.0
        step = y[k] - centre
        upper_tail = _extend(upper, upper_head, upper_tail, step + (width - ceiling), 1.0)
        lower_tail = _extend(lower, lower_head, lower_tail, step - (width + floor), -1.0)
        ceiling, floor = width, -width
        while upper[upper_head] * lower[lower_head + 1] < lower[lower_head] * upper[upper_head + 1]:
            if upper[upper_head + 1] > lower[lower_head + 1]:
                start = _settle(lower, lower_head, upper, upper_head, x, start, centre)
                lower_head += 2
            elif upper[upper_head + 1] < lower[lower_head + 1]:
                start = _settle(upper, upper_head, lower, lower_head, x, start, centre)
                upper_head += 2
            else:  # the same edge, apart from rounding
                break
    for edge in range(upper_head, upper_tail, 2):
        stop = start + int(upper[edge + 1])
        _fill(x, start, stop, centre + upper[edge] / upper[edge + 1])
        start = stop


@kernel
def _extend(hull: Floats, head: int, tail: int, rise: float, bend: float) -> int:
    """Add an edge one reading long, and merge it with those that bend the wrong way."""
    run = 1.0
    while tail > head and bend * (rise * hull[tail - 1] - hull[tail - 2] * run) <= 0.0:
        tail -= 2
        rise += hull[tail]
        run += hull[tail + 1]
    hull[tail], hull[tail + 1] = rise, run
    return tail + 2


@kernel
def _settle(
    hull: Floats, edge: int, other: Floats, other_edge: int, x: Floats, start: int, centre: float
) -> int:
    """Make a hull's first edge part of the path, and start the other hull where it ends."""
    rise, run = hull[edge], hull[edge + 1]
    other[other_edge] -= rise
    other[other_edge + 1] -= run
    _fill(x, start, start + int(run), centre + rise / run)
    return start + int(run)


@kernel
def _fill(x: Floats, start: int, stop: int, level: float) -> None:
    for k in range(max(start, 0), stop):
        x[k] = level
