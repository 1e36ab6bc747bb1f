"""A table's columns, as far as its first rows show them."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from streamcp.errors import UserError
from streamcp.files.cells import Kind, kind_of_column, tidy
from streamcp.files.options import DateOrder
from streamcp.files.spelling import roles
from streamcp.files.spelling.dates import ORDERS, days_of, split_moment
from streamcp.files.spelling.numbers import spelling_of
from streamcp.files.summary import listed
from streamcp.readings import SECOND, Floats
from streamcp.text import quoted

_SAMPLE = 1000
_RECENT_EPOCHS = [(1e9 * scale, 2.2e9 * scale) for scale in (1, 1e3, 1e6, 1e9)]
# Such as <0.5, 120/80, 1m30s and 3.2 (est.): no plain number, but no name or id either.
_ALMOST_A_NUMBER = re.compile(
    r"\s*([<>≤≥~≈]=? ?-?\d.*|-?[\d.]+ ?[^\W\d]{0,4} ?/ ?[\d.]+ ?[^\W\d]{0,4}"
    r"|(\d+(\.\d+)?[dhms]+ ?){2,}|\D{0,8}-?\d+[.,]\d+\D{0,20})"
)


class Column:
    def __init__(self, index: int, name: str, cells: list[str]) -> None:
        self.index = index
        self.name = name
        self.title = name or f"column {index + 1}"
        self.key = roles.key_of(name)
        self.cells = cells
        self.distinct = len(set(cells))
        self.kind = kind_of_column(cells)

    @cached_property
    def numbers(self) -> list[float]:
        return [found.value(".") for found in map(spelling_of, self.cells[:_SAMPLE]) if found]

    @cached_property
    def clocks(self) -> list[int]:
        return [split_moment(cell).clock for cell in self.cells[:_SAMPLE]]

    @cached_property
    def instants(self) -> Floats:
        """A number for each cell, or NaN. Dates and times of day are in seconds."""
        if self.kind not in (Kind.DATE, Kind.CLOCK) and not self.is_compact_date:
            numbers = {c: found.value(".") for c in set(self.cells) if (found := spelling_of(c))}
            return np.array([numbers.get(cell, np.nan) for cell in self.cells], np.float64)
        # One order of day and month for all: that which reads the most, and leaps the least.
        each = (np.array([_seconds(c, order) for c in self.cells], np.float64) for order in ORDERS)
        return min(each, key=lambda times: (np.isnan(times).sum(), np.nansum(abs(np.diff(times)))))

    @cached_property
    def steps(self) -> Floats:
        with np.errstate(all="ignore"):
            return np.diff(self.instants)

    @property
    def seconds(self) -> Floats:
        """The same, with an epoch of any unit in seconds."""
        thousands = len(f"{self.numbers[0]:.0f}") // 3 - 3 if self.is_epoch else 0
        return self.instants / 1000.0**thousands

    @cached_property
    def direction(self) -> int:
        """1 if it nearly always rises, -1 if it nearly always falls, otherwise 0."""
        series: list[Any] = self.instants[~np.isnan(self.instants)].tolist()
        if self.kind is Kind.TEXT:
            series = [[*map(int, re.findall(r"\d{1,18}", cell))] for cell in self.cells[:_SAMPLE]]
        rises = Counter(b > a for a, b in pairwise(series) if a != b)
        if self.kind is Kind.NUMBER and not (self.is_epoch or self.is_compact_date):
            rises[True] += rises[False] in range(1, min(5, len(series) - 1))  # a mere drop or two
        return (rises[True] > 9 * rises[False]) - (rises[False] > 9 * rises[True])

    @cached_property
    def is_compact_date(self) -> bool:
        """Such as 20250314 or 202503140900."""
        cells = [cell.strip() for cell in self.cells[:100] if cell.strip()]
        is_dated = all(cell.isdigit() and days_of(split_moment(cell).date) for cell in cells)
        return self.kind is Kind.NUMBER and bool(cells) and is_dated

    @cached_property
    def is_epoch(self) -> bool:
        if self.kind is not Kind.NUMBER or not self.numbers or self.is_compact_date:
            return False
        return any(a < min(self.numbers) <= max(self.numbers) < b for a, b in _RECENT_EPOCHS)

    @cached_property
    def almost_a_number(self) -> str:
        """One of its cells, if most are texts that may well be readings."""
        cells = [*dict.fromkeys(self.cells)][:50] if self.kind is Kind.TEXT else []
        alike = list(filter(_ALMOST_A_NUMBER.fullmatch, cells))
        return alike[0] if len(alike) > max(5, len(cells) / 2) else ""

    @property
    def is_whole(self) -> bool:
        return self.kind is Kind.NUMBER and all(number.is_integer() for number in self.numbers)

    @property
    def is_hhmm(self) -> bool:
        is_valid = self.is_whole and all(0 <= n <= 2400 and n % 100 < 60 for n in self.numbers)
        return is_valid and max(self.numbers, default=0) >= 100

    @property
    def is_reused(self) -> bool:
        return 2 * self.distinct <= len(self.cells)

    @property
    def may_be_readings(self) -> bool:
        """A column that is empty so far may be a sensor that starts later."""
        is_text = not self.name or roles.REMARK.fullmatch(self.key) or self.key == "stream"
        return self.kind is Kind.NUMBER or (self.kind is Kind.EMPTY and not is_text)


def _seconds(cell: str, order: DateOrder) -> float:
    date, clock, offset = split_moment(cell)
    day = days_of(date).get(order, np.nan) if date or not cell.strip() else 0
    return 86_400 * day + (clock - (offset or 0)) / SECOND


def find_column(columns: Sequence[Column], name: str) -> Column | None:
    """By its name, in any case if need be, or by its place from 1."""
    wanted = tidy(name)
    exact = (c for c in columns if c.title == wanted)
    in_any_case = (c for c in columns if c.title.casefold() == wanted.casefold())
    by_place = (c for c in columns if str(c.index + 1) == wanted)
    return next(exact, None) or next(in_any_case, None) or next(by_place, None)


def require_column(columns: Sequence[Column], name: str) -> Column:
    if (column := find_column(columns, name)) is None:
        raise UserError(f"there is no column {quoted(name)}; the columns are {titles(columns)}")
    return column


def titles(columns: Sequence[Column]) -> str:
    return listed(column.title for column in columns)
