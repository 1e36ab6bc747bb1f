"""The noise model: how far the means of neighbouring stretches differ when nothing has changed.

It has two parts. The *scale* is the noise in one reading, and follows changes quickly. The
*colour* is the Allan variance of blocks of 1, 2, 4 ... readings over that of white noise of the
same scale. Correlation, cycles and trends all show as colour above 1 at some block lengths.
"""

import math

from streamcp.compiled import kernel
from streamcp.detection.desk import Desk, Tuning
from streamcp.detection.state import SCALES, Noise, Stream, Window
from streamcp.detection.window import slot_at

FIRST_READINGS = 16
CLIP = 9.0  # no sample counts for more than three standard deviations
ROUNDING = 1e-15  # relative differences below this are arithmetic, not resolution


@kernel
def start_scale(stream: Stream, window: Window, desk: Desk) -> None:
    """Set the scale from the upper quartile of the first differences, which spikes do not move."""
    noise, sizes = stream.noise, desk.odds
    noise.last = slot_at(window, stream.start).value
    for k in range(FIRST_READINGS - 1):
        size = _difference(noise, slot_at(window, stream.start + k + 1).value)
        while k > 0 and sizes[k - 1] > size:
            sizes[k] = sizes[k - 1]
            k -= 1
        sizes[k] = size
    noise.scale = desk.tuning.noise or sizes[10] / 1.45
    noise.samples, noise.surprise = 8.0, 1.0


@kernel
def learn_scale(noise: Noise, value: float, tuning: Tuning) -> None:
    """Follow the size of successive differences: slowly, unless many in a row are surprising."""
    resolution = noise.resolution
    difference = _difference(noise, value)
    if tuning.noise > 0:
        return
    if noise.scale > 0:
        sample = min(0.5 * (difference / noise.scale) ** 2, CLIP)
        noise.surprise += (sample - noise.surprise) / 16
        if tuning.k[0] < noise.surprise < tuning.k[1]:
            noise.samples = min(noise.samples + 1, tuning.k[2])
        else:
            noise.samples = max(noise.samples / 2, tuning.k[3])
        noise.scale *= math.sqrt(1 + (sample - 1) / noise.samples)
    else:
        noise.samples = min(noise.samples + 1, tuning.k[2])
    # One difference alone may be a spike, and says nothing yet about the sensor.
    noise.scale = max(noise.scale, min(resolution, noise.resolution) * 6**-0.5)


@kernel
def _difference(noise: Noise, value: float) -> float:
    difference = abs(value - noise.last)
    noise.last = value
    is_finest = difference < noise.resolution or noise.resolution == 0
    if is_finest and difference > ROUNDING * abs(value):
        noise.resolution = difference
    return difference


@kernel
def learn_colour(noise: Noise, value: float, tuning: Tuning) -> None:
    """Add a cleared value to the blocks; each block that it completes gives one sample."""
    noise.run += 1
    blocks, mean = noise.run, value
    per_scale = 1 / noise.scale if noise.scale > 0 else 0.0
    for k in range(SCALES):
        previous = noise.block[k]
        noise.block[k] = mean
        if blocks > 1:
            _commit(noise, k, tuning)
            noise.pending[k] = min(0.5 * (1 << k) * ((mean - previous) * per_scale) ** 2, 1e30)
        if blocks & 1:
            break
        blocks >>= 1
        mean = 0.5 * (mean + previous)


@kernel
def _commit(noise: Noise, k: int, tuning: Tuning) -> None:
    if noise.pending[k] < 0:
        return
    weight = noise.weight[k] = min(noise.weight[k] + 1, tuning.k[4])
    expected = max(1.0, noise.colour[k], noise.colour[max(k - 1, 0)])
    sample = min(noise.pending[k], expected * (CLIP + tuning.k[5] / weight))
    noise.colour[k] += (sample - noise.colour[k]) / weight


@kernel
def overlook_change(noise: Noise) -> None:
    """Start the blocks afresh, so that a change just found is not learned as noise."""
    noise.run = 0
    for k in range(SCALES):
        noise.pending[k] = -1.0


@kernel
def doubt(noise: Noise, tuning: Tuning) -> None:
    """Trust the colour less and relearn it faster: it has let too much through."""
    for k in range(SCALES):
        noise.weight[k] = min(noise.weight[k], max(tuning.k[6] * noise.weight[k], tuning.k[7]))


@kernel
def tabulate(noise: Noise, desk: Desk) -> None:
    """Put on the desk the colour to judge by, never less than that of shorter blocks."""
    tuning = desk.tuning
    top = min(_octave(tuning.window - 1) + 1, SCALES)
    colour, growth = 1.0, 1.0
    for k in range(top + 1):
        if tuning.noise == 0 and k < SCALES:
            weight = noise.weight[k]
            guess = tuning.k[8]
            seen = (weight * noise.colour[k] / colour + guess * growth) / (weight + guess)
            excess, variance = max(seen - 1, 0.0), 3 / (weight + guess)
            belief = excess * excess / (excess * excess + tuning.k[9] * variance)
            growth = 1 + excess * belief * (1 + tuning.k[10] * variance)
            colour *= growth * (1 + tuning.k[11] * variance)
            growth = min(1 + (growth - 1) * tuning.k[12], 8.0)
        desk.colour[k] = colour
    # The variance of a block's mean is half the sum of the Allan variances from its length up.
    desk.wander[top] = desk.colour[top] / (1 << top)
    for k in range(top - 1, -1, -1):
        desk.wander[k] = desk.wander[k + 1] + 0.5 * desk.colour[k] / (1 << k)


@kernel
def standard_error(desk: Desk, before: int, after: int) -> float:
    """Of the difference between the means of adjacent stretches of these lengths."""
    short, long = min(before, after), max(before, after)
    variance = _wander(desk, short) - _wander(desk, long) + 2 * colour_at(desk, long) / long
    return math.sqrt(variance)


@kernel
def colour_at(desk: Desk, length: int) -> float:
    k = min(_octave(length), SCALES - 1)
    return float(desk.colour[k] + (desk.colour[k + 1] - desk.colour[k]) * (length / (1 << k) - 1))


@kernel
def _wander(desk: Desk, length: int) -> float:
    k = min(_octave(length), SCALES - 1)
    share = 2 - (2 << k) / length
    return float(desk.wander[k] + (desk.wander[k + 1] - desk.wander[k]) * share)


@kernel
def _octave(length: int) -> int:
    k = 0
    while length >> (k + 1):
        k += 1
    return k


@kernel
def threshold(noise: Noise, tuning: Tuning) -> float:
    """The score that a change needs: higher, like Student's t, while the scale is uncertain."""
    if tuning.noise > 0:
        return tuning.threshold
    freedom = tuning.k[13] * noise.samples
    return math.sqrt(freedom * math.expm1(tuning.threshold**2 / freedom))
