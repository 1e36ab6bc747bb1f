"""Problems of noise, stuck sensors and silence. Each is open for as long as its condition holds."""

import math

from streamcp.compiled import kernel
from streamcp.detection.problems import limits
from streamcp.detection.problems import thresholds as th
from streamcp.detection.problems.departure import LONGEST_CALM, accept, has_held
from streamcp.detection.problems.expectation import pace_of
from streamcp.detection.problems.messages import close, draft, page
from streamcp.detection.problems.score import dropout_score, restart_means
from streamcp.detection.quality.loudness import READINGS, as_scale
from streamcp.detection.quality.missing import last_level
from streamcp.detection.readings.window import index_at, oldest, raw, slot_at, time_now
from streamcp.detection.state.health import (
    AWAY,
    HORIZONS,
    INTERMITTENT,
    MISSING_READINGS,
    NEW_NORMAL,
    NOISE_PROBLEM,
    RECOVERED,
    ROUGHNESS,
    SILENCE_PROBLEM,
    STUCK_PROBLEM,
    USUAL,
    Reading,
)
from streamcp.detection.state.stream import Stream, Window
from streamcp.detection.state.workspace import Workspace
from streamcp.detection.thresholds import FEWEST_MOVES

ROUGH_READINGS = int(HORIZONS[ROUGHNESS])


@kernel
def follow_noise(stream: Stream, window: Window, work: Workspace, pace: float) -> None:
    """After each block."""
    health, problem, params = stream.health, stream.health.problems[NOISE_PROBLEM], work.params
    first = max(stream.count - ROUGH_READINGS, oldest(stream, window))
    roughness = _roughness_since(stream, window, first)
    score = roughness**2 * health.calendar.weight * health.score.weights[ROUGHNESS, 1]
    score, scale = max(score * health.calendar.discount, health.score.noise), as_scale(roughness)
    if problem.is_open:
        is_quiet = health.score.noise < th.HYSTERESIS * params.min_score
        health.quiet = health.quiet + READINGS if is_quiet else 0
        problem.held, problem.score = problem.held + READINGS * pace, max(problem.score, score)
        is_normal = has_held(stream, problem.held, problem.paged, pace, params)
        if is_normal or health.quiet >= LONGEST_CALM:
            problem.level = scale
            close_noise(stream, window, work, RECOVERED if is_quiet else NEW_NORMAL)
            return
        if scale <= th.WORSE * problem.level:
            return
    elif params.watches_noise and not _is_explained(stream, scale):
        draft(problem, index_at(stream, window, first), slot_at(window, first).time)
        problem.expected = as_scale(health.baseline.roughness)
    else:
        return
    health.quiet, problem.level = 0, scale
    health.score.departures += 1
    page(stream, window, work, NOISE_PROBLEM, params.severity, score)


@kernel
def _is_explained(stream: Stream, scale: float) -> bool:
    """Trouble is often rough too. It is noise if the level has stayed about where it was."""
    departure = stream.health.departure
    has_moved = abs(departure.shift - departure.offset) > scale / 3
    is_told = departure.is_paged and (has_moved or stream.count - departure.began < LONGEST_CALM)
    return is_told or stream.health.problems[STUCK_PROBLEM].is_open


@kernel
def close_noise(stream: Stream, window: Window, work: Workspace, outcome: int) -> None:
    health = stream.health
    end = max(stream.count - 1 - health.quiet, oldest(stream, window))
    close(stream, window, work, NOISE_PROBLEM, outcome, end)
    if outcome == NEW_NORMAL:
        health.baseline.roughness = health.score.roughness
        limits.relearn(health.score)


@kernel
def _roughness_since(stream: Stream, window: Window, first: int) -> float:
    total = 0.0
    for k in range(first + 2, stream.count):
        outer = raw(slot_at(window, k)) + raw(slot_at(window, k - 2))
        total += math.sqrt(abs(outer - 2 * raw(slot_at(window, k - 1))))
    return total / max(stream.count - first - 2, 1)


