"""False alerts, recall and delay of streamcp and its peers, on the same scenarios."""

import argparse
from functools import partial

import numpy as np
from changepoint_online import Focus, Gaussian
from river import drift

from benchmarks.scenarios import SCENARIOS, score
from tests.support.detecting import alerts, noisy

FOCUS_THRESHOLD = 14
PLACELESS_REACH = 200


def streamcp(y):
    return [(e.index, e.detected_index) for e in alerts(y) if e.kind == "step"]


def focus(y):
    """It needs unit noise, so it is given the whole series' scale. It restarts on each alert."""
    steps = np.abs(np.diff(y))
    noise = np.median(steps) / 0.954 or np.sqrt(np.mean(steps**2) / 2)
    found, start, detector = [], 0, Focus(Gaussian())
    for i, value in enumerate((y / noise).tolist()):
        detector.update(value)
        if detector.statistic() >= FOCUS_THRESHOLD:
            found.append((start + detector.changepoint()["changepoint"], i))
            start, detector = i + 1, Focus(Gaussian())
    return found


def river(make, y):
    detector, found = make(), []
    for i, value in enumerate(y.tolist()):
        detector.update(value)
        if detector.drift_detected:
            found.append((i, i))
    return found


# River's detectors give no place, so any alarm soon after a step counts as finding it.
PEERS = {
    "streamcp": (streamcp, 20),
    "FOCuS": (focus, 20),
    "ADWIN": (partial(river, drift.ADWIN), PLACELESS_REACH),
    "PageHinkley": (partial(river, drift.PageHinkley), PLACELESS_REACH),
}


def compare(scenarios, seed):
    print("False alerts per million readings / recall / mean delay in readings\n")
    print("| scenario | step | " + " | ".join(PEERS) + " |\n" + "|---" * (len(PEERS) + 2) + "|")
    for scenario in scenarios:
        results = [score(scenario, detect, seed, near) for detect, near in PEERS.values()]
        cells = [f"{r.false_per_million:,.0f} / {r.recall:.2f} / {r.delay:.0f}" for r in results]
        print(f"| {scenario.name} | {scenario.step:g} | " + " | ".join(cells) + " |", flush=True)


def calibrate(intervals, seed):
    print("\n| `false_alarm_interval` | measured | false alerts |\n|---|---|---|")
    for interval in intervals:
        readings = int(50 * interval)
        count = len(alerts(noisy(0, each=readings, seed=seed), false_alarm_interval=interval))
        print(f"| {interval:,.0f} | {readings / count:,.0f} | {count} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="three scenarios, not thirteen")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    compare(SCENARIOS[::6] if args.quick else SCENARIOS, args.seed)
    calibrate([1e3, 1e4, 1e5] if args.quick else [1e3, 1e4, 1e5, 1e6], args.seed)


if __name__ == "__main__":
    main()
