"""The ring of a stream's recent readings, and the coarser ring of its history."""

import math

import numpy as np

from streamcp.compiled import inline_kernel, kernel, view_kernel
from streamcp.detection import thresholds as th
from streamcp.detection.state.stream import BLOCK, BLOCKS, Slot, Stream, Window
from streamcp.detection.state.workspace import FULL_PULL, Workspace
from streamcp.readings import NO_TIME

LARGEST_SPIKE = 3e38  # what its 32 bits hold
FARTHEST = 1e100  # noise units; keeps sums of squares finite


@kernel
def slot_at(window: Window, position: int) -> Slot:
    size = len(window)
    is_power_of_two = size & (size - 1) == 0
    slot: Slot = window[np.uint64(position & (size - 1) if is_power_of_two else position % size)]
    return slot


@kernel
def oldest(stream: Stream, window: Window) -> int:
    return max(stream.start, stream.count - len(window))


@kernel
def oldest_block(stream: Stream) -> int:
    return max(-(-stream.contrasts.since // BLOCK), stream.cleared // BLOCK - BLOCKS)


@kernel
def index_at(stream: Stream, window: Window, position: int) -> int:
    return index_of(stream, slot_at(window, position))


@kernel
def index_of(stream: Stream, slot: Slot) -> int:
    newest = stream.intake.index - 1
    return newest - ((newest - slot.index) & 0xFFFF_FFFF)


@kernel
def time_now(stream: Stream, window: Window) -> int:
    """Of the newest reading, usable or not."""
    is_timed = stream.gap.length > 0 or slot_at(window, stream.count - 1).time != NO_TIME
    return stream.intake.time if is_timed else NO_TIME


@kernel
def append(stream: Stream, window: Window, time: int, index: int, value: float) -> None:
    slot = slot_at(window, stream.count)
    slot.value, slot.time, slot.index = value, time, index & 0xFFFF_FFFF
    slot.spike, slot.pull = 0.0, 0
    stream.count += 1


@kernel
def raw(slot: Slot) -> float:
    return slot.value + slot.spike


@kernel
def reads(slot: Slot, value: float) -> bool:
    """Whether the reading was this value, as far as the 32 bits of its spike can tell."""
    return abs(raw(slot) - value) <= 1e-6 * abs(slot.spike)


@kernel
def replace(slot: Slot, level: float) -> None:
    slot.spike = min(max(raw(slot) - level, -LARGEST_SPIKE), LARGEST_SPIKE)
    slot.value = level


@inline_kernel
def extend_history(stream: Stream, window: Window, value: float) -> None:
    """Add the newest cleared reading to its block, which takes its first reading's time."""
    stream.block += value
    if stream.cleared % BLOCK == 0:
        position = max(stream.cleared - BLOCK, oldest(stream, window))
        block, first = (
            slot_at(stream.history, stream.cleared // BLOCK - 1),
            slot_at(window, position),
        )
        block.value, block.time, block.index = stream.block / BLOCK, first.time, first.index
        block.pull, stream.block = 0, 0.0


@view_kernel
def ring_of(stream: Stream, window: Window, work: Workspace) -> Window:
    """The ring that is laid out."""
    return window if work.stride == 1 else stream.history[:]


@kernel
def lay_out(stream: Stream, window: Window, work: Workspace, stride: int, first: int) -> None:
    """Copy the cleared readings, or the history, to the workspace from position `first` on."""
    work.stride, stop = stride, stream.cleared // stride
    ring, n = ring_of(stream, window, work), stop - first
    work.first, work.n = first, n
    work.strength = strength(stream.contrasts.horizons[2].yy) / stride
    start = first % len(ring)
    before_end = min(n, len(ring) - start)
    work.segments, work.edges[0], work.pulls[0] = 1, 0, 0.0
    _copy(ring[start : start + before_end], work, 0)
    _copy(ring[: n - before_end], work, before_end)
    work.edges[work.segments], work.pulls[work.segments] = n, 0.0
    standardise(
        work, stream.outliers.last, stream.noise.scale or _unit_without_noise(ring, first, stop)
    )


@kernel
def _copy(slots: Window, work: Workspace, offset: int) -> None:
    """With the jumps of the last fit."""
    y = work.y[offset:]
    for k in range(len(slots)):
        y[k] = slots[k].value
        if slots[k].pull != 0 and offset + k > 0:
            work.edges[work.segments] = offset + k
            work.pulls[work.segments] = slots[k].pull / FULL_PULL
            work.segments += 1


@kernel
def standardise(work: Workspace, centre: float, unit: float) -> None:
    """Centre, scale and sum `work.y`, which keeps units out of all tests."""
    work.centre, work.unit, per_unit = centre, unit, 1 / unit
    for k in range(work.n):
        away = work.y[k] - centre
        y, farthest = away * per_unit, math.copysign(FARTHEST, away) if away != 0 else 0.0
        work.y[k] = y if abs(y) < FARTHEST else farthest
    # From the newest back, so that a huge old step cannot blur recent readings.
    total = work.sums[work.n] = 0.0
    for k in range(work.n - 1, -1, -1):
        total -= work.y[np.uint64(k)]
        work.sums[np.uint64(k)] = total


@kernel
def _unit_without_noise(ring: Window, start: int, stop: int) -> float:
    """Small beside any move, whatever the sensor's units."""
    furthest = 0.0
    for position in range(start, stop):
        furthest = max(furthest, abs(slot_at(ring, position).value - slot_at(ring, start).value))
    return furthest / 64 or 1.0


@kernel
def strength(move_variance: float) -> float:
    """λn in noise units, from the variance of the move between means of four readings."""
    return th.STRENGTH * math.sqrt(max(1.0, 2 * move_variance))


@kernel
def position_of(work: Workspace, offset: int) -> int:
    return (work.first + offset) * work.stride


@kernel
def mean(work: Workspace, start: int, stop: int) -> float:
    return float(work.sums[stop] - work.sums[start]) / (stop - start)


@kernel
def in_sensor_units(work: Workspace, level: float) -> float:
    return work.centre + work.unit * level


@kernel
def level_of(ring: Window, start: int, stop: int) -> float:
    """The mean in the sensor's units, exact for a constant stretch."""
    centre, total = slot_at(ring, start).value, 0.0
    for position in range(start, stop):
        total += slot_at(ring, position).value - centre
    return centre + total / (stop - start)
