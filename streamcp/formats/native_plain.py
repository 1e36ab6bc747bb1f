"""The quick way through native messages that hold plain numbers and need no further checks.

Any other message is left to `NativeDecoder`, which alone defines the format and words its
errors. Messages are parsed one at a time: joined together, they would lose their boundaries.
"""

from collections import defaultdict
from itertools import count
from math import nan
from typing import Annotated

import msgspec
import numpy as np
from msgspec import UNSET, Meta, Struct, UnsetType

from streamcp.formats.decoder import record_times
from streamcp.formats.documents import nests_deeper
from streamcp.formats.message import Stream, sorted_labels
from streamcp.formats.options import MessageLimits
from streamcp.formats.times import from_epochs
from streamcp.readings import Labels, Readings, Records

_Name = Annotated[str, Meta(min_length=1)]
_Epoch = Annotated[float, Meta(ge=0, le=1e20)]  # a valid time, whichever unit its size implies


class _Item(Struct, gc=False, forbid_unknown_fields=True):
    stream: _Name
    value: float | None
    timestamp: _Epoch = nan


class _Entry(Struct, gc=False):
    stream: str = ""
    labels: dict[str, str] | None = None
    timestamp: _Epoch = nan
    value: float | UnsetType | None = UNSET
    timestamps: list[_Epoch] | None = None
    values: list[float | None] | None = None


_decode = msgspec.json.Decoder(_Entry | list[_Item]).decode
_NO_LABELS: Labels = {}


def decode_plain(records: Records, limits: MessageLimits) -> tuple[Readings, list[int]]:
    """The readings of the plain messages, and the positions of all the others."""
    most_bytes, most_readings = limits.max_message_bytes, limits.max_readings_per_message
    surely_within_limits = min(2 * limits.max_nesting, most_bytes)
    index: dict[str | Stream, int] = defaultdict(count().__next__)
    streams: list[int] = []
    epochs: list[float] = []
    values: list[float | None] = []
    sizes = [1] * len(records)
    others = []

    for position, payload in enumerate(records.values):
        try:
            if payload is None or (
                len(payload) > surely_within_limits and _exceeds(payload, limits)
            ):
                raise ValueError
            entry = _decode(payload)
            if type(entry) is list:
                if len(entry) > most_readings:
                    raise ValueError
                streams += [index[item.stream] for item in entry]
                epochs += [item.timestamp for item in entry]
                values += [item.value for item in entry]
                sizes[position] = len(entry)
                continue
            stream: str | Stream = entry.stream or (records.keys[position] or b"").decode()
            if not stream:
                raise ValueError
            if entry.labels and (labels := sorted_labels(entry.labels)):
                stream = Stream(str(stream), labels)
            if entry.value is not UNSET and entry.values is entry.timestamps is None:
                streams.append(index[stream])
                epochs.append(entry.timestamp)
                values.append(entry.value)
            else:
                sizes[position] = size = _series_size(entry, most_readings)
                streams += [index[stream]] * size
                epochs += entry.timestamps or [entry.timestamp] * size
                values += entry.values or ()
        except (ValueError, RecursionError):
            sizes[position] = 0
            others.append(position)

    record = np.repeat(np.arange(len(records)), sizes)
    numbers = np.fromiter(epochs, np.float64, len(epochs))
    time = from_epochs(numbers)
    untimed = np.isnan(numbers)
    time[untimed] = record_times(records)[record[untimed]]
    readings = Readings(
        names=[key if isinstance(key, str) else key.name for key in index],
        labels=[_NO_LABELS if isinstance(key, str) else dict(key.labels) for key in index],
        stream=np.fromiter(streams, np.int64, len(streams)),
        time=time,
        value=np.fromiter(values, np.float64, len(values)),
        record=record,
    )
    return readings, others


def _exceeds(payload: bytes, limits: MessageLimits) -> bool:
    if len(payload) > limits.max_message_bytes:
        return True
    # The items of a list have no unknown fields in which to nest.
    return not payload.startswith(b"[") and nests_deeper(payload, limits.max_nesting)


def _series_size(entry: _Entry, most_readings: int) -> int:
    size = len(entry.values or ())
    matched = entry.timestamps is None or len(entry.timestamps) == size
    if entry.value is not UNSET or not matched or not 0 < size <= most_readings:
        raise ValueError
    return size
