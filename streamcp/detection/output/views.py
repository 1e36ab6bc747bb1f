"""Copies of a table's state, for metrics and pages."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcp import solver
from streamcp.compiled import as_compiled
from streamcp.detection.output.bulletins import LARGEST
from streamcp.detection.output.context import band_at, shown
from streamcp.detection.problems.calendar import SLOT, TROUBLED
from streamcp.detection.readings.window import FARTHEST, oldest_block, strength
from streamcp.detection.settings import Settings
from streamcp.detection.state.health import DAYS, SLOTS
from streamcp.detection.state.parameters import convexity
from streamcp.detection.state.stream import BLOCK, BLOCKS
from streamcp.detection.thresholds import SHORTEST_LEVEL, WARM_UP
from streamcp.readings import SECOND, Floats, Ints


@dataclass(frozen=True, slots=True)
class Summary:
    """An entry per stream. What is not known yet is NaN or NO_TIME."""

    readings: Ints
    last_time: Ints
    last_value: Floats
    last_change_time: Ints
    fitted: Floats  # the level at the last solve
    level: Floats  # the same, but within the latest readings, which it may lag
    noise: Floats
    sensitivity: Floats  # about the smallest lasting step that would alert
    warming_up: NDArray[np.bool_]
    expected: Floats  # at the last reading, with its band
    low: Floats
    high: Floats
    score: Floats


@dataclass(frozen=True, slots=True)
class View:
    """One stream's window. `fitted` is NaN for readings that are still being screened."""

    index: Ints
    time: Ints
    value: Floats
    fitted: Floats
    expected: Floats  # with the band in which ordinary readings lie
    low: Floats
    high: Floats
    past_time: Ints  # means of earlier readings: of half hours for three weeks, then of blocks
    past_value: Floats
    level: float
    noise: float
    sensitivity: float
    warming_up: bool


def _indices_of(count: Any, slots: Any) -> Ints:
    newest = count - 1
    return np.asarray(newest - ((newest - slots["index"].astype(np.int64)) & 0xFFFF_FFFF))


def summarise(streams: Any, windows: Any, rows: Ints, settings: Settings) -> Summary:
    count, level = streams["count"][rows], streams["level"][rows]
    readings = streams["intake"]["index"][rows]
    known = count - streams["start"][rows]
    back = np.minimum(np.arange(SHORTEST_LEVEL), np.maximum(known - 1, 0)[:, None])
    latest = windows[rows[:, None], (count[:, None] - 1 - back) % windows.shape[1]]
    newest, values = latest[:, 0], latest["value"] + latest["spike"]
    band = band_at(streams, rows, _indices_of(readings, newest), newest["time"] / SECOND, settings)
    score = streams["health"]["score"]
    band[:, score["seen"][rows] == 0] = np.nan
    highest = np.maximum(score["level"][rows], score["noise"][rows] * settings.watches("noise"))
    return Summary(
        expected=band[0],
        low=band[1],
        high=band[2],
        score=np.where(score["weights"][rows, 0, 0] > 0, highest.clip(max=LARGEST), np.nan),
        readings=readings,
        last_time=streams["intake"]["time"][rows],
        last_value=np.where(known > 0, shown(values[:, 0], settings), np.nan),
        last_change_time=streams["move"]["last_time"][rows],
        fitted=shown(level, settings),
        level=shown(level.clip(values.min(axis=1), values.max(axis=1)), settings),
        noise=np.where(np.isnan(level), np.nan, streams["noise"]["scale"][rows]),
        sensitivity=np.where(known < WARM_UP, np.nan, streams["sensitivity"][rows]),
        warming_up=known < WARM_UP,
    )


def view_of(streams: Any, windows: Any, row: int, settings: Settings) -> View:
    stream, window = streams[row], windows[row]
    count, start = int(stream["count"]), int(stream["start"])
    first = max(start, count - len(window))
    slots = window[np.arange(first, count) % len(window)]
    level = float(stream["level"])
    fitted = np.full(len(slots), np.nan)
    cleared = slots["value"][: max(0, int(stream["cleared"]) - first)]
    if len(cleared):
        fitted[: len(cleared)] = _fit(stream, cleared, settings)
    indices = _indices_of(int(stream["intake"]["index"]), slots)
    if stream["health"]["baseline"]["blocks"]:
        expected, low, high = band_at(streams, row, indices, slots["time"] / SECOND, settings)
    else:  # nothing is expected yet, or problems are off
        expected = low = high = np.full(len(slots), np.nan)
    past_time, past_value = _past(stream, first)
    return View(
        index=indices,
        expected=expected,
        low=low,
        high=high,
        past_time=past_time,
        past_value=shown(past_value, settings),
        time=slots["time"].copy(),
        value=shown(slots["value"] + slots["spike"], settings),
        fitted=shown(fitted, settings),
        level=shown(level, settings),
        noise=np.nan if np.isnan(level) else float(stream["noise"]["scale"]),
        sensitivity=np.nan if count - start < WARM_UP else float(stream["sensitivity"]),
        warming_up=count - start < WARM_UP,
    )


def _past(stream: Any, first: int) -> tuple[Ints, Floats]:
    times, values = _half_hours(stream["health"]["calendar"])
    oldest = oldest_block(as_compiled(stream))
    blocks = stream["history"][np.arange(oldest, first // BLOCK) % BLOCKS]
    if len(blocks) < 2 or not 0 < blocks["time"][1] - blocks["time"][0] < SLOT:
        return times, values
    earlier = times < blocks["time"][0]
    return np.r_[times[earlier], blocks["time"]], np.r_[values[earlier], blocks["value"]]


def _half_hours(calendar: Any) -> tuple[Ints, Floats]:
    days = calendar["days"][calendar["days"]["number"].argsort()]
    today = int(calendar["slot"]) // SLOTS + 1
    days = days[(days["number"] > max(today - DAYS, 0)) & (days["number"] <= today)]
    codes = (days["slots"] & ~np.uint16(TROUBLED)).astype(np.uint32)
    values = (codes << np.uint32(16)).view(np.float32) + days["origin"][:, None]
    slots = (days["number"].astype(np.int64)[:, None] - 1) * SLOTS + np.arange(SLOTS)
    is_known = ~np.isnan(values)
    return slots[is_known] * SLOT + SLOT // 2, values[is_known]


def _fit(stream: Any, values: Floats, settings: Settings) -> Floats:
    """Solve the detector's program again: it keeps the jumps of its fit, but not the levels."""
    centre, unit = values[-1], float(stream["noise"]["scale"]) or 1.0
    with np.errstate(over="ignore"):
        y = ((values - centre) / unit).clip(-FARTHEST, FARTHEST)
    weight = strength(float(stream["contrasts"]["horizons"]["yy"][2]))
    sigma = weight * convexity(settings)
    fit = solver.mean_filter(y, weight / len(y), sigma, settings.penalty, tol=1e-3)
    return np.asarray(centre + unit * fit.x)