@kernel
def follow_stuck(stream: Stream, window: Window, work: Workspace, reading: Reading) -> None:
    """While a run of equal readings is long, or was. `quality/stuck.py` says what is too long."""
    health, problem, runs = stream.health, stream.health.problems[STUCK_PROBLEM], stream.runs
    score, began = runs.length / max(runs.needed, 1), stream.count - runs.length
    if problem.is_open:
        problem.held, problem.score = problem.held + reading.seconds, max(problem.score, score)
        is_held = has_held(stream, problem.held, problem.paged, reading.pace, work.params)
        if runs.value != problem.level:
            problem.level = runs.value
            close_stuck(stream, window, work, RECOVERED, reading.pace)
        elif is_held or health.accepted > problem.paged:
            close_stuck(stream, window, work, NEW_NORMAL, reading.pace)
        return
    # A fall to a dead value has been told as a level.
    departure = health.departure
    is_told = (
        departure.phase == AWAY and departure.is_paged and began < departure.paged_at + th.SETTLING
    )
    is_news = work.params.watches_stuck and began >= health.accepted and not is_told
    if is_news and runs.moves >= FEWEST_MOVES and score >= work.params.min_score:
        change = stream.quality.change  # drafted while the run's start was in the window
        draft(problem, change.index, change.time)
        problem.expected, problem.level = change.before, runs.value
        page(stream, window, work, STUCK_PROBLEM, work.params.severity, score)


@kernel
def close_stuck(stream: Stream, window: Window, work: Workspace, outcome: int, pace: float) -> None:
    health, residual = stream.health, stream.health.score.means[0]
    close(stream, window, work, STUCK_PROBLEM, outcome, stream.count - 1)
    if health.departure.phase == USUAL and outcome == NEW_NORMAL:
        accept(stream, residual, pace, False)
    elif health.departure.phase == USUAL:  # waking is no sudden move
        restart_means(health.score, residual)
        limits.drop_peaks(health.score)
    health.accepted = stream.count if outcome == NEW_NORMAL else health.accepted


@kernel
def follow_silence(stream: Stream, window: Window, work: Workspace) -> None:
    """`quality/silence.py` says whether it is silent. Only a wait that was learned has a score."""
    gap, problem, params = stream.gap, stream.health.problems[SILENCE_PROBLEM], work.params
    is_learned = gap.cause == MISSING_READINGS and gap.alerted_at > 0 and not params.silent_after
    score = gap.length / gap.alerted_at if is_learned else 1.0
    is_silent = gap.is_silent and (score >= params.min_score or not is_learned)
    dropouts = dropout_score(stream.health.score) * params.watches_silence
    if is_silent and not (
        problem.is_open and problem.cause != INTERMITTENT and problem.paged == stream.count
    ):
        _page_silence(stream, window, work, gap.cause, score)
    elif not problem.is_open and dropouts >= params.min_score and gap.length:
        _page_silence(stream, window, work, INTERMITTENT, dropouts)
    elif problem.is_open:
        problem.score = max(problem.score, dropouts, score * is_silent)
        if not (gap.is_silent or gap.length):
            _close_silence_if_due(stream, window, work, dropouts)


@kernel
def _close_silence_if_due(stream: Stream, window: Window, work: Workspace, dropouts: float) -> None:
    """Readings are coming. Dropouts that have gone on for long enough are the new normal."""
    problem, params = stream.health.problems[SILENCE_PROBLEM], work.params
    pace = pace_of(stream, params.hold_interval)
    if dropouts < th.HYSTERESIS * params.min_score:
        outcome = RECOVERED
    elif has_held(stream, (stream.count - problem.paged) * pace, problem.paged, pace, params):
        outcome = NEW_NORMAL
        limits.accept_dropouts(stream.health.score)
    else:
        return
    problem.level = raw(slot_at(window, stream.count - 1))
    close(stream, window, work, SILENCE_PROBLEM, outcome, stream.count - 1)


@kernel
def _page_silence(
    stream: Stream, window: Window, work: Workspace, cause: int, score: float
) -> None:
    gap, problem = stream.gap, stream.health.problems[SILENCE_PROBLEM]
    if not problem.is_open and cause == INTERMITTENT:
        draft(problem, stream.intake.index - 1, time_now(stream, window))
    elif not problem.is_open:
        draft(problem, gap.onset_index, gap.onset_time)
    problem.expected = problem.level = last_level(stream, window)
    problem.cause = cause
    page(stream, window, work, SILENCE_PROBLEM, work.params.severity, score)
