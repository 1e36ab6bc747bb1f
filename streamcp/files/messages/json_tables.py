"""The tables within a JSON document: columns, rows, records, or values keyed by their times."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from streamcp.files.cells import Kind, Rows, Table, kind_of
from streamcp.files.spelling import roles

SERIES = 8  # items that make a list more than a field, such as a pair of coordinates

# Keys that say how a document is built, and so are no part of a name.
_STRUCTURE = re.compile(
    r"\w*(data|results?|series|points?|pointlist|values?|rows|items|records|entries|list)|dps|y"
    r"|hits|buckets|frames|feeds|datasets?|response|body|payload|metrics|aggregations|tables"
)
_WRAPPING = re.compile(r"^meta(data)?\.(?!(id|key|type)$)|\.value$", re.IGNORECASE)
_EPOCH = re.compile(r"1[2-9]\d{8}(\d{3})*(\.\d*)?|1\.[2-9]\d*e\+18")
_NAME_KEYS = ("name", "target", "metric", "label", "alias", "entityid", "type", "id", "key")
_TAG_KEYS = ("metric", "labels", "tags", "dimensions")
_HEADER_KEYS = ["columns", "columnnames", "headers", "header", "labels", "fields", "meta"]
_HEADER_KEYS += ["metadata", "legend"]


class _Place(NamedTuple):
    """What the document says around a table."""

    names: tuple[str, ...] = ()
    tags: tuple[tuple[str, str], ...] = ()
    details: str = ""
    title: str = ""
    times: list[Any] | None = None  # a list that those further in may share

    def under(self, key: str) -> "_Place":
        is_structure = _STRUCTURE.fullmatch(roles.key_of(key))
        return self if is_structure else self._replace(names=(*self.names, key))

    def table(self, names: list[str], rows: Iterable[Iterable[Any]], index: Any = None) -> Table:
        if index:
            names = ["time" if _is_times(index) else "index", *names]
            rows = ([key, *row] for key, row in zip(index, rows, strict=True))
        cells = [[as_cell(content) for content in row] for row in rows]
        first = Rows(cells, range(1, len(cells) + 1))
        prefix = "/".join(dict.fromkeys(self.names))
        return Table(names, first, iter(()), ",", True, self.title, self.details, prefix, self.tags)


def tables_in(node: Any, place: _Place = _Place()) -> Iterator[Table]:  # noqa: B008
    if isinstance(node, dict):
        yield from _in_object(node, place)
    elif not isinstance(node, list) or not node:
        return
    elif _is_rows(node):
        yield _rows_table(node, place)
    elif _is_column(node):
        yield from _in_object({"value": node}, place)
    elif any(map(holds_series, node)):
        for title, item in zip(_titles(node), node, strict=True):
            yield from tables_in(item, place._replace(title=f"{place.title} {title}".strip()))
    elif records := [item for each in node for item in _listed(each) if isinstance(item, dict)]:
        yield place.table(*_records(records))


def holds_series(node: Any) -> bool:
    if isinstance(node, dict):
        return _is_indexed(node) or any(map(holds_series, node.values()))
    items = node if isinstance(node, list) else []
    return (len(items) >= SERIES and _has_digits(items[:50])) or any(map(holds_series, items))


def flattened(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, content in record.items():
        if isinstance(content, dict):
            fields |= flattened(content, f"{prefix}{key}.")
        else:
            fields[prefix + key] = content
    return fields


def as_cell(content: Any) -> str:
    return "" if content is None else "..." if isinstance(content, list | dict) else str(content)


def _in_object(node: dict[str, Any], place: _Place) -> Iterator[Table]:
    if _is_indexed(node):
        names, rows = _records([v if isinstance(v, dict) else {"value": v} for v in node.values()])
        yield place.table(names, rows, index=list(node))
        return
    place = _described(node, place)
    if table := _with_header(node, place):
        yield table
        return
    others = {key: child for key, child in node.items() if holds_series(child)}
    for index, columns in _aligned_columns(node).items():
        others = {key: child for key, child in others.items() if key not in columns}
        is_timed = any(map(_is_times, columns.values()))
        if isinstance(index, tuple):
            columns = {"time" if _is_times(list(index)) else "index": list(index), **columns}
        elif place.times and len(place.times) == index and not is_timed:
            columns = {"time": place.times, **columns}
        times = next(filter(_is_times, columns.values()), None)
        place = place._replace(times=times or place.times)
        if len(columns) > 1 or not times:
            names = [_column_name(key, column, times) for key, column in columns.items()]
            yield place.table(names, zip(*columns.values(), strict=True))
    for key, child in others.items():
        yield from tables_in(child, place.under(key))


def _aligned_columns(node: dict[str, Any]) -> dict[object, dict[str, list[Any]]]:
    """Those that are as long as each other, or have the same keys, are one table."""
    groups: dict[object, dict[str, list[Any]]] = defaultdict(dict)
    for key, child in node.items():
        if isinstance(child, list) and len(child) >= SERIES and _is_column(child):
            groups[len(child)][key] = child
        elif isinstance(child, dict) and _is_indexed(child) and _is_column(list(child.values())):
            groups[tuple(child)][key] = list(child.values())
    return groups


def _titles(items: list[Any]) -> list[str]:
    """The shortest of their texts that tells them apart, or else their numbers."""
    texts = [_metadata(item) if isinstance(item, dict) else {} for item in items]
    choices = {key: [each.get(key, "") for each in texts] for key in texts[0]}
    apart = [k for k, c in choices.items() if len(set(c)) == len(c) and kind_of(c[0]) is Kind.TEXT]
    best = min(apart, key=lambda key: ("unit" in key.lower(), len(choices[key][0])), default=None)
    numbers = [str(number + 1) for number in range(len(items))]
    return (numbers if best is None else choices[best]) if items[1:] else [""]


def _metadata(node: dict[str, Any]) -> dict[str, str]:
    """The texts beside an object's series. A list of names and values is a set of labels."""
    fields = flattened({key: child for key, child in node.items() if not holds_series(child)})
    for pair in [p for each in fields.values() if isinstance(each, list) for p in each]:
        parts = flattened(pair) if isinstance(pair, dict) else {}
        sides = {key.split(".")[0].lower(): text for key, text in reversed(parts.items())}
        if sides.keys() - {"type"} in ({"name", "value"}, {"key", "value"}):
            fields[f"labels.{sides.get('name', sides.get('key'))}"] = sides["value"]
    for key, each in fields.items():
        if isinstance(each, list) and len(each) <= 3 and all(type(text) is str for text in each):
            fields[key] = " ".join(each)
    return {key: str(v) for key, v in fields.items() if type(v) in (str, int) and v != ""}


