"""The rows of an xlsx workbook, as the text that a CSV file would hold."""

from collections.abc import Iterator
from itertools import count, islice
from typing import Any

import openpyxl

from streamcp.errors import UserError
from streamcp.files.cells import Kind, Rows, kind_of, tidy
from streamcp.files.sources.source import Source, unpacking
from streamcp.files.summary import listed
from streamcp.text import quoted

_BATCH = 2000


def read_workbook(source: Source, sheet_name: str | None) -> Iterator[tuple[str, Iterator[Rows]]]:
    """Each sheet's name and rows."""
    with unpacking("the workbook"):
        sheets = openpyxl.load_workbook(source.file, read_only=True, data_only=True).worksheets
    sheets = [_named(sheets, sheet_name)] if sheet_name else _with_data(sheets)
    return ((sheet.title, _batches(sheet, _BATCH)) for sheet in sheets)


def _batches(sheet: Any, size: int) -> Iterator[Rows]:
    sheet.reset_dimensions()  # some programs state a wrong size, which would cut rows off
    rows = (list(map(_as_text, row)) for row in sheet.iter_rows(values_only=True))
    for first in count(1, size):
        with unpacking("the workbook"):
            cells = list(islice(rows, size))
        if not cells:
            return
        yield Rows(cells, range(first, first + len(cells)))


def _named(sheets: list[Any], name: str) -> Any:
    for sheet in sheets:
        if tidy(sheet.title).casefold() == tidy(name).casefold():
            return sheet
    titles = listed(sheet.title for sheet in sheets)
    raise UserError(f"there is no sheet {quoted(name)}; the sheets are {titles}")


def _with_data(sheets: list[Any]) -> list[Any]:
    """Passes over covers, notes and summaries: sheets with few rows of numbers."""
    starts = (next(_batches(sheet, 100), Rows([], [])) for sheet in sheets)
    sizes = [sum(Kind.NUMBER in map(kind_of, row) for row in start.cells) for start in starts]
    enough = min(max(sizes, default=0) / 2, 20)
    return [sheet for sheet, size in zip(sheets, sizes, strict=True) if size >= enough]


def _as_text(value: object) -> str:
    if isinstance(value, float):
        # With an exponent, a real 1.234 cannot be taken for a thousand by the text around it.
        return str(int(value)) if value.is_integer() else f"{value:.16e}"
    return "" if value is None else str(value)
