"""JSON of any shape, read by field paths. It may be framed with a JSON Schema's id."""

import json
from codecs import BOM_UTF8
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from streamcp.formats.fields.connect import with_decimals, with_inline_decimals
from streamcp.formats.fields.documents import items_of, read_json
from streamcp.formats.fields.json_slots import Path, json_slots
from streamcp.formats.fields.slots import CLOCK, TEXT, Listing, Role, Slot
from streamcp.formats.message import BadMessageError, Message, Reading, unframe
from streamcp.formats.parsers.framed import FramedParser
from streamcp.formats.parsers.registry import Registered

_MOST_CHOICES = 64


class JsonParser(FramedParser):
    schema_type, title = "JSON", "JSON Schema"
    has_slots = True
    listing = Listing(b"[", b",", b"]")

    def items(self, payload: bytes) -> list[bytes]:
        return items_of(payload)

    def slots(self, payload: bytes) -> Iterator[Slot]:
        frame = unframe(payload)
        datum = frame.datum if frame else payload
        is_list = datum.removeprefix(BOM_UTF8).lstrip().startswith(b"[")
        # By a schema, a string that looks like a number or a word may be a decimal in base64.
        has_schema = frame or b'"schema"' in datum or b"\\u00" in datum

        def role_of(path: Path) -> Role | None:
            return None if path[0] == "schema" else self.role_of(path, is_list)

        for slot in json_slots(payload, len(payload) - len(datum), role_of):
            is_string = payload[slot.start - 1] == ord('"')
            if not (has_schema and is_string) or slot.kind in (TEXT, CLOCK):
                yield slot

    def parse(self, message: Message) -> Iterator[Reading]:
        frame = unframe(message.value, message.header("__value_schema_id"))
        schema = self.schema(frame.id, "value") if frame and self.options.registry else None
        return self.readings_in(self.read(frame.datum if frame else message.value, schema), message)

    def compile(self, schema: Registered, references: dict[str, Registered]) -> Any:
        """JSON describes itself, so a schema is needed only for the scales of decimals."""
        try:
            root = json.loads(schema.schema)
            files = {name: json.loads(each.schema) for name, each in references.items()}
            for file in (root, *files.values()):
                _link(file, file, files)
        except (ValueError, RecursionError):
            raise BadMessageError("unknown_schema", "the message's schema is not JSON") from None
        return partial(with_decimals, schema=root, choices=_choices)

    def read(self, datum: bytes, schema: Callable[[object], object] | None) -> object:
        document = read_json(datum, Any, self.limits.max_nesting)
        return (schema or with_inline_decimals)(document)


def _link(node: Any, file: Any, files: dict[str, Any]) -> None:
    """Put what each `$ref` points to in its place."""
    if not isinstance(node, dict | list):
        return
    for child in node.values() if isinstance(node, dict) else node:
        _link(child, file, files)
    if isinstance(node, dict) and type(node.get("$ref")) is str:
        name, _, pointer = node["$ref"].partition("#")
        target = files.get(name) if name else file
        for step in pointer.split("/")[1:]:
            target = target.get(step) if isinstance(target, dict) else None
        node["$ref"] = target


def _choices(schema: Any) -> list[Any]:
    choices = [schema]
    for choice in choices:
        if isinstance(choice, dict) and len(choices) < _MOST_CHOICES:  # references may go round
            choices.append(choice.get("$ref"))
            for union in ("oneOf", "anyOf", "allOf"):
                choices += choice[union] if type(choice.get(union)) is list else []
    return choices
