"""A sensor that sticks: a run of equal readings too long for chance, and far past its record."""

import math

from streamcp.compiled import inline_kernel, kernel
from streamcp.detection import thresholds as th
from streamcp.detection.quality.alerts import (
    close_quality_alert,
    is_told,
    place_quality_alert,
    raise_quality_alert,
)
from streamcp.detection.quality.loudness import as_scale, judge_quality_alert
from streamcp.detection.readings.window import level_of, oldest
from streamcp.detection.state.peaks import note_peak, record
from streamcp.detection.state.stream import Stream, Window
from streamcp.detection.state.workspace import Parameters, Workspace
from streamcp.kinds import STUCK


@inline_kernel
def watch_runs(stream: Stream, window: Window, value: float, work: Workspace) -> None:
    runs = stream.runs
    if value == runs.value:
        runs.length = min(runs.length + 1, 1 << 30)
        if runs.length == th.SHORTEST_STUCK:
            _prepare(stream, window, work)
        if runs.length == runs.needed:
            _take_up(stream, window, work)
        return
    if runs.length > 1:
        _end_run(stream, value, work)
    runs.repeats -= runs.repeats * (1 / th.NOISE_MEMORY)
    runs.value, runs.length, runs.moves = value, 1, min(runs.moves + 1, th.FEWEST_MOVES)


@kernel
def _prepare(stream: Stream, window: Window, work: Workspace) -> None:
    """Work out how long the run must grow, and draft its alert while its start is at hand."""
    runs, change, params = stream.runs, stream.quality.change, work.params
    earlier = max(stream.count - stream.start - runs.length, 1)
    share = runs.repeats / -math.expm1(-earlier / th.NOISE_MEMORY)  # its mean began at zero
    commonest = math.sqrt(min(max(share, 1e-9), 0.999))  # at most, as in mostly-zero amounts
    by_chance = params.threshold**2 / 2 / -math.log(commonest)
    by_chance *= 1 + 2 * th.FEWEST_MOVES / earlier  # as that share is still uncertain
    by_records = th.STUCK_MARGIN * params.caution * record(runs.peaks)
    runs.needed = int(min(max(by_chance, by_records, runs.length), (1 << 30) - 1))
    judge_quality_alert(stream, work)
    place = stream.count - runs.length
    start = max(place - th.LEVEL_READINGS, oldest(stream, window))
    change.before = level_of(window, start, place) if start < place else runs.value
    change.after = runs.value
    place_quality_alert(stream, window, STUCK, place, 0)


@kernel
def _take_up(stream: Stream, window: Window, work: Workspace) -> None:
    runs, move = stream.runs, stream.move
    is_far = abs(move.change.after - move.change.before) > th.GATE * as_scale(stream.loudness.usual)
    is_outage = is_far and move.is_sharp and is_told(stream, stream.count - runs.length)
    # A routine drop to a dead value has had no page, so one that lasts this long needs one.
    is_news = not is_outage or move.change.routine
    if work.params.watches_stuck and runs.moves >= th.FEWEST_MOVES and is_news:
        stream.quality.change.score = math.sqrt(2 * runs.length)
        raise_quality_alert(stream, window, work)


@kernel
def _end_run(stream: Stream, value: float, work: Workspace) -> None:
    runs = stream.runs
    if stream.quality.change.kind == STUCK:
        close_quality_alert(stream, work, runs.length >= runs.needed + th.SHORTEST_LEVEL)
    is_back = abs(value - stream.quality.change.before) < th.GATE * as_scale(stream.loudness.usual)
    if (
        runs.length >= runs.needed > 0
        and is_back
        and may_be_stuck(stream, stream.count, abs(value - runs.value), work.params)
    ):
        stream.contrasts.floor = stream.cleared  # waking is no change in level
    note_peak(runs.peaks, runs.length)
    if runs.length < max(runs.needed, th.SHORTEST_STUCK):
        runs.repeats += (1 - runs.repeats) * -math.expm1((1 - runs.length) / th.NOISE_MEMORY)


@inline_kernel
def is_frozen(stream: Stream) -> bool:
    """Whether the readings repeat, for longer than ever, on a sensor where they seldom do."""
    runs = stream.runs
    is_judged = runs.moves >= th.FEWEST_MOVES and runs.repeats < th.SELDOM
    return runs.length >= th.SHORTEST_LEVEL and is_judged and runs.length > record(runs.peaks)


@kernel
def may_be_stuck(stream: Stream, place: int, size: float, params: Parameters) -> bool:
    """Whether what looks like a small change in level is one reading that keeps repeating."""
    runs = stream.runs
    is_run = runs.length >= max(th.SHORTEST_LEVEL, (stream.count - place) // 4)
    is_small = size < th.GATE * as_scale(stream.loudness.usual)
    is_judged = params.watches_stuck and runs.moves >= th.FEWEST_MOVES
    is_within = stream.count - runs.length + th.SHORTEST_LEVEL < place < stream.count
    return is_judged and is_run and (is_small or is_within) and runs.repeats < th.SELDOM
