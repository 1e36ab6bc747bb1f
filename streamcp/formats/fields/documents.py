"""Reading JSON into a given shape, within the limit on nesting."""

import json
import re
from functools import cache
from typing import Any

import msgspec
import numpy as np

from streamcp.formats.message import BadMessageError, quote

_ESCAPE = re.compile(rb"\\.", re.DOTALL)
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_DEPTH_CHANGE = np.array([(byte in b"[{") - (byte in b"]}") for byte in range(256)], np.int32)
_parser = cache(msgspec.json.Decoder)


def read_json(payload: bytes, shape: Any, max_nesting: int) -> Any:
    if nests_deeper(payload, max_nesting):
        raise too_deep(max_nesting)
    try:
        return _parser(shape).decode(payload)
    except (msgspec.DecodeError, UnicodeDecodeError):
        return convert(_read_leniently(payload), shape)


def items_of(payload: bytes) -> list[bytes]:
    """The text of each item of the outermost list, if it is JSON."""
    try:
        outermost = payload[payload.find(b"[") : payload.rfind(b"]") + 1]
        return list(map(bytes, _parser(list[msgspec.Raw]).decode(outermost)))
    except (ValueError, RecursionError):
        return []


def convert(document: object, shape: Any) -> Any:
    try:
        return msgspec.convert(document, shape)
    except msgspec.ValidationError as error:
        raise BadMessageError("malformed", str(error)) from None


def too_deep(limit: int) -> BadMessageError:
    return BadMessageError("too_deep", f"nested deeper than limits.max_nesting ({limit})")


def nests_deeper(payload: bytes, limit: int) -> bool:
    """Decided before parsing, so that the answer does not depend on the room left on the stack."""
    # Counting by `replace` is several times quicker than `count` where brackets are rare.
    if len(payload) - len(payload.replace(b"[", b"").replace(b"{", b"")) <= limit:
        return False
    structure = _ESCAPE.sub(b"", payload).translate(None, _NOT_STRUCTURE)
    outside_strings = b"".join(structure.split(b'"')[::2])
    depth = _DEPTH_CHANGE[np.frombuffer(outside_strings, np.uint8)].cumsum()
    return bool(depth.max(initial=0) > limit)


def _read_leniently(payload: bytes) -> object:
    """Also accept what common encoders write beyond the standard: NaN, Infinity and a BOM."""
    try:
        document = json.loads(payload.decode("utf-8-sig"))
        msgspec.json.encode(document)  # refuses lone surrogates, which could not be written out
    except UnicodeError:
        raise BadMessageError("malformed", f"not UTF-8 text: {quote(payload)}") from None
    except json.JSONDecodeError as error:
        detail = f"not JSON ({error.msg.lower()} at character {error.pos}): {quote(payload)}"
        raise BadMessageError("malformed", detail) from None
    except ValueError:
        raise BadMessageError("malformed", "a number has thousands of digits") from None
    return document
