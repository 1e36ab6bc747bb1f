"""streamcp's own JSON: `{"stream", "timestamp", "value"}`, a list of those, or a series."""

from collections.abc import Iterator
from typing import Any

from msgspec import UNSET, Struct

from streamcp.formats.fields.json_slots import EACH, Path
from streamcp.formats.fields.slots import Listing, Role
from streamcp.formats.message import (
    BadMessageError,
    Message,
    Reading,
    StreamId,
    as_text,
    parse_value,
    sorted_labels,
)
from streamcp.formats.options import FormatOptions, MessageLimits
from streamcp.formats.parsers.base import JsonDocumentParser

_ROLES: dict[Path, Role] = {
    ("value",): Role.VALUE,
    ("values", EACH): Role.VALUE,
    ("timestamp",): Role.TIME,
    ("timestamps", EACH): Role.TIME,
}
_NAMING: dict[Path, Role] = {("stream",): Role.NAME, ("labels",): Role.LABELS}


class Entry(Struct, gc=False):
    stream: str | int | None = None
    labels: dict[str, Any] | None = None
    timestamp: Any = None
    value: Any = UNSET
    timestamps: list[Any] | None = None
    values: list[Any] | None = None


class NativeParser(JsonDocumentParser):
    shape = Entry | list[Entry]
    sorts_by_time = False
    has_slots = True
    listing = Listing(b"[", b",", b"]")

    def __init__(self, options: FormatOptions, limits: MessageLimits) -> None:
        super().__init__(options, limits)
        self.has_name_slots = not self.where

    def role_of(self, path: Path) -> Role | None:
        path = path[1:] if path[0].isdecimal() and path[1:] else path
        return _NAMING[path] if self.has_name_slots and path in _NAMING else entry_role(path)

    def parse_document(self, document: Entry | list[Entry], message: Message) -> Iterator[Reading]:
        last = None
        for entry in document if isinstance(document, list) else [document]:
            times, values = _series(entry)
            if last is None or entry.stream != last.stream or entry.labels or last.labels:
                name = message.stream_from_key() if entry.stream in (None, "") else entry.stream
                stream = StreamId(
                    as_text(name), sorted_labels(entry.labels) if entry.labels else ()
                )
            last = entry
            for time, value in zip(times, values, strict=True):
                yield stream, self.time_of(time, message), parse_value(value)


def entry_role(path: Path) -> Role | None:
    return _ROLES.get(path) if path[0] in Entry.__struct_fields__ else Role.UNREAD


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
