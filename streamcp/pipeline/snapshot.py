"""The records of a snapshot.

A key is `p` for the partition's record, or `s` and a name for a stream's. A value is

    "SCP" | CRC-32 of the key and all that follows | version, 2 bytes | body

with numbers big-endian. Every version must keep that envelope, so that a newer record can be
told from a damaged one. The body is MessagePack: bare in format 1, in a Zstandard frame since.
"""

import zlib
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import msgspec
import zstandard

from streamcp.errors import UserError
from streamcp.events import Severity
from streamcp.formats.writers import Writers
from streamcp.kinds import Watched
from streamcp.text import quoted

VERSION = 4
PARTITION_KEY = b"p"

_STREAM_PREFIX = b"s"
_MAGIC = b"SCP"
_CHECKED_FROM = len(_MAGIC) + 4
_ZSTD_LEVEL = 1


class SnapshotError(UserError):
    """A snapshot is damaged, incomplete or from a newer release."""


class NewerSnapshotError(SnapshotError):
    """It is sound, but only a newer release can read it."""


class LastPage(NamedTuple):
    """Of an open problem."""

    severity: Severity
    score: float = 1
    began: float | None = None  # epoch seconds


class StreamRecord(msgspec.Struct, array_like=True):
    labels: dict[str, str]  # its own, without a rule's
    serial: int  # of its last reading, among all the partition's readings
    record_time: int  # of that reading
    state: bytes
    open_alerts: dict[str, dict[str, str]] = {}  # the labels that each was raised with, by id
    silence: dict[str, int] = {}  # by the field names in silence.py; empty unless watched
    totals: tuple[float, float] | None = None  # of a cumulative metric: see formats.totals
    open_problems: dict[str, dict[str, str]] = {}  # as `open_alerts`
    writers: Writers | None = None
    silence_event: str | None = None  # the id of the one that opened its open silence problem
    pages: dict[Watched, LastPage] = {}


class PartitionRecord(msgspec.Struct):
    policy: dict[str, Any]
    serial: int  # of the next reading
    ceiling: int
    clock: list[tuple[int, int]]
    bookmark: bytes  # JSON
    # These two show whether the stream records are the very ones that were written with this one.
    streams: int
    serial_sum: int
    silence: dict[str, int] = {}  # the partition's clock, by the field names in silence.py


Record = TypeVar("Record", StreamRecord, PartitionRecord)


def key_of(name: str) -> bytes:
    return _STREAM_PREFIX + name.encode()


def name_in(key: bytes) -> str:
    return key.removeprefix(_STREAM_PREFIX).decode(errors="replace")


def seal_all(
    records: deque[tuple[bytes, StreamRecord | PartitionRecord | None]],
) -> Iterator[tuple[bytes, bytes | None]]:
    """Each record is let go once it is sealed. None stays None, which deletes a key."""
    compress = zstandard.ZstdCompressor(_ZSTD_LEVEL).compress
    while records:
        key, record = records.popleft()
        yield key, None if record is None else seal(key, record, compress)


def seal(
    key: bytes,
    record: StreamRecord | PartitionRecord,
    compress: Callable[[bytes], bytes] = zstandard.compress,
) -> bytes:
    checked = VERSION.to_bytes(2) + compress(msgspec.msgpack.encode(record))
    return _MAGIC + _checksum(key, checked) + checked


def unseal(key: bytes, value: bytes, kind: type[Record]) -> Record:
    checked = value[_CHECKED_FROM:]
    if value[:_CHECKED_FROM] != _MAGIC + _checksum(key, checked):
        raise damaged(key, "its checksum is wrong")
    if (version := int.from_bytes(checked[:2])) > VERSION:
        raise NewerSnapshotError(
            f"the snapshot is from a newer release of streamcp: it has format {version}, "
            f"and this release reads up to {VERSION}"
        )
    try:
        body = checked[2:] if version == 1 else zstandard.decompress(checked[2:])
        return msgspec.msgpack.decode(body, type=kind)
    except (msgspec.DecodeError, zstandard.ZstdError) as error:
        raise damaged(key, str(error)) from None


def damaged(key: bytes, cause: str) -> SnapshotError:
    owner = "the partition" if key == PARTITION_KEY else f"stream {quoted(name_in(key))}"
    return SnapshotError(f"the snapshot of {owner} is damaged: {cause}")


def _checksum(key: bytes, checked: bytes) -> bytes:
    return zlib.crc32(checked, zlib.crc32(key)).to_bytes(4)
