"""OpenTelemetry metrics, in Protobuf or JSON, as the Collector's Kafka exporter sends them."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from streamcp.errors import UserError
from streamcp.formats.decoder import Decoder
from streamcp.formats.documents import read_json
from streamcp.formats.message import (
    BadMessageError,
    Message,
    Reading,
    StreamId,
    Total,
    as_text,
    quote,
    sorted_labels,
    tagged_name,
)
from streamcp.readings import SECOND

try:
    from google.protobuf import json_format
    from google.protobuf.message import DecodeError
    from opentelemetry.proto.metrics.v1 import metrics_pb2
except ImportError:
    raise UserError("format otlp needs an extra: pip install 'streamcp[otlp]'") from None

# Resource attributes that describe a source without telling it from any other.
_DESCRIPTIVE = (
    *("telemetry.", "os.", "process.runtime.", "process.command", "process.executable.path"),
    *("process.owner", "host.arch", "host.cpu.", "host.ip", "host.mac", "host.image."),
    *("container.command", "container.image.id", "container.image.repo_digests"),
    *("k8s.pod.annotation", "k8s.pod.label", "k8s.pod.start_time", "k8s.node.label"),
)
_DELTA = metrics_pb2.AGGREGATION_TEMPORALITY_DELTA
_NO_VALUE = metrics_pb2.DATA_POINT_FLAGS_NO_RECORDED_VALUE_MASK


class OtlpDecoder(Decoder):
    def parse(self, message: Message) -> Iterator[Reading]:
        for source in self._data(message.value).resource_metrics:
            attributes = _attributes(source.resource.attributes).items()
            resource = {key: text for key, text in attributes if not key.startswith(_DESCRIPTIVE)}
            owners = {(m.name, s.scope.name) for s in source.scope_metrics for m in s.metrics}
            scopes_of = Counter(name for name, _ in owners)
            for scope in source.scope_metrics:
                for metric in scope.metrics:
                    is_shared = scopes_of[metric.name] > 1
                    tags = resource | {"otel.scope.name": scope.scope.name if is_shared else ""}
                    yield from _readings(metric, tags, message)

    def _data(self, payload: bytes) -> Any:
        data = metrics_pb2.MetricsData()
        try:
            if not payload.startswith(b"{"):
                data.ParseFromString(payload)
            else:
                document = read_json(payload, dict[str, Any], self.limits.max_nesting)
                json_format.ParseDict(document, data, ignore_unknown_fields=True)
                if document and not data.resource_metrics:
                    raise BadMessageError("malformed", "the message has no `resourceMetrics`")
        except (DecodeError, json_format.Error, TypeError, OverflowError) as error:
            raise BadMessageError("malformed", f"not OTLP metrics: {quote(str(error))}") from None
        return data


def _readings(metric: Any, resource: dict[str, str], message: Message) -> Iterator[Reading]:
    kind = metric.WhichOneof("data")
    if kind is None:
        return
    if not metric.name:
        raise BadMessageError("no_stream", "a metric has no name")
    data = getattr(metric, kind)
    is_delta = getattr(data, "aggregation_temporality", None) == _DELTA
    is_rate = kind == "sum" and (is_delta or data.is_monotonic)
    own = {"metric": metric.name, "unit": f"{metric.unit or 1}/s" if is_rate else metric.unit}
    for point in data.data_points:
        tags = resource | _attributes(point.attributes)
        stream = StreamId(tagged_name(metric.name, sorted_labels(tags)), sorted_labels(own | tags))
        time = point.time_unix_nano // 1000 or message.time
        if point.flags & _NO_VALUE:
            yield stream, time, math.nan
        elif kind not in ("gauge", "sum"):
            yield stream, time, _mean(point, is_delta)
        else:
            number = getattr(point, point.WhichOneof("value") or "", math.nan)
            yield stream, time, _rate(number, point, time, is_delta) if is_rate else float(number)


def _rate(number: float, point: Any, time: int, is_delta: bool) -> float:
    if not is_delta:
        return Total(number, time / SECOND)
    if not point.start_time_unix_nano:  # the interval is not given, so it is a count for each
        return float(number)
    seconds: float = (point.time_unix_nano - point.start_time_unix_nano) / 1e9
    return number / seconds if seconds > 0 else math.nan


def _mean(point: Any, is_delta: bool) -> float:
    """Of a histogram or a summary."""
    if point.DESCRIPTOR.fields_by_name["sum"].has_presence and not point.HasField("sum"):
        return math.nan
    if not is_delta:
        return Total(point.sum, point.count)
    return point.sum / point.count if point.count else math.nan


def _attributes(pairs: Iterable[Any]) -> dict[str, str]:
    return {pair.key: _text(pair.value) for pair in pairs}


def _text(value: Any) -> str:
    kind = value.WhichOneof("value")
    if kind == "array_value":
        return ",".join(map(_text, value.array_value.values))
    if kind == "kvlist_value":
        return ",".join(map("=".join, sorted(_attributes(value.kvlist_value.values).items())))
    return (
        value.bytes_value.hex() if kind == "bytes_value" else as_text(kind and getattr(value, kind))
    )
