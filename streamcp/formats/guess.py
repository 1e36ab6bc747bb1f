"""Which format fits some sample messages."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from streamcp.errors import UserError
from streamcp.formats import decoder_for
from streamcp.formats.catalog import FORMATS
from streamcp.formats.fields.documents import read_json
from streamcp.formats.guess_paths import fits_native, guess_paths
from streamcp.formats.message import BadMessageError, unframe, varint
from streamcp.formats.options import FormatOptions, MessageLimits, Registry
from streamcp.readings import NO_TIME, Records

STAND_IN_KEY = "value"

_SAMPLE = 200
_PLACEHOLDER_REGISTRY = Registry(url="https://registry.example.com")
_FIXED_SIZES = {1: 8, 5: 4}  # by Protobuf's wire type


def guess_format(values: Sequence[bytes]) -> FormatOptions | None:
    """The options that suit most of these messages, or None if no format suits any.

    Where a registry is needed, its address is a placeholder.
    """
    votes = [(name, payload) for payload in values[:_SAMPLE] if (name := _recognise(payload))]
    if not votes:
        return None
    counts = Counter(name for name, _ in votes)
    winner = counts.most_common(1)[0][0]
    if FORMATS[winner].needs == "registry":
        # Avro now and then passes for Protobuf, but never the other way.
        name = "avro" if 10 * counts["avro"] > counts["protobuf"] else "protobuf"
        return FormatOptions(format=name, registry=_PLACEHOLDER_REGISTRY)
    if winner == "json":
        paths = guess_paths([_document(payload) for name, payload in votes if name == "json"])
        return FormatOptions(format="json", paths=paths) if paths else None
    return FormatOptions(format=winner)


def without_a_topic(values: Sequence[bytes]) -> Records:
    """Messages that have no key, offset or time of their own, as in a file."""
    count = len(values)
    keys = [STAND_IN_KEY.encode()] * count
    return Records(keys, values, np.arange(count), np.full(count, NO_TIME))


def _recognise(payload: bytes) -> str | None:
    document = _document(payload)
    first = document[0] if document and isinstance(document, list) else document
    if isinstance(first, dict):
        for name, entry in FORMATS.items():
            if first.keys() & entry.marks and "stream" not in first and _reads(name, payload):
                return name
        if "resourceType" in first:  # not every resource has readings
            return "fhir"
        return "native" if fits_native(first) and _reads("native", payload) else "json"
    if (frame := unframe(payload)) and frame.datum:
        return "protobuf" if _has_message_indexes(frame.datum) else "avro"
    if payload.startswith(b"\n") and _is_protobuf(payload, 0) and _reads("otlp", payload):
        return "otlp"
    plain = (name for name, entry in FORMATS.items() if not (entry.marks or entry.needs))
    return next((name for name in plain if _reads(name, payload)), None)


def _document(payload: bytes) -> Any:
    frame = unframe(payload)
    try:
        return read_json(frame.datum if frame else payload, Any, MessageLimits().max_nesting)
    except BadMessageError:
        return None


def _reads(name: str, payload: bytes) -> bool:
    try:
        decoder = decoder_for(FormatOptions(format=name))
    except UserError:  # its extra is missing, which using it will say
        return True
    return bool(payload) and len(decoder.decode(without_a_topic([payload])).readings) > 0


def _has_message_indexes(datum: bytes) -> bool:
    """A few small zigzag numbers, and then Protobuf."""
    start = 1 + datum[0] // 2
    are_small = datum[0] <= 8 and all(byte % 2 == 0 and byte < 128 for byte in datum[:start])
    return are_small and _is_protobuf(datum, start)


def _is_protobuf(data: bytes, at: int) -> bool:
    with suppress(IndexError, KeyError):
        while at < len(data):
            tag, at = varint(data, at)
            if tag < 8:
                return False
            if tag & 7 in (0, 2):
                number, at = varint(data, at)
                at += number if tag & 7 else 0
            else:
                at += _FIXED_SIZES[tag & 7]
        return at == len(data)
    return False
