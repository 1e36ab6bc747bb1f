"""The slots of an Avro datum, by the roles that its format gives to fields."""

from collections.abc import Callable, Iterator
from typing import Any

from streamcp.formats.fields.json_slots import Path
from streamcp.formats.fields.slots import DOUBLE, FLOAT, SIZED_TEXT, ZIGZAG, Role, Slot
from streamcp.formats.message import varint

_SIZES = {"null": 0, "boolean": 1, "float": 4, "double": 8}
_KINDS = {"int": ZIGZAG, "long": ZIGZAG, "float": FLOAT, "double": DOUBLE, "string": SIZED_TEXT}
_MICROSECONDS = {"timestamp-millis": 1000, "timestamp-micros": 1}


class AvroSlots:
    """For a schema as fastavro has parsed it. A datum that does not fit raises any error."""

    def __init__(
        self, payload: bytes, at: int, root: Any, role_of: Callable[[Path, bool], Role | None]
    ) -> None:
        self._payload, self._at, self._role_of = payload, at, role_of
        self._named = root["__named_schemas"]

    def over(self, schema: Any, path: Path) -> Iterator[Slot]:
        if isinstance(schema, list):
            schema = schema[self._whole()]
        if isinstance(schema, str):
            schema = self._named.get(schema) or {"type": schema}
        if schema["type"] in ("record", "error"):
            for field in schema["fields"]:
                yield from self.over(field["type"], (*path, field["name"]))
        elif schema["type"] in ("array", "map"):
            for step in self._steps(is_map=schema["type"] == "map"):
                yield from self.over(schema.get("items") or schema["values"], (*path, step))
        elif slot := self._scalar(schema, path):
            yield slot

    def _steps(self, is_map: bool) -> Iterator[str]:
        index = 0
        while count := self._whole():
            if count < 0:
                raise ValueError("a block that states its size has no slots")
            for _ in range(count):
                yield self._take(self._whole()).decode() if is_map else str(index)
                index += 1

    def _scalar(self, schema: Any, path: Path) -> Slot | None:
        start, name = self._at, schema["type"]
        if name in _SIZES or name == "fixed":
            self._take(_SIZES.get(name, schema.get("size")))
        elif (whole := self._whole()) and name in ("string", "bytes"):
            self._take(whole)
        kind, role = _KINDS.get(name), self._role_of(path, False)
        if not (kind and role):
            return None
        logical = schema.get("logicalType", "")
        scale = next((us for end, us in _MICROSECONDS.items() if logical.endswith(end)), 0)
        is_a_number = kind != SIZED_TEXT and (not logical or (scale and role is Role.TIME))
        return (
            Slot(start, self._at, kind, role, scale) if is_a_number or role is Role.UNREAD else None
        )

    def _whole(self) -> int:
        bits, self._at = varint(self._payload, self._at)
        return bits >> 1 ^ -(bits & 1)

    def _take(self, size: int) -> bytes:
        if not 0 <= size <= len(self._payload) - self._at:
            raise IndexError
        self._at += size
        return self._payload[self._at - size : self._at]
