"""`streamcp run` on a real broker, exactly once: throughput, latency, scaling and restores.

The streams are a mix of kinds, and throughput and latency are taken with `watch: all`.
Quix Streams pins its own confluent-kafka, so it is installed into a cached environment.
"""

import argparse
import gc
import json
import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import confluent_kafka
import numpy as np

from benchmarks.service_batches import BatchSender, as_batches
from benchmarks.service_load import PARTITIONS, MixedPlant, Sender, stage
from tests.support.broker import CACHE, JVM_FLAGS, QUICK_START, any_broker
from tests.support.harness import wait_until

QUIX = "quixstreams==3.28.1"
MESSAGES_PER_TICK = 500
OPTIMISING_JVM = [flag for flag in JVM_FLAGS if flag != QUICK_START]  # as brokers are deployed
WATCH_ALL = {"watch": "all"}


def quix_python():
    folder = CACHE / QUIX.replace("==", "-")
    if not (folder / "installed").exists():
        print(f"Installing {QUIX} into {folder}", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([folder / "bin" / "pip", "install", "--quiet", QUIX], check=True)
        (folder / "installed").touch()
    return folder / "bin" / "python"


def drain(harness, workers=1):
    """Wall and CPU seconds for a new group to work through the topic, from the workers' start."""
    group = f"{harness.group}-{len(harness.workers)}"
    started = time.monotonic()
    running = [harness.start("--group", group) for _ in range(workers)]
    harness.catch_up(group=group)
    wall = time.monotonic() - started
    cpu = sum(worker.metric("process_cpu_seconds_total") for worker in running)
    for worker in running:
        worker.kill()
    return wall, cpu


def single_readings(broker, streams, readings):
    """Returns the rate by the clock, which is full load."""
    messages = streams * readings
    with stage(broker) as harness:
        harness.configure(defaults=WATCH_ALL)
        Sender(harness).send(MixedPlant(streams).messages(0, readings)).flush()
        wall, cpu = drain(harness)
        script = Path(__file__).with_name("quix_counter.py")
        counts = map(str, (2 * streams, messages // 5))
        command = [
            quix_python(),
            "-P",
            script,
            broker.bootstrap,
            harness.topic,
            *counts,
        ]
        quix = float(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
        pair_wall, pair_cpu = drain(harness, workers=2)
    print(f"a reading a message, {streams:,} streams, {messages:,} messages")
    print(f"  streamcp      {cpu / messages * 1e6:.2f} µs of CPU a message")
    print(f"  Quix Streams  {quix * 1e6:.2f} µs of CPU a message")
    print(f"  ratio         {quix * messages / cpu:.1f}")
    print(f"  one worker    {messages / wall:,.0f} messages a second")
    print(
        f"  two workers   {wall / pair_wall:.2f} times that, for {pair_cpu / cpu:.2f} times the CPU"
    )
    return messages / wall


def packed_readings(broker, streams, readings):
    with stage(broker) as harness:
        harness.configure(defaults=WATCH_ALL)
        Sender(harness).send(MixedPlant(streams).messages(0, readings, 100)).flush()
        _, cpu = drain(harness)
    print(f"100 readings a message, {streams:,} streams, {streams * readings:,} readings")
    print(f"  streamcp      {streams * readings / cpu / 1e6:.2f} M readings a CPU second")


def read_alerts(harness, arrivals, done):
    settings = {
        "bootstrap.servers": harness.kafka.bootstrap_servers[0],
        "group.id": f"{harness.group}-reader",
        "isolation.level": "read_committed",
    }
    reader = confluent_kafka.Consumer(settings)
    reader.assign([confluent_kafka.TopicPartition(*key, 0) for key in harness.ends(harness.alerts)])
    while not done.is_set():
        now_readable = reader.consume(1000, 0.005)
        arrivals += [(time.monotonic(), message.value()) for message in now_readable]
    reader.close()


def latencies(broker, streams, readings, rate, runs):
    plant = MixedPlant(streams)
    # Encoded beforehand, to leave the cores to the worker and the broker.
    messages = list(plant.messages(0, readings))
    ticks = [
        messages[at : at + MESSAGES_PER_TICK] for at in range(0, len(messages), MESSAGES_PER_TICK)
    ]
    batches = [as_batches(tick, PARTITIONS) for tick in ticks]
    gc.freeze()  # a collection that walked them would count as the worker's delay
    print("a run in which the broker compiles its code for small batches, on the worker's cores")
    latency(broker, plant.names, Sender, ticks, rate)
    for title, load in (("librdkafka", (Sender, ticks)), ("ready batches", (BatchSender, batches))):
        print(f"latency at {rate:,.0f} messages a second, from {title}")
        for _ in range(runs):
            latency(broker, plant.names, *load, rate)
        print("and with snapshots after 6 s, since those runs are too short to need one")
        for _ in range(runs):
            latency(broker, plant.names, *load, rate, snapshot_interval="6s")


def latency(broker, names, producer, ticks, rate, **kafka):
    """From handing the deciding reading to the producer until a consumer has the event."""
    streams, sent_at, arrivals, done = len(names), [], [], threading.Event()
    with stage(broker) as harness:
        harness.configure(kafka, defaults=WATCH_ALL)
        worker = harness.start().await_ready()
        sender = producer(harness)
        reader = threading.Thread(target=read_alerts, args=(harness, arrivals, done))
        reader.daemon = True  # or an interrupted run would never exit
        reader.start()
        sender.send(ticks[0])
        sender.flush()  # librdkafka takes up to a second over its first message
        sent_at.append(started := time.monotonic())
        for tick in ticks[1:]:
            time.sleep(max(0, started + len(sent_at) * MESSAGES_PER_TICK / rate - time.monotonic()))
            sent_at.append(time.monotonic())
            sender.send(tick)
        sender.close()
        assert sum(harness.ends().values()) == len(ticks) * MESSAGES_PER_TICK
        harness.catch_up()
        snapshots = worker.metric("streamcp_snapshot_bytes_total")
        published = len(harness.read(harness.alerts))
        wait_until(lambda: len(arrivals) == published, "the last events")
        done.set()
        reader.join()
    number_of = {name: number for number, name in enumerate(names)}
    delays = [
        arrived
        - sent_at[(e["detected_index"] * streams + number_of[e["stream"]]) // MESSAGES_PER_TICK]
        for arrived, value in arrivals
        if (e := json.loads(value))["status"] == "detected" and e["kind"] != "silence"
    ]
    median, slow, slowest = 1000 * np.percentile(delays, [50, 99, 100])
    reached = len(sent_at) * MESSAGES_PER_TICK / (sent_at[-1] - started)
    print(
        f"  median {median:.0f} ms, 99% {slow:.0f} ms, slowest {slowest:.0f} ms "
        f"of {len(delays):,}, at {reached:,.0f} a second; {snapshots / 1e6:.0f} MB of snapshots"
    )


def repartitioning(broker, streams, readings):
    """The same messages with their keys, and without them through `repartition`."""
    messages = streams * readings
    for is_keyed in (True, False):
        with stage(broker) as harness:
            harness.configure(inputs=[{"topic": harness.topic, "repartition": not is_keyed}])
            sent = list(MixedPlant(streams).messages(0, readings))
            Sender(harness).send((key if is_keyed else None, value) for key, value in sent).flush()
            worker = harness.start()
            harness.catch_up()
            cpu, events = worker.metric("process_cpu_seconds_total"), harness.events()
            if is_keyed:
                keyed_cpu, keyed_events = cpu, events
            else:
                written = sum(len(block.value) for block in harness.read(harness.repartitioned))
    different = sum(events.get(name) != keyed_events.get(name) for name in events | keyed_events)
    print(f"repartitioning a backlog of {messages:,} messages from {streams:,} streams")
    print(f"  keyed         {keyed_cpu / messages * 1e6:.2f} µs of CPU a message")
    print(f"  unkeyed       {cpu / messages * 1e6:.2f} µs, {cpu / keyed_cpu:.1f} times that")
    print(f"  blocks        {written / messages:.1f} bytes a message of {len(sent[0][1])}")
    print(f"  {different} of {len(keyed_events):,} streams with events differ")


def restores(broker, streams):
    """From starting a worker, its kernels already loaded, until it is ready."""
    plant = MixedPlant(streams)

    def restart():
        started = time.monotonic()
        worker = harness.start().await_ready()
        wait_until(lambda: worker.metric("streamcp_streams") == streams)
        return worker, time.monotonic() - started

    with stage(broker) as harness:
        harness.configure(kafka={"instance_id": "only"})
        Sender(harness).send(plant.messages(0, 300, 100)).flush()
        worker = harness.start()
        harness.catch_up()
        worker.stop()
        worker, after_stop = restart()
        Sender(harness).send(plant.messages(300, 400)).flush()
        harness.catch_up()
        worker.kill()
        _, after_kill = restart()
    print(f"restoring {streams:,} streams with full windows")
    print(f"  after SIGTERM {after_stop:.1f} s; after kill -9, with a replay, {after_kill:.1f} s")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a fifth of the streams")
    parser.add_argument("--only", choices=["single", "packed", "repartition", "restore"])
    parser.add_argument("--rate", type=int, help="only latency, at this many messages a second")
    args = parser.parse_args()
    streams = 2000 if args.quick else 10_000
    with any_broker(OPTIMISING_JVM) as broker:
        with stage(broker) as harness:  # loads the kernels, which no figure should include
            harness.start().await_ready()
        print(f"{os.cpu_count()} cores, shared by the workers, the broker and the producer")
        if args.rate or args.only in (None, "single"):
            rate = args.rate or single_readings(broker, streams, 600) / 2
            latencies(broker, streams, 300, rate, runs=2 if args.quick else 5)
        if args.rate:
            return
        if args.only in (None, "packed"):
            packed_readings(broker, streams, 2000)
        if args.only in (None, "repartition"):
            repartitioning(broker, streams, 300)
        if args.only in (None, "restore"):
            restores(broker, streams)


if __name__ == "__main__":
    main()
