"""SenML packs in JSON (RFC 8428)."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from streamcp.formats.fields.times import from_epoch, shifted
from streamcp.formats.message import (
    BadMessageError,
    Message,
    Reading,
    StreamId,
    as_number,
    as_text,
    parse_value,
    quote,
    sorted_labels,
    tagged_name,
)
from streamcp.formats.parsers.base import JsonDocumentParser
from streamcp.readings import SECOND

_BASE_FIELDS = frozenset(["bn", "bt", "bu", "bv", "bs"])
_SUFFIXES = {"v": "", "s": "/sum"}
_FIRST_ABSOLUTE_TIME = 2**28
_VERSIONS = (*range(1, 11), 26)  # 26 only adds units (RFC 9100)

_Record = dict[str, Any]


class SenmlParser(JsonDocumentParser):
    shape = list[_Record]

    def parse_document(self, document: list[_Record], message: Message) -> Iterator[Reading]:
        # A device may send several quantities under one name, told apart by their units alone.
        units: dict[tuple[str, ...], set[str]] = defaultdict(set)
        for base, record, kind in _values(document):
            units[_identity(base, record, kind)].add(_unit(base, record))
        for base, record, kind in _values(document):
            base_name, own_name, _ = identity = _identity(base, record, kind)
            name = (base_name + own_name or message.stream_from_key()) + _SUFFIXES[kind]
            unit = sorted_labels({"unit": _unit(base, record)})
            if self.options.name_by or not own_name or len(units[identity]) > 1:
                name = tagged_name(name, unit)
            value = parse_value(base.get("b" + kind, 0)) + parse_value(record[kind])
            yield StreamId(name, unit), _time(base, record, message), value


def _values(document: list[_Record]) -> Iterator[tuple[_Record, _Record, str]]:
    """Each record with a number, after the base fields in force and before that number's field."""
    base: _Record = {}
    for record in document:
        _check_understood(record)
        base |= {field: record[field] for field in _BASE_FIELDS & record.keys()}
        if "v" in record or "s" in record:
            yield base, record, "v" if "v" in record else "s"
        elif not record.keys() & {*_BASE_FIELDS, "bver", "vs", "vb", "vd", "vlo"}:
            raise BadMessageError("bad_value", f"a record has no value: {quote(record)}")


def _check_understood(record: _Record) -> None:
    if record.get("bver", 10) not in _VERSIONS:
        raise BadMessageError("malformed", f"SenML version {quote(record['bver'])} is unknown")
    for field in record:
        if field.endswith("_"):
            raise BadMessageError("malformed", f"the mandatory field {quote(field)} is unknown")


def _identity(base: _Record, record: _Record, kind: str) -> tuple[str, str, str]:
    return as_text(base.get("bn")), as_text(record.get("n")), kind


def _unit(base: _Record, record: _Record) -> str:
    return as_text(record.get("u") or base.get("bu"))


def _time(base: _Record, record: _Record, message: Message) -> int:
    seconds = _seconds(base.get("bt")) + _seconds(record.get("t"))
    if seconds < _FIRST_ABSOLUTE_TIME:
        return shifted(message.time, seconds * SECOND)
    return from_epoch(seconds)


def _seconds(field: object) -> float:
    seconds = 0.0 if field is None else as_number(field)
    if seconds is None:
        raise BadMessageError("bad_time", f"the time {quote(field)} is not a number")
    return seconds
