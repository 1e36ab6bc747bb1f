"""Finding readings in a document of any shape, by the paths that the operator gave."""

from collections.abc import Callable, Iterator
from typing import Any

from streamcp.formats.message import (
    BadMessageError,
    Message,
    Reading,
    Stream,
    as_text,
    number_if_any,
    parse_value,
    sorted_labels,
)
from streamcp.formats.options import Paths, split_path

Steps = tuple[str, ...]

_ABSENT = object()


class PathReader:
    def __init__(self, paths: Paths, time_of: Callable[[object, Message], int]) -> None:
        self._time_of = time_of
        self._each = split_path(paths.each) if paths.each else ()
        self._stream = [split_path(path) for path in paths.stream]
        self._time = split_path(paths.time) if paths.time else ()
        self._values = [split_path(path) for path in paths.values or [paths.value or ""]]
        self._place_in_name = bool(paths.values)
        self._labels = {name: split_path(path) for name, path in paths.labels.items()}
        self._not_readings = {*self._stream, self._time, *self._labels.values()}

    def read(self, document: object, message: Message) -> Iterator[Reading]:
        for envelope in document if isinstance(document, list) else [document]:
            items = _find(envelope, self._each) if self._each else [envelope]
            if not isinstance(items, list):
                raise BadMessageError("malformed", f"there is no list at {_spell(self._each)}")
            for item in items:
                yield from self._read_item(item, envelope, message)

    def _read_item(self, item: object, envelope: object, message: Message) -> Iterator[Reading]:
        def find(steps: Steps) -> object:
            found = _find(item, steps)
            return _find(envelope, steps) if found is _ABSENT else found

        parts = [_name_part(find(steps), steps) for steps in self._stream]
        name = "/".join(parts) or message.stream_from_key()
        found = {label: find(steps) for label, steps in self._labels.items()}
        labels = sorted_labels({key: text for key, text in found.items() if text is not _ABSENT})
        when = find(self._time) if self._time else None
        if when is _ABSENT:
            raise BadMessageError("bad_time", f"there is no time at {_spell(self._time)}")
        if when == []:
            return
        times = [self._time_of(one, message) for one in (when if type(when) is list else [when])]

        for place, content in self._contents(item).items():
            series = content if type(when) is list else [content]
            if type(series) is not list or len(series) != len(times):
                detail = f"{_spell(self._time)} lists {len(times)} times, but not as many values"
                raise BadMessageError("malformed", detail)
            stream = Stream(f"{name}/{'.'.join(place)}" if self._place_in_name else name, labels)
            for time, value in zip(times, series, strict=True):
                yield stream, time, float(value) if type(value) is bool else parse_value(value)

    def _contents(self, item: object) -> dict[Steps, Any]:
        """The fields that hold readings, by their place."""
        contents = {
            place: content
            for pattern in self._values
            for place, content in _matches(item, pattern)
            if "*" not in pattern or self._is_reading(place, content)
        }
        if not contents:
            places = " or ".join(map(_spell, self._values))
            raise BadMessageError("bad_value", f"there is no value at {places}")
        return contents

    def _is_reading(self, place: Steps, content: object) -> bool:
        return place not in self._not_readings and number_if_any(content) is not None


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
