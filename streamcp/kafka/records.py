"""Polling a consumer for columns of records."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from kafka import KafkaConsumer, TopicPartition

from streamcp.readings import LATEST_TIME, NO_TIME, Ints, Records

Batch = tuple[TopicPartition, Records]


def poll(consumer: KafkaConsumer, seconds: float) -> list[Batch]:
    """The next records, in order within each partition. No batch is empty."""
    polled = consumer.poll(timeout_ms=seconds * 1000)
    return [(key, records) for key, items in polled.items() for records in _gathered(items)]


def _gathered(items: Sequence[Any]) -> Iterator[Records]:
    """A consumer that reads raw batches gives `Records`; otherwise it gives one object a record."""
    for kind, run in groupby(items, type):
        alike = list(run)
        yield from alike if kind is Records else [_columns(alike)]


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
