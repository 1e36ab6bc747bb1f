"""A stream's state as bytes, and back into a table that may have other settings."""

import math
import struct
from typing import Any

import numpy as np

from streamcp.detection.alarms.horizons import WHITE_GAIN
from streamcp.detection.settings import Settings
from streamcp.detection.state.health import FLAT
from streamcp.detection.state.layout import dtype_of
from streamcp.detection.state.parameters import TRANSFORMS
from streamcp.detection.state.stream import NO_MOVE, RETRIAL, Held, Slot, Stream
from streamcp.detection.storage import format1, format2, format3
from streamcp.detection.storage.migration import (
    copy_by_name,
    from_format_1,
    from_format_2,
    from_format_3,
)
from streamcp.detection.storage.rows import Bytes
from streamcp.readings import NO_TIME

STREAM, SLOT, HELD = dtype_of(Stream), dtype_of(Slot), dtype_of(Held)

FORMAT = 4
# The slots that follow, the format and the transform. Format 1 has 0 for its number.
_HEADER = struct.Struct("<HHB")
_LAYOUTS = {0: format1.STREAM, 2: format2.STREAM, 3: format3.STREAM, FORMAT: STREAM}


class NewerStateError(ValueError):
    """The state is from a later release."""


def _fresh() -> Any:
    stream = np.zeros(1, STREAM)
    for name in ("time", "prior_time", "late_time"):
        stream["intake"][name] = NO_TIME
    stream["transform"]["counter_time"] = stream["move"]["last_time"] = NO_TIME
    stream["transform"]["counter"] = stream["transform"]["last"] = math.nan
    stream["level"] = stream["sensitivity"] = stream["noise"]["sentinel"] = math.nan
    stream["promises"]["anchor"] = math.nan
    calendar = stream["health"]["calendar"]
    calendar["slot"], calendar["chosen"], calendar["knots"] = NO_TIME // 2, FLAT, math.nan
    calendar["weight"] = calendar["discount"] = 1
    stream["contrasts"]["horizons"]["peaks"] = -math.inf
    stream["contrasts"]["horizons"]["gain"] = WHITE_GAIN
    stream["loudness"]["peaks"] = stream["runs"]["peaks"] = stream["gap"]["peaks"] = -math.inf
    stream["runs"]["value"] = math.nan
    stream["contrasts"]["horizons"]["x"] = math.nan
    stream["noise"]["lowest"], stream["noise"]["highest"] = math.inf, -math.inf
    for name in ("edge", "seen", "ground"):
        stream["envelope"][name] = math.inf, -math.inf
    return stream


FRESH = _fresh()


def pack(stream: Any, ring: memoryview, queue: Any, settings: Settings) -> bytes:
    """A header, the stream's record, its window from the oldest reading, and its queue."""
    count, held = int(stream["count"]), int(stream["intake"]["held"])
    size = min(count - int(stream["start"]), settings.window)
    end = count % settings.window * SLOT.itemsize
    start = end - size * SLOT.itemsize
    slots = [ring[start:end]] if start >= 0 else [ring[start:], ring[:end]]
    header = _HEADER.pack(size, FORMAT, TRANSFORMS[settings.transform])
    return b"".join([header, stream.tobytes(), *slots, queue[:held].tobytes() if held else b""])


def unpack(state: bytes, settings: Settings) -> tuple[Bytes, Bytes, Any]:
    """The stream's record, its window as a ring of the size in `settings`, and its queue."""
    transform, record, slots, queue = _read(state, settings)
    stream, size = np.frombuffer(record, STREAM)[0], len(slots) // SLOT.itemsize
    count = int(stream["count"])
    if transform != TRANSFORMS[settings.transform]:
        size = 0
        _forget_levels(stream)
    if size < settings.window:
        stream["start"] = count - size
    size = min(size, settings.window)
    if stream["cleared"] < count - size:  # a smaller window has dropped readings that still waited
        stream["cleared"] = stream["contrasts"]["since"] = stream["contrasts"]["floor"] = (
            count - size
        )
    if (settings.critical_below, settings.critical_above) == (None, None):
        stream["bounds"] = FRESH[0]["bounds"]
    if (settings.warning_below, settings.warning_above) == (None, None):
        stream["warning_bounds"] = FRESH[0]["warning_bounds"]
    if settings.noise is not None and stream["noise"]["samples"]:
        stream["noise"]["scale"] = settings.noise
    return record, _ring(slots[len(slots) - size * SLOT.itemsize :], count, settings.window), queue


def _read(state: bytes, settings: Settings) -> tuple[int, Bytes, Bytes, Any]:
    """The transform, the record, the slots and the queue, all in today's layouts."""
    malformed = ValueError(f"a stream's state of {len(state)} bytes is malformed")
    if len(state) < _HEADER.size:
        raise malformed
    size, version, transform = _HEADER.unpack_from(state)
    if version not in _LAYOUTS:
        raise NewerStateError(f"a stream's state has format {version}; upgrade streamcp to load it")
    try:
        stream = np.frombuffer(state, _LAYOUTS[version], 1, _HEADER.size)
        slots = np.frombuffer(state, SLOT, size, _HEADER.size + stream.nbytes)
        queue = np.frombuffer(state, HELD, -1, _HEADER.size + stream.nbytes + slots.nbytes)
    except ValueError as error:
        raise malformed from error
    old = stream[0]
    if len(queue) != old["intake"]["held"] or not 0 <= old["cleared"] <= old["count"] >= size:
        raise ValueError("a stream's state contradicts itself")
    if version == 0:
        old = np.zeros(1, format2.STREAM)[0]
        copy_by_name(FRESH[0], old)
        from_format_1(stream[0], slots, old, settings)
    record = (stream if version == FORMAT else FRESH).view(np.uint8).copy()
    if version == 3:
        from_format_3(old, record.view(STREAM)[0])
    elif version != FORMAT:
        from_format_2(old, record.view(STREAM)[0])
    return transform, record, slots.view(np.uint8), queue


def _ring(slots: Bytes, count: int, window: int) -> Bytes:
    """Lay out the readings that end at position `count`, each at its position modulo `window`."""
    in_order = np.concatenate([np.zeros(window * SLOT.itemsize - len(slots), np.uint8), slots])
    turn = -count % window * SLOT.itemsize
    return np.concatenate([in_order[turn:], in_order[:turn]])


def _forget_levels(stream: Any) -> None:
    """Levels in other units are of no use. The clock stays, and open changes close at once."""
    kept = ("count", "intake", "alerts", "move", "marks", "quality", "gap")
    keys = stream["health"]["problems"]["key"].copy()  # or an id could come twice
    for name in set(stream.dtype.names) - set(kept):
        stream[name] = FRESH[0][name]
    stream["health"]["problems"]["key"] = keys
    move, count = stream["move"], stream["count"]
    stream["cleared"] = stream["contrasts"]["since"] = stream["contrasts"]["floor"] = count
    stream["envelope"]["born"] = count
    move["state"] = RETRIAL if move["trial"]["announced"] else NO_MOVE
    move["sign"] *= move["trial"]["announced"]
    move["trial"]["deadline"], move["trial"]["proved"] = count, True
