"""OpenTelemetry metrics, in Protobuf or JSON, as the Collector's Kafka exporter sends them."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

from streamcp.errors import UserError
from streamcp.formats.fields.documents import read_json
from streamcp.formats.message import BadMessageError, Message, Point, Reading, Total, quote
from streamcp.formats.options import FormatOptions, MessageLimits
from streamcp.formats.parsers.base import Parser
from streamcp.formats.writers import MEANS, RATES, TOTALS
from streamcp.readings import SECOND, Combining

try:
    from google.protobuf import json_format, message_factory
    from google.protobuf.descriptor_pb2 import FileDescriptorProto
    from google.protobuf.descriptor_pool import DescriptorPool
    from google.protobuf.message import DecodeError
    from opentelemetry.proto.metrics.v1 import metrics_pb2

    from streamcp.formats.parsers.otlp_names import Namer
except ImportError:
    raise UserError("format otlp needs an extra: pip install '.[otlp]' in a clone") from None

_DELTA = metrics_pb2.AGGREGATION_TEMPORALITY_DELTA
_NO_VALUE = metrics_pb2.DATA_POINT_FLAGS_NO_RECORDED_VALUE_MASK


def _with_attributes_unparsed() -> Any:
    """`MetricsData`, but with attributes as bytes, by which a known stream is looked up."""
    file = FileDescriptorProto.FromString(metrics_pb2.DESCRIPTOR.serialized_pb)
    pool = DescriptorPool()
    pool.AddSerializedFile(metrics_pb2.DESCRIPTOR.dependencies[0].serialized_pb)
    del file.dependency[1:]
    for field in (field for message in file.message_type for field in message.field):
        if field.name in ("attributes", "resource"):
            field.ClearField("type_name")
            field.type, field.label = field.TYPE_BYTES, field.LABEL_REPEATED
    pool.Add(file)
    return message_factory.GetMessageClass(
        pool.FindMessageTypeByName(f"{file.package}.MetricsData")
    )


_MetricsData = _with_attributes_unparsed()


class OtlpParser(Parser):
    def __init__(self, options: FormatOptions, limits: MessageLimits) -> None:
        super().__init__(options, limits)
        self._namer = Namer(options.name_by)

    def parse(self, message: Message) -> Iterator[Reading]:
        try:
            for source in _MetricsData.FromString(
                self._as_protobuf(message.value)
            ).resource_metrics:
                scopes = [(scope.scope.name, list(scope.metrics)) for scope in source.scope_metrics]
                owners = (
                    {(m.name, scope) for scope, some in scopes for m in some} if scopes[1:] else ()
                )
                scopes_of, resource = Counter(name for name, _ in owners), b"".join(source.resource)
                for scope, metrics in scopes:
                    for metric in metrics:
                        is_shared = bool(owners) and scopes_of[metric.name] > 1
                        yield from self._readings(metric, (resource, scope, is_shared), message)
        except (DecodeError, json_format.Error, TypeError, OverflowError) as error:
            raise BadMessageError("malformed", f"not OTLP metrics: {quote(str(error))}") from None

    def _as_protobuf(self, payload: bytes) -> bytes:
        if not payload.startswith(b"{"):
            return payload
        document = read_json(payload, dict[str, Any], self.limits.max_nesting)
        data = json_format.ParseDict(
            document, metrics_pb2.MetricsData(), ignore_unknown_fields=True
        )
        if document and not data.resource_metrics:
            raise BadMessageError("malformed", "the message has no `resourceMetrics`")
        return data.SerializeToString()

    def _readings(
        self, metric: Any, origin: tuple[bytes, str, bool], message: Message
    ) -> Iterator[Reading]:
        kind, name = metric.WhichOneof("data"), metric.name
        if kind is None:
            return
        if not name:
            raise BadMessageError("no_stream", "a metric has no name")
        data, unit = getattr(metric, kind), metric.unit
        how = _combining(kind, data)
        if how in RATES:
            unit = f"{unit or 1}/s"
        for point in data.data_points:
            stream, writer = self._namer.stream_of(origin, name, unit, point.attributes[:])
            time = point.time_unix_nano // 1000 or message.time
            value, count = _numbers(point, how)
            if not writer:
                yield stream, time, _alone(value, count, how, time)
            else:
                start = point.start_time_unix_nano // 1000
                writer ^= start if how in TOTALS else 0
                yield stream, time, Point(value, count, (writer, how, start))


def _combining(kind: str, data: Any) -> int:
    if kind == "gauge":
        return Combining.AVERAGE
    is_delta = kind != "summary" and data.aggregation_temporality == _DELTA
    if kind != "sum":
        return Combining.MEAN if is_delta else Combining.MEAN_OF_TOTALS
    if is_delta:
        return Combining.RATE
    return Combining.RATE_OF_TOTAL if data.is_monotonic else Combining.SUM


def _numbers(point: Any, how: int) -> tuple[float, float]:
    """A value, and for a histogram or a summary the count that it is the sum of."""
    if point.flags & _NO_VALUE:
        return math.nan, math.nan
    if how in MEANS:
        has_sum = point.sum or not point.DESCRIPTOR.fields_by_name["sum"].has_presence
        return (
            (point.sum, point.count) if has_sum or point.HasField("sum") else (math.nan, math.nan)
        )
    number = point.as_double or float(getattr(point, point.WhichOneof("value") or "", math.nan))
    if how == Combining.RATE and point.start_time_unix_nano:  # or else it is a count for each point
        seconds = (point.time_unix_nano - point.start_time_unix_nano) / 1e9
        number = number / seconds if seconds > 0 else math.nan
    return number, math.nan


def _alone(value: float, count: float, how: int, time: int) -> float:
    """The reading of a stream that has one writer."""
    if how == Combining.MEAN:
        return value / count if count else math.nan
    if how in TOTALS:
        return Total(value, count if how in MEANS else time / SECOND)
    return value
