"""Which columns say when a row was measured, or only in what order."""

import re
from dataclasses import dataclass, field
from itertools import pairwise, permutations

import numpy as np

from streamcp.errors import UserError
from streamcp.files.cells import Kind
from streamcp.files.columns.column import Column, require_column, titles
from streamcp.files.columns.counters import counts
from streamcp.files.options import NONE, FileOptions
from streamcp.files.spelling import roles
from streamcp.files.spelling.dates import split_moment
from streamcp.files.spelling.zones import ZONE_CELL
from streamcp.readings import Floats
from streamcp.text import quoted

_HAS_A_CLOCK = re.compile(r"\d:\d\d")


@dataclass(frozen=True)
class TimeColumns:
    # None, one, a date and a time of day, or a year, a month and a day.
    main: list[Column] = field(default_factory=list)
    added: dict[str, Column] = field(default_factory=dict)  # by their names in `roles.TIME_PARTS`
    zone: Column | None = None
    half: Column | None = None  # AM or PM

    @property
    def columns(self) -> list[Column]:
        return [*self.main, *self.added.values(), *filter(None, [self.half, self.zone])]

    def instants(self) -> Floats:
        """The sample's times, good enough to compare and to subtract. Dates are in seconds."""
        weights = (372 * 86_400, 31 * 86_400, 86_400, 1) if self.is_calendar else (1, 1)
        parts = [weight * c.seconds for weight, c in zip(weights, self.main, strict=False)]
        parts += [roles.TIME_PARTS[name].seconds * c.instants for name, c in self.added.items()]
        return np.asarray(np.sum(parts, axis=0))

    @property
    def is_calendar(self) -> bool:
        return self.main[0].kind is Kind.NUMBER and self.main[0].key in roles.YEAR


def find_time(free: list[Column], columns: list[Column], options: FileOptions) -> TimeColumns:
    if options.time_column == NONE:
        return TimeColumns()
    free = sorted(free, key=lambda column: column.key not in roles.TIME)
    clocks = list(filter(_is_a_time_of_day, free))
    has_clock = bool(clocks or _part(free, "hhmm") or _part(free, "hour"))
    if options.time_column:
        return _completed([require_column(columns, options.time_column)], free)
    if options.time_format and free:
        return _completed(free[:1], free)
    if likeliest := _likeliest([c for c in free if c not in clocks], columns, has_clock):
        best, *rivals = (_completed([column], free) for column in likeliest)
        time = next((rival for rival in rivals if _is_in_utc(rival, best)), best)
    else:
        time = _calendar(sorted(free, key=lambda column: column.index))
    # Neither the order of the rows nor plain numbers can stand in for a time that the file has.
    is_dated = any(c.kind is not Kind.NUMBER or c.is_epoch or c.is_compact_date for c in time.main)
    unread = [c for c in free if c not in time.columns and _is_an_unreadable_time(c)]
    if unread and not (is_dated or (time.main and time.is_calendar)):
        raise UserError(
            f"times such as {quoted(unread[0].cells[0])} cannot be read; describe them with "
            "--time-format, or give another --time-column, or none to go by the rows' order"
        )
    return time


def find_own_times(columns: list[Column]) -> list[tuple[TimeColumns, list[Column]]]:
    """Where each sensor has a time beside it: every time, with the columns up to the next."""
    starts = [c for c in columns if _may_be_a_time(c, columns[c.index :])]
    groups = []
    for start, stop in pairwise([*(column.index for column in starts), len(columns)]):
        time, *rest = columns[start:stop]
        found = _completed([time], rest)
        readings = [c for c in rest if c.may_be_readings and c not in found.columns]
        groups.append((found, readings))
    if len(groups) < 2 or not all(readings and _is_a_clock(time) for time, readings in groups):
        return []
    if any(_is_in_utc(one, other) for (one, _), (other, _) in permutations(groups[:3], 2)):
        return []
    is_even = len({len(readings) for _, readings in groups}) == 1
    has_one_heading = len({re.sub(r"\d", "", column.key) for column in starts}) == 1
    is_alike = len({(column.kind, column.is_epoch) for column in starts}) == 1
    is_dated = starts[0].kind is Kind.DATE or starts[0].is_epoch
    is_left_out = any(c.may_be_readings and c.direction < 1 for c in columns[: starts[0].index])
    is_paired = is_alike and (has_one_heading or (is_even and is_dated))
    return groups if is_paired and not is_left_out else []


