"""Topics, a consumer group and workers that belong to one test."""

import json
import multiprocessing
import os
import random
import re
import signal
import time
import urllib.error
import urllib.request
import uuid
from contextlib import ExitStack, closing

import yaml
from kafka import TopicPartition
from kafka.errors import RetriableError
from kafka.protocol.admin import AlterClientQuotasRequest
from prometheus_client.parser import text_string_to_metric_families

from streamcp.config.kafka import KafkaConfig
from streamcp.kafka.client import clients
from streamcp.kafka.client.cluster import Cluster
from streamcp.kafka.client.offsets import bounds
from tests.support.launcher import launch

PATIENCE = 120  # only a failing test waits this long
QUICK_FAILOVER = {
    "session_timeout_ms": 2000,
    "heartbeat_interval_ms": 100,
    "transaction_timeout_ms": 3000,
    "metadata_max_age_ms": 500,
}

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["tests.support.preload"])


def wait_until(condition, what="the condition", patience=PATIENCE):
    deadline = time.monotonic() + patience
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return result


class Worker:
    """A `streamcp run` process."""

    def __init__(self, argv, environment, log_path, fault, is_hurried=False):
        self._log_path = log_path
        log_path.touch()
        arguments = argv, environment, log_path, fault, is_hurried
        self._process = _FORKS.Process(target=launch, args=arguments)
        self._process.start()
        self.pid = self._process.pid

    @property
    def log(self):
        return self._log_path.read_text()

    @property
    def is_running(self):
        return self._process.is_alive()

    def until(self, condition, what):
        """Wait, and fail at once if the worker exits first."""

        def holds():
            was_running = self.is_running
            result = condition()
            assert result or was_running, f"the worker exited before {what}:\n{self.log}"
            return result

        return wait_until(holds, what)

    def await_log(self, pattern, times=1):
        self.until(lambda: len(re.findall(pattern, self.log)) >= times, f"logging {pattern!r}")

    def await_ready(self):
        self.until(lambda: self.get("/readyz")[0] == 200, "being ready")
        return self

    @property
    def address(self):
        return self.until(lambda: re.search(r"at http://(127.0.0.1:\d+)", self.log), "serving")[1]

    def get(self, path):
        try:
            with urllib.request.urlopen(
                f"http://{self.address}{path}", timeout=PATIENCE
            ) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    def samples(self, name):
        families = text_string_to_metric_families(self.get("/metrics")[1])
        return [s for family in families for s in family.samples if s.name == name]

    def metric(self, name, **labels):
        """The sum over the series that have these labels."""
        return sum(s.value for s in self.samples(name) if labels.items() <= s.labels.items())

    def partitions(self):
        """How many it is reading, without those that it has yet to restore."""
        families = {
            f.name: f.samples for f in text_string_to_metric_families(self.get("/metrics")[1])
        }
        restoring = [s.labels for s in families["streamcp_restoring_since_timestamp_seconds"]]
        return sum(s.labels not in restoring for s in families["streamcp_input_lag_messages"])

    def signal(self, number):
        os.kill(self.pid, number)

    def wait(self):
        self._process.join(PATIENCE)
        return self._process.exitcode

    def stop(self):
        self.signal(signal.SIGTERM)
        assert self.wait() == 0, self.log

    def kill(self):
        self._process.kill()
        self._process.join()


