"""The detector from Python: beside river's ADWIN, reading by reading, as a fleet, and its size."""

import argparse
import time
import tracemalloc
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np
from river.drift import ADWIN

from benchmarks.signals import KINDS, Mix, recordings, signal
from streamcp import Detector, Fleet

LENGTH = 400_000
FLEET = 100_000
CALLS = 32
SLOWEST = 5  # recordings that get a row of their own
SETTLING = 600  # readings before a fleet is timed, since young streams cost more


def best_rates(jobs, repeats):
    """Readings per CPU second, taken in turns. A job returns how many readings it took."""
    rates = np.zeros(len(jobs))
    for _ in range(repeats):
        for k, job in enumerate(jobs):
            started = time.process_time()
            readings = job()
            rates[k] = max(rates[k], readings / (time.process_time() - started))
    return rates


def at_once(y, times=None, **settings):
    Detector(**settings).update(y, times)
    return len(y)


def one_by_one(values):
    detector = Detector()
    for value in values:
        detector.update(value)
    return len(values)


def adwin(values):
    detector, alarms = ADWIN(), 0
    for value in values:
        detector.update(value)
        alarms += detector.drift_detected
    return len(values)


def beside_adwin(y, repeats):
    return best_rates([partial(at_once, y), partial(adwin, y.tolist())], repeats)


def show(what, ours, against, theirs):
    row = f"| {what} | {ours / 1e6:.2f} | {against} | {theirs / 1e6:.2f} | {ours / theirs:.2f} |"
    print(row, flush=True)


def one_stream(repeats):
    for kind in KINDS:
        ours, theirs = beside_adwin(signal(kind, LENGTH), repeats)
        show(f"an array, {kind}", ours, "ADWIN", theirs)
    y = signal("white noise", LENGTH)
    ours, theirs = best_rates([partial(job, y.tolist()) for job in (one_by_one, adwin)], repeats)
    show("a reading a call, white noise", ours, "ADWIN", theirs)
    for name, value in [("watch", "all"), ("window", 2560), ("emit", "both")]:
        jobs = [partial(at_once, y, **{name: value}), partial(at_once, y)]
        changed, usual = best_rates(jobs, repeats)
        show(f"`{name}: {value}`, white noise", changed, "the default", usual)
    for seconds in (60, 300, 3600):
        times = seconds * np.arange(LENGTH)
        daily = y + 10 * np.sin(2 * np.pi * times / 86400)
        jobs = [partial(at_once, daily, times, emit=emit) for emit in ("both", "changes")]
        changed, usual = best_rates(jobs, repeats)
        show(f"`emit: both`, a daily cycle read every {seconds} s", changed, "the default", usual)


def recorded(folder, repeats):
    streams = {name: y for name, y in recordings(folder) if len(y)}
    if not streams:
        raise SystemExit(f"found no readings in CSV files below {folder}")
    rates = np.array([beside_adwin(y, repeats) for y in streams.values()])
    lengths = np.array([len(y) for y in streams.values()])
    ours, theirs = lengths.sum() / (lengths @ (1 / rates))
    show(f"{len(streams)} recorded streams, {lengths.sum():,} readings", ours, "ADWIN", theirs)
    for rank, k in enumerate(np.argsort(rates[:, 0] / rates[:, 1])[:SLOWEST], 1):
        show(f"slowest {rank}, {list(streams)[k]}", rates[k, 0], "ADWIN", rates[k, 1])


def many_streams(repeats, streams):
    """Each call has one reading of every stream, by name."""
    fleet, mix, clock = Fleet(), Mix(streams), count(SETTLING)
    names = np.array([f"pump-{number}/temp" for number in range(streams)], object)
    for index in np.split(np.arange(SETTLING), 20):
        fleet.update(names.repeat(len(index)), mix.values(index).ravel())
    rng, alone = np.random.default_rng(0), [signal(kind, LENGTH // 4) for kind in KINDS]
    same = [rng.permutation(streams)] * CALLS

    def interleaved(calls):
        for call in calls:
            fleet.update(*call)
        return CALLS * streams

    def calls_in(orders):
        return [(names[order].tolist(), mix.values([next(clock)])[order, 0]) for order in orders]

    rates = []
    for _ in range(repeats):
        shuffled = [rng.permutation(streams) for _ in range(CALLS)]
        jobs = [partial(interleaved, calls_in(orders)) for orders in (same, shuffled)]
        rates.append(best_rates([*jobs, lambda: sum(map(at_once, alone))], 1))
    polled, mixed, one = np.max(rates, axis=0)
    show(f"`Fleet`, {streams:,} streams, in one order", polled, "one at a time", one)
    show("in a new order each call", mixed, "one at a time", one)


def bytes_per_detector(number=200):
    y = signal("white noise", 3000)
    tracemalloc.start()
    detectors = [Detector() for _ in range(number)]
    for detector in detectors:
        detector.update(y)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return held / number


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="best of 2, and a tenth of the fleet")
    parser.add_argument(
        "--recordings", type=Path, metavar="FOLDER", help="CSV files with the time in column 1"
    )
    args = parser.parse_args()
    repeats = 2 if args.quick else 5
    at_once(signal("white noise", 3000))  # compiles
    print("| what | M readings/s | against | M readings/s | ratio |\n|---|---|---|---|---|")
    one_stream(repeats)
    if args.recordings:
        recorded(args.recordings, repeats)
    many_streams(min(repeats, 3), FLEET // 10 if args.quick else FLEET)
    print(f"\nA `Detector` with a full window holds {bytes_per_detector():,.0f} bytes.")


if __name__ == "__main__":
    main()
