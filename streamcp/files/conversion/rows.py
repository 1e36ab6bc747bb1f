"""Leaves out the rows of a table that are not data, and brings the others to one length."""

import re
from collections.abc import Iterator
from itertools import chain

import numpy as np

from streamcp.errors import UserError
from streamcp.files.cells import Kind, Row, Rows, Table, is_blank, is_comment, kind_of, tidy
from streamcp.files.columns.layout import Layout
from streamcp.files.summary import Warnings
from streamcp.files.tables.header import looks_split
from streamcp.files.tables.sections import with_whole_runs
from streamcp.text import quoted

_LONGEST_FOOTER = 10
_DIGIT = re.compile(r"\d")
_NO_DIGIT = re.compile(r"^[^\d\n]*$", re.MULTILINE)
SUMMARY = re.compile(r"\s*(grand |sub)?(totals?|sum|summe|average|avg|mean|min|max)\W*", re.I)


def filled_down(table: Table) -> Iterator[Rows]:
    """Where a name or a date on the left stands only in the first row of its run, as if merged."""
    above = {}
    for index, cell in enumerate(table.first.cells[0][:2]):
        cells = table.first.column(index)
        if kind_of(cell) in (Kind.TEXT, Kind.DATE) and cells.count("") > 0.4 * len(cells):
            above[index] = cell
    if len(above) < 2 and 1 in above and kind_of(table.first.cells[0][0]) is not Kind.TEXT:
        above = {}  # beside the time, it is a remark
    for rows in chain([table.first], table.rest):
        for row in rows.cells if above else ():
            has_more = any(row[max(above) + 1 : max(above) + 2])
            for index in above if has_more else ():
                row[index] = above[index] = row[index] or above[index]
        yield rows


class RowCleaner:
    def __init__(self, table: Table, layout: Layout, warnings: Warnings) -> None:
        self._names = table.names
        self._values = [column.index for column in layout.values]
        self._delimiter = table.delimiter
        self._warnings = warnings
        key = layout.time.main[0] if layout.time.main else layout.counter
        self._key = key.index if key else None  # a column that every row of data fills
        self._time = [key] if key and not layout.may_end_early else []
        self._starts_with_a_name = any(column.index == 0 for column in layout.stream)
        self._blank_line = 0

    def clean(self, batches: Iterator[Rows]) -> Iterator[Rows]:
        """The last few rows are a footer if they have no time."""
        kept = (rows for rows in map(self._data_in, batches) if rows.cells)
        for rows in with_whole_runs(kept, self._lacks_a_time, _LONGEST_FOOTER):
            if len(rows.cells) >= _LONGEST_FOOTER or not all(map(self._lacks_a_time, rows.cells)):
                yield rows
            else:
                self._skip(rows.cells[0], rows.lines[0], len(rows.cells))

    def _lacks_a_time(self, row: Row) -> bool:
        return any(kind_of(row[c.index]) in {Kind.EMPTY, Kind.TEXT} - {c.kind} for c in self._time)

    def _skip(self, row: Row, line: int, count: int = 1) -> None:
        example = f"line {line} is not data, and is skipped: {quoted(' '.join(row).strip(), 40)}"
        self._warnings.add("rows that are not data were skipped", example, count)

    def _data_in(self, rows: Rows) -> Rows:
        dropped = {i for i in self._odd_rows(rows) if not self._keep(rows.cells[i], rows.lines[i])}
        if self._key is None and (dropped or self._blank_line):
            self._note_gaps(rows, dropped)
        return rows.only(sorted(set(range(len(rows.cells))) - dropped)) if dropped else rows

    def _odd_rows(self, rows: Rows) -> list[int]:
        """A quick sieve, by whole columns, for the few rows that need a closer look."""
        probe = self._values[0] if self._key is None else self._key
        cells, heading = rows.column(probe), self._names[probe]
        odd = np.fromiter(map(len, rows.cells), int) != len(self._names)
        if heading in cells or _NO_DIGIT.search("\n".join(cells)):
            odd |= [cell == heading or not _DIGIT.search(cell) for cell in cells]
        if "#" in "".join(firsts := rows.column(0)):
            odd |= ["#" in cell for cell in firsts]
        return np.flatnonzero(odd).tolist()

    def _keep(self, row: Row, line: int) -> bool:
        if row == [""] and len(self._names) == 1:
            return True  # written as "", so an empty cell rather than a blank line
        is_named_so = self._starts_with_a_name and len(row) == len(self._names)
        if is_blank(row) or (is_comment(row) and not is_named_so) or self._is_the_header(row, line):
            return False
        if self._is_a_remark(row):
            self._skip(row, line)
            return False
        self._fit(row, line)
        return True

    def _is_the_header(self, row: Row, line: int) -> bool:
        """Files that were joined have it more than once."""
        names = [tidy(cell) for cell in row]
        if names == self._names:
            return kind_of(row[0]) is not Kind.NUMBER
        heading = "" if self._key is None else self._names[self._key]
        is_reordered = sorted(names) == sorted(self._names)
        if (heading and heading in names and len(names) > 1) or is_reordered:
            raise UserError(
                f"line {line} starts a table with other columns; give it its own file, "
                "or leave out --header-line"
            )
        return False

    def _is_a_remark(self, row: Row) -> bool:
        if len(self._names) == 1:
            return False
        key = row[self._key] if self._key is not None and self._key < len(row) else ""
        if kind_of(key) is Kind.TEXT:
            # A time that is only spoilt has digits, and readings beside it.
            return len(row) == 1 or not _DIGIT.search(key)
        is_a_note = len(row) == 1 and kind_of(row[0]) is Kind.TEXT
        return not key.strip() and (is_a_note or bool(SUMMARY.fullmatch(row[0])))

    def _fit(self, row: Row, line: int) -> None:
        width, warn = len(self._names), self._warnings.add
        has = f"line {line} has {len(row)}"
        if len(row) <= max(self._values):
            warn("rows were short", f"{has} of {width} cells; the last are taken as missing")
        elif not is_blank(row[width:]) and self._delimiter == "," and looks_split(row):
            warn(
                "rows with a comma too many were taken as missing",
                f"{has} cells for {width} columns, perhaps from a comma in a number; its readings "
                "are taken as missing",
            )
            for index in self._values:
                row[index] = ""
        elif not is_blank(row[width:]):
            warn("rows were too long", f"{has} cells for {width} columns; the last are left out")
        row += [""] * (width - len(row))

    def _note_gaps(self, rows: Rows, dropped: set[int]) -> None:
        """Without times, a blank row may have been meant as a missing reading."""
        for position, row in enumerate(rows.cells):
            if position in dropped:
                if is_blank(row):
                    self._blank_line = rows.lines[position]
            elif self._blank_line:
                self._warnings.add(
                    "gaps between readings were skipped",
                    f"line {self._blank_line} is blank, and is not counted as a reading; "
                    "write NaN for one that is missing",
                )
                self._blank_line = 0
