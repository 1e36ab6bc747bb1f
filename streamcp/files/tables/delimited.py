"""Lines to rows of cells: CSV, TSV and their relatives."""

import csv
import re
from collections.abc import Iterator
from itertools import chain, compress, pairwise
from typing import TYPE_CHECKING

from streamcp.errors import UserError
from streamcp.files.cells import Kind, Rows, kind_of
from streamcp.files.options import NONE, FileOptions
from streamcp.files.sources.encoding import Lines
from streamcp.files.spelling import roles
from streamcp.text import quoted

if TYPE_CHECKING:
    from _csv import Reader

_DELIMITERS = ("\t", ";", ",", "|", NONE, " ")  # the earlier wins a tie
_MOST_LINES_IN_A_CELL = 20
_ENOUGH_LINES = 12  # fewer than the detector needs for its first alert
_HAS_DIGIT = re.compile(r"\d")


def read_delimited(blocks: Iterator[Lines], options: FileOptions) -> tuple[str, Iterator[Rows]]:
    """The delimiter and the rows. The first batch is large enough to judge the layout by."""
    start = next(blocks)
    texts = start.texts
    while len(texts) < 1000 and sum(map(bool, map(_HAS_DIGIT.search, texts))) <= _ENOUGH_LINES:
        if (block := next(blocks, None)) is None:
            break
        texts += block.texts
    delimiter = options.delimiter or _find_delimiter(texts, options.decimal)
    return delimiter, _split_blocks(chain([start], blocks), delimiter)


def _find_delimiter(texts: list[str], decimal: str | None) -> str:
    """The one that leaves the most characters in cells that are numbers or times."""
    texts = [text for text in texts[:1000] if text.strip()]
    sample = texts[len(texts) // 3 :: len(texts) // 30 + 1]

    def score(delimiter: str) -> int:
        rows = (next(_reader([text[:500]], delimiter), []) for text in sample)
        cells = [(cell.strip(), kind_of(cell)) for row in rows for cell in row]
        # Spaces also cut numbers out of names and remarks.
        is_cut = any(kind is Kind.TEXT and re.search("[,;|]", cell) for cell, kind in cells)
        is_cut |= 2 * sum(cell.endswith((",", ";")) for cell, _ in cells) >= len(cells)
        if delimiter == " " and (is_cut or "\t" in sample[-1]):
            return 0
        useful = [Kind.NUMBER] if delimiter == NONE else [Kind.NUMBER, Kind.DATE, Kind.CLOCK]
        return sum(len(cell) + 1 for cell, kind in cells if kind in useful)

    best = max((d for d in _DELIMITERS if d == NONE or any(d in t for t in sample)), key=score)
    if best == "," and all(kind_of(text) is not Kind.TEXT or "," not in text for text in sample):
        return _comma_or_none(texts, decimal)
    return best


def _comma_or_none(texts: list[str], decimal: str | None) -> str:
    """Lines such as 71,3 hold one number or two."""
    is_number = [kind_of(text) is Kind.NUMBER for text in texts]
    numbers = [text.split(",") for text in compress(texts, is_number)]
    if not numbers:
        return ","
    start = is_number.index(True)
    header = texts[start - 1] if start else ""
    if "," in header and not roles.UNIT.fullmatch(header.partition(", ")[2]):
        return ","
    if decimal == "," or len(set(map(len, numbers))) > 1:
        return NONE
    firsts = [float(parts[0]) for parts in numbers if parts[0].isdecimal()]
    if decimal or (len(firsts) > 1 and all(a < b for a, b in pairwise(firsts))):
        return ","
    if start or any(re.match(r"0\d", parts[-1]) for parts in numbers):
        return NONE
    raise UserError(
        f"{quoted(texts[start])} may be one number or two; give --decimal comma or --delimiter ,"
    )


def _reader(texts: list[str], delimiter: str) -> "Reader":
    if delimiter == " ":
        texts = [text.replace("\t", " ").strip() for text in texts]
    if delimiter == NONE:  # a line of spaces is to be blank, unlike one of two quotes
        texts, delimiter = [text if text.strip() else "" for text in texts], "\x1e"
    return csv.reader(texts, delimiter=delimiter, skipinitialspace=True)


def _split_blocks(blocks: Iterator[Lines], delimiter: str) -> Iterator[Rows]:
    unfinished: list[str] = []  # a row whose quoted cell runs on into the next block
    end = 1
    for block in blocks:
        first, texts = block.first - len(unfinished), unfinished + block.texts
        end = first + len(texts)
        try:
            # An open quote swallows the extra line, and its row is then the one dropped.
            *cells, _ = _reader([*texts, "end"], delimiter)
            rows, unfinished = Rows(cells, range(first, end)), []
            if len(cells) != len(texts):
                rows, unfinished = _split_with_line_breaks(Lines(first, texts), delimiter)
        except csv.Error:
            odd = (line for line, text in enumerate(texts, first) if text.count('"') % 2)
            raise _open_quote(next(odd, first)) from None
        if rows.cells:
            yield rows
    if unfinished:
        raise _open_quote(end - len(unfinished))


def _split_with_line_breaks(block: Lines, delimiter: str) -> tuple[Rows, list[str]]:
    """Slower, because rows and lines have to be counted apart."""
    cells, lines, start = [], [], 0
    reader = _reader([text + "\n" for text in [*block.texts, "end"]], delimiter)
    for row in reader:
        end = reader.line_num
        if end - start > _MOST_LINES_IN_A_CELL:
            raise _open_quote(block.first + start)
        if end > len(block.texts):
            break
        cells.append(row)
        lines.append(block.first + start)
        start = end
    return Rows(cells, lines), block.texts[start:]


def _open_quote(line: int) -> UserError:
    return UserError(f"line {line} has a quote that is not closed, or a cell over 128 KB")
