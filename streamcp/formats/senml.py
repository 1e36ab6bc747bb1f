"""SenML packs in JSON (RFC 8428)."""

from collections.abc import Iterator
from typing import Any

from streamcp.formats.decoder import JsonDocumentDecoder
from streamcp.formats.message import (
    BadMessageError,
    Message,
    Reading,
    Stream,
    as_number,
    as_text,
    parse_value,
    quote,
    sorted_labels,
    tagged_name,
)
from streamcp.formats.times import from_epoch, shifted
from streamcp.readings import SECOND

_BASE_FIELDS = frozenset(["bn", "bt", "bu", "bv", "bs"])
_FIRST_ABSOLUTE_TIME = 2**28
_VERSIONS = (*range(1, 11), 26)  # 26 only adds units (RFC 9100)

_Record = dict[str, Any]


class SenmlDecoder(JsonDocumentDecoder):
    shape = list[_Record]

    def parse_document(self, document: list[_Record], message: Message) -> Iterator[Reading]:
        base: _Record = {}
        for record in document:
            _check_understood(record)
            base |= {field: record[field] for field in _BASE_FIELDS & record.keys()}
            if "v" in record:
                value = parse_value(base.get("bv", 0)) + parse_value(record["v"])
                yield _stream(base, record, message), _time(base, record, message), value
            elif "s" in record:
                total = parse_value(base.get("bs", 0)) + parse_value(record["s"])
                yield _stream(base, record, message, "/sum"), _time(base, record, message), total
            elif not record.keys() & {*_BASE_FIELDS, "bver", "vs", "vb", "vd", "vlo"}:
                raise BadMessageError("bad_value", f"a record has no value: {quote(record)}")


def _check_understood(record: _Record) -> None:
    if record.get("bver", 10) not in _VERSIONS:
        raise BadMessageError("malformed", f"SenML version {quote(record['bver'])} is unknown")
    for field in record:
        if field.endswith("_"):
            raise BadMessageError("malformed", f"the mandatory field {quote(field)} is unknown")


def _stream(base: _Record, record: _Record, message: Message, suffix: str = "") -> Stream:
    own_name = as_text(record.get("n"))
    name = (as_text(base.get("bn")) + own_name or message.stream_from_key()) + suffix
    unit = sorted_labels({"unit": record.get("u") or base.get("bu")})
    # A device may send all its quantities under the base name, told apart by their units alone.
    return Stream(name if own_name else tagged_name(name, unit), unit)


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
