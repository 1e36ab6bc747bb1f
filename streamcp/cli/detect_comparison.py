"""`streamcp detect --compare`: the pages that new settings gain and lose against older ones."""

import json
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from streamcp.cli.detect_output import HEADINGS, Columns, change_cells, time_order
from streamcp.cli.detect_problems import PROBLEM_HEADINGS, problem_cells
from streamcp.cli.detect_replay import Outcome, Replay, ReplayBatch
from streamcp.config.policy import Policy
from streamcp.events import Event
from streamcp.kinds import KINDS
from streamcp.pipeline import Output
from streamcp.problems import Problem
from streamcp.text import counted

_NEAR = 10  # readings by which other settings may misplace the same change


class _Page(NamedTuple):
    message: Event | Problem
    cells: dict[str, str]
    watch: str
    delta: float
    place: int
    extent: tuple[float, float]  # the first and last index of what it tells of

    def is_like(self, other: "_Page") -> bool:
        firsts, lasts = zip(self.extent, other.extent, strict=True)
        is_alike = self.watch == other.watch and self.delta * other.delta >= 0
        return is_alike and max(firsts) <= min(lasts)


class Comparison:
    def __init__(self, older: Policy, of_problems: bool, as_json: bool) -> None:
        self._older = Replay(older, is_quiet=True)
        self._of_problems = of_problems
        self._as_json = as_json
        self._old: list[Any] = []  # events, or else problems
        self._new: list[Any] = []

    def feed(self, batch: ReplayBatch) -> None:
        self._add_old(self._older.feed(batch))

    def add(self, messages: Sequence[Event | Problem]) -> None:
        self._new += messages

    def close(self, outcome: Outcome) -> None:
        self._add_old(self._older.finish())
        pages_in = _problem_pages if self._of_problems else _change_pages
        old, new = list(pages_in(self._old)), list(pages_in(self._new))
        differences = list(_differences(old, new))
        if self._as_json:
            for verdict, (message, *_) in differences:
                print(json.dumps({"compared": verdict, **message.to_dict()}, separators=(",", ":")))
            return
        differences.sort(key=lambda pair: time_order(pair[1].message))
        rows = [page.cells | {"note": verdict} for verdict, page in differences]
        Columns(PROBLEM_HEADINGS if self._of_problems else HEADINGS).print(rows, "page")
        gained, lost = (sum(v == verdict for v, _ in differences) for verdict in ("gained", "lost"))
        others = len(differences) - gained - lost
        print(
            "\n" * bool(rows) + f"{counted(len(new), 'page')} instead of {len(old):,} "
            f"in {outcome.extent}: {gained:,} gained, {lost:,} lost"
            + f", {others:,} with another severity" * bool(others)
            + "."
        )

    def _add_old(self, found: Output) -> None:
        self._old += found.problems if self._of_problems else found.events


def _change_pages(events: Sequence[Event]) -> Iterator[_Page]:
    """The last word on each alert that is not routine, whether or not it is confirmed."""
    for event in {event.id: event for event in events if not event.routine}.values():
        watch, (first, last) = KINDS[event.kind].watch, event.index_range
        yield _Page(
            event, change_cells(event), watch, event.delta, event.index, (first, last + _NEAR)
        )


def _problem_pages(problems: Sequence[Problem]) -> Iterator[_Page]:
    closings = {problem.id: problem for problem in problems if problem.outcome}
    for page in (problem for problem in problems if not problem.outcome):
        closing, place = closings.get(page.id), page.detected_index
        last = max(closing.end_index or 0, place) if closing else math.inf
        delta = page.level - page.expected if page.kind == "level" else 0
        yield _Page(page, problem_cells(page, closing), page.kind, delta, place, (page.index, last))


def _differences(old: list[_Page], new: list[_Page]) -> Iterator[tuple[str, _Page]]:
    unmatched: dict[str, list[_Page]] = defaultdict(list)
    for page in old:
        unmatched[page.message.stream].append(page)
    for page in new:
        candidates = unmatched[page.message.stream]
        alike = filter(page.is_like, candidates)
        match = min(alike, key=lambda other: abs(other.place - page.place), default=None)
        if match is None:
            yield "gained", page
            continue
        candidates.remove(match)
        if match.message.severity != page.message.severity:
            yield f"was {match.message.severity}", page
    yield from (("lost", page) for pages in unmatched.values() for page in pages)
