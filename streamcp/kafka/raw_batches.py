"""The fast path: Kafka's record batches, split into columns by compiled code.

kafka-python spends more on building an object per record than streamcp does on all the rest, and
has no public way to get at the batches. So this file, and no other, replaces a private part of
its consumer. The layout is "Record Batch" in Kafka's documentation, magic 2.
"""

import logging
import struct
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple, overload

import google_crc32c
import numpy as np
from kafka import IsolationLevel, KafkaConsumer, TopicPartition, codec
from kafka.consumer import fetcher
from kafka.errors import CorruptRecordError, UnsupportedCodecError
from kafka.record import MemoryRecords, MemoryRecordsBuilder
from kafka.record.util import decode_varint
from numpy.typing import NDArray

from streamcp.compiled import entry_point, kernel
from streamcp.kafka.records import microseconds
from streamcp.readings import Ints, Records

log = logging.getLogger(__name__)

Bytes = NDArray[np.uint8]

_HEADER = struct.Struct(">qiibIhiqqq6xi")
_LENGTH_FROM, _MAGIC_AT, _CHECKED_FROM = 12, 16, 21
_CODEC, _LOG_APPEND_TIME, _TRANSACTIONAL, _CONTROL = 0x07, 0x08, 0x10, 0x20
_CODECS = {1: "gzip", 2: "snappy", 3: "lz4", 4: "zstd"}
_SMALLEST_RECORD = 7
# These two bound a poll's memory however well the producer's data compresses.
_CHUNK_BYTES = 4 * 2**20
_CHUNKS_PER_POLL = 16

# Rows of the table that `_split` fills, which has a column per record.
_OFFSET, _TIME, _KEY, _KEY_SIZE, _VALUE, _VALUE_SIZE, _HEADERS = range(7)


def read_raw_batches(consumer: KafkaConsumer) -> None:
    """Make `poll` give `Records`, or say that this release of kafka-python does not allow it."""
    try:
        probe()
        consumer._fetcher.PartitionRecords = _reader_class()
    except Exception as error:
        log.warning("cannot read raw batches (%r); using plain poll(), which is slower", error)
    else:
        consumer.config["max_poll_records"] = _CHUNKS_PER_POLL


def probe() -> None:
    """Raise unless a known batch comes through the replaced reader as it should."""
    builder = MemoryRecordsBuilder(magic=2, compression_type=0, batch_size=1000)
    for value in (b"skipped", b"wanted"):
        builder.append(1, None, value)
    builder.close()
    fetched = MemoryRecords(builder.buffer())
    committed = IsolationLevel.READ_COMMITTED
    reader = _reader_class()(1, TopicPartition("probe", 0), fetched, isolation_level=committed)
    (records,) = reader.take()
    if list(records.values) != [b"wanted"] or reader.next_fetch_offset != 2 or reader:
        raise ValueError("a known batch was misread")


@cache
def _reader_class() -> Any:
    class RawReader(fetcher.Fetcher.PartitionRecords):  # type: ignore[misc]
        """Unpacks one partition's part of a fetch response."""

        def _maybe_skip_record(self, record: Any) -> bool:
            return type(record) is not Records and super()._maybe_skip_record(record)

        def _unpack_records(self, partition: Any, fetched: Any, *unused: Any) -> Iterator[Any]:
            data = bytes(fetched._buffer)
            if len(data) > _MAGIC_AT and data[_MAGIC_AT] < 2:  # written before Kafka 0.11
                yield from super()._unpack_records(partition, fetched, *unused)
                return
            aborted = [(t.first_offset, t.producer_id) for t in self.aborted_transactions]
            for chunk in unpack(data, self.fetch_offset, aborted):
                self.next_fetch_offset, self.leader_epoch = chunk.next_offset, chunk.leader_epoch
                if len(chunk.records):
                    yield chunk.records
            self.bytes_read = len(data)  # sends the partition to the back of the queue
            self.drain()

    return RawReader


class Chunk(NamedTuple):
    records: Records
    next_offset: int
    leader_epoch: int


class _Batch(NamedTuple):
    base_offset: int
    length: int
    leader_epoch: int
    magic: int
    checksum: int
    attributes: int
    last_offset_delta: int
    base_time: int
    max_time: int
    producer: int
    size: int


