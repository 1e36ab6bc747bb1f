"""Which columns, if any, name the stream that a row belongs to. They make a table long."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from operator import ne

import numpy as np

from streamcp.errors import UserError
from streamcp.files.cells import Kind, Rows, kind_of_column
from streamcp.files.columns.column import Column
from streamcp.files.columns.counters import counts
from streamcp.files.columns.interleaving import Split, alternating
from streamcp.files.columns.time_columns import TimeColumns
from streamcp.files.spelling import roles
from streamcp.files.spool import look_ahead
from streamcp.files.summary import ReadSummary, listed
from streamcp.readings import Floats, Readings
from streamcp.text import quoted

_COLUMNS_TRIED = 30
_SHORT = 20  # readings, in which a change could hardly be found

_Times = list[tuple[str, ...]]  # each row's time cells; empty for a table without times


def find_streams(free: list[Column], time: TimeColumns, asked: list[Column]) -> list[Column]:
    """Those that are called so, and those without which sensors would plainly be mixed."""
    times = list(zip(*(column.cells for column in time.columns), strict=True))
    readings = [column for column in (*free, *asked) if column.kind is Kind.NUMBER]
    filled = [c for c in free if c.kind is not Kind.EMPTY and 2 * c.cells.count("") < len(c.cells)]
    candidates = [column for column in filled if readings != [column]]
    named = [c for c in candidates if roles.names_a_stream(c.key) and _is_one(c, times, readings)]
    if own := [column for column in named if column.key == "stream"]:
        return own
    others = [c for c in candidates if c not in named and c.key not in roles.TIME]
    others = [c for c in others if not _counts_through_a_day(c, time, named, readings)]
    # In place of a time, a count that starts anew for each unit under test.
    steps = (c.instants for c in readings[:3] if c.is_whole and c.direction > 0 and c.distinct > 20)
    instants = time.instants() if time.main else next(steps, None)
    for column in sorted(others, key=lambda column: column.key == "table"):  # InfluxDB's numbering
        is_a_label = column.kind is Kind.TEXT or (column.kind is Kind.DATE and column.is_reused)
        if (is_a_label or _is_a_code(column, times)) and _shares_times(column, named, times):
            named.append(column)

    def is_plausible(column: Column) -> bool:
        return not (time.main and Split(column, named).only_divides(time.instants(), readings))

    for column in sorted(others, key=lambda column: column.kind is Kind.NUMBER)[:_COLUMNS_TRIED]:
        if _unmixes(column, named, instants, readings) and is_plausible(column):
            named.append(column)
    named = named or [c for c in others if _takes_turns(c, times, readings) and is_plausible(c)][:1]
    readings = [column for column in readings if column not in named]
    if time.main and instants is not None and (mixed := alternating(named, instants, readings)):
        raise UserError(
            f"rows share their times and {quoted(mixed.title)} goes back and forth between levels, "
            "as if several sensors took turns; give --stream-column NAME, or none if it is one"
        )
    return sorted(named, key=lambda column: column.index)


def questioned(
    batches: Iterator[Readings], headings: Sequence[str], summary: ReadSummary
) -> Iterator[Readings]:
    """Passes readings on, and then doubts that these name their streams if the result is odd."""
    sizes: Counter[str] = Counter()  # readings, by stream
    rows: Counter[str] = Counter()  # by the first stream in each
    names, times = [""], np.zeros(0, np.int64)
    runs = between = within = 0  # runs of one name; the longest pause between and within them
    for batch in batches:
        yield batch
        firsts = np.flatnonzero(np.diff(batch.record, prepend=-1))
        names = [names[-1], *(batch.names[each] for each in batch.stream[firsts].tolist())]
        times = np.concatenate([times[-1:] if len(times) else batch.time[:1], batch.time[firsts]])
        starts, pauses = np.fromiter(map(ne, names, names[1:]), bool), abs(np.diff(times))
        rows.update(names[1:])
        sizes.update(dict(zip(batch.names, np.bincount(batch.stream).tolist(), strict=False)))
        runs += int(starts.sum())
        between, within = pauses[starts].max(initial=between), pauses[~starts].max(initial=within)
    named = listed(headings)
    advice = "give --stream-column NAME, or none if the rows are one series"
    if rows.total() > 100 and 2 * sum(n for n in sizes.values() if n < _SHORT) > sizes.total():
        summary.unread.append(f"naming streams by {named} leaves them too short to judge; {advice}")
    elif runs == len(rows) and 0 < between < 1.5 * within and min(rows.values()) > 4:
        summary.unread.append(f"streams of {named} follow each other like parts of one; {advice}")


def _counts_through_a_day(
    column: Column, time: TimeColumns, named: list[Column], readings: list[Column]
) -> bool:
    """Beside bare dates, a count that goes round and tells no levels apart is the time of day."""
    is_bare = len(time.columns) == 1 and time.main[0].kind is Kind.DATE
    if not is_bare or any(time.main[0].clocks) or roles.NAME.fullmatch(column.key):
        return False
    goes_round = column.is_whole and 20 <= column.distinct < len(column.cells) - 12
    return goes_round and counts(column) and not Split(column, named).share_explained(readings)


def _unmixes(
    column: Column, named: list[Column], instants: Floats | None, readings: list[Column]
) -> bool:
    """For sensors whose times are near each other's, but not the same."""
    is_number = column.kind is Kind.NUMBER
    is_other = column.key in roles.VALUE | roles.CALENDAR or roles.SEASON.fullmatch(column.key)
    is_no_name = is_other or _has_states(column) or (is_number and not column.is_whole)
    if is_no_name or not 1 < column.distinct <= len(column.cells) / 4:
        return False
    split = Split(column, named)
    if split.ways < 1.2:
        return False
    if instants is not None and split.explains_restarts(instants):
        return True
    if instants is not None and split.explains_bursts(instants):
        return not is_number or split.goes_round() or split.share_explained(readings) > 0
    # Numbers that go round at an even pace may be the hours of a day or the days of a week.
    is_regular = split.ways < 7 if split.goes_round() else split.ways > 2.5 and split.is_even()
    may_be_a_name = not is_number or is_regular or roles.NUMBERED.fullmatch(column.key)
    return bool(may_be_a_name) and split.share_explained(readings) > 0


