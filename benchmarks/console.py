"""What the console costs a worker that detects flat out, beside the same worker with no viewer."""

import argparse
import gc
import itertools
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from urllib.request import urlopen

from streamcp.readings import Readings
from streamcp.simulation import Simulation

BATCH = 10_000
# Seconds between a viewer's requests, and whether each holds a new search.
VIEWERS = {"nobody": None, "one open page": (1, False), "searching without pause": (0, True)}


def view(url, seconds, pause, searching):
    """Ask as the page does, from another process, and return how long each answer took."""
    waits, end = [], time.monotonic() + seconds
    while True:
        search = f"pump-{len(waits)}" if searching else ""
        began = time.monotonic()
        with urlopen(f"{url}/api/state?stream=pump-1/flow&search={search}") as response:
            response.read()
        waits.append(time.monotonic() - began)
        if time.monotonic() + pause >= end:
            return waits
        time.sleep(pause)


def batches(plant, first):
    for index in itertools.count(first):
        tick = plant.readings(index, index + 1)
        for start in range(0, len(tick), BATCH):
            part = slice(start, start + BATCH)
            order = tick.stream[part] - start
            names, labels = tick.names[part], tick.labels[part]
            yield Readings(names, labels, order, tick.time[part], tick.value[part], order)


def detect(worker, source, seconds):
    """Readings a second, and the share of a core that the console's threads took meanwhile."""
    began, others = time.monotonic(), time.process_time() - time.thread_time()
    readings = 0
    while (elapsed := time.monotonic() - began) < seconds:
        worker.feed(batch := next(source))
        readings += len(batch)
        gc.freeze()  # the logs stand for topics, whose messages no worker's collector walks
    return readings / elapsed, (time.process_time() - time.thread_time() - others) / elapsed


def main():
    from tests.support.console import Worker  # here, so that the viewer's process loads no numba

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer streams, for less time")
    streams, seconds, rounds = (10_000, 3, 1) if parser.parse_args().quick else (100_000, 15, 3)

    plant = Simulation(streams)
    results = {name: ([], [], []) for name in VIEWERS}
    with Worker().serving() as worker, ProcessPoolExecutor(1, get_context("spawn")) as browser:
        for first in range(0, 256, 16):
            worker.feed(plant.readings(first, first + 16))
        browser.submit(view, worker.url, 0, 0, False).result()
        source = batches(plant, 256)
        for name in list(VIEWERS) * rounds:
            viewing = VIEWERS[name] and browser.submit(view, worker.url, seconds, *VIEWERS[name])
            rates, shares, waits = results[name]
            rate, share = detect(worker, source, seconds)
            rates.append(rate)
            shares.append(share)
            waits += viewing.result() if viewing else []

    print(f"{streams:,} streams")
    print(f"{'viewer':<26} detection rate  console CPU  median answer  slowest")
    alone = statistics.mean(results["nobody"][0])
    for name, (rates, shares, waits) in results.items():
        line = f"{name:<26}{statistics.mean(rates) / alone:>14.2f}×{statistics.mean(shares):>13.1%}"
        if waits:
            line += f"{1000 * statistics.median(waits):>12.0f} ms{1000 * max(waits):>6.0f} ms"
        print(line)


if __name__ == "__main__":
    main()
