"""Protobuf with a Schema Registry: the frame, the message type's place in its file, the datum."""

import base64
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from typing import Any

from streamcp.errors import UserError
from streamcp.formats.fields.connect import decimal
from streamcp.formats.fields.documents import too_deep
from streamcp.formats.message import BadMessageError, quote, varint
from streamcp.formats.parsers.framed import FramedParser
from streamcp.formats.parsers.registry import Registered

try:
    from google.protobuf import json_format, message_factory
    from google.protobuf.descriptor_pb2 import FieldDescriptorProto, FileDescriptorProto
    from google.protobuf.descriptor_pool import DescriptorPool
    from google.protobuf.message import DecodeError
except ImportError:
    raise UserError(
        "format protobuf needs an extra: pip install '.[protobuf]' in a clone"
    ) from None

_DECIMAL_FILE = "confluent/type/decimal.proto"
_AS_IN_JSON = ("Timestamp", "Struct", "Value", "ListValue")


class ProtobufParser(FramedParser):
    schema_type, title = "PROTOBUF", "Protobuf"

    def compile(self, schema: Registered, references: dict[str, Registered]) -> Any:
        try:
            pool = _Pool()
            for name, each in [*references.items(), ("streamcp-root.proto", schema)]:
                file = FileDescriptorProto.FromString(base64.b64decode(each.schema))
                file.name = name
                pool.add(file)
            return pool.files[file.name]
        except (DecodeError, TypeError, ValueError) as error:
            detail = f"the message's schema is not valid Protobuf: {quote(str(error))}"
            raise BadMessageError("unknown_schema", detail) from None

    def read(self, datum: bytes, schema: Any) -> object:
        try:
            descriptor, start = _message_type(datum, schema)
            message = message_factory.GetMessageClass(descriptor).FromString(datum[start:])
        except (DecodeError, IndexError, UnicodeError):
            raise BadMessageError("malformed", "the datum does not fit its schema") from None
        return self._document(message, 1)

    def _document(self, message: Any, depth: int) -> object:
        """Unlike Protobuf's own JSON it keeps zeros, which are readings like any other."""
        if depth > self.limits.max_nesting:
            raise too_deep(self.limits.max_nesting)
        descriptor = message.DESCRIPTOR
        if descriptor.file.name == "google/protobuf/wrappers.proto":
            return message.value
        if descriptor.full_name == "google.protobuf.Duration":
            return message.seconds + message.nanos / 1e9
        if descriptor.full_name == "confluent.type.Decimal":
            return decimal(message.value, message.scale)
        if descriptor.file.package == "google.protobuf" and descriptor.name in _AS_IN_JSON:
            with suppress(ValueError, json_format.Error):  # a fault only if the field is read
                return json_format.MessageToDict(message)
        return dict(self._fields(message, depth))

    def _fields(self, message: Any, depth: int) -> Iterator[tuple[str, object]]:
        for field in message.DESCRIPTOR.fields:
            content, kind = getattr(message, field.name), field.message_type
            if kind and kind.GetOptions().map_entry:
                value = kind.fields_by_name["value"]
                keys = sorted(content)  # a map's order differs from one process to the next
                yield field.name, {str(k): self._content(content[k], value, depth) for k in keys}
            elif field.is_repeated:
                yield field.name, [self._content(item, field, depth) for item in content]
            elif not field.has_presence or message.HasField(field.name):
                yield field.name, self._content(content, field, depth)
            elif not field.containing_oneof or len(field.containing_oneof.fields) == 1:
                yield field.name, None

    def _content(self, content: Any, field: Any, depth: int) -> object:
        if field.message_type:
            return self._document(content, depth + 1)
        member = field.enum_type and field.enum_type.values_by_number.get(content)
        return member.name if member else content


def _message_type(datum: bytes, file: Any) -> tuple[Any, int]:
    """A count and that many indexes, all zigzag varints. No indexes stand for the first type."""
    count, at = varint(datum, 0)
    descriptor, choices = None, list(file.message_types_by_name.values())
    for _ in range(count // 2):
        index, at = varint(datum, at)
        descriptor = choices[index // 2]
        choices = descriptor.nested_types
    return descriptor or choices[0], at


class _Pool:
    """Registries leave out the files that their own clients have built in."""

    def __init__(self) -> None:
        self.files: dict[str, Any] = {}
        self._pool = DescriptorPool()

    def add(self, file: FileDescriptorProto) -> None:
        for name in file.dependency:
            if name not in self.files and (known := _built_in(name)):
                self.add(known)
        absent = [name for name in file.dependency if name not in self.files]
        if absent:  # such as google/type/money.proto: their fields cannot be read, the others can
            file.dependency[:] = [name for name in file.dependency if name in self.files]
            del file.public_dependency[:]
            packages = tuple(name.rpartition("/")[0].replace("/", ".") + "." for name in absent)
            self._as_bytes(file.message_type, packages)
        self._pool.AddSerializedFile(file.SerializeToString())
        self.files[file.name] = self._pool.FindFileByName(file.name)

    def _as_bytes(self, messages: Any, packages: tuple[str, ...]) -> None:
        for message in messages:
            self._as_bytes(message.nested_type, packages)
            for field in message.field:
                name = field.type_name.lstrip(".")
                if name.startswith(packages) and not self._has(name):
                    field.ClearField("type_name")
                    field.type = FieldDescriptorProto.TYPE_BYTES

    def _has(self, name: str) -> bool:
        """A file that is present may share its folder with one that is absent."""
        with suppress(KeyError):
            return bool(self._pool.FindFileContainingSymbol(name))
        return False


def _built_in(name: str) -> FileDescriptorProto | None:
    if name == _DECIMAL_FILE:
        file = FileDescriptorProto(name=name, package="confluent.type", syntax="proto3")
        add = file.message_type.add(name="Decimal").field.add
        add(name="value", number=1, type="TYPE_BYTES", label="LABEL_OPTIONAL")
        add(name="scale", number=3, type="TYPE_INT32", label="LABEL_OPTIONAL")
        return file
    stem = name.removeprefix("google/protobuf/").removesuffix(".proto")
    if name.startswith("google/protobuf/") and stem.isidentifier():
        with suppress(ImportError):
            module = import_module(f"google.protobuf.{stem}_pb2")
            return FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)
    return None
