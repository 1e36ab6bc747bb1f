"""The stream that an OpenTelemetry point belongs to, and the writer that it comes from."""

from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from functools import lru_cache
from hashlib import blake2b
from typing import Any

from opentelemetry.proto.common.v1.common_pb2 import KeyValue
from opentelemetry.proto.resource.v1.resource_pb2 import Resource

from streamcp.formats.message import StreamId, as_text, sorted_labels, tagged_name
from streamcp.readings import Labels

# Resource attributes that describe a source without telling it from any other.
_DESCRIPTIVE = (
    *("telemetry.", "os.", "process.runtime.", "process.command", "process.executable.path"),
    *("process.owner", "host.arch", "host.cpu.", "host.ip", "host.mac", "host.image."),
    *("container.command", "container.image.id", "container.image.repo_digests"),
    *("k8s.pod.annotation", "k8s.pod.label", "k8s.pod.start_time", "k8s.node.label"),
)
# Those that change at a deploy or a restart, and those that say where a replica then lands.
_PASSING = (
    *("k8s.pod.", "k8s.replicaset.", "k8s.container.restart_count", "container.id", "process.pid"),
    *(
        "container.image.",
        "service.instance.id",
        "service.version",
        "faas.instance",
        "faas.version",
    ),
)
_PLACEMENT = ("k8s.node.", "host.", "process.", "cloud.availability_zone", "cloud.resource_id")
_BYTES_REMEMBERED, _BYTES_PER_ENTRY = 2**25, 500


class Namer:
    def __init__(self, name_by: Sequence[str]) -> None:
        self._name_by = name_by
        self._is_naming = lru_cache(1024)(lambda key: any(fnmatchcase(key, p) for p in name_by))
        self._known: dict[tuple[Any, ...], tuple[StreamId, int]] = {}
        self._resources: dict[bytes, dict[str, str]] = {}
        self._weight = 0

    def stream_of(
        self, origin: tuple[bytes, str, bool], metric: str, unit: str, attributes: list[bytes]
    ) -> tuple[StreamId, int]:
        """`origin` is the resource, the scope, and whether another scope has such a metric.

        The writer is 0 without `name_by`.
        """
        key = (origin, metric, unit, *attributes)
        found = self._known.get(key)
        if found is None:
            if self._weight > _BYTES_REMEMBERED:
                self._known, self._resources, self._weight = {}, {}, 0
            found = self._known[key] = self._named(origin, metric, unit, attributes)
            self._weight += found[0].weight + sum(map(len, attributes)) + _BYTES_PER_ENTRY
            self._weight += len(origin[0]) + len(origin[1])
        return found

    def _named(
        self, origin: tuple[bytes, str, bool], metric: str, unit: str, attributes: list[bytes]
    ) -> tuple[StreamId, int]:
        resource, scope, is_shared = origin
        if resource not in self._resources:
            self._resources[resource] = _attributes(Resource.FromString(resource).attributes)
        everything, own = (
            self._resources[resource],
            _attributes(map(KeyValue.FromString, attributes)),
        )
        tags = {key: text for key, text in everything.items() if not key.startswith(_DESCRIPTIVE)}
        tags |= {"otel.scope.name": scope if is_shared or self._name_by else ""} | own
        writer = 0
        if self._name_by:
            digest = blake2b(tagged_name("", sorted_labels(tags)).encode(), digest_size=8).digest()
            writer = int.from_bytes(digest) >> 2 | 1 << 62  # no start time can make this 0
            tags = {key: text for key, text in (everything | tags).items() if self._is_naming(key)}
        labels = sorted_labels({"metric": metric, "unit": unit} | tags)
        return StreamId(tagged_name(metric, sorted_labels(tags)), labels), writer


def lasting_attributes(streams: Iterable[Labels]) -> tuple[list[str], list[str]]:
    """The attributes that would not outlast a deploy, and a `name_by` of the others."""
    passing: set[str] = set()
    lasting: set[str] = set()
    for labels in streams:
        own = {key for key in labels if key.startswith(_PASSING)}
        passing |= own
        lasting |= {key for key in labels.keys() - own if not (own and key.startswith(_PLACEMENT))}
    return sorted(passing), sorted(lasting - {"metric", "unit"})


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
