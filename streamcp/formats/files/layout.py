"""Which columns hold the time, the stream's name and the readings."""

import logging
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from streamcp.errors import UserError
from streamcp.formats.files import roles
from streamcp.formats.files.cells import Kind, Rows, kind_of_column, tidy
from streamcp.formats.files.dates import split_moment
from streamcp.formats.files.numbers import is_missing, spelling_of
from streamcp.formats.files.options import NONE, FileOptions
from streamcp.text import quoted

_log = logging.getLogger(__name__)

_RECENT_EPOCHS = [(1e9 * scale, 2.2e9 * scale) for scale in (1, 1e3, 1e6, 1e9)]


class Column:
    """A column, as far as the first rows show it."""

    def __init__(self, index: int, name: str, cells: list[str]) -> None:
        self.index = index
        self.name = name
        self.key = roles.key_of(name)
        self.cells = cells
        self.kind = kind_of_column(cells)
        self.title = name or f"column {index + 1}"

    @cached_property
    def numbers(self) -> list[float]:
        return [found.value(".") for found in map(spelling_of, self.cells[:1000]) if found]

    @cached_property
    def direction(self) -> int:
        """1 if it nearly always rises, -1 if it nearly always falls, otherwise 0."""
        is_clock = self.kind is Kind.CLOCK
        series = [split_moment(c).clock for c in self.cells[:1000]] if is_clock else self.numbers
        steps = Counter(b > a for a, b in pairwise(series) if a != b)
        return (steps[True] > 9 * steps[False]) - (steps[False] > 9 * steps[True])

    @cached_property
    def is_whole(self) -> bool:
        return self.kind is Kind.NUMBER and all(number.is_integer() for number in self.numbers)


@dataclass(frozen=True)
class Layout:
    time: list[Column]  # none, one, a date and a time of day, or a year, a month and so on
    counter: Column | None  # row numbers or times of day, which give the order but no time
    stream: list[Column]
    values: dict[Column, str]  # each with its part of a stream's name
    wanted_streams: list[str]  # what --column names that is not a column


def find_layout(names: Sequence[str], sample: Rows, options: FileOptions) -> Layout:
    columns = [Column(index, name, sample.column(index)) for index, name in enumerate(names)]
    asked = [column for name in options.column if (column := _find(columns, name))]
    stream = [_require(columns, name) for name in options.stream_column if name != NONE]

    def free(*taken: Column | None) -> list[Column]:
        return [column for column in columns if column not in (*stream, *taken)]

    time = _time_columns(free(*asked), columns, options)
    counter = _counter(free(*time, *asked), has_readings=bool(asked))
    if not options.stream_column:
        stream = _stream_columns(free(*time, counter, *asked), time, has_readings=bool(asked))
    rest = free(*time, counter)
    usual = _value_columns(rest, is_long=bool(stream))
    if not stream:  # in a long table, --column may name a stream instead
        asked = [_require(columns, name) for name in options.column]
    values = asked or usual
    if not any(column.kind is Kind.NUMBER for column in values) and not asked:
        raise UserError(
            f"found no column of readings among {_titles(columns)}; name one with --column, "
            "or give --delimiter or --header-line if those are not the file's columns"
        )
    unused = [c for c in rest if c not in values and c.kind is not Kind.EMPTY]
    if unused and not asked:
        _log.info("not watched: %s (see --column and --stream-column)", _titles(unused))
    parts = _name_parts([*usual, *(c for c in asked if c not in usual)], bool(stream), len(usual))
    return Layout(
        time,
        counter,
        stream,
        {column: parts[column] for column in values},
        [name for name in options.column if not _find(columns, name)],
    )


def doubtful_columns(names: Sequence[str], sample: Rows) -> list[int]:
    """Columns with one text so far. Only its successor can show whether they name streams."""
    return [
        index
        for index, key in enumerate(map(roles.key_of, names))
        if not (roles.names_a_stream(key) or roles.REMARK.fullmatch(key))
        and len(cells := set(sample.column(index)) - {""}) == 1
        and kind_of_column(cells) is Kind.TEXT
    ]


