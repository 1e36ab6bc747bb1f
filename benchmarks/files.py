"""`streamcp detect` on a file and on one ten times as long: CPU time and peak memory.

Start-up is measured on a short file and taken off the times. The peer is `pandas.read_csv`,
which only reads.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

SENSORS = ("flow", "pressure", "temperature", "vibration")
DETECT = [sys.executable, "-m", "streamcp", "detect", "--json", "--log-level", "error"]
PANDAS = [
    *(sys.executable, "-c"),
    "import sys, pandas; pandas.read_csv(sys.argv[1], parse_dates=['time'])",
]
# A child starts with its parent's peak memory on record, so a small process measures it.
METER = (
    "import resource, subprocess, sys;"
    "subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True);"
    "usage = resource.getrusage(resource.RUSAGE_CHILDREN);"
    "print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss)"
)
LAYOUTS = ("wide", "long", "newest first", "shuffled", "day first, decimal commas", "JSON Lines")


def lines_of(layout: str, readings: int) -> Iterator[str]:
    random = np.random.default_rng(0)
    rows = np.arange(readings // len(SENSORS))
    levels = 50 + 5 * (rows // 5000 % 2)
    values = (levels[:, None] + random.normal(size=(len(rows), len(SENSORS)))).round(2)
    times = np.datetime_as_string(np.datetime64("2025-03-14T00:00:00") + rows)
    if layout == "newest first":
        rows = rows[::-1]
    elif layout == "shuffled":
        rows = random.permutation(rows)
    table = zip(times[rows].tolist(), values[rows].tolist(), strict=True)

    if layout == "long":
        yield "time,sensor,value"
        yield from (f"{t},{s},{v}" for t, row in table for s, v in zip(SENSORS, row, strict=True))
    elif layout == "JSON Lines":
        for time, row in table:
            for name, value in zip(SENSORS, row, strict=True):
                yield json.dumps({"stream": name, "timestamp": time + "Z", "value": value})
    elif layout == "day first, decimal commas":
        yield ";".join(["time", *SENSORS])
        for time, row in table:
            cells = [f"{time[8:10]}/{time[5:7]}/{time[:4]} {time[11:]}", *map(str, row)]
            yield ";".join(cells).replace(".", ",")
    else:
        yield ",".join(["time", *SENSORS])
        yield from (",".join([time, *map(str, row)]) for time, row in table)


def measure(command: list[str], path: Path) -> tuple[float, float]:
    """CPU seconds and peak megabytes."""
    output = subprocess.check_output([sys.executable, "-c", METER, *command, str(path)])
    seconds, memory = map(float, output.split())
    return seconds, memory / (2**20 if sys.platform == "darwin" else 2**10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args().quick
    short = 100_000 if quick else 500_000
    print(f"{short:,} and {10 * short:,} readings of {len(SENSORS)} sensors")
    print(f"{'':26} readings/s  time ×10  peak MB  peak MB ×10  time / read_csv")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "readings")
        for layout in LAYOUTS[:2] if quick else LAYOUTS:
            ours, theirs = [], []
            for readings in (1000, short, 10 * short):
                with path.open("w") as file:
                    file.writelines(line + "\n" for line in lines_of(layout, readings))
                # Short runs suffer most from noise, and the very first may have to compile.
                runs = range(3 if readings <= short else 1)
                ours.append(min(measure(DETECT, path) for _ in runs))
                if layout in LAYOUTS[:2] and readings != short:
                    theirs.append(min(measure(PANDAS, path)[0] for _ in runs))
            (start, _), (once, small), (tenfold, large) = ours
            cost = tenfold - start
            peer = f"{cost / (theirs[1] - theirs[0]):.1f}" if theirs else "-"
            print(
                f"{layout:26} {10 * short / cost:10,.0f} {cost / (once - start):9.1f} "
                f"{small:8.0f} {large:12.0f} {peer:>16}",
                flush=True,
            )


if __name__ == "__main__":
    main()
