"""Which fields of some sample documents are the stream, the time and the readings."""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from streamcp.formats.fields.connect import variable_scale_decimal, with_inline_decimals
from streamcp.formats.fields.times import parse_time
from streamcp.formats.message import BadMessageError, number_if_any
from streamcp.formats.options import Paths
from streamcp.readings import SECOND

# Best first, in lower case and without `_` or `-`.
_TIME_FIELDS = (
    *("timestamp", "time", "ts", "datetime", "eventtime", "measuredat", "recordedat"),
    *("createdat", "timestampms", "timems", "tsms", "date", "epoch", "t"),
)
_SOURCE_FIELDS = (
    *("stream", "streamid", "series", "sensor", "sensorid", "device", "deviceid", "machine"),
    *("machineid", "host", "hostname", "patient", "patientid", "station", "source", "id"),
)
_QUANTITY_FIELDS = ("metric", "measurement", "tag", "name")
# Numbers about a message, which are no readings.
_BOOKKEEPING = re.compile(
    r"(msg|message|frame|packet|entry|record|event|row)?(seq(uence)?(id|no|num(ber)?)?|id)"
    r"|(msg|message|frame|packet)(no|num(ber)?|count(er)?)|fcnt|(kafka)?partition|lsn|txid"
    r"|(schema|api|fw|firmware)?version|checksum|crc|qos"
)
_RECENT = range(10**9 * SECOND, 22 * 10**8 * SECOND)

_Leaves = dict[tuple[str, ...], Any]


def fits_native(entry: dict[str, Any]) -> bool:
    """Native would also read `{"sensor", "ts", "value"}`, but miss its stream and its time."""
    words = {_word(field) for field in entry}
    return bool(
        ("stream" in entry or words.isdisjoint(_SOURCE_FIELDS + _QUANTITY_FIELDS))
        and (entry.keys() & {"timestamp", "timestamps"} or not _time_among(leaves_of([entry])))
    )


def guess_paths(documents: list[Any]) -> Paths | None:
    documents = list(map(_without_schema, documents))
    envelopes = [one for each in documents for one in (each if type(each) is list else [each])]
    outer = leaves_of(envelopes)
    if ("payload", "op") in outer or ("op",) in outer:  # of Debezium's copies, the row as it is now
        outer = {place: leaf for place, leaf in outer.items() if "after" in place} or outer
    each = next((place for place, leaf in outer.items() if _lists_readings(leaf)), None)
    inner = leaves_of(outer[each]) if each else outer
    leaves = outer | inner
    time = _time_among(leaves) or _time_among(leaves_of(envelopes))
    names = {place: leaf for place, leaf in leaves.items() if type(leaf) in (str, int)}
    found = (_best(names, _SOURCE_FIELDS), _best(names, _QUANTITY_FIELDS))
    stream = [place for place in found if place]
    numeric = [
        place
        for place, leaf in inner.items()
        if place not in (time, *stream) and number_if_any(leaf) is not None
    ]
    items = [item for one in envelopes for item in _items(one, each)]
    numeric = [place for place in numeric if not _is_bookkeeping(place, items)] or numeric
    values = [place for place in numeric if _word(place[-1]) == "value"]
    if not numeric:
        return None
    return Paths(
        each=spell_path(each) if each else None,
        stream=tuple(map(spell_path, stream)),
        time=spell_path(time) if time else None,
        value=spell_path(values[0]) if len(values) == 1 else None,
        values=() if len(values) == 1 else tuple(map(spell_path, numeric)),
    )


def leaves_of(documents: list[Any]) -> _Leaves:
    """Every field of any of the documents, with the first content that is not null."""
    leaves: _Leaves = {}
    for document in documents:
        for place, leaf in _walk(document if isinstance(document, dict) else {}, ()):
            if leaves.get(place) is None:
                leaves[place] = leaf
    return leaves


def _walk(node: dict[str, Any], place: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    for field, child in node.items():
        if field in ("", "*", "$") or re.search(r"\[([0-9]+|\*)\]|\\", field):
            continue  # no path spells it
        child = variable_scale_decimal(child)
        if isinstance(child, dict):
            yield from _walk(child, (*place, field))
        else:
            yield (*place, field), child


def _best(leaves: _Leaves, words: tuple[str, ...]) -> tuple[str, ...] | None:
    for word in words:
        for place in leaves:
            if word in (_word(place[-1]), _word("".join(place[-2:]))):
                return place
    return None


def _lists_readings(leaf: object) -> bool:
    fields = leaves_of(leaf).values() if isinstance(leaf, list) else ()
    return any(number_if_any(field) is not None for field in fields)


def _without_schema(document: Any) -> Any:
    """Kafka Connect's, whose own numbers are no readings."""
    decoded = with_inline_decimals(document)
    return document if decoded is document else {"payload": decoded["payload"]}


def _items(envelope: Any, each: tuple[str, ...] | None) -> list[_Leaves]:
    items = leaves_of([envelope]).get(each) if each else [envelope]
    return [leaves_of([item]) for item in items] if isinstance(items, list) else []


def _is_bookkeeping(place: tuple[str, ...], items: list[_Leaves]) -> bool:
    """By its name, or as it counts the messages or restates their time."""
    contents = [item[place] for item in items if place in item]
    if _BOOKKEEPING.fullmatch(_word(place[-1])) or any(
        _is_plainly_a_time(place, content) for content in contents[:1]
    ):
        return True
    if (
        len(contents) < 10
        or _word(place[-1]) == "value"
        or any(type(n) is not int for n in contents)
    ):
        return False
    return sum(b - a == 1 for a, b in pairwise(contents)) > 0.9 * (len(contents) - 1)


def _time_among(leaves: _Leaves) -> tuple[str, ...] | None:
    times = {place: leaf for place, leaf in leaves.items() if _time_in(leaf) is not None}
    others = (place for place, leaf in times.items() if _is_plainly_a_time(place, leaf))
    return _best(times, _TIME_FIELDS) or next(others, None)


def _is_plainly_a_time(place: tuple[str, ...], leaf: object) -> bool:
    is_hinted = re.search("time|stamp|date|clock|^ts|ts$|at$", _word(place[-1]))
    is_text = isinstance(leaf, str) and number_if_any(leaf) is None
    return (_time_in(leaf) or 0) in _RECENT and bool(is_hinted or is_text)


def _time_in(leaf: object) -> int | None:
    try:
        return parse_time(leaf)
    except BadMessageError:
        return None


def _word(field: str) -> str:
    return re.sub(r"[-_@ ]", "", field.lower())


def spell_path(place: tuple[str, ...]) -> str:
    return ".".join(field.replace(".", r"\.") for field in place)
