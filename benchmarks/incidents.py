"""Real incidents, as their publishers labelled them, beside Random Cut Forest.

A *page* is a problem that opens or worsens, and a *stray* is one outside every incident. A *span*
is 30 days of a sensor, or 10,000 readings if that is sooner. The first fifth of each stream is for
learning. An incident counts if it has five readings or lasts half an hour. Each figure is a mean
over sources. Both thresholds are swept, so that being louder gains nothing. The folders are as in
`field.py`.
"""

import argparse
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import forest
from benchmarks.field import recordings
from benchmarks.oncall import DAY, new_detector, wakes
from tests.support.broker import CACHE

SHORTEST = 600  # readings that a stream needs
MIN_SCORES, USUAL_MIN_SCORE = (0.5, 0.7, 1, 1.4, 2, 3), 1
THRESHOLDS, USUAL_THRESHOLD = (1, 1.1, 1.2, 1.3, 1.4, 1.5, 1.6, 1.8, 2, 2.25, 2.5, 3), 1.5
STRAYS = (0.5, 1, 2, 4)  # a span, at which the two are compared


class Figures(NamedTuple):
    strays: float  # a span
    heard: float  # the share of incidents


def labelled_streams(folders):
    """All streams of the sources that have incidents."""
    streams = [stream for folder in folders for stream in recordings(folder)]
    sources = {stream.source for stream in streams if stream.incidents}
    return [s for s in streams if s.source in sources and np.isfinite(s.values).sum() >= SHORTEST]


def problem_pages(stream, min_score):
    said = new_detector(min_score=min_score).update(stream.values, stream.times)
    return np.array([page.detected_index for page in wakes(said)], int)


def tally(stream, at):
    """Strays, spans, incidents heard and incidents, for pages at these readings."""
    first, spacing = len(stream.times) // 5, np.median(np.diff(stream.times))
    ordinary, heard = np.arange(len(stream.times)) >= first, []
    for start, stop in stream.incidents:
        ordinary[max(0, start - 5) : stop + 30] = False
        if start >= first and (stop - start >= 5 or (stop - start) * spacing >= 1800):
            heard.append(((at >= start - 3) & (at < stop + 10)).any())
    spans = ordinary.sum() * max(1e-4, spacing / (30 * DAY))
    return ordinary[at].sum(), spans, sum(heard), len(heard)


def by_source(streams, pages):
    sums = defaultdict(lambda: np.zeros(4))
    for stream, at in zip(streams, pages, strict=True):
        sums[stream.source] += tally(stream, at)
    return {source: Figures(*(four[::2] / four[1::2])) for source, four in sums.items()}


def overall(sources):
    return Figures(*np.mean(list(sources.values()), axis=0))


def heard_at(strays, sweep):
    """On a line between the nearest thresholds. Nothing is made up beyond the sweep."""
    rates, shares = zip(*sorted(map(overall, sweep.values())), strict=True)
    return np.interp(strays, rates, shares, left=np.nan, right=np.nan)


def print_table(headings, rows):
    print("| " + " | ".join(headings) + " |\n" + "|---" * len(headings) + "|")
    for name, figures in rows.items():
        print(f"| {name} | " + " | ".join(f"{figure:.2f}" for figure in figures) + " |")
    print()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument(
        "--cache", type=Path, default=CACHE / "forest", help="where the forest's scores are kept"
    )
    args = parser.parse_args()
    streams = labelled_streams(args.folders)
    scores = forest.anomaly_scores([stream.values for stream in streams], args.cache)
    ours = {k: by_source(streams, [problem_pages(s, k) for s in streams]) for k in MIN_SCORES}
    theirs = {k: by_source(streams, [forest.pages(s, k) for s in scores]) for k in THRESHOLDS}

    usual, peer = ours[USUAL_MIN_SCORE], theirs[USUAL_THRESHOLD]
    print_table(
        ("source", "strays a span", "heard", "the forest's strays", "heard by the forest"),
        {source: usual[source] + peer[source] for source in usual}
        | {"mean": overall(usual) + overall(peer)},
    )
    for dial, sweep in (("min_score", ours), ("the forest's threshold", theirs)):
        print_table((dial, "strays a span", "heard"), {k: overall(sweep[k]) for k in sweep})
    print_table(
        ("strays a span", "heard", "heard by the forest"),
        {strays: (heard_at(strays, ours), heard_at(strays, theirs)) for strays in STRAYS},
    )


if __name__ == "__main__":
    main()
