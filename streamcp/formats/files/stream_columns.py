"""Which columns, if any, name the stream that a row belongs to. They make a table long."""

import logging
from collections.abc import Iterator, Sequence
from itertools import pairwise

from streamcp.formats.files import roles
from streamcp.formats.files.cells import Kind, Rows, kind_of_column
from streamcp.formats.files.columns import Column
from streamcp.formats.files.spool import look_ahead
from streamcp.text import quoted

_log = logging.getLogger(__name__)

_Times = list[tuple[str, ...]]  # each row's time cells; empty for a table without times


def find_streams(free: list[Column], time: list[Column], asked: list[Column]) -> list[Column]:
    times = list(zip(*(column.cells for column in time), strict=True))
    readings = [column for column in (*free, *asked) if column.kind is Kind.NUMBER]
    candidates = [
        column
        for column in free
        if column.kind is not Kind.EMPTY
        and 2 * column.cells.count("") < len(column.cells)
        and readings != [column]
    ]
    named = [c for c in candidates if roles.names_a_stream(c.key) and _is_one(c, times, readings)]
    if own := [column for column in named if column.key == "stream"]:
        return own
    for column in candidates:
        is_open = column not in named and column.key not in roles.TIME
        if not (is_open and (column.kind is Kind.TEXT or _is_a_code(column, times))):
            continue
        is_the_only_hint = not named and _takes_turns(column, times, readings)
        if is_the_only_hint or _shares_times(column, named, times):
            _log.info("streams are named by %s (see --stream-column)", quoted(column.title))
            named.append(column)
    return sorted(named, key=lambda column: column.index)


def _is_one(column: Column, times: _Times, readings: list[Column]) -> bool:
    """A column called `sensor` may hold its readings, and one called `id` a row's number."""
    has_shared_times = len(set(times)) < len(times)
    # In a large fleet, the first rows may not come round to any stream twice.
    is_surely_named = column.key == "stream" or (column.key.endswith("id") and column.key != "id")
    is_reused = column.is_reused or has_shared_times or is_surely_named
    if column.kind is not Kind.NUMBER:
        return is_reused or column.key not in ("id", "key")
    is_beside_values = any(other.key in roles.VALUE for other in readings)
    is_code = column.is_whole and (column.key.endswith(("id", "stream")) or has_shared_times)
    return is_reused and (is_code or is_beside_values)


def _is_a_code(column: Column, times: _Times) -> bool:
    """Whole numbers, each of which comes once at every time: pump 1, pump 2, pump 3."""
    is_other = column.key in roles.VALUE | roles.ROW_NUMBER or column.key in roles.CALENDAR
    if is_other or roles.MAYBE_TIME.fullmatch(column.key) or len(set(times)) == len(times):
        return False
    is_once_each = len(set(zip(times, column.cells, strict=True))) == len(times)
    fills_the_grid = len(set(times)) * column.distinct < 1.2 * len(times)
    return (column.key.endswith("id") or (is_once_each and fills_the_grid)) and column.is_whole


def _shares_times(column: Column, named: list[Column], times: _Times) -> bool:
    """Whether it tells apart rows that would otherwise be one stream's at one time."""
    if not times:
        return False
    known = [other.cells for other in named]
    without = len(set(zip(times, *known, strict=True)))
    together = len(set(zip(times, column.cells, *known, strict=True)))
    is_a_row_id = column.distinct == len(times) and without > len(times) / 100
    is_enough = together == len(times) or not _is_a_remark(column)
    return together > 1.2 * without and is_enough and not is_a_row_id


def _takes_turns(column: Column, times: _Times, readings: list[Column]) -> bool:
    """Streams alternate, or without times stand before their values. A remark lasts."""
    if column.kind is not Kind.TEXT or _is_a_remark(column) or not column.is_reused:
        return False
    turns = sum(a != b for a, b in pairwise(column.cells))
    is_a_key = not times and len(readings) == 1 and column.index < readings[0].index
    return turns > 0.4 * len(column.cells) or (is_a_key and turns > 0)


def _is_a_remark(column: Column) -> bool:
    has_states = any(cell.strip().lower() in roles.STATES for cell in set(column.cells))
    return has_states or bool(roles.REMARK.fullmatch(column.key))


def widen_sample(
    names: Sequence[str], sample: Rows, batches: Iterator[Rows]
) -> tuple[Rows, Iterator[Rows]]:
    """Where a column has had one text so far, only rows with another show what it is."""
    seen = {
        index: cells | {"", names[index]}
        for index, key in enumerate(map(roles.key_of, names))
        if len(cells := set(sample.column(index)) - {""}) == 1
        and kind_of_column(cells) is Kind.TEXT
        and not (roles.names_a_stream(key) or roles.REMARK.fullmatch(key))
    }
    later = Rows([], [])

    def shows_another(rows: Rows) -> bool:
        nonlocal later
        for index, texts in seen.items():
            others = [i for i, cell in enumerate(rows.column(index)) if cell not in texts]
            if len(others) > len(later.cells):
                later = rows.only(others)
        return not seen or len(later.cells) > 20

    batches = look_ahead(batches, shows_another)
    if later.cells:
        count = max(len(later.cells), 200)  # about as many of each, for their times to meet
        sample = Rows(sample.cells[:count] + later.cells, [*sample.lines[:count], *later.lines])
    return sample, batches
