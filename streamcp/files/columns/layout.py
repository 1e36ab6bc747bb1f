"""What each of a table's columns is for: the time, a stream's name, readings, or nothing."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from streamcp.errors import UserError
from streamcp.files.cells import Kind, Rows
from streamcp.files.columns.column import Column, find_column, require_column, titles
from streamcp.files.columns.counters import counts, undated_time, without_counters
from streamcp.files.columns.stream_columns import find_streams
from streamcp.files.columns.time_columns import TimeColumns, find_counter, find_own_times, find_time
from streamcp.files.options import NONE, FileOptions
from streamcp.files.spelling import roles
from streamcp.files.summary import NotDataError, ReadSummary
from streamcp.text import quoted

_TIME_WORD = re.compile(r"[\W_]*(date)?[ _]?(time|zeit)(stamp)?[\W_]*", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    time: TimeColumns
    values: dict[Column, str]  # each with its part of a stream's name
    counter: Column | None = None  # gives the order of the rows, but no time
    stream: list[Column] = field(default_factory=list)
    unit: Column | None = None
    may_end_early: bool = False  # beside other sensors with times of their own
    counts_hours: bool = False  # the counter is a time of day, though it may be a plain number


def find_layouts(
    names: Sequence[str], sample: Rows, options: FileOptions, summary: ReadSummary
) -> list[Layout]:
    """One, unless each sensor has a time column of its own."""
    columns = [Column(index, name, sample.column(index)) for index, name in enumerate(names)]
    asked = list(filter(None, (find_column(columns, name) for name in options.column)))
    stream = [require_column(columns, name) for name in options.stream_column if name != NONE]
    texts = (c for c in columns if c.kind is Kind.TEXT and roles.names_a_stream(c.key))
    is_long = stream or any(len(set(column.cells) - {""}) > 1 for column in texts)
    if not (options.time_column or is_long) and (groups := find_own_times(columns)):
        return _side_by_side(groups, columns, asked)

    def free(*taken: Column | None) -> list[Column]:
        return [column for column in columns if column not in (*stream, *taken)]

    time = find_time(free(*asked), columns, options)
    undated = [] if options.time_column else undated_time(free(*asked))
    # What was taken for the time may be only the time of day, or its hours.
    of_a_day = [*undated[:1], *(part for part in undated if max(part.numbers, default=0) <= 24)]
    time, undated = (time, []) if set(time.main) - set(of_a_day) else (TimeColumns(), undated)
    counter = find_counter(free(*time.columns, *asked), bool(asked))
    if not options.stream_column:
        clock = undated or ([counter] if counter and counter.kind is Kind.CLOCK else [])
        when = time if time.main else TimeColumns(clock)
        stream = find_streams(free(*when.columns, counter, *asked), when, asked)
    rest = free(*time.columns, counter)
    usual = _value_columns(rest, is_long=bool(stream), is_timed=bool(time.main))
    parts = _name_parts(columns, usual, is_long=bool(stream))
    usual = [column for column in usual if column not in undated] or usual
    usual = without_counters(usual, time.instants() if time.main else None)
    units = [c for c in rest if c.key in roles.UNITS and c.kind is Kind.TEXT and len(usual) == 1]
    summary.named_by |= dict.fromkeys(column.title for column in stream)
    if not asked:
        _check(usual, columns, is_timed=bool(time.main))
        unused = [c for c in columns if c in (*rest, counter) and c not in (*usual, *units)]
        _note_unused(unused, summary)
    values = {column: parts[column] for column in asked or usual}
    unit = units[0] if units and list(values) == usual else None
    counter = undated[0] if undated else counter
    return [Layout(time, values, counter, stream, unit, counts_hours=bool(undated))]


def _side_by_side(
    groups: list[tuple[TimeColumns, list[Column]]], columns: list[Column], asked: list[Column]
) -> list[Layout]:
    parts = _name_parts(columns, [], is_long=False)
    sensors = [_TIME_WORD.sub(" ", time.main[0].name).strip() for time, _ in groups]
    layouts = []
    for sensor, (time, readings) in zip(sensors, groups, strict=True):
        is_named_by_time = sensor and sensors.count(sensor) == 1
        values = {
            c: f"{sensor}/{c.title}" if is_named_by_time and "(column " in parts[c] else parts[c]
            for c in readings
            if c in asked or not asked
        }
        if values:
            layouts.append(Layout(time, values, may_end_early=True))
    if not layouts:
        raise UserError(f"{titles(asked)} has no readings; choose another with --column")
    return layouts


def _value_columns(rest: list[Column], is_long: bool, is_timed: bool) -> list[Column]:
    def is_a_label(column: Column) -> bool:
        key = column.key
        if roles.ANNOTATION.fullmatch(key) or key in roles.INDEX | roles.CALENDAR:
            return column.is_whole and (is_timed or key not in roles.CALENDAR)
        is_a_time = key in roles.TIME or key.startswith(("epoch", "timestamp", "elapsed"))
        is_an_epoch = column.is_epoch and roles.MAYBE_TIME.fullmatch(key)
        is_a_serial = key.endswith(("id", "seq", "sequence", "number")) and counts(column)
        return is_timed and bool((is_a_time and column.direction) or is_an_epoch or is_a_serial)

    values = [column for column in rest if column.may_be_readings]
    if is_long and (named := [column for column in values if column.key in roles.VALUE]):
        return named
    return [column for column in values if not is_a_label(column)] or values


def _check(values: list[Column], columns: list[Column], is_timed: bool) -> None:
    if not values:
        error = UserError if any(column.almost_a_number for column in columns) else NotDataError
        raise error(
            f"found no column of readings among {titles(columns)}; name one with --column, "
            "or give --delimiter or --header-line if those are not the file's columns"
        )
    if not is_timed and len(values) > 20 and len(values[0].cells) < 10:
        raise UserError(
            f"the table has {len(values)} columns and hardly a row, as if readings ran across it; "
            "transpose it, so that each row is one moment, or name columns with --column"
        )


def _note_unused(unused: list[Column], summary: ReadSummary) -> None:
    summary.not_watched |= {c.title: None for c in unused if c.name and c.kind is not Kind.EMPTY}
    for column in (column for column in unused if column.almost_a_number):
        example = column.almost_a_number
        summary.unread.append(
            f"the column {quoted(column.title)} was not read, as cells such as {quoted(example)} "
            "are not plain numbers; export it as numbers, or choose the others with --column"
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
