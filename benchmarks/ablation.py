"""What the convex program buys a problem: the nonconvex fit, ℓ1 and a running median, compared.

Each takes the place of `segment.fit` in the real engine, in a process of its own, and the rest is
unchanged. Steps of known size are added to noise. With folders of recordings, the
figures of `oncall.py` follow.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import oncall
from benchmarks.scenarios import autoregressive
from streamcp.compiled import kernel
from streamcp.detection.problems import level, segment
from streamcp.solver.noise import ranked
from streamcp.solver.penalties import L1

FITS = ("nonconvex", "ℓ1", "running median")
RUNS, BEFORE, LENGTH, MEDIAN = 300, 1500, 150, 9
NOISES = {
    "Gaussian": lambda rng, n: rng.standard_normal(n),
    "heavy tails": lambda rng, n: rng.standard_t(3, n) / np.sqrt(3),
    "correlated": lambda rng, n: autoregressive(rng, n, 0.7),
}
HEARING = ("pages a span", "step", "outage", "recovery", "no morning rise", "incidents")

nonconvex, lay_out = segment.fit, segment.lay_out


@kernel
def with_l1(stream, window, work, pace):
    """Only this solve: the changes keep their own penalty."""
    penalty, work.params.penalty = work.params.penalty, L1
    nonconvex(stream, window, work, pace)
    work.params.penalty = penalty


@kernel
def running_median(stream, window, work, pace):
    lay_out(stream, window, work, pace)
    work.segments, work.edges[0], work.edges[1] = 1, 0, work.n
    for k in range(work.n):
        start, stop = max(k - MEDIAN // 2, 0), min(k + MEDIAN // 2 + 1, work.n)
        for j in range(start, stop):
            work.scratch[j - start] = work.y[j]
        median = ranked(work.scratch[:], stop - start, (stop - start) // 2)
        work.fitted[k] = work.centre + work.unit * median


def errors(noise, size):
    """For a level that is this many standard deviations away, and then comes back."""
    rng, found = np.random.default_rng(0), []
    truth = np.repeat([0.0, size, 0.0], [BEFORE, LENGTH, 200])
    for _ in range(RUNS):
        said = oncall.new_detector().update(truth + noise(rng, len(truth)))
        said = [p for p in said if p.kind == "level" and p.detected_index >= BEFORE]
        if len(said) >= 2 and said[0].detected_index < BEFORE + LENGTH:
            first, last = said[0], said[-1]
            ends = last.end_index or last.detected_index
            found.append(
                [first.level - size, last.level, first.index - BEFORE, ends - BEFORE - LENGTH]
            )
    return [len(found) / RUNS, *np.abs(found).mean(axis=0)]


def measure(fit, folders):
    level.fit = dict(zip(FITS, (nonconvex, with_l1, running_median), strict=True))[fit]
    rows = np.mean([errors(noise, size) for noise in NOISES.values() for size in (3, 8)], axis=0)
    names = ("heard", "level when opened", "level when closed", "onset, readings", "end, readings")
    figures = dict(zip(names, rows, strict=True))
    if folders:
        recorded = oncall.measure(folders)
        figures |= {name: np.mean(list(recorded[name].values())) for name in HEARING}
    return figures


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="*")
    parser.add_argument("--fit", choices=FITS, help="print only this one's figures, as JSON")
    args = parser.parse_args()
    if args.fit:
        print(json.dumps(measure(args.fit, args.folders)))
        return
    columns = []
    for fit in FITS:
        with tempfile.TemporaryDirectory() as cache:  # the cache cannot tell the engines apart
            command = [sys.executable, "-m", "benchmarks.ablation", "--fit", fit, *args.folders]
            apart = {} if fit == "nonconvex" else {"NUMBA_CACHE_DIR": cache}
            output = subprocess.check_output(command, env=os.environ | apart)
        columns.append(json.loads(output))
    print("| figure | " + " | ".join(FITS) + " |\n|---|---|---|---|")
    for name in columns[0]:
        print(f"| {name} | " + " | ".join(f"{column[name]:.2f}" for column in columns) + " |")


if __name__ == "__main__":
    main()
