"""The ring of a stream's recent readings."""

import numpy as np

from streamcp.compiled import kernel
from streamcp.detection.desk import Desk
from streamcp.detection.state import Slot, Stream, Window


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
def replace(slot: Slot, level: float) -> None:
    slot.spike += slot.value - level
    slot.value = level


@kernel
def lay_out(stream: Stream, window: Window, desk: Desk) -> None:
    """Copy the cleared readings to the desk. Centring and scaling keep units out of all tests."""
    first = desk.first = oldest(stream, window)
    n = desk.n = stream.cleared - first
    centre = desk.centre = stream.screen.last
    desk.unit = stream.noise.scale if stream.noise.scale > 0 else 1.0
    per_unit = 1 / desk.unit
    total = 0.0
    # Summed from the newest back, so that a huge old step cannot blur recent readings.
    desk.sums[n] = 0.0
    for k in range(n - 1, -1, -1):
        y = (slot_at(window, first + k).value - centre) * per_unit
        total -= y
        desk.y[np.uint64(k)], desk.sums[np.uint64(k)] = y, total


@kernel
def mean(desk: Desk, start: int, stop: int) -> float:
    return float(desk.sums[stop] - desk.sums[start]) / (stop - start)


@kernel
def in_sensor_units(desk: Desk, level: float) -> float:
    return desk.centre + desk.unit * level
