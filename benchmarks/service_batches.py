"""A producer that takes next to no CPU, since its record batches are made beforehand.

librdkafka under Python takes as much CPU for a message as a worker does. Where the two share a few
cores, a worker at half its full load then has no time to spare.
"""

import socket
import struct
import time
import zlib

import google_crc32c
from kafka.record import MemoryRecordsBuilder

_CHECKSUM_AT, _CHECKED_FROM, _TIMES_AT = 17, 21, 27
_PRODUCE, _VERSION, _NULL, _NO_ACKS, _TIMEOUT_MS = 0, 3, -1, 0, 30_000


def as_batches(messages, partitions):
    """A record batch for each partition that gets any, by librdkafka's hash of the keys."""
    builders = {}
    for key, value in messages:
        if (partition := zlib.crc32(key) % partitions) not in builders:
            builders[partition] = MemoryRecordsBuilder(2, compression_type=0, batch_size=2**20)
        builders[partition].append(0, key, value)
    for builder in builders.values():
        builder.close()
    return {partition: bytes(builder.buffer()) for partition, builder in builders.items()}


class BatchSender:
    """Like `Sender`, for a single broker. A refused batch shows as a count that falls short."""

    def __init__(self, harness):
        host, port = harness.kafka.bootstrap_servers[0].rsplit(":", 1)
        self._socket = socket.create_connection((host, int(port)))
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        topic = harness.topic.encode()
        header = struct.pack(">hhih", _PRODUCE, _VERSION, 0, _NULL)
        settings = struct.pack(">hhiih", _NULL, _NO_ACKS, _TIMEOUT_MS, 1, len(topic))
        self._start = header + settings + topic

    def send(self, batches):
        now = round(1000 * time.time())
        parts = [self._start, struct.pack(">i", len(batches))]
        for partition, made in batches.items():
            batch = bytearray(made)
            struct.pack_into(">qq", batch, _TIMES_AT, now, now)
            checksum = google_crc32c.value(bytes(batch[_CHECKED_FROM:]))
            struct.pack_into(">I", batch, _CHECKSUM_AT, checksum)
            parts += struct.pack(">ii", partition, len(batch)), batch
        request = b"".join(parts)
        self._socket.sendall(struct.pack(">i", len(request)) + request)

    def flush(self):
        """Nothing is held back."""

    def close(self):
        self._socket.shutdown(socket.SHUT_WR)
        self._socket.recv(1)  # the broker hangs up once it has read all
        self._socket.close()
