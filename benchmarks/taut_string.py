"""One weighted total variation pass, beside `prox_tv.tv1w_1d` on the same problems.

Both are called from Python and allocate their result. Calls go through different series, so that
the processor cannot learn the branches of one.
"""

import argparse
import time

import numpy as np
import prox_tv
from numba import njit

from streamcp.solver.taut_string import WORK_PER_READING, taut_string

READINGS = 1_000_000


@njit
def one_pass(y, widths):
    x = np.empty(len(y))
    taut_string(y, widths, 1.0, x, np.empty(WORK_PER_READING * len(y)))
    return x


def problems(rng):
    """A name, the readings, and the widths of the tube."""
    noise = rng.standard_normal(READINGS)
    steps = noise + np.cumsum(rng.normal(0, 5, READINGS) * (rng.random(READINGS) < 0.01))
    weights = rng.uniform(0.5, 1, READINGS)
    yield "noise, λn = 4", noise, 4 * weights
    yield "steps, λn = 0.05", steps, 0.05 * weights
    yield "steps, λn = 0.5", steps, 0.5 * weights
    yield "steps, λn = 4", steps, 4 * weights
    yield "steps, λn = 60", steps, 60 * weights
    yield "random walk, λn = 4", np.cumsum(noise), 4 * weights
    yield "smooth wave, λn = 4", 100 * np.sin(np.arange(READINGS) / 2000), np.full(READINGS, 4.0)


def nanoseconds(solve, pieces):
    start = time.process_time()
    for y, widths in pieces:
        solve(y, widths)
    return (time.process_time() - start) * 1e9 / sum(len(y) for y, _ in pieces)


def compare(y, widths, n, repeats):
    """The least CPU time per reading, ours and the peer's, taken in turns."""
    pieces = [(y[k : k + n], widths[k : k + n - 1]) for k in range(0, len(y) - n + 1, n)]
    np.testing.assert_allclose(one_pass(*pieces[0]), prox_tv.tv1w_1d(*pieces[0]), atol=1e-6)
    solvers = (one_pass, prox_tv.tv1w_1d)
    return np.min([[nanoseconds(s, pieces) for s in solvers] for _ in range(repeats)], axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="best of 2, not of 9")
    repeats = 2 if parser.parse_args().quick else 9
    print("| series | n | streamcp, ns a reading | prox_tv | speed-up |\n|---|---|---|---|---|")
    for name, y, widths in problems(np.random.default_rng(0)):
        for n in (256, READINGS):
            ours, peer = compare(y, widths, n, repeats)
            print(f"| {name} | {n:,} | {ours:.1f} | {peer:.1f} | {peer / ours:.1f}× |", flush=True)


if __name__ == "__main__":
    main()