def _described(node: dict[str, Any], place: _Place) -> _Place:
    """Take in the name, the tags and the details that an object gives the series within it."""
    texts = _metadata(node)
    tags = {
        key.rpartition(".")[2] if ".labels." in key else key.partition(".")[2]: text
        for key, text in texts.items()
        if ".labels." in key or ("." in key and key.partition(".")[0] in _TAG_KEYS)
    }
    by_key = {roles.key_of(_WRAPPING.sub("", key)): text for key, text in texts.items()}
    if by_key.get("id", "").isdecimal():  # of the request
        del by_key["id"]
    own = [by_key[key] for key in by_key if roles.names_a_stream(key) and key not in _NAME_KEYS]
    name = tags.pop("__name__", "") or tags.pop("type", "")
    name = name or next((by_key[key] for key in _NAME_KEYS if key in by_key), "")
    if "scope" in by_key:
        tags["scope"] = by_key["scope"]
    names = [text for text in (*own, name) if text and text not in tags.values()]
    details = "".join(f"{key}: {text}\n" for key, text in texts.items() if not text.isdigit())
    return place._replace(
        names=(*place.names, *names),
        tags=(*place.tags, *tags.items()),
        details=details + place.details,
    )


def _with_header(node: dict[str, Any], place: _Place) -> Table | None:
    """Names in one list and cells in another, as in `{columns, index, data}`."""
    fields = {roles.key_of(key.rpartition(".")[2]): each for key, each in flattened(node).items()}
    headers = (fields[key] for key in _HEADER_KEYS if isinstance(fields.get(key), list))
    header = next(headers, None)
    rows = next((each for each in fields.values() if each is not header and _is_rows(each)), None)
    if not header or not rows:
        return None
    names = [_heading(each) for each in header]
    if len(rows[0]) != len(names) == len(rows):
        rows = list(zip(*rows, strict=False))
    if len(rows[0]) == len(names) + 1 and _is_times([row[0] for row in rows[:SERIES]]):
        names = ["time", *names]
    if len(rows[0]) != len(names):
        return None
    index = fields.get("index")
    return place.table(names, rows, type(index) is list and len(index) == len(rows) and index)


