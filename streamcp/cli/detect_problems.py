"""What `streamcp detect --problems` shows: a row for each problem, with its start and end."""

from collections.abc import Sequence

from streamcp.cli.detect_output import Columns, number_styles, time_order
from streamcp.cli.detect_replay import Outcome
from streamcp.problems import Problem
from streamcp.text import counted, printable

_FIGURES = ("expected", "level", "score")
PROBLEM_HEADINGS = ("stream", "kind", "start", "end", *_FIGURES, "basis", "severity", "outcome")


class ProblemTable:
    """A row shows a problem as its last page did. On a pipe, each message prints one at once."""

    def __init__(self, at_once: bool) -> None:
        self._at_once = at_once
        self._columns = Columns(PROBLEM_HEADINGS)
        self._last_pages: dict[str, Problem] = {}
        self._closings: dict[str, Problem] = {}
        self._pages = 0

    def add(self, problems: Sequence[Problem]) -> None:
        for problem in problems:
            (self._closings if problem.outcome else self._last_pages)[problem.id] = problem
            self._pages += not problem.outcome
            if self._at_once:
                self._columns.print([self._cells(self._last_pages[problem.id])])

    def close(self, outcome: Outcome) -> None:
        found = sorted(self._last_pages.values(), key=time_order)
        if not self._at_once:
            self._columns.print(list(map(self._cells, found)))
        if found:
            tally = f"{counted(len(found), 'problem')} and {counted(self._pages, 'page')}"
            print(
                f"\n{tally} in {outcome.extent}; {len(found) - len(self._closings):,} still open."
            )
        else:
            verdict = "No problems" if outcome.sensitivities else "Too little to judge"
            print(f"{verdict} in {outcome.extent}.")

    def _cells(self, page: Problem) -> dict[str, str]:
        return problem_cells(page, self._closings.get(page.id))


def problem_cells(page: Problem, closing: Problem | None) -> dict[str, str]:
    """The score is that of its last message, which is the highest."""
    style, _ = number_styles(page.expected, page.level)
    spread, score = "±" * (page.kind == "noise"), (closing or page).score
    return {
        "stream": printable(page.stream),
        "kind": page.kind,
        "start": page.time or str(page.index),
        "end": (closing.end_time or str(closing.end_index)) if closing else "-",
        "expected": f"{spread}{page.expected:z{style}}",
        "level": "-" if page.kind == "silence" else f"{spread}{page.level:z{style}}",
        "score": f"{score:.2f}" if score < 1e4 else f"{score:.0e}",
        "basis": page.basis,
        "severity": page.severity,
        "outcome": (closing and closing.outcome) or "open",
    }
