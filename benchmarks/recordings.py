"""Default settings on public recordings, which are not part of this repository.

The folder holds `tcpd/NAME.csv` with the annotators' marks in `tcpd/labels.json`, `skab/*/*.csv`,
and `nab/NAME.csv` with the rows of their plain shifts in `nab/shifts.json`.
"""

import argparse
import csv
import json
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.tcpd_score import covering, f1
from tests.support.detecting import alerts, changes

SKAB_LEARNING = 400  # samples at the start of a recording that are not scored
SKAB_WINDOW = 60  # an alert counts for a labelled change within this many samples


def columns(path: Path, delimiter: str = ",") -> dict[str, Any]:
    """Every column but the first, as floats."""
    with path.open(newline="") as file:
        header, *rows = csv.reader(file, delimiter=delimiter)
    table = np.array([[float(cell or "nan") for cell in row[1:]] for row in rows])
    return dict(zip(header[1:], table.T.copy(), strict=True))


def tcpd(series: dict[str, Any], labels: dict[str, Any]) -> tuple[float, float]:
    """Mean F1 and covering."""
    found = {name: changes(y) for name, y in series.items()}
    return (
        float(np.mean([f1(labels[n], found[n]) for n in series])),
        float(np.mean([covering(labels[n], found[n], len(y)) for n, y in series.items()])),
    )


def skab(paths: list[Path]) -> tuple[float, float]:
    """Share of labelled changes alerted on by any sensor, and other alerts per change."""
    hits = total = stray = 0
    for path in paths:
        table = columns(path, ";")
        truth = np.flatnonzero(table.pop("changepoint"))
        truth = truth[truth >= SKAB_LEARNING]
        del table["anomaly"]
        raised = np.unique([e.detected_index for y in table.values() for e in alerts(y)])
        lag = np.subtract.outer(raised[raised >= SKAB_LEARNING], truth)
        inside = (lag >= 0) & (lag < SKAB_WINDOW)
        hits += int(inside.any(axis=0).sum())
        stray += int((~inside.any(axis=1)).sum())
        total += len(truth)
    return hits / total, stray / total


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    labels = json.loads((folder / "tcpd/labels.json").read_text())
    series = {name: columns(folder / f"tcpd/{name}.csv")["value"] for name in labels}
    print("TCPD: F1 {:.3f}, covering {:.3f}".format(*tcpd(series, labels)))
    print(f"well log: F1 {f1(labels['well_log'], changes(series['well_log'])):.3f}")
    print("SKAB: recall {:.2f}, stray {:.2f}".format(*skab(sorted(folder.glob("skab/*/*.csv")))))
    for name, shifts in json.loads((folder / "nab/shifts.json").read_text()).items():
        y = columns(folder / "nab" / name)["value"]
        found = changes(y)
        hits = sum(any(abs(shift - index) <= 5 for index in found) for shift in shifts)
        print(f"{name}: {len(alerts(y))} alerts, {hits} of {len(shifts)} plain shifts")


if __name__ == "__main__":
    main()
