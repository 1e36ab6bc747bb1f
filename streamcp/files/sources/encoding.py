"""Bytes to lines of text: byte-order marks, UTF-16, code pages and any kind of line end."""

import codecs
import io
import re
import zlib
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

from streamcp.errors import UserError
from streamcp.files.summary import NotDataError, Warnings
from streamcp.text import quoted

_LONGEST_ROW = 2**21
_LONGEST_JSON = 2**27
# The "surrogateescape" handler keeps each byte that it cannot decode as one of these.
_UNDECODED = re.compile("[\udc80-\udcff]")
# Western text has its accents one or two at a time, and has no use for these bytes.
_NOT_WESTERN = re.compile("[^\0-\x7f]{3}|[\udc81-\udc83\udc86-\udc88\udc8d\udc8f\udc90\udc9d]")
_CODE_PAGES = ("cp1250", "cp1251", "gbk", "big5", "cp932", "cp949")


class Lines(NamedTuple):
    first: int  # the number of the first one, from 1
    texts: list[str]  # without their line ends


def read_lines(
    chunks: Iterator[bytes], encoding: str | None, warnings: Warnings
) -> Iterator[Lines]:
    """Yield the lines that each chunk completes."""
    start = b""
    while len(start) < 4 and (chunk := next(chunks, b"")):
        start += chunk
    codec = encoding or _unicode_form(start)
    number = 1
    for text in _whole_lines(_decode(chain([start], chunks), codec)):
        texts = text.split("\n")
        if not text.isascii() and (undecoded := _UNDECODED.search(text)):
            if encoding or codec != "utf-8":
                bad_line = number + text.count("\n", 0, undecoded.start())
                raise _wrong_encoding(codec, f"line {bad_line}")
            texts = [_as_western(line, number + i, warnings) for i, line in enumerate(texts)]
        yield Lines(number, texts)
        number += len(texts)


def _decode(chunks: Iterator[bytes], codec: str) -> Iterator[str]:
    decoder = codecs.getincrementaldecoder(codec)("surrogateescape")
    line_ends = io.IncrementalNewlineDecoder(None, translate=True)
    for chunk in chain(chunks, [b""]):
        try:
            text = line_ends.decode(decoder.decode(chunk, final=not chunk), final=not chunk)
        except UnicodeError:
            raise _wrong_encoding(codec, "the file") from None
        # NULs pad fixed-width fields, joined files have several marks, and DOS ends with Ctrl-Z.
        yield text.replace("\0", "").replace("\ufeff", "").replace("\x1a", "")


def _whole_lines(pieces: Iterator[str]) -> Iterator[str]:
    """Runs of lines, each without its last line end."""
    unfinished = io.StringIO()
    for piece in pieces:
        finished, line_end, rest = piece.rpartition("\n")
        if line_end:
            yield unfinished.getvalue() + finished
            unfinished = io.StringIO()
        before = unfinished.tell() // _LONGEST_ROW
        unfinished.write(rest)
        if unfinished.tell() // _LONGEST_ROW > before and not _may_go_on(unfinished):
            raise UserError(
                f"a line is longer than {unfinished.tell() >> 20} MB; write a row or a message to "
                f"a line, or one JSON document of up to {_LONGEST_JSON >> 20} MB"
            )
    yield unfinished.getvalue()


def _may_go_on(line: io.StringIO) -> bool:
    """Only JSON has long lines, and real data does not shrink to a three-hundredth."""
    length = line.tell()
    line.seek(0)
    is_json = line.read(100).lstrip().startswith(("{", "["))
    line.seek(length - _LONGEST_ROW)
    packed = zlib.compress(line.read().encode(errors="replace"))
    return is_json and length <= _LONGEST_JSON and 300 * len(packed) > _LONGEST_ROW


def _unicode_form(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a mark, UTF-16 shows in the zero half of each digit and Latin letter.
    even, odd = start[0:2000:2], start[1:2000:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return "utf-8"


def _as_western(line: str, number: int, warnings: Warnings) -> str:
    """Read whatever in a line is not UTF-8 as Windows-1252, if it looks like that."""
    undecoded = _UNDECODED.search(line)
    if not undecoded:
        return line
    if re.search("[\x01-\x08]", line):
        raise NotDataError("the file is not text; expected CSV, JSON, xlsx, Parquet or zip")
    start = max(line.rfind(mark, 0, undecoded.start()) for mark in ',;\t"') + 1
    if _NOT_WESTERN.search(line):
        excerpt = re.split('[,;\t"]', line[start:])[0].encode(errors="surrogateescape")[:24]
        texts = {page: excerpt.decode(page, errors="replace") for page in _CODE_PAGES}
        hints = [f"{p} gives {quoted(t)}, " for p, t in texts.items() if "\ufffd" not in t[:-1]]
        raise UserError(
            f"line {number} is not UTF-8, and its code page cannot be told; name it with "
            f"--encoding ({''.join(hints)}or any other that Python knows)"
        )
    line = _UNDECODED.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252"), line)
    warnings.add(
        "lines were read as Windows-1252",
        f"line {number} is not UTF-8 and was read as Windows-1252 ({quoted(line[start:], 30)}); "
        "if that looks wrong, name the code page with --encoding",
    )
    return line


def _wrong_encoding(codec: str, place: str) -> UserError:
    return UserError(f"{place} is not valid {codec}; name the file's encoding with --encoding")
