"""Kafka Connect's decimals, which JSON holds as base64 of an integer, scaled by the schema."""

import base64
import math
from collections.abc import Callable
from typing import Any

_DECIMAL = "org.apache.kafka.connect.data.Decimal"
_LONGEST_DECIMAL = 128


def decimal(unscaled: bytes, scale: int) -> float:
    if len(unscaled) > _LONGEST_DECIMAL:
        return math.nan
    return float(f"{int.from_bytes(unscaled, signed=True)}e{-scale}")


def variable_scale_decimal(node: Any) -> Any:
    """Debezium's `{scale, value}`, for a column of no fixed scale. All else is left as it is."""
    if type(node) is dict and node.keys() == {"scale", "value"} and type(node["scale"]) is int:
        number = _decoded(node["value"], node["scale"])
        return node if number is node["value"] else number
    return node


def with_inline_decimals(document: Any) -> Any:
    """For JsonConverter's `{schema, payload}`."""
    if type(document) is dict and document.keys() == {"schema", "payload"}:
        return document | {"payload": _by_connect_schema(document["payload"], document["schema"])}
    return document


def _by_connect_schema(node: Any, schema: Any) -> Any:
    match node, schema:
        case str(), {"name": name, "parameters": {"scale": scale}} if name == _DECIMAL:
            return _decoded(node, scale)
        case dict(), {"fields": list(fields)}:
            schemas = {str(one.get("field")): one for one in fields if type(one) is dict}
            return {key: _by_connect_schema(node[key], schemas.get(key)) for key in node}
        case dict(), {"values": values}:
            return {key: _by_connect_schema(node[key], values) for key in node}
        case list(), {"items": items}:
            return [_by_connect_schema(item, items) for item in node]
    return node


def with_decimals(node: Any, schema: Any, choices: Callable[[Any], list[Any]]) -> Any:
    """By a JSON Schema. `choices` lists what a part of it may be, past unions and references."""
    if not isinstance(node, str | dict | list):
        return node
    for choice in choices(schema):
        match node, choice:
            case str(), {"title": name, "connect.parameters": {"scale": scale}} if name == _DECIMAL:
                return _decoded(node, scale)
            case dict(), {"properties": dict(fields)}:
                return {key: with_decimals(node[key], fields.get(key), choices) for key in node}
            case list(), {"items": items}:
                return [with_decimals(item, items, choices) for item in node]
    return node


def _decoded(content: Any, scale: Any) -> Any:
    try:
        unscaled = content if type(content) is bytes else base64.b64decode(content, validate=True)
        return decimal(unscaled, int(scale))
    except (TypeError, ValueError, OverflowError):
        return content
