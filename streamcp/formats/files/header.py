"""Where a table starts, below any titles and export details, and what its columns are called."""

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

_SAMPLE = 1000
_DATA = (Kind.NUMBER, Kind.DATE, Kind.CLOCK)
_UNIT = re.compile(
    r"[(\[].*[)\]]|[°%‰µ].{0,4}|\w{1,4}/\w{1,4}|[mk]?(s|m|g|V|A|W|Wh|Pa|Hz|bar)|deg ?[CF]|[CFK]"
    r"|sec|min|h|mm|hPa|psi|rpm|bpm|ppm|mmHg|UTC|TS|RN"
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
    elif header_line and header_line not in rows.lines:
        raise UserError(f"--header-line is {header_line}, but no row starts on that line")
    else:
        position = rows.lines.index(header_line) if header_line else None

    below = [i for i in filled if position is None or i > position]
    start = next((i for i in below if _has_data(rows.cells[i], kinds)), None)
    if start is None:
        raise UserError("the file has no rows of numbers")
    names = [] if position is None else _names_in(rows.cells[position])
    data = rows.only(range(start, len(rows.cells)))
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
    if is_comment(row):
        return False
    if len(kinds) == 1:
        return Kind.TEXT not in (kinds[0], kind_of(row[0])) or (
            kinds[0] is Kind.NUMBER and bool(re.search(r" \d", row[0])) and ":" not in row[0]
        )
    found = _found(row, kinds)
    is_all_missing = len(row) == len(kinds) and {Kind.EMPTY} == set(map(kind_of, row))
    has_text_for_time = (Kind.TEXT, Kind.DATE) in found
    return (is_all_missing and "-" not in row) or (
        any(cell is kind for cell, kind in found) and not has_text_for_time
    )


def _could_be_header(row: Row, kinds: list[Kind]) -> bool:
    found = _found(row, kinds)
    texts = sum(cell is Kind.TEXT for cell, _ in found)
    is_prose = is_comment(row) and (len(row) < len(kinds) or " " in _names_in(row)[0])
    if (Kind.DATE, Kind.DATE) in found or not texts or is_prose:
        return False
    is_named = (Kind.TEXT, Kind.DATE) in found or any(map(roles.is_known, row))
    return (is_named and len(row) > 1) or not any(cell is kind for cell, kind in found)


def _merit(row: Row, width: int) -> float:
    names = set(_names_in(row)[:width]) - {""}
    units = sum(bool(_UNIT.fullmatch(name)) for name in names)
    known = sum(roles.is_known(name) and not _UNIT.fullmatch(name) for name in names)
    is_units = 2 * units >= len(names) and not known
    return len(names) / (3 if is_units else 1) + known / 2 - is_comment(row) / 4


def _names_in(row: Row) -> list[str]:
    if is_comment(row):  # as numpy writes a header
        row = [row[0].lstrip("#/` "), *row[1:]]
        row = row[1:] if not row[0] and len(row) > 1 else row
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
