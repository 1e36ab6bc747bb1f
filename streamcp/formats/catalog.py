"""Every message format. To add one, write its module in `parsers` and give it an entry."""

from typing import NamedTuple


class Format(NamedTuple):
    parser: str  # a class in the module that has the format's name
    takes: tuple[str, ...] = ()  # the keys of `FormatOptions` that it may be given
    needs: str | None = None  # the one that it must be given
    name_by: tuple[str, ...] = ()  # what that key may list, unless it is free
    marks: tuple[str, ...] = ()  # fields of a JSON message that suggest it; none for plain text
    keying: str = (  # what to change in a producer whose streams are spread over partitions
        "give all of a stream's messages one key, such as its name or device, and have all "
        "producers hash keys alike (librdkafka needs partitioner=murmur2_random to match Java)"
    )


_JSON = ("time_unit", "where")
_ANY_SHAPE = (*_JSON, "paths", "registry")
_TELEGRAF = 'key the messages, as with routing_tag = "host" in Telegraf\'s Kafka output'

FORMATS = {
    "native": Format("NativeParser", _JSON),
    "json": Format("JsonParser", _ANY_SHAPE, needs="paths"),
    "number": Format("NumberParser"),
    "influx": Format("InfluxParser", ("time_unit",), keying=_TELEGRAF),
    "telegraf": Format("TelegrafParser", _JSON, marks=("fields", "metrics"), keying=_TELEGRAF),
    "prometheus": Format(
        "PrometheusParser",
        _JSON,
        marks=("labels",),
        keying="give the topic one partition, as prometheus-kafka-adapter sends no key",
    ),
    "otlp": Format(
        "OtlpParser",
        ("name_by",),
        marks=("resourceMetrics", "resource_metrics"),
        keying="if it has no `name_by`, set partition_metrics_by_resource_attributes in the "
        "Collector's Kafka exporter",
    ),
    "senml": Format("SenmlParser", ("name_by",), name_by=("unit",), marks=("bn", "n")),
    "fhir": Format(
        "FhirParser", ("where", "name_by"), name_by=("device", "bodySite"), marks=("resourceType",)
    ),
    "avro": Format("AvroParser", _ANY_SHAPE, needs="registry"),
    "protobuf": Format("ProtobufParser", _ANY_SHAPE, needs="registry"),
}
