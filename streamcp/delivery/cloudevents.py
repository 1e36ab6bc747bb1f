"""An event or a problem as a Kafka message: CloudEvents 1.0 in binary content mode."""

import re
from collections.abc import Iterable
from dataclasses import MISSING, fields
from typing import Any, NamedTuple, TypeVar

import msgspec

from streamcp import problems
from streamcp.events import SCHEMA_VERSION, Event
from streamcp.problems import Problem

_Message = TypeVar("_Message", Event, Problem)
# Extension attributes, whose names may hold only lower-case letters and digits.
_GROUP, _BACKLOG_AGE = "ce_streamcpgroup", "ce_streamcpbacklog"


class Origin(NamedTuple):
    """What the headers say beyond the event. Those of the first release say neither."""

    group: str | None = None
    backlog_age: int | None = None  # seconds from its change to the group's first start


_UNKNOWN = Origin()


def message_id(message: Event | Problem) -> str:
    """Tell apart the messages that share an `id`. Receivers deduplicate on this."""
    if message.status == "worsened":  # the only one that can come twice
        return f"{message.id}-worsened-{message.detected_index}"
    return f"{message.id}-{message.status}"


def cloudevents_headers(
    message: Event | Problem, origin: Origin = _UNKNOWN
) -> list[tuple[str, bytes]]:
    """Like the message, these are the same on every replay and on every worker."""
    subject = "change" if isinstance(message, Event) else "problem"
    attributes = {
        "ce_specversion": "1.0",
        "ce_id": message_id(message),
        "ce_source": "/streamcp",
        "ce_type": f"streamcp.{subject}.{message.status}",
        "ce_time": message.detected_time,
        _GROUP: origin.group,
        _BACKLOG_AGE: origin.backlog_age,
        "content-type": "application/json",
    }
    return [(name, str(value).encode()) for name, value in attributes.items() if value is not None]


def parse_origin(headers: Iterable[tuple[str, bytes | None]]) -> Origin:
    found = dict(headers)
    group, age = found.get(_GROUP), found.get(_BACKLOG_AGE) or b""
    return Origin(
        group.decode(errors="replace") if group else None,
        int(age) if re.fullmatch(rb"\d{1,18}", age) else None,
    )


def parse_event(value: bytes, *, with_context: bool = True) -> Event | None:
    """Read a message's value. None if it is no event, or one of a later schema."""
    return _parse(value, Event, SCHEMA_VERSION, with_context)


def parse_problem(value: bytes, *, with_context: bool = True) -> Problem | None:
    problem = _parse(value, Problem, problems.SCHEMA_VERSION, with_context)
    return problem if problem and (problem.status == "closed") == bool(problem.outcome) else None


def _parse(value: bytes, kind: type[_Message], version: int, with_context: bool) -> _Message | None:
    try:
        found = _DECODERS[kind, with_context].decode(value)
    except (ValueError, RecursionError):
        return None
    message: _Message = found if with_context else kind(**msgspec.structs.asdict(found))
    # The id goes into a header and a regular expression as it is.
    has_plain_id = re.fullmatch(r"[\w-]{1,64}", message.id, re.ASCII)
    return message if has_plain_id and message.schema_version == version else None


def _decoder(kind: Any, with_context: bool) -> msgspec.json.Decoder[Any]:
    """The readings are most of a message, and of the time that it takes to read one."""
    brief: list[Any] = [
        (field.name, field.type, *[field.default] * (field.default is not MISSING))
        for field in fields(kind)
        if field.name != "context"
    ]
    return msgspec.json.Decoder(
        kind if with_context else msgspec.defstruct("Brief", brief, kw_only=True)
    )


_DECODERS = {(k, whole): _decoder(k, whole) for k in (Event, Problem) for whole in (True, False)}
