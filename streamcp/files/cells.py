"""Rows of text cells, and what kind of thing a cell or a column holds."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from enum import Enum, auto
from operator import itemgetter
from typing import NamedTuple

from streamcp.errors import UserError
from streamcp.files.spelling.dates import days_of, split_moment
from streamcp.files.spelling.numbers import is_missing, spelling_of

Row = list[str]

_COMMENT = re.compile(r"\s*(#(\s|#|$)|//|```|sep=)")


class Rows(NamedTuple):
    cells: list[Row]
    lines: Sequence[int]  # where each row starts in the file, from 1

    def only(self, positions: Sequence[int]) -> "Rows":
        return Rows([self.cells[i] for i in positions], [self.lines[i] for i in positions])

    def then(self, more: "Rows") -> "Rows":
        return Rows(self.cells + more.cells, [*self.lines, *more.lines])

    def column(self, index: int) -> list[str]:
        try:
            return list(map(itemgetter(index), self.cells))
        except IndexError:
            return [row[index] if index < len(row) else "" for row in self.cells]

    def kind_at(self, index: int) -> "Kind":
        return kind_of_column(self.column(index))


class Table(NamedTuple):
    names: list[str]  # one for each column; empty where the file gives none
    first: Rows  # enough of the data to judge the layout by
    rest: Iterator[Rows]
    delimiter: str | None = ","
    is_typed: bool = False  # numbers were numbers in the file, so their decimal mark is known
    title: str = ""  # tells it from the file's other tables
    details: str = ""  # the text around it, which may name a time zone
    prefix: str = ""  # of its streams' names
    tags: tuple[tuple[str, str], ...] = ()
    refusal: UserError | None = None  # why its header could not be told
    keep_only: Callable[[set[int]], None] = lambda places: None  # the rest need not be read


class Kind(Enum):
    EMPTY = auto()
    NUMBER = auto()
    DATE = auto()  # with or without a time of day
    CLOCK = auto()  # a time of day alone
    TEXT = auto()


def kind_of(cell: str) -> Kind:
    if is_missing(cell):
        return Kind.EMPTY
    spelling = spelling_of(cell)
    if spelling and not spelling.unit:
        return Kind.NUMBER
    if not any(map(str.isdigit, cell)):
        return Kind.TEXT
    date = split_moment(cell).date
    if not date:
        return Kind.CLOCK
    return Kind.DATE if days_of(date) else Kind.NUMBER if spelling else Kind.TEXT


def kind_of_column(cells: Iterable[str]) -> Kind:
    """The kind with most distinct cells, so that a long run of `Bad` does not hide a sensor."""
    kinds = Counter(map(kind_of, [*dict.fromkeys(cells)][:50]))
    del kinds[Kind.EMPTY]
    return max(Kind, key=lambda kind: kinds[kind])


def is_blank(row: Row) -> bool:
    return not "".join(row).strip()


def is_comment(row: Row) -> bool:
    return bool(row and _COMMENT.match(row[0])) and row[0].strip() != "#" * (len(row) > 1)


def tidy(name: str) -> str:
    """One spelling for a name, whichever system it was typed on."""
    name = " ".join(unicodedata.normalize("NFC", name).split())
    return name[1:-1] if len(name) > 1 and name[0] == name[-1] == "'" else name
