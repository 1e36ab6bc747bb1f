"""Where a table starts, below any titles and export details, and what its columns are called."""

import re
from collections import Counter
from collections.abc import Iterator

from streamcp.errors import UserError
from streamcp.files.cells import Kind, Row, Rows, Table, is_blank, is_comment, kind_of, tidy
from streamcp.files.spelling import roles
from streamcp.files.spelling.numbers import SPOILT
from streamcp.files.summary import NotDataError, log
from streamcp.text import quoted

_SAMPLE = 1000
_DATA = (Kind.NUMBER, Kind.DATE, Kind.CLOCK)
_MOST_COLUMNS = 50_000
_MOST_LEVELS = 6


def find_header(
    rows: Rows, rest: Iterator[Rows], header_line: int | None, delimiter: str | None
) -> Table:
    filled = [i for i, row in enumerate(rows.cells[:_SAMPLE]) if not is_blank(row)]
    if not filled:
        raise NotDataError("the file is empty")
    # The later rows are the likeliest to be data.
    typical = rows.only(filled[len(filled) // 3 :])
    width = max(Counter(map(len, typical.cells)).most_common(), key=lambda n: n[::-1])[0]
    if width > _MOST_COLUMNS or (header_line is None and _runs_across(rows.cells[filled[0]])):
        raise UserError(
            "readings run across the table; transpose it, so that each row is one moment, or give "
            "--header-line if each column is a sensor"
        )
    kinds = [typical.kind_at(index) for index in range(width)]

    position = _header_among(rows, filled, kinds, header_line)
    below = [i for i in filled if position is None or i > position]
    start = next((i for i in below if _has_data(rows.cells[i], kinds)), None)
    if start is None:
        raise NotDataError("the file has no rows of numbers")
    names = [] if position is None else _names_in(rows.cells[position])
    above = [i for i in filled if i < start]
    if position is not None and header_line is None and len(above) > 1:
        block = [i for i in above[-_MOST_LEVELS:] if len(rows.cells[i]) > 1]
        levels = {i: _names_in(rows.cells[i]) for i in block if not is_comment(rows.cells[i])}
        names = _with_levels(levels | {position: names}, position, kinds)
    if any(i < start and i != position and not is_comment(rows.cells[i]) for i in filled):
        header = "no header" if position is None else f"the header on line {rows.lines[position]}"
        log.info("data starts on line %d, with %s (see --header-line)", rows.lines[start], header)
    data = rows.only(range(start, len(rows.cells)))
    names = _lined_up(names, rows.only([i for i in below if i >= start][:50]), width, delimiter)
    if header_line is None and position is not None:
        _check_names(names, rows.lines[position], kinds, delimiter)
    elif header_line is None:
        _check_one_type(data, kinds)
    texts = {i: " ".join(" ".join(rows.cells[i]).split()) for i in above if i != position}
    titles = [text.strip("#[]=-: ") for i, text in texts.items() if i < (position or start)]
    title, details = "".join(titles[-1:]), "\n".join(texts.values())
    if Kind.DATE in kinds and above and above[-1] != position and position is not None:
        in_units_row = rows.only(above[-1:]).column(kinds.index(Kind.DATE))[0]
        details = f"time zone: {in_units_row}\n\n{details}"
    names += [""] * (width - len(names))
    return Table(names, data, rest, delimiter, title=title, details=details)


def _header_among(rows: Rows, filled: list[int], kinds: list[Kind], line: int | None) -> int | None:
    if line and line not in rows.lines:
        raise UserError(f"--header-line is {line}, but no row starts on that line")
    if line is not None:
        return rows.lines.index(line) if line else None
    at = _header_position([rows.cells[i] for i in filled], kinds)
    if at is None or (len(kinds) == 1 and _is_title(rows.cells[filled[at] : filled[at] + 2])):
        return None
    return filled[at]


def _runs_across(row: Row) -> bool:
    """Whether its headings are times, each later than the last."""
    times = {cell for cell in row[:200] if kind_of(cell) in (Kind.DATE, Kind.CLOCK)}
    return len(times) >= max(12, 0.8 * len(row[:200]))


def _with_levels(levels: dict[int, list[str]], own: int, kinds: list[Kind]) -> list[str]:
    """Join the rows of a header, as in temp/mean, where one alone does not name the readings."""
    width, names = len(kinds), levels[own]
    places = [at for at, kind in enumerate(kinds) if kind is Kind.NUMBER and at]
    padded = {i: (row + [""] * width)[:width] for i, row in levels.items()}
    spread = {i: _spread(row) for i, row in padded.items()}

    def distinct(rows: list[int]) -> int:
        return len({tuple(spread[i][at] for i in rows) for at in places})

    # pandas gives the index's name a row of its own, or leaves its cell empty in every row.
    corners = [i for i, row in padded.items() if row[0] and not any(row[1:])]
    corners = [i for i in corners if own < i == max(padded)]
    is_from_pandas = corners or not any(row[0] for row in padded.values())
    chosen = [own]
    for i in sorted(padded.keys() - {own}, key=lambda i: abs(i - own)):
        row = padded[i]
        is_units = _merit(row, width) < len(set(row) - {""}) / 2
        is_a_level = is_from_pandas and not is_units and (corners or i < own) and any(row[1:])
        is_filled = len(levels[i]) >= width - 1 or sum(map(bool, row[1:])) > 1
        if is_filled and (is_a_level or distinct([*chosen, i]) > distinct(chosen)):
            chosen.append(i)
    if len(chosen) == 1:
        return names
    joined = []
    for at, (name, kind) in enumerate(zip(padded[own], kinds, strict=True)):
        if at and kind in (Kind.NUMBER, Kind.EMPTY):
            parts = dict.fromkeys(spread[i][at] for i in sorted(chosen))
            joined.append("/".join(p for p in parts if p.lower() not in ("", "value")) or name)
        else:
            own_name = padded[corners[0]][at] if corners else ""
            joined.append(own_name or name or max(row[at] for row in padded.values()))
    return joined


def _spread(row: list[str]) -> list[str]:
    """A cell that is merged over several columns has its text in the first."""
    cells, last = [], ""
    for at, cell in enumerate(row):
        cells.append(cell or last)
        last = "" if at == 0 and roles.is_known(cell) else cells[-1]
    return cells


def looks_split(row: Row) -> bool:
    """Whether a comma in a number may have been taken for a delimiter."""
    return bool(re.search(r"(^|,)-?\d+,\d", ",".join(row[1:])))


def _header_position(rows: list[Row], kinds: list[Kind]) -> int | None:
    if _is_counting(rows[0]) and not all(cell.strip().isdigit() for cell in rows[-1]):
        return 0
    start = next((i for i, row in enumerate(rows) if _is_plain_data(row, kinds)), len(rows))
    candidates = [i for i in reversed(range(start)) if _could_be_header(rows[i], kinds)]
    return max(candidates, key=lambda i: _merit_as_header(rows[i], kinds), default=None)


def _merit_as_header(row: Row, kinds: list[Kind]) -> float:
    """Above the times, a word such as `Id` or `Sensor` says what its own row holds."""
    is_a_caption = kinds[0] is Kind.DATE and roles.names_a_stream(roles.key_of(row[0]))
    return _merit(["caption", *row[1:]] if is_a_caption else row, len(kinds))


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
    if is_comment(row) or (Kind.TEXT, Kind.DATE) in found or (Kind.NUMBER, Kind.DATE) in found:
        return False
    if any(cell is kind for cell, kind in found):
        return True
    is_void = all(kind_of(cell) is Kind.EMPTY or SPOILT.fullmatch(cell) for cell in row)
    is_ruled = any(set(cell.strip()) == {"-"} for cell in row)
    return bool(found) and is_void and len(row) == len(kinds) and not is_ruled


def _could_be_header(row: Row, kinds: list[Kind]) -> bool:
    found = _found(row, kinds)
    if (Kind.DATE, Kind.DATE) in found or all(cell is not Kind.TEXT for cell, _ in found):
        return False
    if is_comment(row) and (row[0][0] != "#" or len(row) < len(kinds) or " " in _names_in(row)[0]):
        return False
    words = {cell for cell, kind in zip(row, kinds, strict=False) if kind is Kind.NUMBER}
    if len(words) > 1 and (Kind.CLOCK, Kind.CLOCK) in found and (Kind.NUMBER,) * 2 not in found:
        return not any(map(SPOILT.fullmatch, words))  # as sar puts the time before its headings
    is_named = (Kind.TEXT, Kind.DATE) in found or any(map(roles.is_known, row))
    return (is_named and len(row) > 1) or not _has_data(row, kinds)


def _merit(row: Row, width: int) -> float:
    names = set(_names_in(row)[:width]) - {""}
    units = sum(bool(roles.UNIT.fullmatch(name)) for name in names)
    known = sum(roles.is_known(name) and not roles.UNIT.fullmatch(name) for name in names)
    is_units = 2 * units >= len(names) and not known
    return len(names) / (3 if is_units else 1) + (known - units) / 2 - is_comment(row) / 4


def _names_in(row: Row) -> list[str]:
    if is_comment(row):  # as numpy writes a header
        row = [row[0].lstrip("# "), *row[1:]]
    return [tidy(cell) for cell in row]


def _lined_up(names: list[str], sample: Rows, width: int, delimiter: str | None) -> list[str]:
    """Where it is plain why the header is a cell longer or shorter than the rows."""
    if not 0 < len(names) < width or is_blank(sample.column(len(names))):
        return names[1:] if names[:1] == ["#"] and len(names) > width else names  # as in "# a b"
    is_numbered = all(cell.strip() == str(n) for n, cell in enumerate(sample.column(0), 1))
    is_named = roles.key_of(names[0]) in roles.ROW_NUMBER | roles.TIME
    if is_numbered and (not is_named or sample.kind_at(1) is Kind.DATE):
        return ["", *names]  # R leaves its row names without a heading
    if delimiter == "," and all(looks_split(row) for row in sample.cells if len(row) > len(names)):
        raise UserError(
            f"line {sample.lines[0]} and others have more cells than the header, as if commas both "
            "separate cells and occur in numbers; save the file with semicolons or quotes, or give "
            "--header-line 0 if each cell is a number of its own"
        )
    is_cut = delimiter == " " and sample.kind_at(1) is Kind.CLOCK  # at the space in a timestamp
    return [names[0], *names] if is_cut else names


def _check_names(names: list[str], line: int, kinds: list[Kind], delimiter: str | None) -> None:
    """With too few or too many, only a time under its own name shows that they start in step."""
    at = next((at for at, kind in enumerate(kinds) if kind in (Kind.DATE, Kind.CLOCK)), None)
    key = roles.key_of("".join(names[at:][:1]))
    is_in_step = key in roles.TIME or (at is not None and roles.MAYBE_TIME.fullmatch(key))
    are_few = any(kind in _DATA for kind in kinds[len(names) :])
    are_many = any(names[len(kinds) :])
    if ((are_few or are_many) and not is_in_step) or (are_many and delimiter == " "):
        raise UserError(
            f"line {line} has {len(names)} names for {len(kinds)} columns, so they may be on the "
            f"wrong ones; mend it, or give --header-line {line} if they name the first columns, or "
            "0 to go without them"
        )


def _check_one_type(sample: Rows, kinds: list[Kind]) -> None:
    """Without a header, a row's first cell may say which columns follow."""
    rows = (r for r in sample.cells if len(r) == len(kinds) or (r[1:] and _has_data(r, kinds)))
    types = Counter((row[0], len(row)) for row in rows)
    others = [kind for kind in types.elements() if kind[1] != len(kinds)]
    if len(others) > 1 and len(dict(types.keys())) == len(types) < types.total() / 4:
        raise UserError(
            f"rows are of several types: those that start with {quoted(others[0][0])} have "
            f"{others[0][1]} cells, and most have {len(kinds)}; export one type, or give "
            "--header-line 0 if each column means the same in all"
        )
