"""Experiments 1 and 2 of the paper, for every penalty and for `segment`.

The signal is a staircase of 200 readings that rises at 50 and at 100, in unit Gaussian noise.
"""

import argparse
import time
from functools import partial

import numpy as np

from streamcp import mean_filter, segment
from streamcp.solver.penalties import PENALTIES

STAIRS = np.repeat([1.0, 2.0, 3.0], [50, 50, 100])
CHANGES = [50, 100]
LAM = 4 / np.sqrt(len(STAIRS))
METHODS = {name: partial(mean_filter, lam=LAM, penalty=name) for name in PENALTIES}
METHODS["segment"] = segment

FIRST_JUMP = 20
TABLE_JUMPS = [2, 5, 8, 20, 50, 100, 10_000]


def noise(runs):
    return np.random.default_rng(0).standard_normal((runs, len(STAIRS)))


def exact_rate(method, jump, runs):
    return np.mean([list(method(y).change_points) == CHANGES for y in jump * STAIRS + noise(runs)])


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*cells):
    print_row(*cells)
    print_row(*["---"] * len(cells))


def experiment_1(runs):
    print(f"Experiment 1: jumps of {FIRST_JUMP}, means over {runs:,} runs\n")
    print_header("method", "false changes", "RMS error", "largest bias", "rounds", "CPU µs")
    truth = FIRST_JUMP * STAIRS
    noisy = truth + noise(runs)
    for name, method in METHODS.items():
        method(noisy[0])  # compiles
        start = time.process_time()
        fits = [method(y) for y in noisy]
        seconds = (time.process_time() - start) / runs
        errors = np.array([fit.x for fit in fits]) - truth
        print_row(
            name,
            f"{np.mean([len(np.setdiff1d(fit.change_points, CHANGES)) for fit in fits]):.3f}",
            f"{np.sqrt(np.mean(errors**2)):.2f}",
            f"{np.abs(errors.mean(axis=0)).max():.2f}",
            f"{np.mean([fit.iterations for fit in fits]):.1f}",
            f"{seconds * 1e6:.0f}",
        )


def experiment_2(runs):
    print(f"\nExperiment 2: share of {runs:,} runs with exactly the true changes, by jump\n")
    print_header("method", *(f"{jump:,}" for jump in TABLE_JUMPS))
    for name, method in METHODS.items():
        print_row(name, *(f"{exact_rate(method, jump, runs):.3f}" for jump in TABLE_JUMPS))


def draw(path, runs):
    import matplotlib.pyplot as plt

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
    colours = dict(zip(METHODS, ["C0", "C1", "C2", "C4", "C3", "black"], strict=True))
    truth = FIRST_JUMP * STAIRS
    for name in ("l1", "exp", "segment"):
        error = METHODS[name](truth + noise(1)[0]).x - truth
        left.plot(error, drawstyle="steps-post", color=colours[name])
    left.set(title=f"One run, jumps of {FIRST_JUMP}", xlabel="reading", ylabel="fit − truth")

    jumps = np.geomspace(1, 1e4, 41)
    for name, method in METHODS.items():
        rates = [exact_rate(method, jump, runs) for jump in jumps]
        right.semilogx(jumps, rates, label=name, color=colours[name])
    right.set(title="Exact recovery", xlabel="jump, in noise units", ylabel="share of runs")
    right.legend(frameon=False, loc="center right")
    for axes in (left, right):
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="500 runs a point, not 10,000")
    parser.add_argument("--plot", metavar="FILE", help="draw both experiments, at 1,000 runs")
    args = parser.parse_args()
    runs = 500 if args.quick else 10_000
    experiment_1(runs)
    experiment_2(runs)
    if args.plot:
        draw(args.plot, min(runs, 1000))


if __name__ == "__main__":
    main()
