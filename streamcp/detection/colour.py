"""How far the means of neighbouring stretches differ when nothing has changed.

The *colour* at a block length is the Allan variance there over that of white noise of the same
scale. Correlation, cycles and trends all show as colour above 1. It is learned for blocks of 2, 4,
8 ... readings; as a ratio it stays valid when the noise grows louder or quieter.
"""

import math

from streamcp.compiled import inline_kernel, kernel
from streamcp.detection.desk import Desk
from streamcp.detection.noise import CLIP
from streamcp.detection.state import OCTAVES, Colour

MEMORY = 128  # blocks
PRIOR_BLOCKS = 2.0  # the weight of the guess that an octave goes on as the last one did
STEEPEST = 8.0  # growth per octave on a pure trend
FASTEST_FALL = 0.5  # per octave, as a cycle averages out; any faster is a chance fit to its period
NO_SAMPLE = -1.0


@inline_kernel
def learn_colour(colour: Colour, value: float, scale: float) -> None:
    """Add a value to the blocks. Each block that it completes gives a sample."""
    colour.run += 1
    blocks, mean = colour.run, value
    for k in range(OCTAVES):
        previous = colour.block[k]
        colour.block[k] = mean
        if blocks > 1 and k > 0:
            _learn_pending(colour, k)
            gap = (mean - previous) / scale if scale > 0 else 0.0
            colour.pending[k] = min(0.5 * (1 << k) * gap * gap, 1e30)
        if blocks & 1:
            break
        blocks >>= 1
        mean = 0.5 * (mean + previous)


@kernel
def _learn_pending(colour: Colour, k: int) -> None:
    """A sample waits a block before it is learned, so that a change cannot mask itself."""
    if colour.pending[k] != NO_SAMPLE:
        colour.weight[k] = min(colour.weight[k] + 1, MEMORY)
        sample = min(colour.pending[k], CLIP * max(1.0, colour.ratio[k], colour.ratio[k - 1]))
        colour.ratio[k] += (sample - colour.ratio[k]) / colour.weight[k]


@kernel
def overlook_change(colour: Colour) -> None:
    """Start the blocks afresh, so that a change just found is not learned as noise."""
    colour.run = 0
    for k in range(OCTAVES):
        colour.pending[k] = NO_SAMPLE


@kernel
def tabulate(colour: Colour, desk: Desk) -> None:
    """Put on the desk the colour to judge by. It is never below 1."""
    if desk.is_tabulated:
        return
    desk.is_tabulated = True
    top = min(_octave(desk.tuning.window - 1) + 1, OCTAVES)
    desk.colour[0] = guess = 1.0
    for k in range(1, top + 1):
        desk.colour[k] = desk.colour[k - 1]
        if desk.tuning.noise == 0 and k < OCTAVES:
            growth, caution = _growth(colour, k, desk.colour[k - 1], guess)
            desk.colour[k] *= growth * caution
            guess = min(max(growth, 1.0), STEEPEST)
    # The variance of a block's mean is half the sum of the Allan variances from its length up.
    desk.wander[top] = desk.colour[top] / (1 << top)
    for k in range(top - 1, -1, -1):
        desk.wander[k] = desk.wander[k + 1] + 0.5 * desk.colour[k] / (1 << k)


@kernel
def _growth(colour: Colour, k: int, below: float, guess: float) -> tuple[float, float]:
    """The growth in colour over the octave below, and a margin for having few samples.

    An excess that chance explains is dropped, which keeps white noise sharp. One that it does not
    is taken to be larger still, since a coloured stream is where false alerts come from.
    """
    weight = colour.weight[k] + PRIOR_BLOCKS
    seen = (colour.weight[k] * colour.ratio[k] / below + PRIOR_BLOCKS * guess) / weight
    excess, doubt = max(seen - 1, 0.0), 6 / weight  # twice the estimate's relative variance
    if seen * (1 + doubt) < 1:
        return max(seen * (1 + doubt), FASTEST_FALL, 1 / below), 1.0
    belief = excess * excess / (excess * excess + doubt)
    return 1 + excess * belief * (1 + doubt), 1 + doubt / 20


@kernel
def standard_error(desk: Desk, before: int, after: int) -> float:
    """Of the difference between the means of adjacent stretches of these lengths."""
    short, long = min(before, after), max(before, after)
    variance = _wander(desk, short) - _wander(desk, long) + 2 * colour_at(desk, long) / long
    return math.sqrt(variance)


@kernel
def colour_at(desk: Desk, length: int) -> float:
    k = _octave(length)
    return float(desk.colour[k] + (desk.colour[k + 1] - desk.colour[k]) * (length / (1 << k) - 1))


@kernel
def _wander(desk: Desk, length: int) -> float:
    """Interpolated in 1 / length, which is exact for white noise."""
    k = _octave(length)
    share = 2 - (2 << k) / length
    return float(desk.wander[k] + (desk.wander[k + 1] - desk.wander[k]) * share)


@kernel
def _octave(length: int) -> int:
    k = 0
    while length >> (k + 1) and k < OCTAVES - 1:
        k += 1
    return k
