"""A look at the newest messages of a topic that leaves no trace: no group, no offsets."""

import time
from typing import Any

import numpy as np
from kafka import TopicPartition, errors

from streamcp.config.kafka import KafkaConfig
from streamcp.errors import UserError
from streamcp.kafka import clients
from streamcp.readings import NO_TIME, Records

_PATIENCE_SECONDS = 15
_MOST_BYTES = 64 * 2**20


def newest(config: KafkaConfig, topic: str, partitions: int, messages: int) -> list[Records]:
    """About that many committed messages, in equal shares, as one batch for each partition."""
    consumer = clients.consumer(config)
    try:
        found = _read(consumer, [TopicPartition(topic, n) for n in range(partitions)], messages)
    except errors.TopicAuthorizationFailedError:
        raise UserError(f"not allowed to read {topic}; see docs/security.md for the ACLs") from None
    except errors.KafkaError as error:
        raise UserError(f"cannot read topic {topic}: {error}") from None
    finally:
        consumer.close()
    return [_as_columns(records) for records in found]


def _read(consumer: Any, partitions: list[TopicPartition], messages: int) -> list[list[Any]]:
    consumer.assign(partitions)
    patience_ms = _PATIENCE_SECONDS * 1000
    firsts = consumer.beginning_offsets(partitions, timeout_ms=patience_ms)
    ends = consumer.end_offsets(partitions, timeout_ms=patience_ms)
    unread = {partition for partition in partitions if firsts[partition] < ends[partition]}
    for partition in partitions:
        share = -(-messages // max(len(unread), 1))
        consumer.seek(partition, max(firsts[partition], ends[partition] - share))

    found: dict[TopicPartition, list[Any]] = {partition: [] for partition in partitions}
    size, deadline = 0, time.monotonic() + _PATIENCE_SECONDS
    while unread and size < _MOST_BYTES:
        if time.monotonic() > deadline:
            if size:
                break
            raise errors.KafkaTimeoutError(f"no message came within {_PATIENCE_SECONDS} s")
        for partition, records in consumer.poll(timeout_ms=200).items():
            wanted = [record for record in records if record.offset < ends[partition]]
            found[partition] += wanted
            size += sum(len(record.value or b"") for record in wanted)
        # By position, since the last offset may be a transaction's marker.
        unread = {each for each in unread if consumer.position(each) < ends[each]}
        consumer.pause(*found.keys() - unread)
    return list(found.values())


def _as_columns(records: list[Any]) -> Records:
    times = [r.timestamp * 1000 if 0 <= r.timestamp < 2**53 else NO_TIME for r in records]
    return Records(
        keys=[record.key for record in records],
        values=[record.value for record in records],
        offsets=np.array([record.offset for record in records], np.int64),
        times=np.array(times, np.int64),
        headers={n: record.headers for n, record in enumerate(records) if record.headers},
    )
