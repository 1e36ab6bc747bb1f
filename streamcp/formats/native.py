"""streamcp's own JSON: `{"stream", "timestamp", "value"}`, a list of those, or a series."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from msgspec import UNSET, Struct

from streamcp.formats.decoder import Decoded, JsonDocumentDecoder
from streamcp.formats.message import (
    BadMessageError,
    Message,
    Reading,
    StreamId,
    as_text,
    parse_value,
    sorted_labels,
)
from streamcp.formats.native_fast_path import read_series, read_singles
from streamcp.readings import Readings, Records


class Entry(Struct, gc=False):
    stream: str | int | None = None
    labels: dict[str, Any] | None = None
    timestamp: Any = None
    value: Any = UNSET
    timestamps: list[Any] | None = None
    values: list[Any] | None = None


class NativeDecoder(JsonDocumentDecoder):
    shape = Entry | list[Entry]
    sorts_by_time = False

    def decode(self, records: Records) -> Decoded:
        if self.where:
            return super().decode(records)
        unit = self.options.time_unit
        singles, left = read_singles(records, self.limits, unit)
        if not left:
            return Decoded(singles, [])
        series, left = read_series(records, sorted(left), self.limits, unit)
        others, rejects = self._decode_at(records, sorted(left))
        return Decoded(_merge(_merge(singles, series), others), rejects)

    def parse_document(self, document: Entry | list[Entry], message: Message) -> Iterator[Reading]:
        for entry in document if isinstance(document, list) else [document]:
            times, values = _series(entry)
            name = message.stream_from_key() if entry.stream in (None, "") else entry.stream
            stream = StreamId(as_text(name), sorted_labels(entry.labels) if entry.labels else ())
            for time, value in zip(times, values, strict=True):
                yield stream, self.time_of(time, message), parse_value(value)


def _series(entry: Entry) -> tuple[list[Any], list[Any]]:
    if entry.values is None:
        if entry.value is UNSET:
            raise BadMessageError("bad_value", "the message has no `value` or `values`")
        if entry.timestamps is not None:
            raise BadMessageError("malformed", "`timestamps` goes with `values`, not `value`")
        return [entry.timestamp], [entry.value]
    if entry.value not in (UNSET, None):
        raise BadMessageError("malformed", "the message has both `value` and `values`")
    if entry.timestamps is None:
        return [entry.timestamp] * len(entry.values), entry.values
    if len(entry.timestamps) != len(entry.values):
        detail = f"{len(entry.timestamps)} `timestamps` for {len(entry.values)} `values`"
        raise BadMessageError("malformed", detail)
    return entry.timestamps, entry.values


def _merge(first: Readings, second: Readings) -> Readings:
    """Put the readings of two sets of messages back in the order of their batch."""
    if not (len(first) and len(second)):
        return first if len(first) else second
    index = {(name, *sorted(first.labels[n].items())): n for n, name in enumerate(first.names)}
    identities = ((name, *sorted(second.labels[n].items())) for n, name in enumerate(second.names))
    renumbered = np.array([index.setdefault(identity, len(index)) for identity in identities])
    added = np.flatnonzero(renumbered >= len(first.names)).tolist()
    record = np.concatenate([first.record, second.record])
    order = np.argsort(record, kind="stable")
    return Readings(
        names=[*first.names, *(second.names[n] for n in added)],
        labels=[*first.labels, *(second.labels[n] for n in added)],
        stream=np.concatenate([first.stream, renumbered[second.stream]])[order],
        time=np.concatenate([first.time, second.time])[order],
        value=np.concatenate([first.value, second.value])[order],
        record=record[order],
    )
