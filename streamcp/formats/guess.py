"""Which format fits some sample messages."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from streamcp.formats import decoder_for
from streamcp.formats.documents import read_json
from streamcp.formats.message import BadMessageError, number_if_any
from streamcp.formats.options import FormatName, FormatOptions, MessageLimits, Paths, Registry
from streamcp.formats.times import parse_time
from streamcp.readings import Records

_SAMPLE = 200
_PLACEHOLDER_REGISTRY = Registry(url="https://registry.example.com")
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

_Leaves = dict[tuple[str, ...], Any]


def guess_format(values: Sequence[bytes]) -> FormatOptions | None:
    """The options that suit most of these messages, or None if no format suits any.

    For Avro the registry's address is a placeholder.
    """
    votes = [(name, payload) for payload in values[:_SAMPLE] if (name := _recognise(payload))]
    if not votes:
        return None
    winner = Counter(name for name, _ in votes).most_common(1)[0][0]
    if winner == "avro":
        return FormatOptions(format="avro", registry=_PLACEHOLDER_REGISTRY)
    if winner == "json":
        paths = _guess_paths([_document(payload) for name, payload in votes if name == "json"])
        return FormatOptions(format="json", paths=paths) if paths else None
    return FormatOptions(format=winner)


def _recognise(payload: bytes) -> FormatName | None:
    if payload.startswith(b"\0\0") and len(payload) > 5:
        return "avro"
    document = _document(payload)
    first = document[0] if document and isinstance(document, list) else document
    if not isinstance(first, dict):
        text_formats: tuple[FormatName, ...] = ("number", "influx")
        return next((name for name in text_formats if _reads(name, payload)), None)
    if "resourceType" in first:
        return "fhir"
    if first.keys() & {"fields", "metrics"} and _reads("telegraf", payload):
        return "telegraf"
    if first.keys() & {"bn", "n"} and _reads("senml", payload):
        return "senml"
    if "stream" not in first and _reads("prometheus", payload):
        return "prometheus"
    return "native" if _is_native(first) and _reads("native", payload) else "json"


def _is_native(entry: dict[str, Any]) -> bool:
    """Native would also read `{"sensor", "ts", "value"}`, but miss its stream and its time."""
    words = {_word(field) for field in entry}
    return bool(
        ("stream" in entry or words.isdisjoint(_SOURCE_FIELDS + _QUANTITY_FIELDS))
        and (entry.keys() & {"timestamp", "timestamps"} or words.isdisjoint(_TIME_FIELDS))
    )


def _document(payload: bytes) -> Any:
    try:
        return read_json(payload, Any, MessageLimits().max_nesting)
    except BadMessageError:
        return None


def _reads(name: FormatName, payload: bytes) -> bool:
    zero = np.zeros(1, np.int64)
    decoded = decoder_for(FormatOptions(format=name)).decode(Records([b"k"], [payload], zero, zero))
    return bool(payload) and len(decoded.readings) > 0


def _guess_paths(documents: list[Any]) -> Paths | None:
    envelopes = [one for each in documents for one in (each if type(each) is list else [each])]
    outer = _leaves_of(envelopes)
    each = next((place for place, leaf in outer.items() if _lists_readings(leaf)), None)
    inner = _leaves_of(outer[each]) if each else outer
    leaves = outer | inner
    time = _best({place: leaf for place, leaf in leaves.items() if _is_time(leaf)}, _TIME_FIELDS)
    names = {place: leaf for place, leaf in leaves.items() if type(leaf) in (str, int)}
    found = (_best(names, _SOURCE_FIELDS), _best(names, _QUANTITY_FIELDS))
    stream = [place for place in found if place]
    numeric = [
        place
        for place, leaf in inner.items()
        if place not in (time, *stream) and number_if_any(leaf) is not None
    ]
    values = [place for place in numeric if _word(place[-1]) == "value"]
    if not numeric:
        return None
    return Paths(
        each=_spell(each) if each else None,
        stream=tuple(map(_spell, stream)),
        time=_spell(time) if time else None,
        value=_spell(values[0]) if len(values) == 1 else None,
        values=() if len(values) == 1 else tuple(map(_spell, numeric)),
    )


def _leaves_of(documents: list[Any]) -> _Leaves:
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
    fields = _leaves_of(leaf).values() if isinstance(leaf, list) else ()
    return any(number_if_any(field) is not None for field in fields)


def _is_time(leaf: object) -> bool:
    try:
        parse_time(leaf)
    except BadMessageError:
        return False
    return True


def _word(field: str) -> str:
    return re.sub(r"[-_@ ]", "", field.lower())


def _spell(place: tuple[str, ...]) -> str:
    return ".".join(field.replace(".", r"\.") for field in place)
