"""The ring of a stream's recent readings."""

import math

import numpy as np

from streamcp.compiled import kernel
from streamcp.detection.desk import FULL_PULL, Desk
from streamcp.detection.state import Slot, Stream, Window

STRENGTH = 4.0  # λn, in noise units: low enough to propose every jump that could pass the test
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
def index_at(stream: Stream, window: Window, position: int) -> int:
    newest = stream.intake.index - 1
    return newest - ((newest - slot_at(window, position).index) & 0xFFFF_FFFF)


@kernel
def append(stream: Stream, window: Window, time: int, value: float) -> None:
    slot = slot_at(window, stream.count)
    slot.value, slot.time, slot.index = value, time, stream.intake.index - 1
    slot.spike, slot.pull = 0.0, 0
    stream.count += 1


@kernel
def raw(slot: Slot) -> float:
    return slot.value + slot.spike


@kernel
def replace(slot: Slot, level: float) -> None:
    slot.spike = min(max(raw(slot) - level, -LARGEST_SPIKE), LARGEST_SPIKE)
    slot.value = level


@kernel
def lay_out(stream: Stream, window: Window, desk: Desk) -> None:
    """Copy the cleared readings to the desk. Centring and scaling keep units out of all tests."""
    first = desk.first = oldest(stream, window)
    n = desk.n = stream.cleared - first
    centre = desk.centre = stream.screen.last
    desk.unit = stream.noise.scale if stream.noise.scale > 0 else 1.0
    desk.strength = STRENGTH * math.sqrt(max(1.0, stream.colour.ratio[2]))
    desk.is_tabulated = False
    per_unit = 1 / desk.unit
    # Summed from the newest back, so that a huge old step cannot blur recent readings.
    total = desk.sums[n] = 0.0
    jumps = 0
    for k in range(n - 1, -1, -1):
        slot = slot_at(window, first + k)
        y = (slot.value - centre) * per_unit
        if not abs(y) < FARTHEST:
            y = math.copysign(FARTHEST, y) if slot.value != centre else 0.0
        total -= y
        desk.y[np.uint64(k)], desk.sums[np.uint64(k)] = y, total
        if slot.pull != 0 and k > 0:
            desk.found[jumps] = k
            jumps += 1
    _recall_jumps(window, desk, jumps)


@kernel
def _recall_jumps(window: Window, desk: Desk, jumps: int) -> None:
    desk.segments = jumps + 1
    desk.edges[0], desk.edges[jumps + 1] = 0, desk.n
    desk.pulls[0] = desk.pulls[jumps + 1] = 0.0
    for j in range(1, jumps + 1):
        desk.edges[j] = desk.found[jumps - j]
        desk.pulls[j] = slot_at(window, desk.first + desk.edges[j]).pull / FULL_PULL


@kernel
def mean(desk: Desk, start: int, stop: int) -> float:
    return float(desk.sums[stop] - desk.sums[start]) / (stop - start)


@kernel
def in_sensor_units(desk: Desk, level: float) -> float:
    return desk.centre + desk.unit * level