def unpack(data: bytes, first_offset: int, aborted: Sequence[tuple[int, int]]) -> Iterator[Chunk]:
    """The committed records from `first_offset` on.

    `aborted` has the first offset and the producer of each aborted transaction in `data`.
    """
    upcoming = sorted(aborted, reverse=True)
    aborting: set[int] = set()
    kept: list[tuple[_Batch, bytes]] = []
    kept_bytes, batch = 0, None
    for batch, body in _batches(data):
        if kept_bytes >= _CHUNK_BYTES:
            yield Chunk(_columns(kept, first_offset), batch.base_offset, kept[-1][0].leader_epoch)
            kept, kept_bytes = [], 0
        while upcoming and upcoming[-1][0] <= batch.base_offset + batch.last_offset_delta:
            aborting.add(upcoming.pop()[1])
        if batch.attributes & _CONTROL:  # ends the producer's transaction
            aborting.discard(batch.producer)
        elif not (batch.attributes & _TRANSACTIONAL and batch.producer in aborting):
            kept.append((batch, _decompressed(batch, body)))
            kept_bytes += len(kept[-1][1])
    if batch:
        # Compaction may have removed the batch's last records, or all of them.
        next_offset = batch.base_offset + batch.last_offset_delta + 1
        yield Chunk(_columns(kept, first_offset), next_offset, batch.leader_epoch)


def _batches(data: bytes) -> Iterator[tuple[_Batch, bytes]]:
    start = 0
    while start + _HEADER.size <= len(data):
        batch = _Batch._make(_HEADER.unpack_from(data, start))
        end = start + _LENGTH_FROM + batch.length
        if end > len(data) or (start and batch.magic < 2):
            return  # brokers cut the last batch short; the next fetch starts with it
        checksum = google_crc32c.value(data[start + _CHECKED_FROM : end])
        if batch.magic != 2 or end < start + _HEADER.size or checksum != batch.checksum:
            raise _corrupt(batch)
        yield batch, data[start + _HEADER.size : end]
        start = end


def _decompressed(batch: _Batch, body: bytes) -> bytes:
    if compression := batch.attributes & _CODEC:
        name = _CODECS.get(compression)
        if name is None or not getattr(codec, f"has_{name}")():
            raise UnsupportedCodecError(f"no library for compression type {name or compression}")
        try:
            body = getattr(codec, f"{name}_decode")(body)
        except Exception as error:  # each library has errors of its own
            raise _corrupt(batch) from error
    if not 0 <= batch.size * _SMALLEST_RECORD <= len(body):
        raise _corrupt(batch)
    return body


def _corrupt(batch: _Batch) -> Exception:
    error: Exception = CorruptRecordError(f"the batch at offset {batch.base_offset} is corrupt")
    return error


def _columns(kept: Sequence[tuple[_Batch, bytes]], first_offset: int) -> Records:
    data = b"".join([body for _, body in kept])
    layout = [
        (len(body), batch.size, batch.base_offset, batch.max_time, 0)
        if batch.attributes & _LOG_APPEND_TIME
        else (len(body), batch.size, batch.base_offset, batch.base_time, 1)
        for batch, body in kept
    ]
    table = np.empty((_HEADERS + 1, sum(batch.size for batch, _ in kept)), np.int64)
    sound = _split(np.frombuffer(data, np.uint8), np.array(layout, np.int64).reshape(-1, 5), table)
    if sound < len(kept):
        raise _corrupt(kept[sound][0])
    table = table[:, np.searchsorted(table[_OFFSET], first_offset) :]
    return Records(
        keys=Slices(data, table[_KEY], table[_KEY_SIZE]),
        values=Slices(data, table[_VALUE], table[_VALUE_SIZE]),
        offsets=table[_OFFSET],
        times=microseconds(table[_TIME]),
        headers=_Headers(data, table[_HEADERS]),
    )


# Each reader below takes a position and returns the next. Any position past `end` means that the
# data is malformed, and stays past it, so one comparison at the end of a record checks it all.


