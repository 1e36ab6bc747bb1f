"""The readings around a change or a problem, and the band in which they were expected."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from streamcp.compiled import specialised
from streamcp.detection.output.points import POINTS, fill_band, gather
from streamcp.detection.readings.transforms import TURN
from streamcp.detection.settings import Settings
from streamcp.detection.storage.packing import SLOT, STREAM
from streamcp.events import Context
from streamcp.problems import ProblemContext
from streamcp.readings import SECOND, Floats, Ints

_Points = tuple[Ints, Floats, Floats]  # indices, epoch seconds and values


def shown(level: Any, settings: Settings) -> Any:
    """Angles are watched unwrapped, and shown between 0 and 360."""
    return level % TURN if settings.transform == "angle" else level


def context_of(
    streams: Any, windows: Any, row: int, onset: int, settings: Settings
) -> Context | None:
    """None if there are no readings, or none is wanted."""
    return _context(streams, windows, row, onset, settings, _points())


def problem_context_of(
    streams: Any, windows: Any, row: int, onset: int, settings: Settings
) -> ProblemContext | None:
    indices, seconds, _ = points = _points()
    if (context := _context(streams, windows, row, onset, settings, points)) is None:
        return None
    band = band_at(streams, row, indices[: len(context["index"])], seconds, settings)
    expected, low, high = band.tolist()
    return ProblemContext(**context, expected=expected, low=low, high=high)


def _context(
    streams: Any, windows: Any, row: int, onset: int, settings: Settings, points: _Points
) -> Context | None:
    if not settings.context:
        return None
    indices, seconds, values = points
    count, is_timed, window_start = _gather()(streams, windows, row, onset, points)
    if not count:
        return None
    context: Context = {
        "index": indices[:count].tolist(),
        "time": seconds[:count].tolist() if is_timed else None,
        "value": shown(values[:count], settings).tolist(),
    }
    if context["index"][0] < window_start:
        context["window_start"] = window_start
    return context


def band_at(streams: Any, rows: Any, indices: Ints, seconds: Floats, settings: Settings) -> Floats:
    """Expected, low and high: at points of one stream, or at a point of each of several."""
    band, hold_interval = np.empty((2, len(indices))), round((settings.hold_interval or 0) * SECOND)
    _fill_band()(
        streams, np.array(rows, np.int64, ndmin=1), (indices, seconds), hold_interval, band
    )
    expected, half = shown(band[0], settings), band[1]
    return np.array([expected, expected - half, expected + half])


def _points() -> _Points:
    return np.empty(POINTS, np.int64), np.empty(POINTS), np.empty(POINTS)


@cache
def _gather() -> Callable[..., tuple[int, bool, int]]:
    return specialised(gather, np.zeros(1, STREAM), np.zeros((1, 1), SLOT), 0, 0, _points())


@cache
def _fill_band() -> Callable[..., None]:
    indices, seconds, _ = _points()
    example = np.zeros(1, STREAM), indices, (indices, seconds), 0, np.empty((2, 1))
    return specialised(fill_band, *example)
