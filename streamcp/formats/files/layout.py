"""What each of a table's columns is for: the time, a stream's name, readings, or nothing."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from streamcp.errors import UserError
from streamcp.formats.files import roles
from streamcp.formats.files.cells import Kind, Rows
from streamcp.formats.files.columns import Column, find_column, require_column, titles
from streamcp.formats.files.options import NONE, FileOptions
from streamcp.formats.files.stream_columns import find_streams
from streamcp.formats.files.time_columns import find_counter, find_time, restates_time

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Layout:
    time: list[Column]
    counter: Column | None  # gives the order of the rows, but no time
    stream: list[Column]
    values: dict[Column, str]  # each with its part of a stream's name
    wanted_streams: list[str]  # what --column names that is not a column


def find_layout(names: Sequence[str], sample: Rows, options: FileOptions) -> Layout:
    columns = [Column(index, name, sample.column(index)) for index, name in enumerate(names)]
    found = {name: find_column(columns, name) for name in options.column}
    asked = [column for column in found.values() if column]
    stream = [require_column(columns, name) for name in options.stream_column if name != NONE]

    def free(*taken: Column | None) -> list[Column]:
        return [column for column in columns if column not in (*stream, *taken)]

    time = find_time(free(*asked), columns, options)
    counter = find_counter(free(*time, *asked), has_readings=bool(asked))
    if not options.stream_column:
        stream = find_streams(free(*time, counter, *asked), time, asked)
    if not stream:  # in a long table, --column may name a stream instead
        asked = [require_column(columns, name) for name in options.column]
    rest = free(*time, counter)
    usual = _value_columns(rest, is_long=bool(stream), is_timed=bool(time))
    if not asked:
        _check(usual, columns, is_timed=bool(time))
        if unused := [c for c in rest if c not in usual and c.kind is not Kind.EMPTY]:
            _log.info("not watched: %s (see --column and --stream-column)", titles(unused))
    parts = _name_parts(columns, usual, is_long=bool(stream))
    values = {column: parts[column] for column in asked or usual}
    return Layout(time, counter, stream, values, [name for name in found if not found[name]])


def _value_columns(rest: list[Column], is_long: bool, is_timed: bool) -> list[Column]:
    def is_a_label(column: Column) -> bool:
        if roles.ANNOTATION.fullmatch(column.key):
            return column.is_whole
        return is_timed and restates_time(column)

    values = [column for column in rest if column.may_be_readings]
    if is_long and (named := [column for column in values if column.key in roles.VALUE]):
        return named
    return [column for column in values if not is_a_label(column)] or values


def _check(values: list[Column], columns: list[Column], is_timed: bool) -> None:
    if not values:
        raise UserError(
            f"found no column of readings among {titles(columns)}; name one with --column, "
            "or give --delimiter or --header-line if those are not the file's columns"
        )
    if not is_timed and len(values) > 20 and len(values[0].cells) < 10:
        raise UserError(
            f"the table has {len(values)} columns and hardly a row, as if readings ran across it; "
            "transpose it, so that each row is one moment"
        )


def _name_parts(columns: list[Column], usual: list[Column], is_long: bool) -> dict[Column, str]:
    """Names do not depend on --column, so neither do rules and event ids."""
    repeats = Counter(column.title for column in columns)
    parts = {}
    for column in columns:
        is_alone = usual == [column]
        if is_alone and is_long:
            parts[column] = ""
        elif repeats[column.title] > 1:
            parts[column] = f"{column.title} (column {column.index + 1})"
        elif (is_alone and not column.name) or column.name.lower() == "value":
            parts[column] = "value"
        else:
            parts[column] = column.title
    return parts
