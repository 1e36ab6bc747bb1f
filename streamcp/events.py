"""Internal home of `streamcp.Event`."""

import json
import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, fields
from typing import Any, Literal, NotRequired, TypedDict

import msgspec

from streamcp.kinds import Kind as Kind

Status = Literal["detected", "confirmed", "retracted"]
Severity = Literal["info", "warning", "critical"]

SCHEMA_VERSION = 1


class Context(TypedDict):
    """The readings around a change, oldest first, thinned to about 100 points."""

    index: list[int]
    time: list[float] | None  # epoch seconds; None unless every reading had a time
    value: list[float]
    window_start: NotRequired[int]  # points before this index are means of 32 readings


@dataclass(frozen=True, slots=True, kw_only=True)
class Event:
    """One of the two reports of a change: `detected`, then `confirmed` or `retracted`.

    Both have the same `id`, `severity`, `detected_index` and `detected_time`; a `step` may be
    confirmed as a `drift`. An index is 0-based and names the first reading of the new level. Times
    are RFC 3339 in UTC, or None for readings that came without one.
    """

    schema_version: int = SCHEMA_VERSION
    id: str
    stream: str
    labels: dict[str, str]
    kind: Kind
    status: Status
    index: int
    time: str | None
    index_range: tuple[int, int]  # both ends included
    detected_index: int
    detected_time: str | None
    before: float
    after: float
    delta: float
    score: float
    severity: Severity
    routine: bool = False  # this stream often makes this move
    continues: str | None = None  # the id of the change that this one carries further
    context: Context | None = None

    def __repr__(self) -> str:
        return brief(
            self, "stream", "kind", "status", "index", "time", "before", "after", "severity"
        )

    def to_dict(self) -> dict[str, Any]:
        """The fields by name."""
        return {name: getattr(self, name) for name in _FIELDS}

    def to_json(self) -> str:
        """One line of JSON, as published on Kafka."""
        return json_of(self, (self.before, self.after, self.delta, self.score))


def brief(message: object, *names: str) -> str:
    """Those fields that are set, with numbers rounded. `to_dict` has them all."""
    values = ((name, getattr(message, name)) for name in names)
    parts = (
        f"{name}={value:.7g}" if isinstance(value, float) else f"{name}={value!r}"
        for name, value in values
        if value not in (None, "")
    )
    return f"{type(message).__name__}({', '.join(parts)}, ...)"


def json_of(message: Any, numbers: Iterable[float]) -> str:
    """msgspec is far quicker than `json`, but writes NaN, exponents and non-ASCII another way.

    `numbers` are the message's own floats. Those of its context need only be finite.
    """
    with suppress(TypeError, UnicodeError):  # the first for numpy's numbers, among others
        series = (message.context.get(name, ()) for name in _SERIES) if message.context else ()
        is_plain = all(not number or 1e-4 <= abs(number) < 1e16 for number in numbers)
        if is_plain and math.isfinite(sum(map(sum, series))):
            return msgspec.json.encode(message).decode("ascii")
    return _ENCODER.encode(message.to_dict())


_FIELDS = [field.name for field in fields(Event)]
_SERIES = ("value", "expected", "low", "high")
_ENCODER = json.JSONEncoder(separators=(",", ":"), allow_nan=False, check_circular=False)
