"""What a cluster's faults cost a worker with default settings: stalls, memory and restores."""

import argparse
import re
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager
from pathlib import Path

from benchmarks.service_load import Plant, Sender
from tests.support.broker import Broker, free_port
from tests.support.broker_relay import Relay
from tests.support.broker_trio import Trio, await_full_strength, coordinator_of
from tests.support.harness import Harness, wait_until

MB = 2**20
KAFKAS_OWN_FAILOVER = {"broker.session.timeout.ms": 9000, "broker.heartbeat.interval.ms": 2000}


@contextmanager
def stage(bootstrap, partitions, replicas=1):
    with (
        tempfile.TemporaryDirectory() as folder,
        Harness(bootstrap, Path(folder), partitions, {}, replicas) as harness,
    ):
        yield harness


@contextmanager
def every(seconds, action):
    done = threading.Event()

    def repeat():
        while not done.wait(seconds):
            action()

    thread = threading.Thread(target=repeat)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def hung_broker():
    """Each of three brokers in turn. A stall lasts until every partition has caught up."""
    with Trio(KAFKAS_OWN_FAILOVER) as trio:
        for node, broker in trio.brokers.items():
            with stage(trio.bootstrap, 6, replicas=3) as harness:
                await_full_strength(harness)
                _hang(harness, node, broker)


def _hang(harness, node, broker):
    worker, plant, sent = harness.start().await_ready(), Plant(60), [0]
    roles = [k.lower() for k in ("GROUP", "TRANSACTION") if coordinator_of(harness, k) == node]
    producer = harness.producer()

    def send():
        for key, value in plant.messages(sent[0], sent[0] + 1):
            producer.send(harness.topic, value, key)
        sent[0] += 1

    def leaders():
        return harness.cluster.require(harness.topic).leaders.values()

    with every(0.2, send):
        time.sleep(3)
        cpu, started = worker.metric("process_cpu_seconds_total"), time.monotonic()
        with broker.frozen():
            wait_until(lambda: node not in leaders())
            failover, wanted = time.monotonic() - started, 60 * sent[0]
            wait_until(
                lambda: worker.metric("streamcp_messages_total") >= wanted or time.sleep(0.2)
            )
            stall = time.monotonic() - started
            cpu = worker.metric("process_cpu_seconds_total") - cpu
    print(
        f"broker {node} hangs (coordinator of: {', '.join(roles) or 'nothing'}): failover "
        f"{failover:.1f} s, stall {stall:.1f} s, {cpu / stall:.0%} of a core"
    )


def moved_broker():
    with (
        Broker() as broker,
        Relay(lambda: broker.bootstrap) as relay,
        stage(relay.bootstrap, 4) as harness,
    ):
        worker = harness.start().await_ready()
        broker.stop(kill=True)
        broker.move()
        broker.start()
        started = time.monotonic()
        Sender(harness).send(Plant(100).messages(0, 10)).flush()
        wait_until(lambda: worker.metric("streamcp_messages_total") == 1000)
    print(f"a broker back on another address: at work after {time.monotonic() - started:.1f} s")


def quota(streams=3000):
    with Broker() as broker, stage(broker.bootstrap, 1) as harness:
        harness.configure(
            kafka={"snapshot_interval": "5s", "options": {"client_id": harness.group}}
        )
        harness.limit_writes(MB)
        plant, sender, worker = Plant(streams), Sender(harness), harness.start().await_ready()
        sender.send(plant.messages(0, 600, 100)).flush()
        for turn in range(5):
            sender.send(plant.messages(600 + turn, 601 + turn)).flush()
            harness.catch_up()
            taken = worker.metric("streamcp_snapshots_total")
            sender.send(plant.messages(700 + turn, 701 + turn)).flush()
            wait_until(lambda taken=taken: worker.metric("streamcp_snapshots_total") > taken)
        snapshots = worker.metric("streamcp_snapshots_total") - 1
        print(
            f"a quota of 1 MB/s, {streams:,} streams: {snapshots:.0f} snapshots of "
            f"{worker.metric('streamcp_snapshot_bytes_total') / snapshots / streams:,.0f} bytes a "
            f"stream, {worker.metric('streamcp_throttled_seconds_total'):.0f} s throttled, "
            f"{worker.log.count('transaction again')} written again, "
            f"{worker.metric('streamcp_commits_total', outcome='failure'):.0f} failed"
        )


def far_restore(partitions=24, round_trip=0.03):
    port = free_port()
    with Relay(lambda: f"127.0.0.1:{port}", round_trip) as relay:
        advertised = {"advertised.listeners": f"PLAINTEXT://{relay.bootstrap}"}
        with Broker(port, advertised), stage(relay.bootstrap, partitions) as harness:
            Sender(harness).send(Plant(240).messages(0, 300, 100)).flush()
            worker = harness.start()
            harness.catch_up()
            worker.stop()
            log = harness.start().await_ready().log
    slowest = max(map(float, re.findall(r"restored in ([\d.]+) s", log)))
    print(f"{partitions} partitions at {1000 * round_trip:.0f} ms: restored in {slowest:.1f} s")


def large_batch(messages=900):
    with Broker() as broker, stage(broker.bootstrap, 1) as harness:
        harness.cluster.ensure(
            topic := f"{harness.topic}-bulky", 1, {"max.message.bytes": str(64 * MB)}
        )
        harness.configure(inputs=[topic])
        worker = harness.start().await_ready()
        before = _peak_memory(worker.pid)
        for codec in ("gzip", "snappy", "lz4", "zstd"):
            room = {"batch_size": 2**30, "max_request_size": 2**30, "linger_ms": 60_000}
            producer = harness.producer(compression_type=codec, **room)
            harness.send([(b"k", bytes(10**6))] * messages, topic, producer)
            harness.catch_up(topic)
        letters = worker.metric("streamcp_dead_letters_total", reason="too_large")
        print(
            f"a batch of {messages} MB in each codec: {letters:.0f} dead letters, and the "
            f"worker's peak memory rose by {(_peak_memory(worker.pid) - before) / MB:.0f} MB"
        )
        check = [sys.executable, "-m", "streamcp", "check", "-c", harness.config_path]
        with subprocess.Popen([*check, "--messages", "9999"], stdout=subprocess.PIPE) as process:
            peak = 0
            while process.poll() is None:
                peak = max(peak, _peak_memory(process.pid))
                time.sleep(0.01)
            assert b"expands past" in process.stdout.read()
        print(f"  `check` peaks at {peak / MB:.0f} MB in all")


def _peak_memory(pid):
    found = re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())
    return 1024 * int(found[1]) if found else 0


RUNS = {run.__name__: run for run in (hung_broker, moved_broker, quota, far_restore, large_batch)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out the hung brokers")
    parser.add_argument("--only", choices=RUNS)
    args = parser.parse_args()
    for name in [args.only] if args.only else list(RUNS)[args.quick :]:
        RUNS[name]()


if __name__ == "__main__":
    main()
