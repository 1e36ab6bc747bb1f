"""Avro as Schema Registry clients frame it: a schema's id or GUID, then the datum."""

import io
import json
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple
from uuid import UUID

from streamcp.errors import UserError
from streamcp.formats.decoder import Decoded, Decoder
from streamcp.formats.documents import convert, too_deep
from streamcp.formats.message import BadMessageError, Message, Reading, quote
from streamcp.formats.native import NativeDecoder
from streamcp.formats.options import FormatOptions, MessageLimits
from streamcp.formats.paths import PathReader
from streamcp.formats.registry import Reference, Registered, RegistryClient, SchemaId
from streamcp.readings import Records

try:
    import fastavro
except ImportError:
    raise UserError("format avro needs an extra: pip install 'streamcp[avro]'") from None

_HEADER = "__value_schema_id"
_FRAME_SIZES = {b"\0": 5, b"\1": 17}
_CACHED_SCHEMAS = 1024
_LONGEST_DECIMAL = 128


def _read_decimal(data: bytes, schema: Any, _: object) -> float:
    """fastavro's own takes minutes over a decimal of a megabyte."""
    if len(data) > _LONGEST_DECIMAL:
        raise OverflowError
    return float(f"{int.from_bytes(data, signed=True)}e{-schema.get('scale', 0)}")


fastavro.read.LOGICAL_READERS.update(
    {"bytes-decimal": _read_decimal, "fixed-decimal": _read_decimal}
)


class AvroDecoder(Decoder):
    def __init__(self, options: FormatOptions, limits: MessageLimits) -> None:
        super().__init__(options, limits)
        assert options.registry
        self._registry = RegistryClient(options.registry)
        self._schema = lru_cache(_CACHED_SCHEMAS)(self._load)
        self._refusals: dict[SchemaId, BadMessageError] = {}
        self._paths = PathReader(options.paths, self.time_of) if options.paths else None
        self._native = NativeDecoder(options, limits)

    def decode(self, records: Records) -> Decoded:
        self._refusals.clear()  # an id that is unknown now may be registered later
        return super().decode(records)

    def parse(self, message: Message) -> Iterator[Reading]:
        schema_id, datum = _unframe(message)
        if schema_id in self._refusals:
            raise self._refusals[schema_id].with_traceback(None)
        try:
            schema = self._schema(schema_id)
        except BadMessageError as refusal:
            self._refusals[schema_id] = refusal
            raise
        document = _read(datum, schema, schema_id)
        if self._paths:
            return self._paths.read(document, message)
        return self._native.parse_document(convert(document, NativeDecoder.shape), message)

    def _load(self, schema_id: SchemaId) -> Any:
        named: dict[str, Any] = {}
        schema = self._parse(self._registry.schema(schema_id), named, set())
        if _extent(schema, named, {}).depth > self.limits.max_nesting:
            raise too_deep(self.limits.max_nesting)
        return schema

    def _parse(self, registered: Registered, named: dict[str, Any], seen: set[Reference]) -> Any:
        if registered.schema_type != "AVRO":
            detail = f"the message's schema is {quote(registered.schema_type)}, not Avro"
            raise BadMessageError("unknown_schema", detail)
        for reference in registered.references or ():
            if reference not in seen:
                seen.add(reference)
                self._parse(self._registry.referenced(reference), named, seen)
        try:
            return fastavro.parse_schema(json.loads(registered.schema), named)
        except Exception as error:  # fastavro has no one type for these
            detail = f"the message's schema is not valid Avro: {quote(str(error))}"
            raise BadMessageError("unknown_schema", detail) from None


def _unframe(message: Message) -> tuple[SchemaId, bytes]:
    header = dict(message.headers).get(_HEADER)
    frame = header or message.value
    size = _FRAME_SIZES.get(frame[:1])
    if size is None or len(frame) < size:
        raise BadMessageError("malformed", f"no Schema Registry id at the start of {quote(frame)}")
    datum = message.value if header else message.value[size:]
    if frame[0] == 1:
        return UUID(bytes=frame[1:size]), datum
    schema_id = int.from_bytes(frame[1:size], signed=True)
    if schema_id < 0:
        raise BadMessageError("malformed", f"the schema id {schema_id} is negative")
    return schema_id, datum


def _read(datum: bytes, schema: Any, schema_id: SchemaId) -> object:
    source = io.BytesIO(datum)
    try:
        document = fastavro.schemaless_reader(source, schema)
    except Exception as error:  # as above
        detail = f"the datum does not fit schema {schema_id} ({type(error).__name__})"
        raise BadMessageError("malformed", detail) from None
    if source.tell() < len(datum):
        raise BadMessageError("malformed", f"the datum is longer than schema {schema_id} allows")
    return document


class _Extent(NamedTuple):
    depth: int
    takes_bytes: bool


def _extent(schema: Any, named: dict[str, Any], known: dict[str, _Extent | None]) -> _Extent:
    """Measure a schema, refusing those by which a few bytes could exhaust the stack or memory.

    fastavro bounds neither recursion nor a list of items that take no bytes.
    """
    if isinstance(schema, list):
        return _Extent(max((_extent(one, named, known).depth for one in schema), default=0), True)
    if isinstance(schema, str):
        if schema not in named:
            return _Extent(0, schema != "null")
        return _extent(named[schema], named, known)
    if schema["type"] in ("array", "map"):
        items = _extent(schema.get("items", schema.get("values")), named, known)
        if schema["type"] == "array" and not items.takes_bytes:
            raise BadMessageError("unknown_schema", "the message's schema has a list of nothing")
        return _Extent(items.depth + 1, True)
    if schema["type"] not in ("record", "error"):
        return _Extent(0, schema["type"] != "null" and schema.get("size") != 0)
    name = schema["name"]
    if name not in known:
        known[name] = None
        fields = [_extent(field["type"], named, known) for field in schema["fields"]]
        depth = 1 + max((field.depth for field in fields), default=0)
        known[name] = _Extent(depth, any(field.takes_bytes for field in fields))
    if (extent := known[name]) is None:
        raise BadMessageError("too_deep", f"the record {quote(name)} can contain itself")
    return extent
