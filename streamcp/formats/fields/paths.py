"""Finding readings in a document of any shape, by the paths that the operator gave."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from streamcp.formats.fields.connect import variable_scale_decimal
from streamcp.formats.fields.json_slots import EACH
from streamcp.formats.fields.slots import Role
from streamcp.formats.message import (
    BadMessageError,
    Message,
    Reading,
    StreamId,
    as_number,
    as_text,
    number_if_any,
    quote,
    sorted_labels,
    unless_all_are_text,
)
from streamcp.formats.options import Paths, comparable, split_path

Steps = tuple[str, ...]

_ABSENT = object()


class Where:
    """The conditions that a message or an item must meet to be read."""

    def __init__(self, wanted: Mapping[str, Sequence[str]]) -> None:
        self.choices = {split_path(path): frozenset(texts) for path, texts in wanted.items()}

    def __bool__(self) -> bool:
        return bool(self.choices)

    def reads(self, path: Steps) -> bool:
        """Whether a field may matter, wherever in its message the item starts."""
        return any(_meet(path[at:], steps) for steps in self.choices for at in range(len(path)))

    def holds(self, item: object, envelope: object = _ABSENT, unless_absent: bool = False) -> bool:
        """An absent field counts as null, or with `unless_absent` as still to be seen."""
        for steps, choices in self.choices.items():
            content = _find_around(item, envelope, steps)
            if content is _ABSENT and unless_absent:
                continue
            content = None if content is _ABSENT else content
            if isinstance(content, dict | list | bytes) or comparable(content) not in choices:
                return False
        return True


class PathReader:
    def __init__(
        self, paths: Paths, where: Where, time_of: Callable[[object, Message], int]
    ) -> None:
        self._where = where
        self._time_of = time_of
        self._each = split_path(paths.each) if paths.each else ()
        self._stream = [split_path(path) for path in paths.stream]
        self._time = split_path(paths.time) if paths.time else ()
        self._values = [split_path(path) for path in paths.values or [paths.value or ""]]
        self._place_in_name = bool(paths.values)
        self._labels = {name: split_path(path) for name, path in paths.labels.items()}
        self._not_readings = {*self._stream, self._time, *self._labels.values(), *where.choices}

    def read(self, document: object, message: Message) -> Iterator[Reading]:
        if not (self._each or self._where or isinstance(document, list)):
            return self._read_item(document, _ABSENT, message)
        return unless_all_are_text(
            self._read_item(item, envelope, message)
            for envelope in (document if isinstance(document, list) else [document])
            for item in self._items(envelope)
            if self._where.holds(item, envelope)
        )

    def role_of(self, path: Steps, root_is_list: bool = False) -> Role | None:
        """What `read` makes of a field. None if it bears on more than one value or time."""
        outer = path[root_is_list:]
        depth = len(self._each)
        is_in_item = not depth or (len(outer) > depth and _meet(outer, self._each))
        inner = outer[depth + 1 if depth else 0 :]
        views = [outer, inner] if is_in_item else [outer]
        names = [*self._stream, *self._labels.values()]
        if self._where.reads(path) or (depth and not is_in_item and _meet(outer, self._each)):
            return None
        if any(_meet(v, steps) for v in views for steps in names):
            return None
        times = [(v, self._time) for v in views if self._time and _meet(v, self._time)]
        # Nothing within a field makes it a reading, but for the parts of a decimal.
        least = len(inner) - (inner[-1:] in (("scale",), ("value",)))
        values = [
            (inner, s) for s in self._values if is_in_item and len(s) >= least and _meet(inner, s)
        ]
        if EACH in path or any(len(view) != len(steps) for view, steps in times + values):
            return None
        return Role.TIME if times else Role.VALUE if values else Role.UNREAD

    def _items(self, envelope: object) -> list[object]:
        items = _find(envelope, self._each) if self._each else [envelope]
        if isinstance(items, list):
            return items
        if not self._where.holds(envelope, unless_absent=True):
            return []
        raise BadMessageError("malformed", f"there is no list at {_spell(self._each)}")

    def _read_item(self, item: object, envelope: object, message: Message) -> Iterator[Reading]:
        def find(steps: Steps) -> object:
            return _find_around(item, envelope, steps)

        when = find(self._time) if self._time else None
        if when == []:
            return
        values = self._values_of(item, when)  # first, as an item of text may lack all the rest
        parts = [_name_part(find(steps), steps) for steps in self._stream]
        name = "/".join(parts) or message.stream_from_key()
        found = {label: find(steps) for label, steps in self._labels.items()}
        labels = sorted_labels({key: text for key, text in found.items() if text is not _ABSENT})
        if when is _ABSENT:
            raise BadMessageError("bad_time", f"there is no time at {_spell(self._time)}")
        times = [self._time_of(one, message) for one in (when if type(when) is list else [when])]
        for place, numbers in values.items():
            stream = StreamId(f"{name}/{'.'.join(place)}" if self._place_in_name else name, labels)
            for time, number in zip(times, numbers, strict=True):
                yield stream, time, math.nan if number is None else number

    def _values_of(self, item: object, when: object) -> dict[Steps, list[float | None]]:
        """The fields that hold any reading, by their place, with None for text."""
        values, refusal = {}, None
        for pattern in self._values:
            for place, content in _matches(item, pattern):
                content = variable_scale_decimal(content)
                if "*" in pattern and not self._is_reading(place, content, when):
                    continue
                series = content if type(when) is list else [content]
                if type(when) is list and (type(series) is not list or len(series) != len(when)):
                    detail = f"{_spell(self._time)} lists {len(when)} times, but not as many values"
                    raise BadMessageError("malformed", detail)
                numbers = [float(x) if type(x) is bool else as_number(x) for x in series]
                if numbers.count(None) < len(numbers):
                    values[place] = numbers
                else:
                    refusal = refusal or f"the value {quote(series[0])} is not a number"
        if not values:
            absent = f"there is no value at {' or '.join(map(_spell, self._values))}"
            raise BadMessageError("bad_value", refusal or absent)
        return values

    def _is_reading(self, place: Steps, content: object, when: object) -> bool:
        series = content if type(when) is list and type(content) is list else [content]
        is_alike = (type(when) is list) == (series is content)
        has_number = any(number_if_any(one) is not None for one in series)
        return is_alike and has_number and place not in self._not_readings


def _meet(path: Steps, pattern: Steps) -> bool:
    """Whether one is the other, or lies within it. Indexes may have leading zeros."""
    pairs = zip(path, pattern, strict=False)
    return all(step in ("*", key) or _is_same_index(key, step) for key, step in pairs)


def _is_same_index(key: str, step: str) -> bool:
    return step.isdecimal() and key in (EACH, str(int(step)))


def _find_around(item: object, envelope: object, steps: Steps) -> object:
    found = _find(item, steps)
    return _find(envelope, steps) if found is _ABSENT else found


def _find(node: Any, steps: Steps) -> Any:
    for step in steps:
        if type(node) is dict:
            node = node.get(step, _ABSENT)
        elif type(node) is list and step.isdecimal() and int(step) < len(node):
            node = node[int(step)]
        else:
            return None if node is None else _ABSENT
    return node


def _matches(node: Any, pattern: Steps, place: Steps = ()) -> Iterator[tuple[Steps, Any]]:
    if "*" not in pattern:
        if (content := _find(node, pattern)) is not _ABSENT:
            yield place + pattern, content
        return
    star = pattern.index("*")
    parent = _find(node, pattern[:star])
    if isinstance(parent, dict | list):
        for key, child in parent.items() if isinstance(parent, dict) else enumerate(parent):
            yield from _matches(child, pattern[star + 1 :], (*place, *pattern[:star], str(key)))


def _name_part(content: object, steps: Steps) -> str:
    if content is _ABSENT or not (text := as_text(content)):
        raise BadMessageError("no_stream", f"there is no stream name at {_spell(steps)}")
    return text


def _spell(steps: Steps) -> str:
    return f"`{'.'.join(steps)}`"