class Harness:
    """As a context manager it kills the workers that are left, and prints their logs.

    With no `options`, workers keep the pace that users get.
    """

    def __init__(self, bootstrap, folder, partitions=4, options=QUICK_FAILOVER, replicas=1):
        self.group = f"test-{uuid.uuid4().hex[:8]}"
        self.topic, self.alerts = f"{self.group}-in", f"{self.group}-alerts"
        self.kafka = KafkaConfig(bootstrap_servers=bootstrap, group=self.group)
        self.dead_letters = self.kafka.dead_letters
        self.state = self.kafka.state_topic(self.topic)
        self.repartitioned = self.kafka.repartition_topic(self.topic)
        self.folder = folder
        self._dice = random.Random(0)
        self.config_path = folder / f"{self.group}.yaml"
        self.workers = []
        self._options = options
        self._stack = ExitStack()
        self.cluster = self._stack.enter_context(Cluster(self.kafka))
        self.admin = self.cluster._admin
        self._producer = self.producer()
        self.cluster.ensure(self.topic, partitions, replicas=replicas)
        self.configure()

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        for number, worker in enumerate(self.workers):
            worker.kill()
            if failure or "PYTEST_CURRENT_TEST" in os.environ:
                print(f"--- worker {number}\n{worker.log}")
        self._stack.close()

    def configure(self, kafka=None, **sections):
        """Write the file that workers read when they start or reload."""
        kafka = {
            "bootstrap_servers": list(self.kafka.bootstrap_servers),
            "group": self.group,
            "alerts_topic": self.alerts,
            **(kafka or {}),
            "options": self._options | (kafka or {}).get("options", {}),
        }
        config = {"kafka": kafka, "inputs": [self.topic], "http": {"port": 0}, **sections}
        self.config_path.write_text(yaml.safe_dump(config))

    def limit_writes(self, bytes_per_second):
        """Give this harness's workers a quota. They must have the group as their `client_id`."""
        entry = AlterClientQuotasRequest.EntryData
        quota = entry(
            entity=[entry.EntityData(entity_type="client-id", entity_name=self.group)],
            ops=[entry.OpData(key="producer_byte_rate", value=bytes_per_second, remove=False)],
        )
        request = AlterClientQuotasRequest(entries=[quota], validate_only=False)
        (response,) = self.cluster.connections.ask([(None, request)], PATIENCE)
        assert not response.entries[0].error_code, response

    def start(self, *flags, fault=None, command="run", **environment):
        argv = [command, "-c", str(self.config_path), *flags]
        log_path = self.folder / f"{self.group}-{len(self.workers)}.log"
        self.workers.append(Worker(argv, environment, log_path, fault, bool(self._options)))
        return self.workers[-1]

    def producer(self, **options):
        options = {"linger_ms": 20, "batch_size": 2**16, "retry_backoff_ms": 20, **options}
        producer = clients.producer(self.kafka, **options)
        self._stack.callback(producer.close, timeout=5)
        return producer

    def send(self, messages, topic=None, producer=None, **record):
        """Send keys and values, and wait until the broker has them."""
        producer = producer or self._producer
        sent = [producer.send(topic or self.topic, value, key, **record) for key, value in messages]
        producer.flush()
        return [receipt.get() for receipt in sent]

    def scatter(self, messages, over, topic=None, producer=None, **record):
        """Send the values with no key, each to any of these partitions."""
        topic, producer = topic or self.topic, producer or self._producer
        sent = [
            producer.send(topic, value, partition=self._dice.choice(over), **record)
            for _, value in messages
        ]
        producer.flush()
        return [receipt.get() for receipt in sent]

    def ends(self, topic=None):
        topic = topic or self.topic
        keys = [TopicPartition(topic, n) for n in range(self.cluster.require(topic).partitions)]

        def look():
            found = bounds(self.cluster, self.cluster.describe_all([topic]), keys)
            return len(found) == len(keys) and {key: found[key].stop for key in keys}

        return wait_until(look, f"the leaders of {topic}")

    def committed(self, group=None):
        group = group or self.group
        try:
            found = self.admin.list_group_offsets(group)[group]
        except RetriableError:  # a broker that has just started, or one that has gone
            self.cluster.connections.cluster._coordinators.clear()
            return {}
        return {key: mark.offset for key, mark in found.items()}

    def catch_up(self, *topics, group=None):
        """Wait until the group has committed everything that is in the input topics."""
        ends = {}

        def is_done():
            # Asked again each time, since a transaction's markers are written after it has ended.
            for topic in topics or [self.topic]:
                ends.update(self.ends(topic))
            was_running = any(worker.is_running for worker in self.workers)
            done = ends.items() <= self.committed(group).items()
            assert done or was_running, "every worker has exited"
            return done

        wait_until(is_done, "the group to catch up")
        kafka = self.kafka.model_copy(update={"group": group or self.group})
        if later := self.cluster.describe_all({kafka.repartition_topic(k.topic) for k in ends}):
            self.catch_up(*later, group=group)

    def await_audit(self):
        """After a partition's first mark, an idle worker commits nothing for a minute."""
        count = self.cluster.require(self.topic).partitions
        records = lambda: self.read(self.kafka.open_topic)  # noqa: E731
        wait_until(lambda: len({r.key for r in records() if b"partition/" in r.key}) == count)

    def read(self, topic, **options):
        """Every committed record, once the transactions that are open have ended."""
        ends, found = self.ends(topic), []
        options = {"fetch_max_wait_ms": 20, "max_poll_records": 10**6, **options}
        with closing(clients.consumer(self.kafka, **options)) as consumer:
            consumer.assign(list(ends))

            def has_read_all():
                while polled := consumer.poll(30):
                    found.extend(record for records in polled.values() for record in records)
                return all(consumer.position(key) >= end for key, end in ends.items())

            wait_until(has_read_all, f"the end of {topic}")
        return found

    def events(self):
        return self._by_stream(self.alerts)

    def problems(self):
        return self._by_stream(self.kafka.problems_topic)

    def output(self):
        return {"events": self.events(), "problems": self.problems()}

    def _by_stream(self, topic):
        """Each stream's messages, in the order in which they were published."""
        by_stream = {}
        for record in self.read(topic):
            by_stream.setdefault(record.key.decode(), []).append(json.loads(record.value))
        return by_stream
