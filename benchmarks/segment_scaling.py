"""The CPU time of `segment` on a series, and on one ten times as long."""

import argparse
import time

import numpy as np

from streamcp import segment

# Each turns unit noise into a series.
SERIES = {
    "no change": lambda noise: noise,
    "9 changes": lambda noise: noise + np.arange(len(noise)) * 10 // len(noise) % 2,
    "a change every 200": lambda noise: noise + 5 * (np.arange(len(noise)) // 200 % 2),
    "random walk": np.cumsum,
    "noise, then a smooth curve": lambda noise: np.append(
        noise[::2], np.linspace(0, 1, len(noise) // 2) ** 2
    ),
}


def measure(series):
    """The mean CPU time, and the number of changes found in the last series."""
    start = time.process_time()
    for y in series:
        found = len(segment(y).change_points)
    return (time.process_time() - start) / len(series), found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tenth of the readings")
    n = 10**5 if parser.parse_args().quick else 10**6
    noise = np.random.default_rng(0).standard_normal(10 * n)
    segment(np.cumsum(noise[:1000]))  # compiles
    print(f"| series | seconds for {n:,} | for {10 * n:,} | ratio | changes found |")
    print("|---|---|---|---|---|")
    for name, make in SERIES.items():
        short, few = measure([make(tenth) for tenth in np.split(noise, 10)])
        long, many = measure([make(noise)] * 2)
        row = f"| {name} | {short:.3f} | {long:.2f} | {long / short:.1f} | {few:,} and {many:,} |"
        print(row, flush=True)


if __name__ == "__main__":
    main()
