"""Noise that grows louder: a CUSUM of the log ratio of each block's roughness to the usual.

Roughness is the mean root of the absolute second differences, which slopes and spikes barely move.
"""

import math

from streamcp.compiled import inline_kernel, kernel
from streamcp.detection import thresholds as th
from streamcp.detection.quality.alerts import (
    close_quality_alert,
    is_told,
    place_quality_alert,
    raise_quality_alert,
)
from streamcp.detection.state.peaks import note_peak, record
from streamcp.detection.state.stream import Loudness, Stream, Window
from streamcp.detection.state.workspace import Parameters, Workspace
from streamcp.kinds import NOISE

READINGS = 8  # in a block
FIRST_BLOCKS = 5
ROOT_PER_SCALE = 1.287  # the roughness of unit Gaussian noise
GAUSSIAN_VARIANCE = 0.16  # of its blocks' log ratios


@inline_kernel
def watch_noise(stream: Stream, window: Window, value: float, work: Workspace) -> None:
    loudness = stream.loudness
    value = loudness.last if value == stream.noise.sentinel else value
    loudness.roughness += math.sqrt(abs(value - 2 * loudness.last + loudness.prior))
    loudness.prior, loudness.last = loudness.last, value
    if stream.count % READINGS == 0:
        _end_block(stream, window, work)


@kernel
def _end_block(stream: Stream, window: Window, work: Workspace) -> None:
    loudness, alert = stream.loudness, stream.quality
    block = loudness.latest = loudness.roughness / READINGS
    loudness.roughness = 0.0
    loudness.total, loudness.blocks = loudness.total + block, min(loudness.blocks + 1, 1 << 20)
    if 0 < alert.deadline <= stream.count:
        judge_quality_alert(stream, work)
    floor = th.LOUDER_QUANTUM * math.sqrt(stream.noise.resolution)
    is_at_rest = stream.runs.length >= READINGS or loudness.last != stream.runs.value
    if floor == 0 or alert.deadline or (is_at_rest and block < floor):
        return
    loudness.weight = min(loudness.weight + 1, 1e6)
    if loudness.weight <= FIRST_BLOCKS or is_told(stream, stream.count - 2 * READINGS):
        loudness.usual += (block - loudness.usual) / min(loudness.weight, 3.0)
        loudness.cusum = loudness.peak = 0.0
        return
    _accumulate(loudness, block, floor)
    if loudness.total < math.sqrt(th.LOUDER_RATIO) * loudness.before * loudness.blocks:
        return
    if loudness.cusum > th.LOUDER_SUM * work.params.caution and loudness.cusum > _limit(
        loudness, work.params
    ):
        _take_up(stream, window, work)


@kernel
def _accumulate(loudness: Loudness, block: float, floor: float) -> None:
    usual = loudness.usual + floor
    rise = min(2 * math.log((block + floor) / usual), th.LOUDER_CLIP)
    if loudness.cusum == 0:
        note_peak(loudness.peaks, loudness.peak)
        loudness.before, loudness.total, loudness.blocks = max(loudness.usual, floor), block, 1
        loudness.peak = 0.0
    loudness.cusum = max(loudness.cusum + rise - th.LOUDER_DRIFT, 0.0)
    loudness.peak = max(loudness.peak, loudness.cusum)
    loudness.usual += (min(block, 3 * usual) - loudness.usual) / min(
        loudness.weight, th.USUAL_BLOCKS
    )
    if loudness.cusum < th.LOUDER_SUM / 2:  # or a rise would be learned as variance
        rate = 1 / min(loudness.weight, 8 * th.USUAL_BLOCKS)
        loudness.variance += (2 * max(rise, 0.0) ** 2 - loudness.variance) * rate


@kernel
def _limit(loudness: Loudness, params: Parameters) -> float:
    # Wald's bound on a CUSUM's false alarms, for the variance of this stream's blocks.
    by_chance = (
        (params.threshold**2 / 2 - math.log(READINGS)) * loudness.variance / (2 * th.LOUDER_DRIFT)
    )
    by_records = max(th.LOUDER_SUM, th.LOUDER_MARGIN * record(loudness.peaks)) * params.caution
    return max(by_chance, by_records) * (1 + th.YOUNG_LOUDER / loudness.weight)


@kernel
def _take_up(stream: Stream, window: Window, work: Workspace) -> None:
    loudness, change = stream.loudness, stream.quality.change
    note_peak(loudness.peaks, loudness.cusum)
    loudness.usual = loudness.total / loudness.blocks
    if work.params.watches_noise:
        change.before, change.after = as_scale(loudness.before), as_scale(loudness.usual)
        variance = max(loudness.variance, GAUSSIAN_VARIANCE)
        change.score = math.sqrt(4 * th.LOUDER_DRIFT * loudness.cusum / variance)
        place_quality_alert(
            stream, window, NOISE, stream.count - loudness.blocks * READINGS, 2 * READINGS
        )
        raise_quality_alert(stream, window, work)
    loudness.cusum, loudness.peak, loudness.total, loudness.blocks = 0.0, 0.0, 0.0, 0


@kernel
def judge_quality_alert(stream: Stream, work: Workspace) -> None:
    """A sensor that is still stuck, or fresh blocks nearer to the new noise, confirm it."""
    loudness, change, is_real = stream.loudness, stream.quality.change, True
    if stream.quality.deadline and change.kind == NOISE and loudness.blocks > 0:
        loudness.usual = loudness.total / loudness.blocks
        fresh = as_scale(loudness.usual)
        is_real = fresh > math.sqrt(change.before) * math.sqrt(change.after)
        change.after = fresh if is_real else change.after
    close_quality_alert(stream, work, is_real)


@kernel
def resume_noise_watch(loudness: Loudness) -> None:
    """A retracted change in level excuses no noise, so forget what was learned during its trial."""
    loudness.usual = min(loudness.usual, loudness.before or loudness.usual)


@kernel
def as_scale(roughness: float) -> float:
    return (roughness / ROOT_PER_SCALE) ** 2
