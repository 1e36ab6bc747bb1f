"""A stream's state as bytes, and back into a fleet that may have other settings."""

import math
import struct
from typing import Any

import numpy as np

from streamcp.detection.layout import dtype_of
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
    stream["noise"]["pending"] = -1
    return stream


FRESH = _fresh()


def pack(stream: Any, window: Any, queue: Any, settings: Settings) -> bytes:
    """A header, the stream's record, its window from the oldest reading, and its queue."""
    count = int(stream["count"])
    size = min(count - int(stream["start"]), len(window))
    slots = window.view(np.uint8).reshape(len(window), -1).take(
        np.arange(count - size, count), axis=0, mode="wrap"
    )
    held = queue[: stream["intake"]["held"]]
    header = _HEADER.pack(size, settings.transform == "rate")
    return b"".join([header, stream.tobytes(), slots.tobytes(), held.tobytes()])


def unpack(state: bytes, settings: Settings) -> tuple[Any, Any, Any]:
    """The stream's record, its window as a ring of the size in `settings`, and its queue."""
    try:
        size, was_rate = _HEADER.unpack_from(state)
        record = np.frombuffer(bytearray(state), STREAM, 1, _HEADER.size)
        offset = _HEADER.size + STREAM.itemsize
        slots = np.frombuffer(state, SLOT, size, offset)
        queue = np.frombuffer(state, HELD, -1, offset + slots.nbytes)
    except (struct.error, ValueError) as error:
        raise ValueError(f"a stream's state of {len(state)} bytes is malformed") from error
    stream = record[0]
    count = int(stream["count"])
    if len(queue) != stream["intake"]["held"] or not 0 <= stream["cleared"] <= count >= size:
        raise ValueError("a stream's state contradicts itself")

    if was_rate != (settings.transform == "rate"):
        size = 0
        _forget_levels(stream)
    size = min(size, settings.window)
    if count - size > max(stream["start"], count - settings.window):
        stream["start"] = count - size
    stream["cleared"] = max(stream["cleared"], count - size)
    if settings.noise is not None:
        stream["noise"]["scale"] = settings.noise
    window = np.zeros((settings.window, SLOT.itemsize), np.uint8)
    kept = slots[len(slots) - size :].view(np.uint8).reshape(size, SLOT.itemsize)
    window[np.arange(count - size, count) % settings.window] = kept
    return stream, window.view(SLOT)[:, 0], queue


def _forget_levels(stream: Any) -> None:
    """Levels in other units are of no use. The clock and the open change stay."""
    for name in ("noise", "screen", "band", "level"):
        stream[name] = FRESH[0][name]
    stream["intake"]["counter"] = math.nan
    stream["start"] = stream["count"]
