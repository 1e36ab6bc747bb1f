"""A table's columns, as far as its first rows show them."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

from streamcp.errors import UserError
from streamcp.formats.files import roles
from streamcp.formats.files.cells import Kind, kind_of_column, tidy
from streamcp.formats.files.dates import split_moment
from streamcp.formats.files.numbers import spelling_of
from streamcp.text import quoted

_SAMPLE = 1000
_LISTED = 20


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
    def direction(self) -> int:
        """1 if it nearly always rises, -1 if it nearly always falls, otherwise 0."""
        series = self.clocks if self.kind is Kind.CLOCK else self.numbers
        rises = Counter(b > a for a, b in pairwise(series) if a != b)
        return (rises[True] > 9 * rises[False]) - (rises[False] > 9 * rises[True])

    @property
    def is_whole(self) -> bool:
        return self.kind is Kind.NUMBER and all(number.is_integer() for number in self.numbers)

    @property
    def is_reused(self) -> bool:
        return 2 * self.distinct <= len(self.cells)

    @property
    def may_be_readings(self) -> bool:
        """A column that is empty so far may be a sensor that starts later."""
        if self.kind is Kind.EMPTY:
            return bool(self.name) and not (
                roles.REMARK.fullmatch(self.key) or self.key == "stream"
            )
        return self.kind is Kind.NUMBER


def find_column(columns: Sequence[Column], name: str) -> Column | None:
    """By its name, in any case if need be, or by its place from 1."""
    wanted = tidy(name)
    exact = (c for c in columns if c.title == wanted)
    in_any_case = (c for c in columns if c.title.casefold() == wanted.casefold())
    by_place = (c for c in columns if str(c.index + 1) == wanted)
    return next(exact, None) or next(in_any_case, None) or next(by_place, None)


def require_column(columns: Sequence[Column], name: str) -> Column:
    column = find_column(columns, name)
    if column is None:
        raise UserError(f"there is no column {quoted(name)}; the columns are {titles(columns)}")
    return column


def titles(columns: Sequence[Column]) -> str:
    more = f" and {len(columns) - _LISTED} more" if len(columns) > _LISTED else ""
    return ", ".join(quoted(column.title, 40) for column in columns[:_LISTED]) + more