def _find(columns: list[Column], name: str) -> Column | None:
    wanted = tidy(name)
    exact = (c for c in columns if c.title == wanted)
    in_any_case = (c for c in columns if c.title.casefold() == wanted.casefold())
    by_place = (c for c in columns if str(c.index + 1) == wanted)
    return next(exact, None) or next(in_any_case, None) or next(by_place, None)


def _require(columns: list[Column], name: str) -> Column:
    column = _find(columns, name)
    if column is None:
        raise UserError(f"there is no column {quoted(name)}; the columns are {_titles(columns)}")
    return column


def _titles(columns: Sequence[Column]) -> str:
    more = f" and {len(columns) - 20} more" if len(columns) > 20 else ""
    return ", ".join(quoted(column.title, 40) for column in columns[:20]) + more


def _time_columns(free: list[Column], columns: list[Column], options: FileOptions) -> list[Column]:
    if options.time_column == NONE:
        return []
    named = sorted(free, key=lambda column: column.key not in roles.TIME)
    if options.time_column:
        time = _require(columns, options.time_column)
    elif options.time_format and (texts := [c for c in named if c.key in roles.TIME] or free):
        time = texts[0]
    elif dates := [column for column in named if column.kind is Kind.DATE]:
        # A date with a time of day is better than one without.
        time = max(dates, key=_has_clock)
    elif calendar := _calendar_columns(free):
        return calendar
    elif numeric := [column for column in named if _counts_time(column, columns)]:
        time = numeric[0]
    else:
        if unread := [c for c in named if c.key in roles.TIME and c.kind is Kind.TEXT]:
            _log.warning(
                "times such as %s cannot be read, so rows are taken in file order and events have "
                "no time; describe them with --time-format",
                quoted(unread[0].cells[0]),
            )
        return []
    clocks = [] if _has_clock(time) else [c for c in named if c.kind is Kind.CLOCK and c != time]
    is_date = time.kind is not Kind.NUMBER or time.key in ("date", "datum")
    return [time, *clocks[:1]] if is_date else [time]


def _has_clock(column: Column) -> bool:
    return any(split_moment(cell).clock for cell in column.cells[:200])


def _calendar_columns(free: list[Column]) -> list[Column]:
    by_key = {column.key: column for column in free if column.is_whole}
    parts = []
    for key in roles.CALENDAR:
        if key not in by_key:
            break
        parts.append(by_key[key])
    is_year = parts and all(1000 <= year <= 9999 for year in parts[0].numbers)
    return parts if is_year and len(parts) < len(free) else []


def _counts_time(column: Column, columns: list[Column]) -> bool:
    others = [other for other in columns if other.kind is Kind.NUMBER and other != column]
    if column.kind is not Kind.NUMBER or not others:
        return False
    if column.key in roles.TIME:
        return True
    if not (roles.MAYBE_TIME.fullmatch(column.key) or column.index == 0):
        return False
    is_epoch = any(all(low < n < high for n in column.numbers) for low, high in _RECENT_EPOCHS)
    if column.key in roles.VALUE or not roles.MAYBE_TIME.fullmatch(column.key):
        return is_epoch and bool(column.direction) and column.key not in roles.VALUE
    return is_epoch or (bool(column.direction) and column.index < others[0].index)


def _counter(free: list[Column], has_readings: bool) -> Column | None:
    if clocks := [column for column in free if column.kind is Kind.CLOCK]:
        return clocks[0]
    numeric = [column for column in free if column.kind is Kind.NUMBER]
    if len(numeric) + has_readings < 2:
        return None
    for column in numeric:
        is_named = column.key in roles.ROW_NUMBER or (not column.key and column.index == 0)
        if (is_named or column.index == 0) and column.is_whole and column.key not in roles.VALUE:
            steps = {b - a for a, b in pairwise(column.numbers)}
            is_surely_named = column.key in ("index", "unnamed0")
            is_ordered = is_named and column.direction and (0 not in steps or column.key != "id")
            if is_surely_named or is_ordered or steps in ({1}, {-1}):
                return column
    return None


