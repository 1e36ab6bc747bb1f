"""Telegraf's JSON: `{"name", "tags", "fields", "timestamp"}`, or a batch under `metrics`."""

from collections.abc import Iterator
from typing import Any

from msgspec import Struct

from streamcp.formats.decoder import JsonDocumentDecoder
from streamcp.formats.influx import field_stream
from streamcp.formats.message import BadMessageError, Message, Reading, number_if_any


class _Metric(Struct, gc=False):
    name: str = ""
    tags: dict[str, Any] | None = None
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
            for field, content in metric.fields.items():
                value = number_if_any(content)
                if value is not None:
                    yield field_stream(metric.name, field, metric.tags or {}), time, value
