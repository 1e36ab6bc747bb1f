"""Telegraf's JSON: `{"name", "tags", "fields", "timestamp"}`, or a batch under `metrics`."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from msgspec import Struct

from streamcp.formats.fields.json_slots import Path
from streamcp.formats.fields.slots import Listing, Role
from streamcp.formats.fields.times import from_epoch
from streamcp.formats.message import (
    BadMessageError,
    Message,
    Reading,
    StreamId,
    cached_if_short,
    number_if_any,
)
from streamcp.formats.parsers.base import JsonDocumentParser
from streamcp.formats.parsers.influx import field_stream
from streamcp.readings import NO_TIME, Floats, Ints

_RECENT = 9.2  # the logarithm of a time in seconds, to within a half from 1986 to 2128


class _Metric(Struct, gc=False):
    name: str = ""
    tags: dict[str, str] | None = None
    fields: dict[str, Any] | None = None
    timestamp: Any = None


class _MetricOrBatch(_Metric, gc=False):
    metrics: list[_Metric] | None = None


class TelegrafParser(JsonDocumentParser):
    shape = _MetricOrBatch
    has_slots = True
    listing = Listing(b'{"metrics":[', b",", b"]}")

    def role_of(self, path: Path) -> Role | None:
        match path[2:] if path[0] == "metrics" else path:
            case ("fields", _):
                return Role.VALUE
            case ("timestamp",):
                return Role.TIME
        return None

    def times_of(self, numbers: Floats) -> Ints:
        times = super().times_of(numbers)
        if self.options.time_unit != "auto":
            return times
        tenfold = np.log10(np.fmax(numbers, 1)) - _RECENT
        return np.where(abs(tenfold - 3 * np.rint(tenfold / 3)) < 0.49, times, NO_TIME)

    def select(self, document: object) -> object:
        if isinstance(document, dict) and isinstance(document.get("metrics"), list):
            return {"metrics": super().select(document["metrics"])}
        return super().select(document)

    def time_of(self, field: object, message: Message) -> int:
        """`json_timestamp_units` may be any power of ten, such as 10ms, and is not marked."""
        if self.options.time_unit == "auto" and type(field) is int and field > 0:
            tenfold = round(math.log10(field) - _RECENT)
            if tenfold % 3 and -1 <= tenfold < 9:
                return from_epoch(field / 10**tenfold, "s")
        return super().time_of(field, message)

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
def _stream(measurement: str, field: str, *tags: str) -> StreamId:
    return field_stream(measurement, field, dict(zip(tags[::2], tags[1::2], strict=True)))
