"""Least-squares partitions of a series. Their edges run from 0 through every cut to n."""

import numpy as np

from streamcp.compiled import entry_point, kernel
from streamcp.solver.series import Floats, Indices

# Starts for the last segment that `best_subset` follows at once. The limit makes it linear.
_BEAM = 64


@entry_point
def moments(y: Floats, edges: Indices) -> tuple[Floats, Floats, Floats]:
    """Each segment's mean, sum of squared residuals, and sum of squared steps between readings."""
    count = len(edges) - 1
    means, errors, roughness = np.empty(count), np.empty(count), np.empty(count)
    for j in range(count):
        segment = y[edges[j] : edges[j + 1]]
        mean, error, rough, previous = _mean(segment), 0.0, 0.0, segment[0]
        for reading in segment:
            error += (reading - mean) * (reading - mean)
            rough += (reading - previous) * (reading - previous)
            previous = reading
        means[j], errors[j], roughness[j] = mean, error, rough
    return means, errors, roughness


@entry_point
def best_subset(edges: Indices, means: Floats, prices: Floats) -> Indices:
    """The edges that minimise the squared error plus the price of each cut that is kept.

    This is optimal partitioning with PELT's pruning. That alone is quadratic where nothing
    changes, so a full beam also drops its costliest start.
    """
    previous = np.empty(len(edges), np.int64)
    starts, levels, costs = np.empty(_BEAM, np.int64), np.empty(_BEAM), np.empty(_BEAM)
    live, entry = 0, 0.0
    for j in range(len(means)):
        starts[live], levels[live], costs[live] = j, means[j], entry
        live += 1
        best = _absorb(edges, j, means[j], starts[:live], levels, costs)
        previous[j + 1] = starts[best]
        if j < len(prices):
            entry = prices[j]
            live = _prune(starts[:live], levels, costs, costs[best], entry)
    first = j = len(edges) - 1
    kept = np.zeros_like(edges)
    while j > 0:
        kept[first] = edges[j]
        first, j = first - 1, previous[j]
    return kept[first:]


@kernel
def _absorb(
    edges: Indices, j: int, mean: float, starts: Indices, levels: Floats, costs: Floats
) -> int:
    """Extend the last segment from every start by segment j. Returns the cheapest."""
    size = edges[j + 1] - edges[j]
    best = 0
    for i in range(len(starts)):
        before = edges[j] - edges[starts[i]]
        share, gap = size / (before + size), mean - levels[i]
        levels[i] += share * gap
        costs[i] += before * share * gap * gap
        if costs[i] < costs[best]:
            best = i
    return best


@kernel
def _prune(starts: Indices, levels: Floats, costs: Floats, least: float, price: float) -> int:
    """Drop the starts that a cut here beats, and leave room for one more. Returns those left.

    Costs are kept relative to the least, so that a huge jump does not round away small ones.
    """
    live, worst = 0, 0
    for i in range(len(starts)):
        if costs[i] - least <= price:
            starts[live], levels[live], costs[live] = starts[i], levels[i], costs[i] - least
            if costs[live] >= costs[worst]:
                worst = live
            live += 1
    if live == _BEAM:
        live -= 1
        starts[worst], levels[worst], costs[worst] = starts[live], levels[live], costs[live]
    return live


@entry_point
def relocate(y: Floats, edges: Indices) -> None:
    """Move each cut in turn to its least-squares place between its neighbours."""
    for j in range(1, len(edges) - 1):
        edges[j] = edges[j - 1] + _best_split(y[edges[j - 1] : edges[j + 1]])


@kernel
def _best_split(y: Floats) -> int:
    mean = _mean(y)
    excess, most, best = 0.0, -1.0, 1
    for k in range(1, len(y)):
        excess += y[k - 1] - mean
        gain = excess * excess / (k * (len(y) - k))
        if gain > most:
            most, best = gain, k
    return best


@kernel
def _mean(y: Floats) -> float:
    total = 0.0
    for reading in y:
        total += reading - y[0]
    return float(y[0] + total / len(y))