def _is_a_clock(time: TimeColumns) -> bool:
    """It moves on with most rows, unlike the date of a calibration or a long table's times."""
    cells = [row for row in zip(*(c.cells for c in time.main), strict=True) if row[0].strip()]
    return not roles.CLERICAL.search(time.main[0].key) and len(set(cells)) > 0.6 * len(cells)


def find_counter(free: list[Column], has_readings: bool) -> Column | None:
    """Row numbers, or times of day without a date."""
    if clocks := [column for column in free if column.kind is Kind.CLOCK]:
        return clocks[0]
    if sum(column.may_be_readings for column in free) + has_readings < 2:
        return None
    numeric = [c for c in free if c.kind is Kind.NUMBER and c.key not in roles.VALUE]
    for column in numeric:
        is_placed = column.index == 0 or (column.name and column.key in roles.ROW_NUMBER)
        is_short = 1 < len(column.numbers) <= 6 and set(np.diff(column.numbers)) == {1}
        is_numbered = column.key in roles.ROW_NUMBER and column.is_whole and column.direction
        is_a_name = column.key in ("id", *roles.INDEX) and column.is_reused
        if column.key in roles.INDEX and 10 * column.distinct > len(column.cells):
            return column
        is_a_count = column.distinct == len(column.cells) and (is_short or counts(column))
        if is_placed and (is_a_count or (is_numbered and not is_a_name)):
            return column
    return None


def _is_a_time_of_day(column: Column) -> bool:
    is_dotted = all(re.fullmatch(r"[0-2]\d\.[0-5]\d\.[0-5]\d", cell) for cell in column.cells)
    return column.kind is Kind.CLOCK or (is_dotted and column.key in roles.CLOCK)


def _is_an_unreadable_time(column: Column) -> bool:
    cells = column.cells[:100]
    has_clocks = sum(bool(_HAS_A_CLOCK.search(cell)) for cell in cells) > 0.9 * len(cells)
    is_named = column.key in roles.TIME and any(map(str.isdigit, cells[0]))
    is_varied = column.kind is Kind.TEXT and column.distinct > 1
    return is_varied and (is_named or (has_clocks and bool(column.direction)))


def _likeliest(free: list[Column], columns: list[Column], has_clock: bool) -> list[Column]:
    """The best time, and then its rivals."""
    timelike = (column for column in free if _may_be_a_time(column, columns))
    candidates = [c for c in timelike if any(c.clocks) or not roles.names_a_stream(c.key)]
    if not candidates:
        return []
    has_clock &= not any(c.kind is Kind.DATE and any(c.clocks) and c.direction for c in candidates)
    most = max(column.distinct for column in candidates)

    def merit(column: Column) -> tuple[bool, ...]:
        is_date = column.kind is Kind.DATE or column.is_compact_date
        has_hours = is_date and any(column.clocks)
        moves = 4 * column.distinct > most or (is_date and has_clock and not has_hours)
        is_clerical = roles.CLERICAL.search(column.key)
        return moves, is_date or column.is_epoch, not is_clerical, is_date, has_hours

    best = max(candidates, key=merit)
    rivals = [c for c in candidates if c is not best and merit(c)[:3] == merit(best)[:3]]
    for rival in rivals:
        is_plainer = best.key in roles.TIME and rival.key not in roles.TIME
        if rival.direction != best.direction and any(best.clocks) and not is_plainer:
            raise UserError(
                f"{titles([best, rival])} put the rows in different orders; choose the time of "
                "measuring with --time-column"
            )
    return [best, *rivals]


def _is_in_utc(time: TimeColumns, local: TimeColumns) -> bool:
    """Whether the two are one clock, and only the first says which zone it is in."""
    if not any(map(_has_a_zone, time.main)) or any(map(_has_a_zone, local.main)):
        return False
    gaps = np.round((time.instants() - local.instants()) / 60)
    gaps = gaps[np.isfinite(gaps)]
    return bool(gaps.any() and np.mean((gaps % 15 == 0) & (abs(gaps) <= 14 * 60)) > 0.9)


def _has_a_zone(column: Column) -> bool:
    is_named = "utc" in column.name.lower() or "gmt" in column.name.lower()
    return column.is_epoch or is_named or split_moment(column.cells[0]).offset is not None


