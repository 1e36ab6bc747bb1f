"""Telegraf's JSON: `{"name", "tags", "fields", "timestamp"}`, or a batch under `metrics`."""

from collections.abc import Iterator
from typing import Any

from msgspec import Struct

from streamcp.formats.decoder import JsonDocumentDecoder
from streamcp.formats.influx import field_stream
from streamcp.formats.message import (
    BadMessageError,
    Message,
    Reading,
    Stream,
    cached_if_short,
    number_if_any,
)


class _Metric(Struct, gc=False):
    name: str = ""
    tags: dict[str, str] | None = None
    fields: dict[str, Any] | None = None
    timestamp: Any = None


class _MetricOrBatch(_Metric, gc=False):
    metrics: list[_Metric] | None = None


class TelegrafDecoder(JsonDocumentDecoder):
    shape = _MetricOrBatch

    def parse_document(self, document: _MetricOrBatch, message: Message) -> Iterator[Reading]:
        for metric in [document] if document.metrics is None else document.metrics:
            if not metric.name or metric.fields is None:
                raise BadMessageError("malformed", "a Telegraf metric has `name` and `fields`")
            time = self.time_of(metric.timestamp, message)
            tags = [text for pair in (metric.tags or {}).items() if pair[1] for text in pair]
            for field, content in metric.fields.items():
                value = number_if_any(content)
                if value is not None:
                    yield _stream(metric.name, field, *tags), time, value


@cached_if_short
def _stream(measurement: str, field: str, *tags: str) -> Stream:
    return field_stream(measurement, field, dict(zip(tags[::2], tags[1::2], strict=True)))
