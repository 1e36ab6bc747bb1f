"""The size of a series' noise, and its spikes, before anything is known of its levels."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamcp.compiled import entry_point, kernel
from streamcp.solver.series import Floats

_ROUNDING = 2 * np.finfo(np.float64).eps
_BLOCK = 32
_MAX_BLOCKS = 4096
_JUMP_IN_MEDIAN_STEPS = 5.0  # 3.4 standard deviations of a Gaussian step
_SPIKE_IN_NOISE_UNITS = 5.0  # any lower, and ordinary readings beside a jump get replaced


def step_sizes(y: Floats) -> Floats:
    """The distance from each reading to the next, or zero if that is only rounding."""
    steps = np.abs(np.diff(y))
    steps[steps <= _ROUNDING * np.abs(y[..., 1:])] = 0.0
    return steps


def noise_level(y: Floats) -> float:
    """The standard deviation of the noise from one reading to the next; zero if there is none.

    Jumps and spikes are left out, and so are stretches in which the sensor mostly stands still.
    """
    if len(y) < 2:
        return 0.0
    size = min(_BLOCK, len(y) - 1)
    stride = max(size, len(y) // _MAX_BLOCKS)
    blocks = step_sizes(sliding_window_view(y, size + 1)[::stride])
    medians = np.sort(blocks)[:, (size - 1) // 2]
    moving = medians > 0
    if not moving.any():
        return _flicker(step_sizes(y))
    typical = float(np.median(medians[moving]))
    ordinary = blocks[moving]
    ordinary = ordinary[ordinary <= _JUMP_IN_MEDIAN_STEPS * typical] / typical
    return typical * math.sqrt(np.mean(ordinary**2) / 2)


def _flicker(steps: Floats) -> float:
    """The noise of a coarse sensor, which shows as two of its smallest steps in a row."""
    resolution = float(steps.min(where=steps > 0, initial=np.inf))
    smallest = (steps > 0) & (steps < 1.5 * resolution)
    return resolution / math.sqrt(6) if (smallest[1:] & smallest[:-1]).any() else 0.0


def remove_spikes(y: Floats, noise: float) -> None:
    """Replace departures of one or two readings by the median of the five around them."""
    if len(y) >= 5:
        for _ in range(2):  # the first pass only thins a cluster of spikes
            _replace_outliers(y, _SPIKE_IN_NOISE_UNITS * noise)


@entry_point
def _replace_outliers(y: Floats, limit: float) -> None:
    """The series is mirrored at both ends, and medians are of the readings as they were."""
    n = len(y)
    mirrored = (y[n - 2], y[n - 3])
    a, b, c, d = y[2], y[1], y[0], y[1]
    for k in range(n):
        e = y[k + 2] if k + 2 < n else mirrored[k + 2 - n]
        median = _median_of_five(a, b, c, d, e)
        if abs(c - median) > limit:
            y[k] = median
        a, b, c, d = b, c, d, e


@kernel
def _median_of_five(a: float, b: float, c: float, d: float, e: float) -> float:
    # Neither the least nor the greatest of four can be the median of five.
    first, second = max(min(a, b), min(c, d)), min(max(a, b), max(c, d))
    return max(min(first, second), min(max(first, second), e))
