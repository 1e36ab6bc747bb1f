"""Messages as Schema Registry clients frame them: a schema's id or GUID, then the datum."""

from abc import abstractmethod
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, ClassVar

from streamcp.formats.fields.documents import convert
from streamcp.formats.fields.json_slots import Path
from streamcp.formats.fields.paths import PathReader
from streamcp.formats.fields.slots import Role
from streamcp.formats.message import (
    BadMessageError,
    Message,
    Reading,
    SchemaId,
    as_text,
    quote,
    unframe,
)
from streamcp.formats.options import FormatOptions, MessageLimits
from streamcp.formats.parsers.base import Parser
from streamcp.formats.parsers.native import NativeParser, entry_role
from streamcp.formats.parsers.registry import Registered, RegistryClient
from streamcp.readings import Records

_CACHED_SCHEMAS = 1024


class FramedParser(Parser):
    """A format that turns a datum into a document, which is then read as JSON would be."""

    schema_type: ClassVar[str]  # as the registry spells it
    title: ClassVar[str]

    def __init__(self, options: FormatOptions, limits: MessageLimits) -> None:
        super().__init__(options, limits)
        self._registry = RegistryClient(options.registry) if options.registry else None
        self._cached_schema = lru_cache(_CACHED_SCHEMAS)(self._load)
        self._refusals: dict[tuple[SchemaId, str], BadMessageError] = {}
        self._paths = PathReader(options.paths, self.where, self.time_of) if options.paths else None
        self._native = NativeParser(options, limits)
        self.role_of = lru_cache(1024)(self._role_of)

    @abstractmethod
    def compile(self, schema: Registered, references: dict[str, Registered]) -> Any:
        """What `read` needs of a schema. Each reference comes after those that it refers to."""

    @abstractmethod
    def read(self, datum: bytes, schema: Any) -> object: ...

    def start_batch(self) -> None:
        self._refusals.clear()  # an id that is unknown now may be registered later

    def parse(self, message: Message) -> Iterator[Reading]:
        frame = unframe(message.value, message.header("__value_schema_id"))
        if frame is None:
            detail = f"no Schema Registry id at the start of {quote(message.value)}"
            raise BadMessageError("malformed", detail)
        return self.readings_in(self.read(frame.datum, self.schema(frame.id, "value")), message)

    def with_telling_headers(self, records: Records) -> list[int]:
        pairs = records.headers.items()
        return [at for at, own in pairs if any(name.endswith("_schema_id") for name, _ in own)]

    def _role_of(self, path: Path, root_is_list: bool) -> Role | None:
        if self._paths:
            return self._paths.role_of(path, root_is_list)
        return None if self.where.reads(path) else entry_role(path[root_is_list:] or ("stream",))

    def readings_in(self, document: object, message: Message) -> Iterator[Reading]:
        if self._paths:
            is_named = self.options.paths and self.options.paths.stream
            return self._paths.read(document, message if is_named else self._with_text_key(message))
        entries = convert(self._native.select(document), NativeParser.shape)
        is_named = getattr(entries, "stream", None)
        return self._native.parse_document(
            entries, message if is_named else self._with_text_key(message)
        )

    def schema(self, schema_id: SchemaId, side: str) -> Any:
        if (schema_id, side) not in self._refusals:
            try:
                return self._cached_schema(schema_id, side)
            except BadMessageError as refusal:
                self._refusals[schema_id, side] = refusal
        raise self._refusals[schema_id, side].with_traceback(None)

    def _load(self, schema_id: SchemaId, side: str) -> Any:
        assert self._registry
        subject = self.topic and f"{self.topic}-{side}"
        schema, references = self._registry.fetch(schema_id, subject)
        if schema.schema_type != self.schema_type:
            detail = f"the message's schema is {quote(schema.schema_type)}, not {self.title}"
            raise BadMessageError("unknown_schema", detail)
        return self.compile(schema, references)

    def _with_text_key(self, message: Message) -> Message:
        """A key with a schema names the stream by its fields, joined by `/`."""
        frame = unframe(message.key or b"", message.header("__key_schema_id"))
        if frame is None:
            return message
        try:
            key = self.read(frame.datum, self._registry and self.schema(frame.id, "key"))
        except BadMessageError:
            if self._registry:
                raise
            return message  # with no registry to say so, it may not be a frame at all
        return message._replace(key="/".join(_texts_in(key)).encode())


def _texts_in(node: object) -> Iterator[str]:
    if isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            yield from _texts_in(child)
    elif node is not None:
        yield node.hex() if isinstance(node, bytes) else as_text(node)
