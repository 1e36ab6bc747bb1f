"""Where a table starts, below any titles and export details, and what its columns are called."""

import logging
import re
from collections import Counter
from typing import NamedTuple

from streamcp.errors import UserError
from streamcp.formats.files import roles
from streamcp.formats.files.cells import (
    Kind,
    Row,
    Rows,
    is_blank,
    is_comment,
    kind_of,
    kind_of_column,
    tidy,
)

_log = logging.getLogger(__name__)

_SAMPLE = 1000
_DATA = (Kind.NUMBER, Kind.DATE, Kind.CLOCK)
# What a logger or a person writes in place of a reading.
_SPOILT = re.compile(
    r"err(or)?\b.*|bad|fault|timeout|offline|invalid|(\w+ |[<>~])-?\d+[.,]\d+", re.I
)


class Header(NamedTuple):
    names: list[str]  # one for each column; empty where the file gives none
    data: Rows  # the rest of the batch


def find_header(rows: Rows, header_line: int | None, delimiter: str | None) -> Header:
    filled = [i for i, row in enumerate(rows.cells[:_SAMPLE]) if not is_blank(row)]
    if not filled:
        raise UserError("the file is empty")
    # The later rows are the likeliest to be data.
    typical = rows.only(filled[len(filled) // 3 :])
    width = max(Counter(map(len, typical.cells)).most_common(), key=lambda n: n[::-1])[0]
    kinds = [kind_of_column(typical.column(index)) for index in range(width)]

    if header_line is None:
        at = _header_position([rows.cells[i] for i in filled], kinds)
        position = None if at is None else filled[at]
        if position is not None and width == 1 and _is_title(rows.cells[position : position + 2]):
            position = None
    elif header_line and header_line not in rows.lines:
        raise UserError(f"--header-line is {header_line}, but no row starts on that line")
    else:
        position = rows.lines.index(header_line) if header_line else None

    below = [i for i in filled if position is None or i > position]
    start = next((i for i in below if _has_data(rows.cells[i], kinds)), None)
    if start is None:
        raise UserError("the file has no rows of numbers")
    names = [] if position is None else _names_in(rows.cells[position])
    if any(i < start and i != position and not is_comment(rows.cells[i]) for i in filled):
        header = "no header" if position is None else f"the header on line {rows.lines[position]}"
        _log.info("data starts on line %d, with %s (see --header-line)", rows.lines[start], header)
    data = rows.only(range(start, len(rows.cells)))
    if names[:1] == ["#"] and len(names) > width:  # a comment's mark, cut off at its space
        del names[0]
    if names and len(names) < width:
        names = _widen(names, data.only(range(min(50, len(data.cells)))), delimiter)
    return Header(names + [""] * (width - len(names)), data)


def looks_split(row: Row) -> bool:
    """Whether a comma in a number may have been taken for a delimiter."""
    return bool(re.search(r"(^|,)-?\d+,\d", ",".join(row[1:])))


def _header_position(rows: list[Row], kinds: list[Kind]) -> int | None:
    if _is_counting(rows[0]) and not all(cell.strip().isdigit() for cell in rows[-1]):
        return 0
    start = next((i for i, row in enumerate(rows) if _is_plain_data(row, kinds)), len(rows))
    candidates = [i for i in range(start) if _could_be_header(rows[i], kinds)]
    return max(candidates, key=lambda i: (_merit(rows[i], len(kinds)), i), default=None)


def _is_title(rows: list[Row]) -> bool:
    """Above a bare column: several words, set off by a blank line."""
    return " " in rows[0][0].strip() and is_blank(rows[-1])


def _is_counting(row: Row) -> bool:
    """pandas names columns 0, 1, 2 if they have no names."""
    names = row[1:] if row[0] == "" else row
    return len(row) > 1 and names == [str(index) for index in range(len(names))]


def _found(row: Row, kinds: list[Kind]) -> list[tuple[Kind, Kind]]:
    """The kind of each cell and of its column, for the columns of numbers and times."""
    return [(kind_of(cell), kind) for cell, kind in zip(row, kinds, strict=False) if kind in _DATA]


def _is_plain_data(row: Row, kinds: list[Kind]) -> bool:
    found = _found(row, kinds)
    needed = min(2, sum(kind in _DATA for kind in kinds))
    has_text = any(cell is Kind.TEXT for cell, _ in found)
    return sum(cell is kind for cell, kind in found) >= needed and not has_text


def _has_data(row: Row, kinds: list[Kind]) -> bool:
    """Unlike a row of units. A first reading that is missing or spoilt keeps its place."""
    found = _found(row, kinds)
    if is_comment(row) or (Kind.TEXT, Kind.DATE) in found:
        return False
    if any(cell is kind for cell, kind in found):
        return True
    is_void = all(kind_of(cell) is Kind.EMPTY or _SPOILT.fullmatch(cell) for cell in row)
    is_ruled = any(set(cell.strip()) == {"-"} for cell in row)
    return bool(found) and is_void and len(row) == len(kinds) and not is_ruled


def _could_be_header(row: Row, kinds: list[Kind]) -> bool:
    found = _found(row, kinds)
    if (Kind.DATE, Kind.DATE) in found or all(cell is not Kind.TEXT for cell, _ in found):
        return False
    if is_comment(row) and (row[0][0] != "#" or len(row) < len(kinds) or " " in _names_in(row)[0]):
        return False
    is_named = (Kind.TEXT, Kind.DATE) in found or any(map(roles.is_known, row))
    return (is_named and len(row) > 1) or not _has_data(row, kinds)


def _merit(row: Row, width: int) -> float:
    names = set(_names_in(row)[:width]) - {""}
    units = sum(bool(roles.UNIT.fullmatch(name)) for name in names)
    known = sum(roles.is_known(name) and not roles.UNIT.fullmatch(name) for name in names)
    is_units = 2 * units >= len(names) and not known
    return len(names) / (3 if is_units else 1) + known / 2 - is_comment(row) / 4


def _names_in(row: Row) -> list[str]:
    if is_comment(row):  # as numpy writes a header
        row = [row[0].lstrip("# "), *row[1:]]
    return [tidy(cell) for cell in row]


def _widen(names: list[str], sample: Rows, delimiter: str | None) -> list[str]:
    """The rows have more cells than the header."""
    numbers = [cell.strip() for cell in sample.column(0)]
    is_numbered = numbers == [str(number + 1) for number in range(len(numbers))]
    if is_blank(sample.column(len(names))):
        return names
    is_named = roles.key_of(names[0]) in roles.ROW_NUMBER | roles.TIME
    if is_numbered and (not is_named or kind_of_column(sample.column(1)) is Kind.DATE):
        return ["", *names]  # R leaves its row names without a heading
    if delimiter == "," and all(looks_split(row) for row in sample.cells if len(row) > len(names)):
        raise UserError(
            f"line {sample.lines[0]} and others have more cells than the header, as if commas both "
            "separate cells and occur in numbers; save the file with semicolons or quotes, or give "
            "--header-line 0 if each cell is a number of its own"
        )
    if delimiter == " " and kind_of_column(sample.column(1)) is Kind.CLOCK:
        return [names[0], *names]  # the space within a timestamp
    return names
