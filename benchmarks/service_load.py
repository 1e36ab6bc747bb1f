"""The fleet that the service benchmarks send, and the harness that they run in."""

import tempfile
from contextlib import contextmanager
from pathlib import Path

import confluent_kafka
import msgspec
import numpy as np

from benchmarks.signals import Mix
from tests.support.harness import Harness

PARTITIONS = 4
START = 1_766_000_000
READINGS_PER_CHANGE = 1000


class Plant:
    """Gaussian noise; each stream steps by 5 noise units every 1,000 readings."""

    def __init__(self, streams):
        self.names = [f"pump-{number}/temp" for number in range(streams)]
        self._keys = [name.encode() for name in self.names]
        self._random = np.random.default_rng(0)
        self._onsets = 100 + self._random.integers(READINGS_PER_CHANGE, size=streams)

    def messages(self, first, stop, per_message=1):
        """Keys and values, every stream's first message and then every stream's second."""
        for begin in range(first, stop, per_message):
            index = np.arange(begin, begin + per_message)
            values, times = self._values(index), (START + index).tolist()
            for name, key, row in zip(self.names, self._keys, values.tolist(), strict=True):
                if per_message == 1:
                    body = {"stream": name, "timestamp": times[0], "value": row[0]}
                else:
                    body = {"stream": name, "timestamps": times, "values": row}
                yield key, msgspec.json.encode(body)

    def _values(self, index):
        steps = np.maximum(0, (index - self._onsets[:, None]) // READINGS_PER_CHANGE + 1)
        return (70 + 5 * (steps % 2) + self._random.normal(size=steps.shape)).round(2)


class MixedPlant(Plant):
    """White, smooth, cyclic and coarse streams in equal numbers."""

    def __init__(self, streams):
        super().__init__(streams)
        self._mix = Mix(streams)

    def _values(self, index):
        return self._mix.values(index)


class Sender:
    """librdkafka, since kafka-python's producer is too slow to load a worker."""

    def __init__(self, harness):
        self._topic = harness.topic
        self._producer = confluent_kafka.Producer(
            {"bootstrap.servers": harness.kafka.bootstrap_servers[0], "enable.idempotence": True}
        )

    def send(self, messages):
        for key, value in messages:
            while True:
                try:
                    self._producer.produce(self._topic, value, key)
                    break
                except BufferError:
                    self._producer.poll(0.05)
        self._producer.poll(0)
        return self

    def flush(self):
        self._producer.flush()

    close = flush


@contextmanager
def stage(broker):
    """A harness with default settings, whose topics are deleted afterwards."""
    with (
        tempfile.TemporaryDirectory() as folder,
        Harness(broker.bootstrap, Path(folder), PARTITIONS, options={}) as harness,
    ):
        try:
            yield harness
        finally:
            for worker in harness.workers:
                worker.kill()
            harness.admin.delete_topics([t for t in harness.cluster.topics() if harness.group in t])
