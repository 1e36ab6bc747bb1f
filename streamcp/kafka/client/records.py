"""Polling a consumer for columns of records."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple, Self

import numpy as np
from kafka import KafkaConsumer, TopicPartition
from kafka.errors import LogTruncationError, OffsetOutOfRangeError

from streamcp.formats.decoder import Decoder
from streamcp.formats.parsers.base import Decoded
from streamcp.formats.slices import Slices
from streamcp.readings import LATEST_TIME, NO_TIME, Ints, Records, Reject

Batch = tuple[TopicPartition, Records]


@dataclass(frozen=True, slots=True)
class Oversized(Records):
    """Stands for a batch that is too large to open. To a decoder it is one tombstone."""

    batch: bytes = b""  # as Kafka stores it
    first_offset: int = 0
    detail: str = ""

    @classmethod
    def of(cls, batch: bytes, offsets: range, limit: int) -> Self:
        detail = (
            f"the batch at offsets {offsets.start} to {offsets.stop - 1} expands past "
            f"kafka.max_batch_bytes ({limit})"
        )
        last, time = np.array([offsets.stop - 1]), np.array([NO_TIME])
        return cls([None], [None], last, time, {}, batch, offsets.start, detail)


class Received(NamedTuple):
    """A message and its place, for a dead letter."""

    source: TopicPartition
    offset: int
    key: bytes | None = None
    value: bytes | None = None


def received_at(source: TopicPartition, records: Records, position: int) -> Received:
    if isinstance(records, Oversized):
        return Received(source, records.first_offset, None, records.batch)
    offset = records.offsets.item(position)
    return Received(source, offset, records.keys[position], records.values[position])


def decode(decoder: Decoder, records: Records) -> Decoded:
    decoded = decoder.decode(records)
    if isinstance(records, Oversized):
        return Decoded(decoded.readings, [Reject(0, "too_large", records.detail)])
    return decoded


def payload_bytes(records: Records) -> int:
    return sum(
        int(column.sizes.clip(0).sum())
        if isinstance(column, Slices)
        else sum(len(item or b"") for item in column)
        for column in (records.keys, records.values)
    )


def poll(consumer: KafkaConsumer, seconds: float) -> list[Batch]:
    """The next records, in order within each partition. No batch is empty."""
    polled = consumer.poll(timeout_ms=seconds * 1000)
    return [(key, records) for key, items in polled.items() for records in _gathered(items)]


def poll_in_range(
    consumer: KafkaConsumer, seconds: float
) -> tuple[list[Batch], set[TopicPartition]]:
    """The next records, or else the partitions that no longer have the consumer's position."""
    try:
        return poll(consumer, seconds), set()
    except OffsetOutOfRangeError as error:
        return [], set(error.args[0])
    except LogTruncationError as error:
        return [], set(error.divergent_offsets)


def _gathered(items: Sequence[Any]) -> Iterator[Records]:
    """A consumer that reads raw batches gives `Records`; otherwise it gives one object a record."""
    for kind, run in groupby(items, type):
        alike = list(run)
        yield from alike if issubclass(kind, Records) else [_columns(alike)]


def _columns(items: Sequence[Any]) -> Records:
    timestamps = [-1 if item.timestamp is None else item.timestamp for item in items]
    return Records(
        keys=[item.key for item in items],
        values=[item.value for item in items],
        offsets=np.array([item.offset for item in items], np.int64),
        times=microseconds(np.array(timestamps, np.int64)),
        headers={position: item.headers for position, item in enumerate(items) if item.headers},
    )


def microseconds(timestamps: Ints) -> Ints:
    """Producers may put any number of milliseconds in a record's timestamp, or -1 for none."""
    is_time = (timestamps >= 0) & (timestamps <= LATEST_TIME // 1000)
    return np.where(is_time, timestamps * 1000, NO_TIME)


def split_at(records: Records, offset: int) -> list[Records]:
    """The records before `offset` and those from it on, leaving out an empty part."""
    cut = int(np.searchsorted(records.offsets, offset))
    if cut in (0, len(records)):
        return [records]
    return [_part(records, slice(0, cut)), _part(records, slice(cut, len(records)))]


def _part(records: Records, part: slice) -> Records:
    inside = range(part.start, part.stop)
    headers = {at - part.start: records.headers[at] for at in records.headers if at in inside}
    keys, values = records.keys[part], records.values[part]
    return Records(keys, values, records.offsets[part], records.times[part], headers)