def _is_one(column: Column, times: _Times, readings: list[Column]) -> bool:
    """A column called `sensor` may hold its readings, and one called `id` a row's number."""
    has_shared_times = len(set(times)) < len(times)
    # In a large fleet, the first rows may not come round to any stream twice.
    is_surely_named = column.key == "stream" or (column.key.endswith("id") and column.key != "id")
    is_reused = column.is_reused or has_shared_times or is_surely_named
    if column.kind is not Kind.NUMBER:
        return is_reused or column.key not in ("id", "key")
    is_beside_values = any(other.key in roles.VALUE for other in readings)
    # Among readings, `id` may be a processor's idle time.
    is_placed = column.key != "id" or column.index <= readings[0].index + 1
    is_called_so = column.key.endswith(("id", "stream")) and is_placed
    is_code = column.is_whole and (is_called_so or has_shared_times)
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
    split = Split(column, [])
    # Words in no order that go with no level, such as the direction of the wind, are no names.
    is_idle = len(times) > 100 and not (split.goes_round() or split.share_explained(readings, 1.15))
    if is_idle or column.almost_a_number or roles.SEASON.fullmatch(column.key):
        return False
    turns = sum(a != b for a, b in pairwise(column.cells))
    is_a_key = not times and len(readings) == 1 and column.index < readings[0].index
    return turns > 0.4 * len(column.cells) or (is_a_key and turns > 0)


def _is_a_remark(column: Column) -> bool:
    return _has_states(column) or bool(roles.REMARK.fullmatch(column.key))


def _has_states(column: Column) -> bool:
    return any(cell.strip().lower() in roles.STATES for cell in set(column.cells))


def widen_sample(
    names: Sequence[str], sample: Rows, batches: Iterator[Rows]
) -> tuple[Rows, Iterator[Rows]]:
    """Where a column has had one text or code so far, only rows with another show what it is."""
    seen = {
        index: cells | {"", names[index]}
        for index, key in enumerate(map(roles.key_of, names))
        if len(cells := set(sample.column(index)) - {""}) == 1
        and (kind_of_column(cells) is Kind.TEXT or (index < 3 and min(cells).isdecimal()))
        and not (roles.names_a_stream(key) or roles.REMARK.fullmatch(key))
    }
    later = Rows([], [])

    def shows_another(rows: Rows) -> bool:
        nonlocal later
        for index, texts in seen.items():
            others = [i for i, cell in enumerate(rows.column(index)) if cell not in texts]
            if len(others) > len(later.cells):
                # With the row before, which shows how far a clock had got.
                later = rows.only([others[0] - 1, *others] if others[0] else others)
        return not seen or len(later.cells) > 20

    batches = look_ahead(batches, shows_another)
    if later.cells:
        count = max(len(later.cells), 200)  # about as many of each, for their times to meet
        sample = Rows(sample.cells[:count] + later.cells, [*sample.lines[:count], *later.lines])
    return sample, batches
