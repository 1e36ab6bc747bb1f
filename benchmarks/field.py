"""Default settings on real telemetry: how often they page, and what they hear, beside ADWIN.

Either figure alone is easy, so they count only together. Changes are added to the recordings at
places chosen without the detector. Their unit is the stream's *spread*: the distance from the 5th
to the 95th percentile of its readings so far. Each figure is a mean over sources.

The folder, which is not part of this repository, holds `SOURCE/NAME.csv` or `.csv.gz` with epoch
seconds first, and `labels.json` with the publishers' anomaly spans as rows, by
`SOURCE/NAME/COLUMN`.
"""

import argparse
import copy
import csv
import gzip
import json
import zlib
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamcp import Detector
from tests.support.detecting import pages

SHORTEST = 700  # readings that a stream needs
PLACES, AHEAD = 12, 260
# Every recording of these holds a real change, apart from the plant's run without a fault.
NOT_ORDINARY = ("oximetry/", "plant/")
ORDINARY = ("plant/fault-00",)


class LabelledStream(NamedTuple):
    source: str
    name: str
    times: np.ndarray
    values: np.ndarray
    incidents: list


class Streamcp:
    def __init__(self):
        self.detector = Detector(watch="all", context=False)

    def pages(self, values, times):
        """The index and the direction of each page."""
        return [(e.detected_index, e.delta) for e in pages(self.detector.update(values, times))]


class Adwin:
    """It gives no direction, so any alarm counts."""

    def __init__(self):
        from river.drift import ADWIN  # the tests use this module, and do not have river

        self.detector, self.index = ADWIN(), 0

    def pages(self, values, _):
        found = []
        for index, value in enumerate(values.tolist(), self.index):
            if not np.isnan(value):
                self.detector.update(value)
                found += [(index, None)] * self.detector.drift_detected
        self.index += len(values)
        return found


def recordings(folder):
    labels = json.loads((folder / "labels.json").read_text())
    for path in sorted(folder.glob("*/*.csv*")):
        with (gzip.open if path.suffix == ".gz" else open)(path, "rt", newline="") as file:
            header, *rows = csv.reader(file)
        table = np.array([[float(cell or "nan") for cell in row] for row in rows]).T.copy()
        for column, values in zip(header[1:], table[1:], strict=True):
            name = f"{path.parent.name}/{path.name.split('.csv')[0]}/{column}"
            yield LabelledStream(path.parent.name, name, table[0], values, labels.get(name, []))


def is_ordinary(stream):
    is_calm = stream.name.startswith(ORDINARY) or not stream.name.startswith(NOT_ORDINARY)
    return is_calm and len(stream.values) >= SHORTEST


def added_changes(past, ahead, sign):
    """The kind, the direction that a page must have or 0, and the readings within which it must."""
    lowest, low, middle, high = np.nanquantile(past, [0.01, 0.05, 0.5, 0.95])
    gaps = np.diff(np.unique(past[np.isfinite(past)]))
    k = np.arange(1, len(ahead) + 1)
    if high > low:
        size = sign * max(high - low, 6 * gaps.min())  # a flicker of the last digit is no change
        yield "step", sign, ahead[:60] + size
        yield "half step", sign, ahead[:60] + size / 2
        yield "ramp", sign, (ahead + size * np.minimum(k / 10, 1))[:70]
        yield "slide", sign, ahead + 2 * size * np.minimum(k / 200, 1)
    if lowest > 0.05 * middle > 0:
        yield "outage", -1, (ahead * np.maximum(1 - k / 5, 0.002))[:40]
    moves = np.flatnonzero(np.diff(past) != 0)
    if len(moves) > 1 and np.diff(moves).max() <= 25 and not np.isnan(ahead).any():
        yield "stuck", 0, np.full(200, ahead[0])
        level = np.median(sliding_window_view(np.pad(ahead, 7, "edge"), 15), axis=1)
        yield "louder", 0, (level + 6 * (ahead - level))[:200]


def trials(recording, ordinary, detector):
    _, name, times, values, _ = recording
    rng, done = np.random.default_rng(zlib.crc32(name.encode())), 0
    free = np.flatnonzero(sliding_window_view(ordinary, AHEAD).all(axis=1))
    for place in np.sort(rng.choice(free, min(PLACES, len(free)), replace=False)):
        detector.pages(values[done:place], times[done:place])
        past, ahead, done = values[:place], values[place : place + AHEAD], place
        for kind, sign, changed in added_changes(past, ahead, rng.choice([-1, 1])):
            found = copy.deepcopy(detector).pages(changed, times[place : place + len(changed)])
            yield kind, any(sign == 0 or delta is None or delta * sign > 0 for _, delta in found)


def measure(streams, new_detector):
    """Each figure, by source. Pages are counted after a third of each stream, outside incidents."""
    counts = defaultdict(lambda: defaultdict(lambda: np.zeros(2)))
    for recording in streams:
        source, _, times, values, incidents = recording
        ordinary = np.arange(len(values)) >= len(values) // 3
        for start, stop in incidents:
            ordinary[max(0, start - 5) : stop + 60] = False
        at = [index for index, _ in new_detector().pages(values, times)]
        counts["pages per 10,000"][source] += 1e4 * ordinary[at].sum(), ordinary.sum()
        for kind, is_heard in trials(recording, ordinary, new_detector()):
            counts[kind][source] += is_heard, 1
    return {
        kind: {s: part / whole for s, (part, whole) in by.items()} for kind, by in counts.items()
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    streams = list(filter(is_ordinary, recordings(parser.parse_args().folder)))
    ours, theirs = measure(streams, Streamcp), measure(streams, Adwin)
    print("| figure | streamcp | with one source left out | ADWIN |\n|---|---|---|---|")
    for kind, by_source in ours.items():
        figures = np.array(list(by_source.values()))
        without = (figures.sum() - figures) / (len(figures) - 1)
        spread, peer = f"{without.min():.2f} to {without.max():.2f}", list(theirs[kind].values())
        print(f"| {kind} | {figures.mean():.2f} | {spread} | {np.mean(peer):.2f} |")


if __name__ == "__main__":
    main()
