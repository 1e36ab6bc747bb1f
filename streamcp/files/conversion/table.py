"""Rows of cells to readings, whether a table is wide, long or a bare column."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from datetime import tzinfo
from itertools import chain

import numpy as np

from streamcp.errors import UserError
from streamcp.files.cells import Kind, Row, Rows, Table, is_blank, is_comment, tidy
from streamcp.files.columns.layout import Layout, find_layouts
from streamcp.files.columns.stream_columns import questioned, widen_sample
from streamcp.files.conversion.rows import SUMMARY, RowCleaner, filled_down
from streamcp.files.conversion.selection import Selection
from streamcp.files.conversion.timeline import TimeReader
from streamcp.files.options import FileOptions
from streamcp.files.ordering.recording import Recording, renamed
from streamcp.files.spelling.numbers import NumberReader, Numbers
from streamcp.files.spelling.roles import ROW_NUMBER
from streamcp.files.spelling.units import Units
from streamcp.files.summary import NotDataError, ReadSummary, log
from streamcp.readings import NO_TIME, Ints, Labels, Readings
from streamcp.text import quoted

_FEW = 10  # unusable cells that are never too many


def read_table(
    table: Table, options: FileOptions, summary: ReadSummary, selection: Selection, is_live: bool
) -> tuple[Iterator[Readings], tzinfo | None]:
    """The readings, and the zone of their clock if it is known."""
    if table.refusal or not table.first.cells:
        raise table.refusal or NotDataError("the file has no rows")
    if table.is_typed:
        options = replace(options, decimal=options.decimal or ".")
    names = table.names
    batches = filled_down(table)
    batches = chain([next(batches)], batches)  # which fills the first in place
    sample = _typical(table.first, names)
    if not (is_live or options.stream_column):
        sample, batches = widen_sample(names, sample, batches)
        sample = _typical(sample, names)  # what was added may be a row of totals
    layouts = find_layouts(names, sample, options, summary)
    used = (c for e in layouts for c in (*e.time.columns, *e.values, *e.stream, e.counter, e.unit))
    table.keep_only({column.index for column in used if column})
    cleaned = RowCleaner(table, layouts[0], summary).clean(batches)
    numbers = NumberReader(options.decimal, table.delimiter, options.missing_text)
    readers = []
    for layout in layouts:
        times = TimeReader(layout.time, options, table, sample) if layout.time.main else None
        if times:
            cleaned = times.settle_the_order(cleaned, sample if is_live else None)
        readers.append(_Columns(layout, times, numbers, summary))

    readings = _read(cleaned, readers, summary)
    if not options.stream_column and any(c.key != "stream" for c in layouts[0].stream):
        readings = questioned(readings, [column.title for column in layouts[0].stream], summary)
    counter, times = layouts[0].counter, readers[0].times
    if counter and counter.direction < 0 and not (times or options.keep_order):
        title = quoted(counter.title)
        is_numbered = counter.key in ROW_NUMBER and any(names) and not counter.is_reused
        if counter.kind is not Kind.NUMBER or is_numbered or layouts[0].counts_hours:
            summary.notes[f"{title} counts down, so the last row is first"] = None
            readings = Recording(readings).backwards()
        else:
            log.warning("%s counts down; if it is a time, give --time-column", title)
    if table.prefix or table.tags:
        readings = (renamed(batch, table.prefix, table.tags) for batch in readings)
    wanted = selection.beside_columns(names, is_long=bool(layouts[0].stream), is_live=is_live)
    return selection.keep(readings, wanted), times.zone if times else None


def _read(
    batches: Iterator[Rows], readers: list["_Columns"], summary: ReadSummary
) -> Iterator[Readings]:
    for rows in batches:
        summary.used["row"] += len(rows.cells)
        yield from filter(None, (reader.read(rows) for reader in readers))
    for reader in readers:
        reader.check()


def _typical(rows: Rows, names: list[str]) -> Rows:
    def is_odd(at: int, row: Row) -> bool:
        is_header = row[0].strip() == names[0] and list(map(tidy, row)) == names
        is_a_total = at > max(len(rows.cells) - 6, 20) and SUMMARY.fullmatch(row[0])
        return bool(is_comment(row) or is_header or is_a_total)

    return rows.only([i for i, r in enumerate(rows.cells) if not (is_blank(r) or is_odd(i, r))])


class _Columns:
    """Reads the columns of one layout."""

    def __init__(
        self, layout: Layout, times: TimeReader | None, numbers: NumberReader, summary: ReadSummary
    ) -> None:
        self.times = times
        self._layout = layout
        self._columns = list(layout.values)
        self._numbers = numbers
        self._summary = summary
        self._units = Units(summary.notes)
        self._last_time = NO_TIME
        self._rows = self._untimed = 0
        self._usable: Counter[str] = Counter()  # cells, by stream
        self._unusable: Counter[str] = Counter()
        self._examples: dict[str, tuple[str, str]] = {}  # an unusable cell and its place

    def read(self, rows: Rows) -> Readings | None:
        if self._layout.may_end_early:
            own_times = rows.column(self._layout.time.main[0].index)
            rows = rows.only([at for at, cell in enumerate(own_times) if cell.strip()])
        if not rows.cells:
            return None
        self._rows += len(rows.cells)
        width = len(self._columns)
        cells = [""] * (len(rows.cells) * width)
        for place, column in enumerate(self._columns):
            cells[place::width] = rows.column(column.index)

        def place_of(position: int) -> str:
            title = self._columns[position % width].title
            return f"line {rows.lines[position // width]}, column {quoted(title, 40)}"

        names, labels, stream = self._streams(rows)
        numbers = self._numbers.read(cells, place_of)
        values, units = numbers.values, self._units_of(numbers, rows)
        time = np.repeat(self._read_times(rows), width)
        batch = Readings(names, labels, stream, time, values, np.arange(len(cells)) // width)
        unusable = numbers.unreadable + self._units.convert(batch, units, place_of)
        for at in sorted(unusable):
            self._unusable[name := names[stream[at]]] += 1
            self._examples[name] = self._examples.get(name) or (cells[at], place_of(at))
        if unusable:
            self._summary.add(
                "cells that are not numbers were taken as missing",
                f"{place_of(min(unusable))}: {quoted(cells[min(unusable)])} is not a number "
                "like the others, and is taken as missing",
                len(unusable),
            )
        values[unusable] = values[np.isinf(values)] = np.nan
        counts = np.bincount(stream[~np.isnan(values)], minlength=len(names))
        for name, count in zip(names, counts.tolist(), strict=True):
            self._usable[name] += count
        return batch

    def check(self) -> None:
        """Refuse a table of which much was unusable. A stream of only words is no sensor."""
        for name, count in self._unusable.items():
            cell, place = self._examples[name]
            is_a_word = not any(map(str.isdigit, cell))
            is_much = count > max(_FEW, self._usable[name] / (1 if is_a_word else 4))
            cause = (
                f"{count:,} of {count + self._usable[name]:,} cells of {quoted(name)} are not "
                f"numbers like the others, such as {quoted(cell)} on {place}; give "
                "--missing-text TEXT if they stand for no reading, or choose with --column"
            )
            if is_much and self._usable[name]:
                raise UserError(cause)
            if is_much and not is_a_word:  # versions or addresses, perhaps
                self._summary.unread.append(cause)

    def _units_of(self, numbers: Numbers, rows: Rows) -> list[str | None] | None:
        if numbers.units:
            return [numbers.units.get(at, "") for at in range(len(numbers.values))]
        column = self._layout.unit
        return [cell.strip() or None for cell in rows.column(column.index)] if column else None

    def _streams(self, rows: Rows) -> tuple[list[str], list[Labels], Ints]:
        """A stream for each combination of naming cells and each column of readings."""
        columns, parts = self._layout.stream, list(self._layout.values.values())
        keys = list(zip(*(rows.column(c.index) for c in columns), strict=True))
        number_of = {key: number for number, key in enumerate(dict.fromkeys(keys or [()]))}
        numbers = np.array([number_of[key] for key in keys] or [0] * len(rows.cells), np.int64)
        names: list[str] = []
        labels: list[Labels] = []
        for key in number_of:
            texts = [tidy(cell) for cell in key]
            names += ["/".join(filter(None, [*texts, part])) or "(unnamed)" for part in parts]
            if columns and not any(texts):
                example = f"line {rows.lines[keys.index(key)]} names no stream, and is kept apart"
                self._summary.add("rows name no stream", example, keys.count(key))
            # One column is the name already; several are worth matching rules on.
            named = zip(columns, texts, strict=True) if len(columns) > 1 else ()
            labels += [{c.title.lower(): text for c, text in named if text}] * len(parts)
        return names, labels, (numbers[:, None] * len(parts) + np.arange(len(parts))).ravel()

    def _read_times(self, rows: Rows) -> Ints:
        if self.times is None:
            return np.full(len(rows.cells), NO_TIME)
        cells = self.times.cells_of(rows)
        times = self.times.read(rows, cells)
        self._summary.times[self.times.description] = None
        absent = np.flatnonzero(times == NO_TIME).tolist()
        if absent:
            unread = [position for position in absent if cells[position].strip()]
            self._untimed += len(unread)
            first = (unread or absent)[0]
            cause = f"line {rows.lines[first]}: the time {quoted(cells[first])} cannot be read"
            is_most = len(unread) > max(len(cells) / 2, 5 * (self._last_time != NO_TIME))
            if is_most or self._untimed > max(_FEW, self._rows / 4):
                raise UserError(f"{cause}; give --time-format, or another --time-column or none")
            self._summary.add(
                "rows without a time took that of the row before",
                f"{cause}, so the row takes that of the one before",
                len(absent),
            )
        for position in absent:
            times[position] = times[position - 1] if position else self._last_time
        self._last_time = int(times[-1])
        return times
