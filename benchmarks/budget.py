"""How many labelled incidents still page when a budget keeps a half or a quarter of the pages.

Each source's recordings are one fleet. They start together, but those shorter than a day get a day
each. Their problems go through a receiver's real triage, with the budget that lets about that share
out. Chance keeps each page with the share that the budget did. The folders are those that
`benchmarks.field` reads.
"""

import argparse
from collections import defaultdict
from pathlib import Path

import numpy as np

from benchmarks.field import recordings
from streamcp import Detector
from streamcp.config.delivery import WebhookConfig
from streamcp.delivery.paging.budget import DAY
from streamcp.delivery.paging.forecast import forecast

SHARES = {"a half": 1 / 2, "a quarter": 1 / 4}
BODIES = {"chat or Alertmanager": "text", "JSON webhook": "event"}
GRACE = 10  # readings after an incident, in which a page still counts for it
START = 20_000 * DAY


def problems_of(streams):
    problems, days = [], {}
    for _, name, times, values, _ in streams:
        is_short = times[-1] - times[0] < DAY
        day = days.setdefault(name.rpartition("/")[0], len(days)) if is_short else 0
        detector = Detector(stream=name, watch="all", context=False, emit="problems")
        problems += detector.update(values, START + day * DAY + times - times[0])
    return problems


def paged(streams, problems, body, budget=None):
    """The number of pages, and how many of them tell of each labelled incident that has any."""
    receiver = WebhookConfig(url="http://127.0.0.1", send="problems", body=body, budget=budget)
    notices, counts = forecast(receiver, problems)
    told = defaultdict(list)
    for notice in notices:
        if not notice.problem.outcome:
            page = notice.number if body == "event" else (notice.page.incident.id, notice.page.wave)
            told[notice.problem.stream].append((notice.problem.detected_index, page))
    tallies = [
        len({page for index, page in told[stream.name] if start <= index < stop + GRACE})
        for stream in streams
        for start, stop in stream.incidents
    ]
    return counts["pages"], list(filter(None, tallies))


def compare(streams, problems, body, share):
    pages, incidents = paged(streams, problems, body)
    low, high, tried = 1e-3, float(pages), []
    for _ in range(12):
        tried.append(paged(streams, problems, body, budget := (low * high) ** 0.5))
        low, high = (budget, high) if tried[-1][0] < share * pages else (low, budget)
    sent, kept = min(tried, key=lambda each: abs(each[0] - share * pages))
    chance = sum(1 - (1 - sent / pages) ** tally for tally in incidents)
    return pages, sent, len(incidents), len(kept), chance


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+")
    sources = defaultdict(list)
    for folder in parser.parse_args().folders:
        for stream in recordings(folder):
            sources[stream.source].append(stream)
    labelled = {name: each for name, each in sources.items() if any(s.incidents for s in each)}
    problems = {name: problems_of(streams) for name, streams in labelled.items()}
    print("| receiver | aim | source | pages | sent | incidents | kept | by chance |")
    print("|---|---|---|---|---|---|---|---|")
    for receiver, body in BODIES.items():
        for aim, share in SHARES.items():
            rows = {name: compare(labelled[name], problems[name], body, share) for name in labelled}
            for name, row in (rows | {"all": np.sum(list(rows.values()), axis=0)}).items():
                print(f"| {receiver} | {aim} | {name} | {' | '.join(f'{n:.0f}' for n in row)} |")


if __name__ == "__main__":
    main()
