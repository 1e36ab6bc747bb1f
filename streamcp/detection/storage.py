"""A stream's state as bytes, and back into a fleet that may have other settings."""

import math
import struct
from typing import Any

import numpy as np

from streamcp.detection.colour import NO_SAMPLE
from streamcp.detection.layout import dtype_of
from streamcp.detection.rows import Bytes
from streamcp.detection.settings import Settings
from streamcp.detection.state import Held, Slot, Stream
from streamcp.readings import NO_TIME

STREAM, SLOT, HELD = dtype_of(Stream), dtype_of(Slot, align=False), dtype_of(Held)

_HEADER = struct.Struct("<I?")  # slots that follow; whether they hold rates


def _fresh() -> Any:
    stream = np.zeros(1, STREAM)
    for name in ("time", "prior_time", "late_time", "counter_time"):
        stream["intake"][name] = NO_TIME
    stream["intake"]["counter"] = stream["level"] = math.nan
    stream["ledger"]["last_time"] = NO_TIME
    stream["colour"]["pending"] = NO_SAMPLE
    return stream


FRESH = _fresh()


def pack(stream: Any, ring: Bytes, queue: Any, settings: Settings) -> bytes:
    """A header, the stream's record, its window from the oldest reading, and its queue."""
    count = int(stream["count"])
    size = min(count - int(stream["start"]), settings.window)
    turn = count % settings.window * SLOT.itemsize
    slots = np.concatenate([ring[turn:], ring[:turn]])[len(ring) - size * SLOT.itemsize :]
    held = queue[: stream["intake"]["held"]]
    header = _HEADER.pack(size, settings.transform == "rate")
    return b"".join([header, stream.tobytes(), slots.tobytes(), held.tobytes()])


def unpack(state: bytes, settings: Settings) -> tuple[Bytes, Bytes, Any]:
    """The stream's record, its window as a ring of the size in `settings`, and its queue."""
    try:
        size, was_rate = _HEADER.unpack_from(state)
        record = np.frombuffer(state, np.uint8, STREAM.itemsize, _HEADER.size).copy()
        offset = _HEADER.size + STREAM.itemsize
        slots = np.frombuffer(state, np.uint8, size * SLOT.itemsize, offset)
        queue = np.frombuffer(state, HELD, -1, offset + len(slots))
    except (struct.error, ValueError) as error:
        raise ValueError(f"a stream's state of {len(state)} bytes is malformed") from error
    stream = np.frombuffer(record, STREAM)[0]
    count = int(stream["count"])
    if len(queue) != stream["intake"]["held"] or not 0 <= stream["cleared"] <= count >= size:
        raise ValueError("a stream's state contradicts itself")

    if was_rate != (settings.transform == "rate"):
        size = 0
        _forget_levels(stream)
    if size < settings.window:
        stream["start"] = count - size
    size = min(size, settings.window)
    stream["cleared"] = max(stream["cleared"], count - size)
    if settings.noise is not None:
        stream["noise"]["scale"] = settings.noise
    return record, _ring(slots[len(slots) - size * SLOT.itemsize :], count, settings.window), queue


def _ring(slots: Bytes, count: int, window: int) -> Bytes:
    """Lay out the readings that end at position `count`, each at its position modulo `window`."""
    in_order = np.concatenate([np.zeros(window * SLOT.itemsize - len(slots), np.uint8), slots])
    turn = -count % window * SLOT.itemsize
    return np.concatenate([in_order[turn:], in_order[:turn]])


def _forget_levels(stream: Any) -> None:
    """Levels in other units are of no use. The clock and the open change stay."""
    for name in ("noise", "colour", "screen", "habits", "band", "level"):
        stream[name] = FRESH[0][name]
    stream["intake"]["counter"] = math.nan
