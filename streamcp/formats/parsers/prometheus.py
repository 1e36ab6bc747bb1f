"""The JSON of prometheus-kafka-adapter: `{"timestamp", "value", "name", "labels"}`."""

from collections.abc import Iterator
from typing import Any

from msgspec import Struct

from streamcp.formats.fields.json_slots import Path
from streamcp.formats.fields.slots import Role
from streamcp.formats.message import (
    BadMessageError,
    Message,
    Reading,
    StreamId,
    cached_if_short,
    parse_value,
    sorted_labels,
    tagged_name,
)
from streamcp.formats.parsers.base import JsonDocumentParser

_ROLES: dict[Path, Role] = {("value",): Role.VALUE, ("timestamp",): Role.TIME}


class _Sample(Struct, gc=False):
    value: Any
    labels: dict[str, str]
    name: str = ""
    timestamp: Any = None


class PrometheusParser(JsonDocumentParser):
    shape = _Sample
    has_slots = True

    def role_of(self, path: Path) -> Role | None:
        return _ROLES.get(path) if path[0] in _Sample.__struct_fields__ else Role.UNREAD

    def parse_document(self, document: _Sample, message: Message) -> Iterator[Reading]:
        name = document.labels.pop("__name__", "") or document.name
        if not name:
            raise BadMessageError("no_stream", "the sample has no `name`")
        stream = _stream(name, *(text for pair in document.labels.items() for text in pair))
        yield stream, self.time_of(document.timestamp, message), parse_value(document.value)


@cached_if_short
def _stream(name: str, *texts: str) -> StreamId:
    labels = sorted_labels(dict(zip(texts[::2], texts[1::2], strict=True)))
    return StreamId(tagged_name(name, labels), labels)
