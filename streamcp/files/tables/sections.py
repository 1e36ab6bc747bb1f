"""Cuts a file's rows into its tables, each of which starts with titles or a header of its own."""

import re
from collections.abc import Callable, Iterator
from itertools import chain, takewhile

from streamcp.files.cells import Kind, Row, Rows, is_blank, is_comment, kind_of, tidy
from streamcp.files.spelling import roles
from streamcp.files.spelling.numbers import SPOILT

_STARTS_A_NUMBER = re.compile(r"\x1f[\s'\[(<$-]*\.?\d")
_STARTS_OTHERWISE = re.compile(r"\n(?!-?\d)")
_LONGEST_GAP = _LONGEST_LISTING = 100


class Sections:
    """A gap is a run of rows without numbers. A new table can start only in one."""

    def __init__(self, batches: Iterator[Rows]) -> None:
        self._batches = with_whole_runs(batches, lambda row: not _with_numbers([row]), _LONGEST_GAP)
        self._rest: Rows | None = Rows([], [])  # from the start of the next table
        self._gap: list[Row] = []  # the one above the present table
        self._first_cells: list[str] = []  # of its first rows

    def __iter__(self) -> Iterator[Iterator[Rows]]:
        while self._rest is not None:
            yield (section := self._section())
            for _ in section:  # what its reader left
                pass

    def _section(self) -> Iterator[Rows]:
        start, self._rest, self._first_cells = self._rest, None, []
        for rows in chain([start] if start and start.cells else [], self._batches):
            is_plain = len(self._first_cells) > _LONGEST_LISTING and _has_no_gap(rows)
            end = None if is_plain else self._end_in(rows.cells)
            if end is None:
                yield rows
                continue
            self._rest = rows.only(range(end, len(rows.cells)))
            if end:
                yield rows.only(range(end))
            return

    def _end_in(self, rows: list[Row]) -> int | None:
        start = 0  # of the gap, if there is one
        for at in _with_numbers(rows):
            if at > start:
                gap = [row for row in rows[start:at] if not is_blank(row)]
                if self._starts_a_table(gap, rows[at], is_set_off=at - start > 1):
                    return start
                if _headings(gap, rows[at]):
                    self._gap = gap
            if len(self._first_cells) <= _LONGEST_LISTING:
                self._first_cells.append(rows[at][0])
            start = at + 1
        return None

    def _starts_a_table(self, gap: list[Row], below: Row, is_set_off: bool) -> bool:
        headings = _headings(gap, below)
        if not headings or not self._has_been_a_table():
            return False
        if all(row in self._gap for row in headings):
            return any(row not in self._gap for row in gap)  # a title of its own
        earlier = {tidy(cell) for row in self._gap for cell in row} - {""}
        names = [tidy(cell) for row in headings for cell in row]
        return is_set_off or not earlier.isdisjoint(names) or any(map(roles.is_known, names))

    def _has_been_a_table(self) -> bool:
        """Unlike export details, such as `Serial,4711`, where each row starts with another word."""
        words = {cell for cell in self._first_cells if kind_of(cell) is Kind.TEXT}
        count = len(self._first_cells)
        return count > _LONGEST_LISTING or (count >= 3 and len(words) < 0.7 * count)


def _has_no_gap(rows: Rows) -> bool:
    """A quick test by one column, which nearly every batch passes."""
    place = next((at for at, cell in enumerate(rows.cells[0]) if cell[:1].isdigit()), 0)
    return not _STARTS_OTHERWISE.search("\n" + "\n".join(rows.column(place)))


def _with_numbers(rows: list[Row]) -> list[int]:
    search = _STARTS_A_NUMBER.search
    return [at for at, row in enumerate(rows) if search("\x1f" + "\x1f".join(row))]


def with_whole_runs(
    batches: Iterator[Rows], is_in_run: Callable[[Row], bool], longest: int
) -> Iterator[Rows]:
    """A short run of such rows that ends a batch moves to the next, or is the last by itself."""
    held = Rows([], [])
    for batch in batches:
        rows = held.then(batch) if held.cells else batch
        count = len([*takewhile(is_in_run, reversed(rows.cells[-longest:]))])
        end = len(rows.cells) - count % longest
        held = rows.only(range(end, len(rows.cells)))
        if end:
            yield rows.only(range(end)) if held.cells else rows
    if held.cells:
        yield held


def _headings(gap: list[Row], below: Row) -> list[Row]:
    """The rows that have a name above each number and date, but perhaps the first."""
    kinds = (Kind.NUMBER, Kind.DATE)
    places = [at for at, cell in enumerate(below) if at and kind_of(cell) in kinds] or [0]

    def is_a_name(cell: str) -> bool:
        return kind_of(cell) is Kind.TEXT and not SPOILT.fullmatch(cell)

    wide = (row for row in gap if len(row) > max(places[-1], 1) and not is_comment(row))
    return [row for row in wide if all(is_a_name(row[at]) for at in places)]
