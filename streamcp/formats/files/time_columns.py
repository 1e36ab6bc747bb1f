"""Which columns say when a row was measured, or only in what order."""

import logging
import re
from itertools import pairwise, takewhile

from streamcp.formats.files import roles
from streamcp.formats.files.cells import Kind
from streamcp.formats.files.columns import Column, require_column
from streamcp.formats.files.options import NONE, FileOptions
from streamcp.text import quoted

_log = logging.getLogger(__name__)

_RECENT_EPOCHS = [(1e9 * scale, 2.2e9 * scale) for scale in (1, 1e3, 1e6, 1e9)]


def find_time(free: list[Column], columns: list[Column], options: FileOptions) -> list[Column]:
    """None, one, a date and a time of day, or a year, a month and so on."""
    if options.time_column == NONE:
        return []
    free = sorted(free, key=lambda column: column.key not in roles.TIME)
    clocks = list(filter(_is_a_time_of_day, free))
    if options.time_column:
        time = require_column(columns, options.time_column)
    elif options.time_format and free:
        time = free[0]
    elif best := _likeliest([c for c in free if c not in clocks], columns, bool(clocks)):
        time = best
    else:
        return _calendar(free) or _none_readable(free)
    is_date = time.kind is not Kind.NUMBER or time.key in roles.DATE
    lacks_a_clock = is_date and not any(time.clocks) and time not in clocks
    return [time, *clocks[:1]] if lacks_a_clock else [time]


def find_counter(free: list[Column], has_readings: bool) -> Column | None:
    """Row numbers, or times of day without a date."""
    if clocks := [column for column in free if column.kind is Kind.CLOCK]:
        return clocks[0]
    if sum(column.may_be_readings for column in free) + has_readings < 2:
        return None
    numeric = [c for c in free if c.kind is Kind.NUMBER and c.key not in roles.VALUE]
    for column in numeric:
        if column.key in roles.INDEX or (column.key in roles.ROW_NUMBER and _counts_rows(column)):
            return column
        if column.index == 0 and _steps_evenly(column):
            if column.name:
                _log.info("%s only counts the rows, and is not watched", quoted(column.title))
            return column
    return None


def restates_time(column: Column) -> bool:
    """An epoch or an hour, beside the column that the time is taken from."""
    if column.key in roles.CALENDAR:
        return column.is_whole
    is_named = column.key in roles.TIME or column.key.startswith(("elapsed", "epoch", "timestamp"))
    return is_named and bool(column.direction)


def _counts_rows(column: Column) -> bool:
    is_a_name = column.key == "id" and column.is_reused
    is_placed = bool(column.name) or column.index == 0
    return is_placed and column.is_whole and bool(column.direction) and not is_a_name


def _steps_evenly(column: Column) -> bool:
    steps = {f"{b - a:.6g}" for a, b in pairwise(column.numbers)}
    return len(steps) == 1 and steps != {"0"} and (len(column.numbers) > 5 or steps == {"1"})


def _is_a_time_of_day(column: Column) -> bool:
    is_dotted = all(re.fullmatch(r"[0-2]\d\.[0-5]\d\.[0-5]\d", cell) for cell in column.cells)
    return column.kind is Kind.CLOCK or (is_dotted and column.key in roles.CLOCK)


def _likeliest(free: list[Column], columns: list[Column], has_clock: bool) -> Column | None:
    def merit(column: Column) -> tuple[bool, ...]:
        is_date = column.kind is Kind.DATE
        moves = column.distinct > 1 or (is_date and has_clock)
        return moves, is_date, is_date and any(column.clocks)

    candidates = [
        column
        for column in free
        if (column.kind is Kind.DATE or _counts_time(column, columns))
        and not roles.names_a_stream(column.key)
    ]
    best = max(candidates, key=merit, default=None)
    if best and (len(candidates) > 1 or (best.kind is Kind.NUMBER and best.key not in roles.TIME)):
        place = f"column {best.index + 1}, {quoted(best.name)}" if best.name else best.title
        _log.info("all times are taken from %s (see --time-column)", place)
    return best


def _counts_time(column: Column, columns: list[Column]) -> bool:
    """A `response_time` or a `T` is a reading, unless it behaves like a time."""
    if column.kind is not Kind.NUMBER or column.key in roles.VALUE:
        return False
    is_hinted = bool(roles.MAYBE_TIME.fullmatch(column.key))
    if not (is_hinted or column.key in roles.TIME or column.index == 0):
        return False
    first_other = next((c for c in columns if c.may_be_readings and c != column), None)
    if first_other is None or column.key in roles.TIME:
        return first_other is not None
    is_epoch = any(all(low < n < high for n in column.numbers) for low, high in _RECENT_EPOCHS)
    if not is_hinted:
        return is_epoch and bool(column.direction)
    return is_epoch or (bool(column.direction) and column.index < first_other.index)


def _calendar(free: list[Column]) -> list[Column]:
    by_key = {column.key: column for column in free if column.key in roles.CALENDAR}
    parts = [by_key[key] for key in takewhile(by_key.__contains__, roles.CALENDAR)]
    is_year = parts and all(1000 <= year <= 9999 for year in parts[0].numbers)
    return parts if is_year and all(c.is_whole for c in parts) and len(parts) < len(free) else []


def _none_readable(free: list[Column]) -> list[Column]:
    if unread := [c for c in free if c.key in roles.TIME and c.kind is Kind.TEXT]:
        _log.warning(
            "times such as %s cannot be read, so rows are taken in file order and events have "
            "no time; describe them with --time-format",
            quoted(unread[0].cells[0]),
        )
    return []
