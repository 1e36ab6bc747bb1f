"""What goes into the solver and what comes out."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Fit:
    """A piecewise constant fit to a series.

    Attributes:
        y: A copy of the readings, with NaN for those that are missing.
        x: The fitted level at every reading.
        change_points: The 0-based index of the first reading of each new level.
        iterations: The rounds of reweighting that were run.
        converged: Whether those rounds reached their tolerance.
        weights: From `mean_filter`, the final weight between each reading and the next.
    """

    y: Floats = field(repr=False)
    x: Floats = field(repr=False)
    change_points: Indices
    iterations: int
    converged: bool
    weights: Floats | None = field(default=None, repr=False)


def as_series(values: ArrayLike, name: str) -> Floats:
    """A fresh, contiguous copy of a one-dimensional sequence, with NaN for None or masked."""
    try:
        array = np.asanyarray(values)
        if array.dtype.kind in "cmM":
            raise TypeError(f"got {array.dtype}")
        series: Floats = np.ma.filled(array.astype(np.float64), np.nan)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be a sequence of real numbers: {error}") from None
    if series.ndim != 1:
        raise ValueError(
            f"{name} must be one-dimensional, but has shape {series.shape}; "
            "pass one series at a time"
        )
    return series


def unit_near(size: float) -> float:
    """A power of two near size. Dividing by it is exact, and keeps sums and squares in range."""
    return math.ldexp(0.5, math.frexp(size)[1])