@kernel
def _varint(data: Bytes, at: int, end: int) -> tuple[int, int]:
    bits = 0
    for shift in range(0, 70, 7):
        if at >= end or (shift == 63 and data[at] > 1):
            break
        byte = np.int64(data[at])
        at += 1
        bits |= (byte & 0x7F) << shift  # type: ignore[assignment]
        if byte < 0x80:
            return ((bits >> 1) & (2**63 - 1)) ^ -(bits & 1), at
    return 0, end + 1


@kernel
def _field(data: Bytes, at: int, end: int) -> tuple[int, int, int]:
    """The start and size of a run of bytes, the size being -1 for null."""
    size, at = _varint(data, at, end)
    if size < -1 or size > end - at:
        return 0, -1, end + 1
    return at, size, at + max(size, 0)


@kernel
def _skip_headers(data: Bytes, at: int, end: int) -> int:
    count, at = _varint(data, at, end)
    if count < 0 or count > end - at:
        return end + 1
    for _ in range(count):
        _, name_size, at = _field(data, at, end)
        if name_size < 0:
            return end + 1
        _, _, at = _field(data, at, end)
    return at


@kernel
def _record(data: Bytes, at: int, end: int, table: Ints, column: int) -> int:
    start, size, stop = _field(data, at, end)
    if size < 1:
        return end + 1
    table[_TIME, column], at = _varint(data, start + 1, stop)  # past the unused attributes
    table[_OFFSET, column], at = _varint(data, at, stop)
    table[_KEY, column], table[_KEY_SIZE, column], at = _field(data, at, stop)
    table[_VALUE, column], table[_VALUE_SIZE, column], at = _field(data, at, stop)
    table[_HEADERS, column] = at if at + 1 < stop else -1
    return stop if _skip_headers(data, at, stop) == stop else end + 1


@entry_point
def _split(data: Bytes, layout: Ints, table: Ints) -> int:
    """Fill in `table`, and return how many batches were sound before one was not."""
    at = column = 0
    for batch in range(len(layout)):
        size, records, base_offset, base_time, has_own_times = layout[batch]
        end = at + size
        for _ in range(records):
            at = _record(data, at, end, table, column)
            table[_OFFSET, column] += base_offset
            table[_TIME, column] = base_time + has_own_times * table[_TIME, column]
            column += 1
        if at != end:
            return batch
    return len(layout)


class Slices(Sequence[bytes | None]):
    """Keys or values, cut from `data` only when asked for. A size of -1 stands for None."""

    def __init__(self, data: bytes, starts: Ints, sizes: Ints) -> None:
        self.data, self.starts, self.sizes = data, starts, sizes

    def __len__(self) -> int:
        return len(self.starts)

    @overload
    def __getitem__(self, index: int) -> bytes | None: ...
    @overload
    def __getitem__(self, index: slice) -> "Slices": ...
    def __getitem__(self, index: int | slice) -> "bytes | Slices | None":
        if isinstance(index, slice):
            return Slices(self.data, self.starts[index], self.sizes[index])
        start, size = self.starts.item(index), self.sizes.item(index)
        return None if size < 0 else self.data[start : start + size]

    def __iter__(self) -> Iterator[bytes | None]:
        data = self.data
        bounds = zip(self.starts.tolist(), (self.starts + self.sizes).tolist(), strict=True)
        return iter([data[start:end] if start <= end else None for start, end in bounds])


class _Headers(Mapping[int, Sequence[tuple[str, bytes | None]]]):
    """Parsed only when asked for, since few formats look at them."""

    def __init__(self, data: bytes, starts: Ints) -> None:
        self._data, self._starts = data, starts

    def __len__(self) -> int:
        return int(np.count_nonzero(self._starts >= 0))

    def __iter__(self) -> Iterator[int]:
        return iter(np.flatnonzero(self._starts >= 0).tolist())

    def __getitem__(self, position: int) -> Sequence[tuple[str, bytes | None]]:
        if (at := self._starts.item(position)) < 0:
            raise KeyError(position)
        count, at = decode_varint(self._data, at)
        fields: list[Any] = []
        for _ in range(2 * count):
            size, at = decode_varint(self._data, at)
            fields.append(None if size < 0 else self._data[at : at + size])
            at += max(size, 0)
        pairs = zip(fields[::2], fields[1::2], strict=True)
        return [(name.decode(errors="replace"), value) for name, value in pairs]
