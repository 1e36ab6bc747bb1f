"""A look at the newest messages of a topic that leaves no trace: no group, no offsets."""

import time

from kafka import KafkaConsumer, TopicPartition, errors

from streamcp.config.kafka import KafkaConfig
from streamcp.errors import UserError
from streamcp.kafka import clients
from streamcp.kafka.records import poll
from streamcp.readings import Records

Sample = list[tuple[int, Records]]  # by partition

_PATIENCE_SECONDS = 15
_MOST_BYTES = 64 * 2**20


def newest(config: KafkaConfig, topic: str, partitions: int, messages: int) -> Sample:
    """About that many committed messages, in equal shares from the partitions."""
    consumer = clients.consumer(config, fetch_max_wait_ms=50)
    try:
        return _read(consumer, [TopicPartition(topic, n) for n in range(partitions)], messages)
    except errors.TopicAuthorizationFailedError:
        raise UserError(f"not allowed to read {topic}; see docs/security.md for the ACLs") from None
    except errors.KafkaError as error:
        raise UserError(f"cannot read topic {topic}: {error}") from None
    finally:
        consumer.close()


def _read(consumer: KafkaConsumer, partitions: list[TopicPartition], messages: int) -> Sample:
    consumer.assign(partitions)
    patience_ms = _PATIENCE_SECONDS * 1000
    firsts = consumer.beginning_offsets(partitions, timeout_ms=patience_ms)
    ends = consumer.end_offsets(partitions, timeout_ms=patience_ms)
    unread = {partition for partition in partitions if firsts[partition] < ends[partition]}
    share = -(-messages // max(len(unread), 1))
    for partition in partitions:
        consumer.seek(partition, max(firsts[partition], ends[partition] - share))

    sample: Sample = []
    size, deadline = 0, time.monotonic() + _PATIENCE_SECONDS
    while unread and size < _MOST_BYTES and time.monotonic() < deadline:
        consumer.pause(*set(partitions) - unread)
        for partition, records in poll(consumer, 0.2):
            sample.append((partition.partition, records))
            size += sum(len(value or b"") for value in records.values)
        # By position, since the last offset may be a transaction's marker.
        unread = {each for each in unread if consumer.position(each) < ends[each]}
    if unread and not sample:
        raise errors.KafkaTimeoutError(f"no message came within {_PATIENCE_SECONDS} s")
    return sample
