"""Each test's limit, from the peaks that its statistic reached in earlier blocks of readings.

A whole departure is one block, and the third largest peak counts. So trouble that comes once or
twice leaves the limit as it was, and what keeps coming raises it.
"""

import math

import numpy as np

from streamcp.compiled import inline_kernel, kernel
from streamcp.detection.problems import thresholds as th
from streamcp.detection.problems.codes import narrowed
from streamcp.detection.state.health import (
    BEND,
    DROPOUTS,
    HORIZONS,
    NOISE_PROBLEM,
    ROUGHNESS,
    SILENCE_PROBLEM,
    TESTS,
    Score,
)
from streamcp.detection.state.stream import Stream
from streamcp.detection.state.workspace import Parameters
from streamcp.detection.thresholds import FIRST_READINGS

LENGTHS = (2 * HORIZONS).clip(FIRST_READINGS)  # readings behind each peak
SHRINK = HORIZONS**-0.5  # as white noise does in a mean
MARGINS = np.repeat(
    [th.MEAN_MARGIN, th.BEND_MARGIN, th.STEP_MARGIN, th.NOISE_MARGIN], [BEND, 1, 2, 1]
)
RENEW_EVERY = 64  # readings
LEAST_LIMIT = 1e-30  # for a stream that has never moved


@inline_kernel
def _fading(pace: float) -> float:
    """Of a peak, for each reading. A slow stream's is quicker, or it would take years to forget."""
    return math.sqrt(max(pace / th.SLOW, 1.0)) / th.PEAK_MEMORY


@inline_kernel
def add_block(stream: Stream, readings: int, pace: float, params: Parameters) -> None:
    """So many ordinary readings have passed."""
    score, problems, fading = stream.health.score, stream.health.problems, _fading(pace)
    score.seen += readings
    if score.departures > LEAST_LIMIT:
        score.departures *= max(1 - readings * fading / th.LONGER, 0.0)
    score.lowest *= 1 - min(readings * fading, 1.0) if score.lowest < -LEAST_LIMIT else 0.0
    is_noisy, is_silent = problems[NOISE_PROBLEM].is_open, problems[SILENCE_PROBLEM].is_open
    for test in range(TESTS):
        if (test == ROUGHNESS and is_noisy) or (test == DROPOUTS and is_silent):
            continue
        score.lengths[test] += readings
        if score.lengths[test] >= min(LENGTHS[test], score.seen / 4):
            _learn_peak(score, test, fading)
    if score.seen >= score.due:
        _renew(stream, pace, params)


@kernel
def add_departure(stream: Stream, pace: float, params: Parameters) -> None:
    score = stream.health.score
    for test in range(ROUGHNESS):
        down, up = score.peaks[test, 0], score.peaks[test, 1]
        if max(down * score.weights[test, 0], up * score.weights[test, 1]) > 1:
            score.lengths[test] = max(score.lengths[test], FIRST_READINGS)
            _learn_peak(score, test, _fading(pace))
    _renew(stream, pace, params)


@inline_kernel
def _learn_peak(score: Score, test: int, fading: float) -> None:
    length, youth, usual = score.lengths[test], 1 / max(score.seen, 1), 0.0
    kept = 1 - min(length * max(fading, youth), 0.5)
    for side in range(2):
        peak, weight = narrowed(score.peaks[test, side]), score.weights[test, side]
        usual = max(usual, 2 / weight if peak * weight > 2 else peak)
        for k in range(3):
            faded = score.largest[test, side, k] * kept
            score.largest[test, side, k], peak = max(faded, peak), min(faded, peak)
        score.peaks[test, side] = 0.0
    rate = min(length * max(fading / th.LONGER, th.FORGET * youth), 1.0)
    score.typical[test] += (usual - score.typical[test]) * rate
    score.lengths[test] = 0


@kernel
def _renew(stream: Stream, pace: float, params: Parameters) -> None:
    """Limits are higher while little has been seen, and on a stream that keeps departing."""
    score, seen = stream.health.score, stream.health.score.seen
    score.due = seen + min(RENEW_EVERY, seen // 8)
    if seen < FIRST_READINGS:
        return
    caution = params.caution * (1 + th.PER_DEPARTURE * min(max(score.departures - 1, 0.0), 5.0))
    youth = 1 + min(th.YOUNG_SECONDS / (seen * pace), 2.0) + FIRST_READINGS / seen
    for test in range(TESTS):
        for side in range(2):
            limit = caution * (youth + HORIZONS[test] / seen) * _limit(stream, test, side, params)
            score.weights[test, side] = 1 / max(limit, LEAST_LIMIT)


@inline_kernel
def _limit(stream: Stream, test: int, side: int, params: Parameters) -> float:
    score, baseline = stream.health.score, stream.health.baseline
    digit = max(stream.noise.resolution, params.threshold * params.noise)
    if test == DROPOUTS:
        return float(2 * score.largest[test, side, 1] + th.LEAST_DROPOUTS)
    typical, per_error = score.typical[test], SHRINK[test]
    third = score.largest[test, side, 2]
    rare = min(max(third, typical), th.RARE * typical)
    recurring = min(third, th.RARE**3 * typical)
    wander = baseline.spread * th.YOUNG_CROSSINGS / (1 + baseline.crossings) * (params.noise == 0)
    if test < BEND:
        least = per_error * max(baseline.error, digit) + th.LEAST_SPREAD * baseline.spread + wander
        return float(max(MARGINS[test] * (3 * rare + typical) / 4 + least, recurring))
    least = per_error * digit + wander / 2 * (test != ROUGHNESS)
    return float(max(MARGINS[test] * math.sqrt(rare * typical) + least, recurring))


@kernel
def accept_dropouts(score: Score) -> None:
    score.largest[DROPOUTS, 1, 0] = score.largest[DROPOUTS, 1, 1] = score.peaks[DROPOUTS, 1]
    score.weights[DROPOUTS, 1], score.due = 0.0, 0


@kernel
def drop_peaks(score: Score) -> None:
    """What led up to now is no part of the stream's history."""
    for test in range(TESTS):
        score.peaks[test, 0] = score.peaks[test, 1] = 0.0


@kernel
def relearn(score: Score) -> None:
    score.seen = score.due = 0
    drop_peaks(score)
    for test in range(TESTS):
        score.lengths[test] = 0
        for side in range(2):
            score.weights[test, side] = 0.0
            for k in range(3):
                score.largest[test, side, k] = 0.0
