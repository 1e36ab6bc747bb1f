"""The quick way through ordinary native messages: parse each, then work on whole columns.

Whatever is unusual or wrong is left to `NativeDecoder`, which defines the format and words its
errors. Messages are parsed one at a time: joined together, they would lose their boundaries. A
fetch with only the plainest messages needs no parsing, since `native_scanner` finds their fields.
"""

import struct
from collections.abc import Callable, Hashable, Iterable, Sequence
from math import nan
from typing import Annotated, Any, NamedTuple

import msgspec
import numpy as np
from msgspec import Meta, Struct

from streamcp.formats.decoder import record_times
from streamcp.formats.documents import nests_deeper
from streamcp.formats.message import BadMessageError
from streamcp.formats.options import MessageLimits, TimeUnit
from streamcp.formats.slices import Slices
from streamcp.formats.times import from_epochs, parse_time
from streamcp.readings import NO_TIME, Floats, Ints, Labels, Readings, Records

_Labels = dict[str, Annotated[str, Meta(min_length=1)]]


class _Entry(Struct, gc=False, kw_only=True):
    stream: str = ""
    labels: _Labels | None = None


class _Single(_Entry, kw_only=True):
    timestamp: float | str = nan
    value: float | None
    timestamps: None = None
    values: None = None


class _Item(_Single, forbid_unknown_fields=True):
    """With no unknown field to nest in, a list of these needs no check on its depth."""


class _Series(_Entry, kw_only=True):
    timestamps: Annotated[list[float], Meta(min_length=1)]
    values: list[float | None]
    value: None = None


_parse_singles = msgspec.json.Decoder(_Single | list[_Item]).decode
_parse_series = msgspec.json.Decoder(_Series).decode
_parse_labels = msgspec.json.Decoder(_Labels).decode
_parse_fields = msgspec.json.Decoder(list[float | str]).decode
_NO_LABELS: Labels = {}


class Attempt(NamedTuple):
    readings: Readings
    left: list[int]  # positions of the messages that were not read, in any order


def read_singles(records: Records, limits: MessageLimits, unit: TimeUnit) -> Attempt:
    """Messages with one reading, or a list of such."""
    if (scanned := _read_scanned(records, limits, unit)) is not None:
        return _set_unusable_aside(scanned, [])
    entries: list[_Single] = []
    counts = [1] * len(records)
    left = []
    surely_within_limits = min(2 * limits.max_nesting, limits.max_message_bytes)
    for position, payload in enumerate(records.values):
        if payload is not None and len(payload) <= surely_within_limits:
            try:
                parsed = _parse_singles(payload)
            except ValueError:
                parsed = None
        else:
            parsed = _parse_within(limits, _parse_singles, payload)
        if type(parsed) is _Single:
            entries.append(parsed)
        elif isinstance(parsed, list) and len(parsed) <= limits.max_readings_per_message:
            entries += parsed
            counts[position] = len(parsed)
        else:
            left.append(position)
            counts[position] = 0

    record = np.repeat(np.arange(len(records)), counts)
    time = _times([entry.timestamp for entry in entries], unit, record_times(records)[record])
    value = _floats([entry.value for entry in entries]).copy()  # writable, as kernels expect
    names, labels, stream = _streams(entries, record, records)
    return _set_unusable_aside(Readings(names, labels, stream, time, value, record), left)


def _read_scanned(records: Records, limits: MessageLimits, unit: TimeUnit) -> Readings | None:
    keys, values = records.keys, records.values
    if not (isinstance(keys, Slices) and isinstance(values, Slices)):
        return None
    from streamcp.formats import native_scanner as scanner  # files need not wait for numba

    if not (found := scanner.scan(keys, values)) or values.sizes.max() > limits.max_message_bytes:
        return None

    def parsed(field: int, messages: Ints) -> list[Any]:
        return _parse_fields(b"[%b]" % found.texts(field, messages).replace(b"\0", b","))

    fallback, value = record_times(records), found.values
    time = _epochs_or(fallback, found.timestamps, unit)
    try:
        if len(unread := np.flatnonzero(found.timestamps == scanner.UNREAD)):
            time[unread] = _times(parsed(scanner.TIMESTAMP, unread), unit, fallback[unread])
        if len(unread := np.flatnonzero(value == scanner.UNREAD)):
            value[unread] = _packed(parsed(scanner.VALUE, unread))
        names = found.texts(scanner.STREAM, found.firsts).decode().split("\0")
        if len(names) != len(found.firsts):  # a key has a zero byte of its own
            return None
        labels, stream = [_NO_LABELS] * len(names), found.spelling
        if found.spans[found.firsts, scanner.LABELS].any():
            texts = found.texts(scanner.LABELS, found.firsts).split(b"\0")
            known = {text: _parse_labels(text or b"{}") for text in set(texts)}
            names, labels, index = _distinct(names, [known[text] for text in texts])
            stream = index[stream]
    except ValueError:
        return None
    return Readings(names, labels, stream, time, value, np.arange(len(records)))


