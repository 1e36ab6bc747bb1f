"""The JSON of prometheus-kafka-adapter: `{"timestamp", "value", "name", "labels"}`."""

from collections.abc import Iterator
from typing import Any

from msgspec import Struct

from streamcp.formats.decoder import JsonDocumentDecoder
from streamcp.formats.message import (
    BadMessageError,
    Message,
    Reading,
    Stream,
    parse_value,
    sorted_labels,
    tagged_name,
)


class _Sample(Struct, gc=False):
    value: Any
    labels: dict[str, str]
    name: str = ""
    timestamp: Any = None


class PrometheusDecoder(JsonDocumentDecoder):
    shape = _Sample

    def parse_document(self, document: _Sample, message: Message) -> Iterator[Reading]:
        name = document.labels.pop("__name__", "") or document.name
        if not name:
            raise BadMessageError("no_stream", "the sample has no `name`")
        labels = sorted_labels(document.labels)
        stream = Stream(tagged_name(name, labels), labels)
        yield stream, self.time_of(document.timestamp, message), parse_value(document.value)