def _heading(column: Any) -> str:
    if isinstance(column, dict):
        labels = column.get("labels")
        texts = labels.values() if isinstance(labels, dict) else ()
        column = [column.get("name") or column.get("text") or column.get("label"), *texts]
    return "/".join(map(as_cell, _listed(column)))


def _rows_table(rows: list[list[Any]], place: _Place) -> Table:
    if all(kind_of(as_cell(cell)) is Kind.TEXT for cell in rows[0]):
        return place.table(list(map(as_cell, rows[0])), rows[1:])
    columns = zip(*rows[:50], strict=False)
    return place.table(["time" if _is_times(list(each)) else "" for each in columns], rows)


def _records(records: list[dict[str, Any]]) -> tuple[list[str], list[list[Any]]]:
    fields = list(map(flattened, records))
    names = list(dict.fromkeys(name for record in fields for name in record))
    later = {name for record in fields[1:] for name in record}
    # To save room, some name the series in its first record alone.
    once = {n: fields[0][n] for n in names if n not in later and type(fields[0][n]) is str}
    return names, [[record.get(name, once.get(name)) for name in names] for record in fields]


def _column_name(key: str, column: list[Any], times: list[Any] | None) -> str:
    if column is times:
        return key if kind_of(as_cell(column[0])) is Kind.DATE else "time"
    return "value" if roles.key_of(key) in ("values", "data", "dps", "y") else key


def _is_indexed(node: dict[str, Any]) -> bool:
    """Keyed by times or row numbers, or else records under keys of no meaning."""
    keys, children = list(node)[:SERIES], list(node.values())[:SERIES]
    if len(node) < SERIES or any(map(holds_series, children)):
        return False
    is_alike = all(isinstance(c, dict) and c.keys() == children[0].keys() for c in children)
    return is_alike or _is_times(keys) or all(map(str.isdecimal, keys))


def _is_times(column: list[Any]) -> bool:
    cells = [as_cell(content) for content in column[:SERIES]]
    if not all(_EPOCH.fullmatch(cell) or kind_of(cell) is Kind.DATE for cell in cells):
        return False
    is_dated = kind_of(cells[0]) is Kind.DATE
    return is_dated or (cells in (sorted(cells), sorted(cells)[::-1]) and len(set(cells)) > 1)


def _is_column(node: list[Any]) -> bool:
    return not any(isinstance(item, dict | list) for item in node)


def _is_rows(node: Any) -> bool:
    is_listed = isinstance(node, list) and bool(node)
    return is_listed and all(isinstance(row, list) and row and _is_column(row) for row in node)


def _has_digits(node: Any) -> bool:
    if isinstance(node, dict | list):
        return any(map(_has_digits, node.values() if isinstance(node, dict) else node))
    return kind_of(as_cell(node)) in (Kind.NUMBER, Kind.DATE)


def _listed(node: Any) -> list[Any]:
    return node if isinstance(node, list) else [node]
