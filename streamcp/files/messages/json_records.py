"""JSON of no known format: whether guessed paths read all of it rightly, and if not, its tables."""

import json
from collections.abc import Iterator
from itertools import chain
from typing import Any

from streamcp.files.cells import Kind, Rows, Table, kind_of
from streamcp.files.columns.column import Column
from streamcp.files.columns.counters import without_counters
from streamcp.files.columns.layout import find_layouts
from streamcp.files.messages.framing import Messages
from streamcp.files.messages.json_tables import as_cell, flattened, holds_series, tables_in
from streamcp.files.options import FOR_TABLES, FileOptions
from streamcp.files.spelling import roles
from streamcp.files.summary import NotDataError, ReadSummary, Warnings
from streamcp.formats.fields.documents import nests_deeper
from streamcp.formats.message import number_if_any
from streamcp.formats.options import FormatOptions, Paths, split_path

_NATIVE_FIELDS = {"labels", "timestamp", "timestamps", "value", "values"}
_MANY = 20
_DEEPEST = 64


def is_read_rightly(guess: FormatOptions | None, sample: Messages, options: FileOptions) -> bool:
    """Paths are guessed from fields' names, whereas a table is also judged by its cells."""
    if guess is None or guess.format not in ("json", "native"):
        return guess is not None
    documents = [one for _, one in _objects(sample, None)]
    is_plain = all("stream" in one or one.keys() <= _NATIVE_FIELDS for one in documents)
    if guess.format == "native" and is_plain:
        return True
    is_told = options.time_column or options.stream_column
    if any(getattr(options, flag) for flag in FOR_TABLES) or (is_told and not guess.paths):
        return False
    paths = guess.paths or Paths(time="timestamp", value="value")
    each = _name(paths.each)
    is_a_log = len(sample.texts) >= _MANY
    items = []
    for number, document in enumerate(documents):
        if number < _MANY and _has_other_series(document, split_path(paths.each or ""), is_a_log):
            return False
        fields = flattened(document)
        inner = fields.pop(each, [{}]) if each else [{}]
        if isinstance(inner, list):
            items += [fields | flattened(item) for item in inner if isinstance(item, dict)]
    return bool(is_told) or len(items) < _MANY or _agrees_with_the_table(paths, items[:2000])


def _has_other_series(node: Any, each: tuple[str, ...], is_a_log: bool) -> bool:
    """Beside the list at `each`. In a log of messages, one without times is a spectrum or such."""
    if not isinstance(node, dict) or each[0] not in node:
        return holds_series(node) and (not is_a_log or any(map(_is_timed, tables_in(node))))
    others = {key: child for key, child in node.items() if key != each[0]}
    inner = node[each[0]]
    if not isinstance(inner, dict | list):
        return False
    parts = [(inner, each[1:])] if each[1:] else [(item, ("",)) for item in inner]
    return any(_has_other_series(part, path, is_a_log) for part, path in [(others, ("",)), *parts])


def _is_timed(table: Table) -> bool:
    first = table.first.cells[0] if table.first.cells else []
    is_named = any(roles.key_of(name) in roles.TIME for name in table.names)
    return is_named or Kind.DATE in map(kind_of, first)


def _agrees_with_the_table(paths: Paths, items: list[dict[str, Any]]) -> bool:
    names = list(dict.fromkeys(name for item in items for name in item))
    rows = Rows([[as_cell(item.get(n)) for n in names] for item in items], range(len(items)))
    layout, *others = find_layouts(names, rows, FileOptions(), ReadSummary())
    time = [_name(paths.time)] if _name(paths.time) in names else []
    if others or [column.name for column in layout.time.columns] != time:
        return False
    if layout.counter and not time and layout.counter.kind is not Kind.NUMBER:
        return False
    columns = {name: Column(at, name, rows.column(at)) for at, name in enumerate(names)}
    named = [columns[name] for name in map(_name, paths.stream)]
    if any(column.key == "id" and column.distinct == len(items) for column in named):
        return False
    if any(roles.names_a_stream(roles.key_of(name)) for name in items[0].keys() - items[1].keys()):
        return False  # only the first record of each series names it
    keys = list(zip([""] * len(items), *(column.cells for column in named), strict=True))
    is_finer = any(len({*zip(keys, c.cells, strict=True)}) > len({*keys}) for c in layout.stream)
    has_units = any(
        column.kind is Kind.NUMBER and all(number_if_any(cell) is None for cell in column.cells)
        for column in layout.values
    )
    watched = [columns[name] for name in map(_name, paths.values) if name in columns]
    sensors = without_counters(watched, layout.time.instants() if time else None)
    return sensors == watched and not (is_finer or has_units)


def read_json_tables(batches: Iterator[Messages], warnings: Warnings) -> Iterator[Table]:
    """Plain records are passed on a batch at a time. Anything else is held whole."""
    sample = next(batches)
    documents = [document for _, document in _parsed(sample, None)]
    if not all(isinstance(one, dict) and not holds_series(one) for one in documents):
        documents = [d for batch in chain([sample], batches) for _, d in _parsed(batch, warnings)]
        tables = tables_in(documents[0] if len(documents) == 1 else documents)
        if (first := next(tables, None)) is None:
            raise NotDataError("found no series in the JSON; give -c with an input's `paths`")
        return chain([first], tables)
    names = list(dict.fromkeys(name for one in documents for name in flattened(one)))

    def rows_of(batch: Messages) -> Rows:
        records = [(line, flattened(one)) for line, one in _objects(batch, warnings)]
        cells = [[as_cell(record.get(name)) for name in names] for _, record in records]
        return Rows(cells, [line for line, _ in records])

    return iter([Table(names, rows_of(sample), map(rows_of, batches), is_typed=True)])


def _objects(batch: Messages, warnings: Warnings | None) -> Iterator[tuple[int, dict[str, Any]]]:
    for line, document in _parsed(batch, warnings):
        for item in document if isinstance(document, list) else [document]:
            if isinstance(item, dict):
                yield line, item


def _parsed(batch: Messages, warnings: Warnings | None) -> Iterator[tuple[int, Any]]:
    for line, text in zip(batch.lines, batch.texts, strict=True):
        try:
            if nests_deeper(text, _DEEPEST):
                raise ValueError
            yield line, json.loads(text)
        except ValueError:
            if warnings:
                warnings.add("unreadable messages were skipped", f"line {line}: not JSON; skipped")


def _name(path: str | None) -> str:
    return ".".join(split_path(path)) if path else ""
