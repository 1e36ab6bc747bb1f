"""The convex program on the window, started from the last solve's jumps and weights.

Given where the jumps are, the levels follow from segment sums, so MM rounds cost next to nothing.
Lemma 1 then says which segments still stand, and the taut string is run on the others alone:
after a hop, those at the window's ends. The answer is the cold one, to the same tolerance.
"""

import numpy as np

from streamcp.compiled import kernel
from streamcp.detection.desk import FULL_PULL, Desk
from streamcp.detection.state import Window
from streamcp.detection.window import slot_at
from streamcp.solver.penalties import jump_weight
from streamcp.solver.taut_string import taut_string

TOLERANCE = 1e-4  # as in `mean_filter`
MAX_ROUNDS = 100


@kernel
def solve(window: Window, desk: Desk) -> None:
    """Bring the desk's jumps, pulls and levels to the optimum, and keep them for the next hop."""
    for j in range(1, desk.segments):
        slot_at(window, desk.first + desk.edges[j]).pull = 0
    rounds, converged = 0, False
    while not converged and rounds < MAX_ROUNDS:
        rounds += 1
        is_steady = _reweight(desk)
        converged = not _split_slack_segments(desk) and is_steady
    for j in range(1, desk.segments):
        size = max(1, int(abs(desk.pulls[j]) * FULL_PULL + 0.5))
        slot_at(window, desk.first + desk.edges[j]).pull = size if desk.pulls[j] > 0 else -size
    desk.tally.solves += 1
    desk.tally.rounds += rounds
    desk.tally.unconverged += not converged


@kernel
def _reweight(desk: Desk) -> bool:
    """MM on the present jumps, dropping those that turn round. True once the weights rest."""
    per_sigma = 1 / (desk.strength * desk.tuning.convexity)
    for _ in range(MAX_ROUNDS):
        count, kept, is_steady = desk.segments, 1, True
        desk.levels[0] = _level(desk, 0)
        for j in range(1, count):
            desk.levels[j] = _level(desk, j)
            sign = 1.0 if desk.pulls[j] > 0 else -1.0
            jump = sign * (desk.levels[j] - desk.levels[j - 1])
            if jump > 0:
                weight = max(jump_weight(desk.tuning.penalty, jump * per_sigma), 1e-300)
                is_steady &= abs(sign * weight - desk.pulls[j]) <= TOLERANCE
                desk.edges[kept], desk.pulls[kept] = desk.edges[j], sign * weight
                kept += 1
        desk.segments, desk.edges[kept], desk.pulls[kept] = kept, desk.n, 0.0
        if is_steady and kept == count:
            return True
    return False


@kernel
def _level(desk: Desk, j: int) -> float:
    start, stop = desk.edges[j], desk.edges[j + 1]
    pull = desk.strength * (desk.pulls[j + 1] - desk.pulls[j])
    return float((desk.sums[stop] - desk.sums[start] + pull) / (stop - start))


@kernel
def _split_slack_segments(desk: Desk) -> bool:
    """Solve again each segment in which the string leaves its tube. True if that adds a jump."""
    count = desk.segments
    for j in range(count - 1, -1, -1):
        if _leaves_tube(desk, j):
            _split(desk, j)
    return desk.segments > count


@kernel
def _leaves_tube(desk: Desk, j: int) -> bool:
    start, level = desk.edges[j], _level(desk, j)
    origin = desk.strength * desk.pulls[j] + desk.sums[start]
    sums = desk.sums[start + 1 : desk.edges[j + 1]]
    outside, width = 0, desk.strength * (1 + TOLERANCE)
    for k in range(len(sums)):
        outside += abs(origin + level * np.int32(k + 1) - sums[k]) > width
    return outside > 0


@kernel
def _split(desk: Desk, j: int) -> None:
    """Run the taut string over one segment, held at both ends by the pulls of its jumps."""
    start, stop = desk.edges[j], desk.edges[j + 1]
    y, x = desk.y[start:stop], desk.scratch[: stop - start]
    first, last = y[0], y[-1]
    y[0] -= desk.strength * desk.pulls[j]
    y[-1] += desk.strength * desk.pulls[j + 1]
    taut_string(y, desk.ones[:], desk.strength, x, desk.work[:])
    y[0], y[-1] = first, last

    added = 0
    for k in range(len(x) - 1):
        added += x[k + 1] != x[k]
    for later in range(desk.segments, j, -1):
        desk.edges[later + added], desk.pulls[later + added] = desk.edges[later], desk.pulls[later]
    desk.segments += added
    for k in range(len(x) - 1):
        if x[k + 1] != x[k]:
            j += 1
            desk.edges[j], desk.pulls[j] = start + k + 1, 1.0 if x[k + 1] > x[k] else -1.0
