"""Avro with a Schema Registry."""

import io
import json
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from streamcp.errors import UserError
from streamcp.formats.fields.avro_slots import AvroSlots
from streamcp.formats.fields.connect import decimal
from streamcp.formats.fields.documents import too_deep
from streamcp.formats.fields.slots import Slot
from streamcp.formats.message import BadMessageError, quote, unframe
from streamcp.formats.parsers.framed import FramedParser
from streamcp.formats.parsers.registry import Registered

try:
    import fastavro
except ImportError:
    raise UserError("format avro needs an extra: pip install '.[avro]' in a clone") from None

_LogicalReader = Callable[[Any, Any, Any], object]
_OURS = "streamcp-"  # starts the logical types below, so that fastavro's own stay as they are


def _forgiving(read: _LogicalReader) -> _LogicalReader:
    """A time in the year 300,000 or an empty uuid is a fault only in a field that is read."""

    def read_or_describe(data: Any, schema: Any, reader_schema: Any) -> object:
        try:
            return read(data, schema, reader_schema)
        except (ValueError, OverflowError, OSError):
            kind = schema["logicalType"].removeprefix(_OURS)
            return data if isinstance(data, str) else f"{data} as {kind}"

    return read_or_describe


def _read_decimal(data: bytes, schema: Any, _: object) -> float:
    """fastavro's own takes minutes over a decimal of a megabyte."""
    return decimal(data, schema.get("scale", 0))


fastavro.read.LOGICAL_READERS.update(
    {
        key.replace("-", f"-{_OURS}", 1): _forgiving(_read_decimal if "decimal" in key else read)
        for key, read in fastavro.read.LOGICAL_READERS.items()
        if _OURS not in key
    }
)


class AvroParser(FramedParser):
    schema_type, title = "AVRO", "Avro"
    has_slots = True

    def slots(self, payload: bytes) -> Iterable[Slot]:
        frame = unframe(payload)
        if frame is None:
            return ()
        schema = self.schema(frame.id, "value")
        if type(schema) is not dict or schema["type"] != "record":
            return ()
        walk = AvroSlots(payload, len(payload) - len(frame.datum), schema, self.role_of)
        return walk.over(schema, ())

    def compile(self, schema: Registered, references: dict[str, Registered]) -> Any:
        named: dict[str, Any] = {}
        try:
            for each in (*references.values(), schema):
                parsed = fastavro.parse_schema(json.loads(each.schema, object_hook=_lenient), named)
        except Exception as error:  # fastavro has no one type for these
            detail = f"the message's schema is not valid Avro: {quote(str(error))}"
            raise BadMessageError("unknown_schema", detail) from None
        if _extent(parsed, named, {}).depth > self.limits.max_nesting:
            raise too_deep(self.limits.max_nesting)
        return parsed

    def read(self, datum: bytes, schema: Any) -> object:
        source = io.BytesIO(datum)
        try:
            document = fastavro.schemaless_reader(source, schema)
        except Exception as error:  # as above
            detail = f"the datum does not fit its schema ({type(error).__name__})"
            raise BadMessageError("malformed", detail) from None
        if source.tell() < len(datum):
            raise BadMessageError("malformed", "the datum is longer than its schema allows")
        return document


def _lenient(part: dict[str, Any]) -> dict[str, Any]:
    """Java accepts defaults of the wrong type, and a writer's schema has no use for any."""
    part.pop("default", None)
    if type(part.get("logicalType")) is str:
        part["logicalType"] = _OURS + part["logicalType"]
    return part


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
