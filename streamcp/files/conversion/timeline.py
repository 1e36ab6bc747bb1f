"""A table's time cells to microseconds since the Unix epoch."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from streamcp.errors import UserError
from streamcp.files.cells import Kind, Rows, Table
from streamcp.files.columns.column import Column
from streamcp.files.columns.time_columns import TimeColumns
from streamcp.files.options import FileOptions
from streamcp.files.ordering.local_time import from_local
from streamcp.files.spelling import roles
from streamcp.files.spelling.dates import MONTH_BETWEEN, DateOrderFinder, days_of, split_moment
from streamcp.files.spelling.numbers import NumberReader
from streamcp.files.spelling.zones import TRAILING_ZONE, zone_among, zone_in, zone_of
from streamcp.files.spool import look_ahead
from streamcp.files.summary import listed, log
from streamcp.formats.fields.times import from_epochs
from streamcp.readings import EARLIEST_TIME, EPOCH, LATEST_TIME, NO_TIME, SECOND, Ints
from streamcp.text import quoted

_DAY = 86_400 * SECOND
_LOCAL_EPOCH = EPOCH.replace(tzinfo=None)
_EXCEL_EPOCH = 25_569  # 1970-01-01, as a spreadsheet counts days
# .NET and Windows count tenths of a microsecond, from the years 1 and 1601.
_TICKS_FROM = (-62_135_596_800, -11_644_473_600)
_PLAIN_ISO = re.compile(r"(?:\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?Z?\n)*+")
_SCALES = {"s": 1e6, "ms": 1e3, "us": 1.0, "ns": 1e-3, "excel": float(_DAY)}


class TimeReader:
    def __init__(self, time: TimeColumns, options: FileOptions, table: Table, sample: Rows) -> None:
        first = time.main[0]
        self._time = time
        self._options = options
        self._numbers = NumberReader(options.decimal, table.delimiter, missing=())
        is_number = first.kind is Kind.NUMBER and len(time.main) == 1 and not time.is_calendar
        is_spelt = options.time_format or (first.is_compact_date and not options.time_unit)
        self._is_numeric = is_number and not is_spelt
        self._scale = _scale_of(first, options) if self._is_numeric else None
        self._order = "ymd" if time.is_calendar else options.date_order
        self._has_local_times = False
        self.zone, self._zones_vary = options.timezone, False
        is_local = self._scale == _DAY or not self._is_numeric
        if is_local and not self.zone and split_moment(first.cells[0]).offset is None:
            self.zone = zone_in(" ".join(column.name for column in time.main))
            cells = self._zone_names(sample, first.cells)
            if not self.zone and any(cells):
                self.zone, self._zones_vary = zone_of(next(filter(None, cells))), True
            self.zone = self.zone or zone_among(table.details)

    @property
    def description(self) -> str:
        """Once some times have been read."""
        columns = listed(column.title for column in self._time.columns)
        if not self._has_local_times:
            return f"{columns} ({'numbers' if self._is_numeric else 'with their zone'})"
        if self._zones_vary:
            return f"{columns} (in each row's zone)"
        return f"{columns} (in {self.zone or 'UTC, for want of --timezone'})"

    def settle_the_order(self, batches: Iterator[Rows], so_far: Rows | None) -> Iterator[Rows]:
        """Looks ahead until day can be told from month. `so_far` is what a pipe has brought."""
        if self._order or self._is_numeric or self._options.time_format:
            return batches
        finder = DateOrderFinder(has_an_end=so_far is None)
        if so_far and not finder.observe(self.cells_of(so_far)):
            log.warning("waiting for a date that tells day from month; see --date-order")
        batches = look_ahead(batches, lambda rows: finder.observe(self.cells_of(rows)))
        self._order = finder.conclude()
        return batches

    def cells_of(self, rows: Rows) -> list[str]:
        parts = [rows.column(column.index) for column in self._time.main]
        if self._time.is_calendar:
            clock = [parts.pop()] if self._time.main[-1].kind is Kind.CLOCK else []
            days = ([*map(str.strip, row), "1", "1"] for row in zip(*parts, strict=True))
            parts = [[f"{day[0]:0>2}-{day[1]}-{day[2]}" for day in days], *clock]
        if len(parts) > 1:  # a spreadsheet gives a date as its midnight
            parts[0] = [date.removesuffix(" 00:00:00") for date in parts[0]]
        if self._time.half:
            parts.append(rows.column(self._time.half.index))
        return parts[0] if len(parts) == 1 else list(map(" ".join, zip(*parts, strict=True)))

    def read(self, rows: Rows, cells: Sequence[str]) -> Ints:
        """NO_TIME where a cell, as `cells_of` gives it, is empty or unreadable."""

        def place_of(position: int) -> str:
            return f"line {rows.lines[position]}"

        if self._is_numeric:
            times = self._read_numbers(cells, place_of)
            is_local = np.full(len(cells), self._scale == _DAY)
        else:
            times, is_local = self._read_texts(cells)
            for position in np.flatnonzero(times == NO_TIME).tolist():
                self._refuse_another_order(cells[position], place_of(position))
        for name, column in self._time.added.items():
            counts = self._numbers.read(rows.column(column.index), place_of).values
            if name == "hhmm":
                counts = counts // 100 * 100 + counts % 100 / 0.6
            seconds = (counts - (name == "day of the year")) * roles.TIME_PARTS[name].seconds
            added = from_epochs(seconds, "s")
            times = np.where((times == NO_TIME) | (added == NO_TIME), NO_TIME, times + added)
        self._has_local_times |= bool(is_local.any())
        if self.zone:
            names = np.array(self._zone_names(rows, cells) if self._zones_vary else [""])
            for name in set(names.tolist()):
                in_utc = from_local(times, zone_of(name) or self.zone)
                times = np.where(is_local & (names == name), in_utc, times)
        return np.where((times >= EARLIEST_TIME) & (times <= LATEST_TIME), times, NO_TIME)

    def _zone_names(self, rows: Rows, cells: Sequence[str]) -> list[str]:
        if self._time.zone:
            return rows.column(self._time.zone.index)
        return [found[1] if (found := TRAILING_ZONE.search(cell)) else "" for cell in cells]

    def _read_numbers(self, cells: Sequence[str], place_of: Callable[[int], str]) -> Ints:
        numbers = self._numbers.read(cells, place_of).values
        if self._scale is None:
            for start in _TICKS_FROM:
                seconds = numbers / 1e7 + start
                numbers = np.where((seconds > 1e9) & (seconds < 2.2e9), seconds, numbers)
            return from_epochs(numbers)
        with np.errstate(over="ignore"):
            if self._scale == _DAY:  # a fraction of a day is good to the millisecond at best
                return from_epochs(np.round((numbers - _EXCEL_EPOCH) * 86_400_000), "ms")
            return from_epochs(numbers * self._scale, "us")

    def _read_texts(self, cells: Sequence[str]) -> tuple[Ints, NDArray[np.bool_]]:
        text = "\n".join(cells) + "\n"
        is_plain = _PLAIN_ISO.fullmatch(text) and text.count("\n") == len(cells)
        if is_plain and not self._options.time_format:
            with suppress(ValueError):  # such as 30 February
                times = np.array(text.replace("Z", "").split("\n")[:-1], "datetime64[us]")
                is_local = [cell[-1] != "Z" for cell in cells]
                return times.view(np.int64), np.array(is_local)
        moments = {cell: self._read_text(cell) for cell in dict.fromkeys(cells)}
        pairs = np.array([moments[cell] for cell in cells], np.int64)
        return pairs[:, 0], pairs[:, 1] == 1

    def _read_text(self, cell: str) -> tuple[int, bool]:
        """A time, and whether it is still on the local clock."""
        spelling = self._options.time_format
        try:
            if spelling:
                moment = datetime.strptime(cell.strip(), spelling)
            else:
                moment = datetime.fromisoformat(cell)
        except ValueError:
            return (NO_TIME, False) if spelling else self._read_other_spelling(cell)
        is_local = moment.tzinfo is None
        return (moment - (_LOCAL_EPOCH if is_local else EPOCH)) // timedelta.resolution, is_local

    def _read_other_spelling(self, cell: str) -> tuple[int, bool]:
        date, clock, offset = split_moment(cell)
        days = days_of(date)
        is_plain = len(set(days.values())) == 1 or MONTH_BETWEEN.fullmatch(date)
        order = self._order or (next(iter(days), None) if is_plain else None)
        day = days.get(order) if order else None
        if day is None:
            return NO_TIME, False
        return day * _DAY + clock - (offset or 0), offset is None

    def _refuse_another_order(self, cell: str, place: str) -> None:
        if days_of(split_moment(cell).date) and not self._options.time_format:
            expected = f"is not in the order {self._order}" if self._order else "is ambiguous"
            raise UserError(
                f"{place}: the date {quoted(cell)} {expected}; give --date-order if all dates "
                "have one order, or --time-column none to go by the order of the rows"
            )


def _scale_of(column: Column, options: FileOptions) -> float | None:
    """Microseconds per unit, or None to go by the size of an epoch."""
    if options.time_unit:
        return _SCALES[options.time_unit]
    numbers = column.numbers
    if not numbers or max(numbers) > 1e9:
        return None
    if named := roles.time_scale_of(column.name):
        return named
    # Within these years a count of days is likelier than one of seconds, unless it is whole.
    is_recent = _EXCEL_EPOCH + 20 * 365 < min(numbers) <= max(numbers) < _EXCEL_EPOCH + 80 * 365
    if is_recent and (not column.is_whole or column.key in roles.DATE):
        log.warning(
            "times such as %s were read as spreadsheet dates; if they are not, give --time-unit",
            quoted(column.cells[0]),
        )
        return _SCALES["excel"]
    return None
