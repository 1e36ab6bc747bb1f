"""The noise in one reading, which follows changes in the sensor quickly.

`colour.py` learns how this noise shrinks when readings are averaged.
"""

import math

from streamcp.compiled import inline_kernel, kernel
from streamcp.detection.desk import Desk, Tuning
from streamcp.detection.state import Noise, Stream, Window
from streamcp.detection.window import raw, slot_at

FIRST_READINGS = 16
MEMORY = 512  # readings
CLIP = 9.0  # no sample counts for more than three standard deviations
QUANTUM = 6**-0.5  # the least scale, in steps of the sensor's resolution
ROUNDING = 1e-15  # relative differences below this are arithmetic, not resolution
# Recent variance outside these multiples of the learned one has the scale measured afresh.
TOO_QUIET, TOO_LOUD = 1 / 16, 3.5
FRESH_SAMPLES = 10.0  # what a quartile of the latest differences is worth
QUARTILE_PER_SCALE = 1.45


@inline_kernel
def learn_scale(stream: Stream, window: Window, value: float, desk: Desk) -> None:
    """Follow the size of successive differences: slowly, unless many in a row are surprising."""
    noise = stream.noise
    resolution = noise.resolution
    difference = _difference(noise, value)
    if desk.tuning.noise > 0:
        return
    noise.samples = min(noise.samples + 1, MEMORY)
    if noise.scale > 0:
        sample = min(0.5 * (difference / noise.scale) ** 2, CLIP)
        noise.surprise += (sample - noise.surprise) / FIRST_READINGS
        noise.scale *= math.sqrt(1 + (sample - 1) / noise.samples)
    # One difference alone may be a spike, and says nothing yet about the sensor.
    noise.scale = max(noise.scale, min(resolution, noise.resolution) * QUANTUM)
    if not TOO_QUIET < noise.surprise < TOO_LOUD:
        _measure_again(stream, window, desk)


@kernel
def measure_first(stream: Stream, window: Window, desk: Desk) -> None:
    noise = stream.noise
    _copy_latest(stream, window, desk)
    noise.last = desk.y[0]
    for k in range(FIRST_READINGS):
        _difference(noise, desk.y[k])
    noise.scale = desk.tuning.noise or _scale_of_differences(desk, FIRST_READINGS - 1)
    noise.samples, noise.surprise = FRESH_SAMPLES, 1.0


@kernel
def _measure_again(stream: Stream, window: Window, desk: Desk) -> None:
    noise = stream.noise
    _copy_latest(stream, window, desk)
    scale = max(_scale_of_differences(desk, FIRST_READINGS - 1), noise.resolution * QUANTUM)
    # Differences of differences tell louder noise from a steep slope, which is a change.
    without_slope = _scale_of_differences(desk, FIRST_READINGS - 2) / math.sqrt(3)
    if min(scale, without_slope) > noise.scale or scale < noise.scale / 1.5:
        noise.scale, noise.samples = scale, FRESH_SAMPLES
    noise.surprise = 1.0


@kernel
def _copy_latest(stream: Stream, window: Window, desk: Desk) -> None:
    for k in range(FIRST_READINGS):
        desk.y[k] = raw(slot_at(window, stream.count - FIRST_READINGS + k))


@kernel
def _scale_of_differences(desk: Desk, count: int) -> float:
    """Difference `desk.y` in place. The upper quartile gives a scale that spikes do not move."""
    sizes = desk.scratch
    for k in range(count):
        desk.y[k] = desk.y[k + 1] - desk.y[k]
        size, rank = abs(desk.y[k]), k
        while rank > 0 and sizes[rank - 1] > size:
            sizes[rank] = sizes[rank - 1]
            rank -= 1
        sizes[rank] = size
    return float(sizes[count * 7 // 10] / QUARTILE_PER_SCALE)


@kernel
def _difference(noise: Noise, value: float) -> float:
    difference = abs(value - noise.last)
    noise.last = value
    is_finest = difference < noise.resolution or noise.resolution == 0
    if is_finest and difference > ROUNDING * abs(value):
        noise.resolution = difference
    return difference


@kernel
def threshold(noise: Noise, tuning: Tuning) -> float:
    """The score that a change needs: higher, like Student's t, while the scale is uncertain."""
    if tuning.noise > 0:
        return tuning.threshold
    return math.sqrt(noise.samples * math.expm1(tuning.threshold**2 / noise.samples))
