"""The detector's speed: a warm hop against a cold one, ADWIN, many streams, and long windows."""

import argparse
import time
from functools import partial

import numpy as np
from numba import njit
from river.drift import ADWIN

from benchmarks.scenarios import autoregressive
from streamcp import Detector
from streamcp.detection.fit import MAX_ROUNDS, TOLERANCE, solve
from streamcp.detection.fleet import Fleet, warm_up
from streamcp.detection.settings import Settings
from streamcp.detection.window import append, lay_out
from streamcp.readings import NO_TIME, SECOND
from streamcp.solver.reweighting import minimise

RANDOM = np.random.default_rng(0)
SPACING = 2000  # readings between steps


def steps(length):
    return 5.0 * (np.arange(length) // SPACING % 2)


def best_rates(jobs, repeats):
    """Readings per CPU second, taken in turns. A job returns how many readings it took."""
    rates = np.zeros(len(jobs))
    for _ in range(repeats):
        for k, job in enumerate(jobs):
            started = time.process_time()
            readings = job()
            rates[k] = max(rates[k], readings / (time.process_time() - started))
    return rates


@njit
def hop_through(y, stream, window, desk, is_warm):
    """Slide the window over unit noise, and do nothing but solve on every hop."""
    stream.noise.scale = 1.0
    for value in y:
        append(stream, window, NO_TIME, value)
        stream.cleared, stream.screen.last = stream.count, value
        if stream.count % desk.tuning.hop == 0:
            lay_out(stream, window, desk)
            if is_warm:
                solve(window, desk)
            else:
                weights, sigma = desk.pulls[: desk.n], desk.strength * desk.tuning.convexity
                weights[:] = 1.0
                problem = desk.y[: desk.n], weights, desk.strength, sigma, desk.tuning.penalty
                minimise(*problem, TOLERANCE, MAX_ROUNDS, desk.levels[:], desk.work[:])
    return len(y)


def hops(y, is_warm):
    fleet = Fleet(Settings())
    row = fleet.add("", {})
    return hop_through(y, fleet._streams[row], fleet._windows[row], fleet._desk[0], is_warm)


def detect(y, **settings):
    Detector(**settings).update(y)
    return len(y)


def adwin(values):
    detector, alarms = ADWIN(), 0
    for value in values:
        detector.update(value)
        alarms += detector.drift_detected
    return len(values)


def interleaved(streams, readings, per_call):
    """A job that gives a reading to each stream in turn, once their windows are full."""
    fleet, clock = Fleet(Settings()), iter(range(10**9))
    rows = RANDOM.permutation([fleet.add(str(n), {}) for n in range(streams)])
    phase, noise = RANDOM.integers(0, 2 * SPACING, streams), RANDOM.standard_normal(readings * 2)

    def batch():
        ticks = np.array([next(clock) for _ in range(readings // streams)])[:, None]
        values = 5.0 * ((ticks + phase) // SPACING % 2).ravel()
        values += noise[RANDOM.integers(readings) :][: len(values)]
        return np.tile(rows, len(ticks)), (ticks * SECOND).repeat(streams), values

    for _ in range(-(-300 * streams // readings)):
        fleet.advance(*batch())
    while True:
        yield partial(feed, fleet, batch(), per_call)


def feed(fleet, columns, per_call):
    for first in range(0, len(columns[0]), per_call):
        fleet.advance(*(column[first : first + per_call] for column in columns))
    return len(columns[0])


def show(what, ours, against, theirs):
    print(f"| {what} | {ours / 1e6:.2f} | {against} | {theirs / 1e6:.2f} | {ours / theirs:.2f} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="best of 2, not of 7")
    repeats = 2 if parser.parse_args().quick else 7
    warm_up()
    y = steps(1_000_000) + RANDOM.standard_normal(1_000_000)
    correlated = steps(1_000_000) + autoregressive(RANDOM, 1_000_000, 0.9)
    print("| what | M readings/s | against | M readings/s | ratio |\n|---|---|---|---|---|")

    warm, cold = best_rates([lambda: hops(y, True), lambda: hops(y, False)], repeats + 1)
    show("warm hops", warm, "Algorithm 1 from cold", cold)
    for name, series in [("white noise", y), ("AR(0.9) noise", correlated)]:
        jobs = [partial(detect, series), partial(adwin, series.tolist())]
        ours, theirs = best_rates(jobs, repeats)
        show(f"`Detector.update`, {name}", ours, "ADWIN", theirs)
    long, usual = best_rates([lambda: detect(y, window=2560), lambda: detect(y)], repeats)
    show("`window` 2,560", long, "`window` 256", usual)

    shapes = [(1, 100_000), (100_000, 100_000), (10_000, 10_000)]
    fleets = [interleaved(streams, 1_600_000, per_call) for streams, per_call in shapes]
    rates = [best_rates(list(map(next, fleets)), 1) for _ in range(repeats)]
    one, many, some = np.max(rates, axis=0)
    show("100,000 interleaved streams", many, "one stream", one)
    show("100,000 interleaved streams", many, "10,000 streams", some)


if __name__ == "__main__":
    main()
