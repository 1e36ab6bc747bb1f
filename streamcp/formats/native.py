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
    Stream,
    as_text,
    parse_value,
    sorted_labels,
)
from streamcp.formats.native_plain import decode_plain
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

    def decode(self, records: Records) -> Decoded:
        if self.options.time_unit != "auto":
            return super().decode(records)
        plain, others = decode_plain(records, self.limits)
        if not others:
            return Decoded(plain, [])
        rest, rejects = self._decode_at(records, others)
        return Decoded(_merge(plain, rest), rejects)

    def parse_document(self, document: Entry | list[Entry], message: Message) -> Iterator[Reading]:
        for entry in document if isinstance(document, list) else [document]:
            times, values = _series(entry)
            name = message.stream_from_key() if entry.stream in (None, "") else entry.stream
            stream = Stream(as_text(name), sorted_labels(entry.labels) if entry.labels else ())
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
    names, labels = list(first.names), list(first.labels)
    known = {(name, *labels[index].items()): index for index, name in enumerate(names)}
    renumbered = np.empty(len(second.names), np.int64)
    for index, (name, its_labels) in enumerate(zip(second.names, second.labels, strict=True)):
        renumbered[index] = known.get((name, *its_labels.items()), len(names))
        if renumbered[index] == len(names):
            names.append(name)
            labels.append(its_labels)
    record = np.concatenate([first.record, second.record])
    order = np.argsort(record, kind="stable")
    return Readings(
        names=names,
        labels=labels,
        stream=np.concatenate([first.stream, renumbered[second.stream]])[order],
        time=np.concatenate([first.time, second.time])[order],
        value=np.concatenate([first.value, second.value])[order],
        record=record[order],
    )