def _stream_columns(free: list[Column], time: list[Column], has_readings: bool) -> list[Column]:
    numeric = sum(column.kind is Kind.NUMBER for column in free) + has_readings
    times = list(zip(*(column.cells for column in time), strict=True))
    named = [
        column
        for column in free
        if roles.names_a_stream(column.key) and _could_name(column, times, numeric)
    ]
    if own := [column for column in named if column.key == "stream"]:
        return own
    for column in free:
        is_remark = roles.REMARK.fullmatch(column.key) or column.key in roles.TIME
        is_candidate = column.kind is Kind.TEXT or (numeric > 1 and column.key.endswith("id"))
        if (
            is_candidate
            and not (is_remark or column in named)
            and _tells_apart(column, named, times)
        ):
            _log.info("streams are named by %s (see --stream-column)", quoted(column.title))
            named.append(column)
    return sorted(named, key=lambda column: column.index)


def _could_name(column: Column, times: list[tuple[str, ...]], numeric: int) -> bool:
    """A column called `sensor` may hold its readings, and one called `id` a row's."""
    is_reused = len(set(column.cells)) <= len(column.cells) / 2 or len(set(times)) < len(times)
    if column.kind is Kind.NUMBER:
        is_number_or_id = column.key.endswith("id") or len(set(times)) < len(times)
        has_letters = any(cell.strip()[-1:].isalpha() for cell in column.cells[:50])
        is_code = is_number_or_id or (has_letters and " " not in column.cells[0].strip())
        return numeric > 1 and column.is_whole and is_reused and is_code
    return column.kind is Kind.TEXT and (is_reused or column.key not in ("id", "key"))


def _tells_apart(column: Column, named: list[Column], times: list[tuple[str, ...]]) -> bool:
    """Whether rows with different texts here are different series, or one series annotated."""
    if sum(map(is_missing, column.cells)) > len(column.cells) / 10:
        return False
    known = [other.cells for other in named]
    if times:
        without = len(set(zip(times, *known, strict=True)))
        pairs = len(set(zip(times, column.cells, *known, strict=True)))
        is_unique = len(set(column.cells)) == len(times) and without > len(times) / 100
        if pairs > 1.2 * without and not is_unique:
            return True
    # Series take turns from row to row; a remark lasts, or is never made twice.
    turns = sum(a != b for a, b in pairwise(column.cells))
    is_reused = len(set(column.cells)) <= len(column.cells) / 2
    return not named and is_reused and turns > 0.4 * len(column.cells)


def _value_columns(rest: Iterable[Column], is_long: bool) -> list[Column]:
    """A column that is empty so far may be a sensor that starts later."""
    values = [
        column
        for column in rest
        if column.kind is Kind.NUMBER
        or (column.kind is Kind.EMPTY and column.name and not roles.REMARK.fullmatch(column.key))
    ]
    if is_long and (named := [column for column in values if column.key in roles.VALUE]):
        return named
    return [column for column in values if not _is_annotation(column)] or values


def _is_annotation(column: Column) -> bool:
    return bool(roles.ANNOTATION.fullmatch(column.key)) and column.is_whole


def _name_parts(columns: list[Column], is_long: bool, usual: int) -> dict[Column, str]:
    """Names do not depend on --column, so neither do rules and event ids."""
    repeats = Counter(column.title for column in columns)
    parts = {}
    for position, column in enumerate(columns):
        is_alone = usual == 1 and position == 0
        if is_alone and is_long:
            parts[column] = ""
        elif repeats[column.title] > 1:
            parts[column] = f"{column.title} (column {column.index + 1})"
        elif (is_alone and not column.name) or column.name.lower() == "value":
            parts[column] = "value"
        else:
            parts[column] = column.title
    return parts