def read_series(
    records: Records, positions: Iterable[int], limits: MessageLimits, unit: TimeUnit
) -> Attempt:
    """Messages with `timestamps` and `values`."""
    entries, origins, counts, left = [], [], [], []
    epochs, values = [np.empty(0)], [np.empty(0)]
    for position in positions:
        entry = _parse_within(limits, _parse_series, records.values[position])
        if entry and len(entry.timestamps) == len(entry.values) <= limits.max_readings_per_message:
            entries.append(_Entry(stream=entry.stream, labels=entry.labels))
            origins.append(position)
            counts.append(len(entry.values))
            epochs.append(_floats(entry.timestamps))
            values.append(_floats(entry.values))
        else:
            left.append(position)

    record = np.array(origins, np.int64)
    names, labels, stream = _streams(entries, record, records)
    entry_of = np.arange(len(entries)).repeat(counts)
    time, value = from_epochs(np.concatenate(epochs), unit), np.concatenate(values)
    readings = Readings(names, labels, stream[entry_of], time, value, record[entry_of])
    return _set_unusable_aside(readings, left)


def _parse_within(
    limits: MessageLimits, parse: Callable[[bytes], Any], payload: bytes | None
) -> Any:
    if payload is None or len(payload) > limits.max_message_bytes:
        return None
    try:
        parsed = parse(payload)
    except (ValueError, RecursionError):
        return None
    return parsed if type(parsed) is list or not nests_deeper(payload, limits.max_nesting) else None


def _floats(numbers: Sequence[float | None]) -> Floats:
    try:
        return _packed(numbers)
    except struct.error:
        return np.array(numbers, np.float64)  # None becomes NaN


def _packed(numbers: Sequence[object]) -> Floats:
    """Twice as quick as numpy's own conversion, and takes nothing but numbers."""
    return np.frombuffer(struct.pack(f"{len(numbers)}d", *numbers))


def _times(fields: list[Any], unit: TimeUnit, fallback: Ints) -> Ints:
    """NaN stands for a field that is absent; NO_TIME comes back for one that is wrong."""
    try:
        epochs = _packed(fields)
    except struct.error:
        pairs = zip(fields, fallback.tolist(), strict=True)
        return np.array([time if field is nan else _time(field, unit) for field, time in pairs])
    return _epochs_or(fallback, epochs, unit)


def _epochs_or(fallback: Ints, epochs: Floats, unit: TimeUnit) -> Ints:
    return np.where(np.isnan(epochs), fallback, from_epochs(epochs, unit))


def _time(field: float | str, unit: TimeUnit) -> int:
    try:
        return parse_time(field, unit)
    except BadMessageError:
        return NO_TIME


def _streams(
    entries: Sequence[_Entry], record: Ints, records: Records
) -> tuple[list[str], list[Labels], Ints]:
    names = [entry.stream for entry in entries]
    if not all(names):
        keys = [_text(key) for key in records.keys]
        names = [name or keys[at] for name, at in zip(names, record.tolist(), strict=True)]
    return _distinct(names, [entry.labels or _NO_LABELS for entry in entries])


def _distinct(names: list[str], labels: list[Labels]) -> tuple[list[str], list[Labels], Ints]:
    """The distinct names and labels, and each entry's index into them."""
    first = _first_places(names)
    kept = np.flatnonzero(first == np.arange(len(first)))
    if len(kept) == len(names):
        return names, labels, first
    if any(labels) and labels != [labels[place] for place in first.tolist()]:
        pairs = zip(names, labels, strict=True)
        first = _first_places([(name, frozenset(each.items())) for name, each in pairs])
        kept = np.unique(first)
    index = np.empty(len(names), np.int64)
    index[kept] = np.arange(len(kept))
    places = kept.tolist()
    return [names[place] for place in places], [labels[place] for place in places], index[first]


def _first_places(items: Sequence[Hashable]) -> Ints:
    """For each item, where its like first occurs."""
    seen: dict[Hashable, int] = {}
    return np.fromiter(map(seen.setdefault, items, range(len(items))), np.int64, len(items))


def _text(key: bytes | None) -> str:
    try:
        return key.decode() if key else ""
    except UnicodeDecodeError:
        return ""


def _set_unusable_aside(readings: Readings, left: list[int]) -> Attempt:
    """Take back every message in which a reading came out with no name or no time."""
    unusable = readings.time == NO_TIME
    if not all(readings.names):
        unusable |= np.array([not name for name in readings.names])[readings.stream]
    if not unusable.any():
        return Attempt(readings, left)
    messages = np.unique(readings.record[unusable])
    keep = ~np.isin(readings.record, messages)
    used, stream = np.unique(readings.stream[keep], return_inverse=True)
    sound = Readings(
        names=[readings.names[each] for each in used],
        labels=[readings.labels[each] for each in used],
        stream=stream,
        time=readings.time[keep],
        value=readings.value[keep],
        record=readings.record[keep],
    )
    return Attempt(sound, left + messages.tolist())
