"""Where each message of a file starts and ends: one to a line, or the items of a JSON array."""

import json
import re
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

from streamcp.errors import UserError
from streamcp.files.sources.encoding import Lines

_COMMENTS = ("#", "//", "```")
_DOCUMENT_START = re.compile(r"[^\s,]")
_SENML_PACK = re.compile(r'\[\s*\{[^}]*"(bn|bt|v)"\s*:')
_FIRST_ITEM = re.compile(r"\[\s*(\{[^}]*\}|[^\s{])")
_scan = json.JSONDecoder().raw_decode
_BATCH = 2000
_SHORT = 2**16


class Messages(NamedTuple):
    texts: list[bytes]
    lines: list[int]  # where each starts


def first_line(block: Lines) -> str:
    """The first that is neither blank nor a comment."""
    return next(filter(None, map(_content, block.texts)), "")


def split_messages(blocks: Iterator[Lines]) -> Iterator[Messages]:
    start = next(blocks)
    first, *others = filter(None, map(_content, start.texts))
    is_one_array = first.startswith("[") and not others
    split = _by_document if is_one_array or first.endswith(("{", "[", ",")) else _by_line
    return (batch for batch in split(chain([start], blocks)) if batch.texts)


def split_otlp(chunks: Iterator[bytes]) -> Iterator[Messages]:
    """The Collector's file exporter writes each message after its length, in four bytes."""
    data, count = bytearray(), 0
    for chunk in chunks:
        data += chunk
        texts = []
        while len(data) >= (end := 4 + int.from_bytes(data[:4])):
            texts.append(bytes(data[4:end]))
            del data[:end]
        if texts:
            yield Messages(texts, list(range(count + 1, (count := count + len(texts)) + 1)))
    if data:
        raise UserError(f"the file is cut short after {count} OTLP messages")


def _content(line: str) -> str:
    line = line.strip()
    return "" if line.startswith(_COMMENTS) else line


def _by_line(blocks: Iterator[Lines]) -> Iterator[Messages]:
    for block in blocks:
        texts = list(map(_content, block.texts))
        lines = [line for line, text in enumerate(texts, block.first) if text]
        yield Messages([text.encode() for text in texts if text], lines)


def _by_document(blocks: Iterator[Lines]) -> Iterator[Messages]:
    """An array's items are messages of their own, but in SenML, where each leans on the last."""
    text, line, in_array = "", 1, False  # from the first document that has not ended
    tried = 0  # the length of that text when last found unfinished
    for block in chain(blocks, [None]):
        text += "".join(_content(each) + "\n" for each in block.texts) if block else ""
        # Going over a long document again for every block would take quadratic time.
        if block and tried >= _SHORT and len(text) <= 2 * tried:
            continue
        at, opening, batch = 0, line, Messages([], [])
        while start := _DOCUMENT_START.search(text, at):
            if not (end := _end_of(text, start.start(), in_array, opening)):
                break
            if (document := text[start.start() : end]) in ("[", "]"):
                in_array = document == "["
            else:
                batch.texts.append(document.encode())
                batch.lines.append(line + text.count("\n", at, start.start()))
            at, line = end, line + text.count("\n", at, end)
            if len(batch.texts) == _BATCH:
                yield batch
                batch = Messages([], [])
        text, tried = text[at:], len(text) - at
        yield batch
    if text.strip() or in_array:
        raise UserError(f"the JSON is cut short after line {line}")


def _end_of(text: str, start: int, in_array: bool, line: int) -> int | None:
    """The end of a document or of an array's bracket; None if it is yet to come."""
    if text[start] == "]" and in_array:
        return start + 1
    if text[start] == "[" and not (in_array or _SENML_PACK.match(text, start)):
        return start + 1 if _FIRST_ITEM.match(text, start) else None
    try:
        return _scan(text, start)[1]
    except json.JSONDecodeError as error:
        if not text[error.pos :].strip():
            return None
        raise UserError(f"line {line + error.lineno - 1} is not JSON: {error.msg}") from None
    except (ValueError, RecursionError):
        raise UserError("the JSON nests too deep, or has a number of 4,000 digits") from None