def _may_be_a_time(column: Column, columns: list[Column]) -> bool:
    """A `response_time` or a `T` is a reading, unless it behaves like a time."""
    if column.kind is not Kind.NUMBER or column.key in roles.VALUE:
        return column.kind is Kind.DATE
    first_other = next((c for c in columns if c.may_be_readings and c != column), None)
    if first_other is None or column.key in roles.TIME:
        return first_other is not None
    if roles.MAYBE_TIME.fullmatch(column.key) or column.is_compact_date:
        # A `T` or a `time_left` that falls is no reason to reverse a file.
        moves = abs(column.direction) if roles.ELAPSED.fullmatch(column.key) else column.direction
        is_first = column.index < first_other.index
        return column.is_epoch or column.is_compact_date or (is_first and moves > 0)
    return column.is_epoch and bool(column.direction) and (column.index == 0 or counts(column))


def _calendar(free: list[Column]) -> TimeColumns:
    main: list[Column] = []
    for names, highest in ((roles.YEAR, 9999), (roles.MONTH, 12), (roles.DAY, 31)):
        if not (found := _numbers([c for c in free if c not in main], names, highest)):
            break
        main.append(found)
    has_a_year = main and (min(main[0].numbers) >= 1000 or len(main) == 3)
    return _completed(main, free) if has_a_year and len(main) < len(free) else TimeColumns()


def _completed(main: list[Column], free: list[Column]) -> TimeColumns:
    """Add what other columns have: a day of the year, a time of day, its fractions, a zone."""
    first, free = main[0], [column for column in free if column not in main]
    clocks = sorted(filter(_is_a_time_of_day, free), key=lambda c: c.index != first.index + 1)
    is_calendar = TimeColumns(main).is_calendar
    is_date = first.kind is not Kind.NUMBER or first.key in roles.DATE or first.is_compact_date
    is_date &= not _is_a_time_of_day(first)
    lacks_a_clock = is_calendar or (is_date and not any(first.clocks))
    # A time of day that cannot be read must stop the reading, or the rows would have no order.
    clocks = clocks or [c for c in free if c.key in roles.CLOCK and _is_an_unreadable_time(c)]
    if lacks_a_clock and clocks:
        main, lacks_a_clock = [*main, _own_clock(main, clocks)], False
    has_repeats = len(set(zip(*(c.cells for c in main), strict=True))) < 0.7 * len(first.cells)
    added: dict[str, Column] = {}
    for name in roles.TIME_PARTS:
        is_due = {
            "day of the year": is_calendar and len(main) == 1,
            "hour": lacks_a_clock and (has_repeats or is_calendar),
            "hhmm": lacks_a_clock and has_repeats and "hour" not in added,
            "minute": "hour" in added,
            "second": "minute" in added,
            "ms": has_repeats and not lacks_a_clock,
        }.get(name, not lacks_a_clock or "second" in added)
        others = [column for column in free if column not in added.values()]
        if is_due and len(others) > 1 and (found := _part(others, name)):
            added[name] = found
    halves = (c for c in free if {cell.strip().upper() for cell in c.cells} <= {"AM", "PM"})
    return TimeColumns(main, added, next(filter(_is_a_zone, free), None), next(halves, None))


def _own_clock(date: list[Column], clocks: list[Column]) -> Column:
    """Of one time of day in several zones, the one whose midnights are the date's."""
    alike = [c for c in clocks if not np.any((c.instants - clocks[0].instants) % 900 > 0)]
    alike.sort(key=lambda clock: _has_a_zone(clock) != _has_a_zone(date[0]))
    return min(alike, key=lambda c: np.nansum(abs(np.diff(TimeColumns([*date, c]).instants()))))


def _is_a_zone(column: Column) -> bool:
    is_named = roles.ZONE.fullmatch(column.key) and column.kind is not Kind.EMPTY
    return bool(is_named) or all(map(ZONE_CELL.fullmatch, column.cells[:50]))


def _part(free: list[Column], name: str) -> Column | None:
    found = _numbers(free, *roles.TIME_PARTS[name][:2])
    if name in ("hour", "hhmm") and not found:  # under any heading, it counts through a day
        whole_days = [c for c in free[:6] if c.distinct >= 24 and (c.is_hhmm or name == "hour")]
        keys = frozenset(c.key for c in whole_days if counts(c) and not roles.NAME.fullmatch(c.key))
        found = _numbers(free, keys, roles.TIME_PARTS[name].highest)
    is_a_clock = found and all(number % 100 < 60 for number in found.numbers)
    return found if name != "hhmm" or is_a_clock else None


def _numbers(free: list[Column], names: frozenset[str], highest: int) -> Column | None:
    named = (c for c in free if c.key in names and c.kind is Kind.NUMBER and c.numbers)
    whole = (column for column in named if column.is_whole or "second" in names)
    fitting = (c for c in whole if 0 <= min(c.numbers) <= max(c.numbers) <= highest)
    return min(fitting, key=lambda column: column.index, default=None)
