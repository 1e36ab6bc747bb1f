"""The picture that both pages open on: what is wrong, and what was wrong when."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, get_args

import numpy as np

from streamcp.events import Severity
from streamcp.pipeline.comparing import epoch_seconds
from streamcp.pipeline.grouping import Incidents, badness
from streamcp.pipeline.naming import display_of
from streamcp.problems import Problem

_BINS = 96


class Case(NamedTuple):
    """What a problem's messages have said so far. Times are epoch seconds."""

    page: Problem  # the latest, since a closing gives the level that it ended at
    closing: Problem | None
    began: float | None
    ended: float | None
    paged: float | None = None  # when `page` was published
    noticed: float | None = None  # when it opened

    @property
    def end(self) -> float:
        return math.inf if self.ended is None else self.ended

    def to_dict(self) -> dict[str, Any]:
        return self.page.to_dict() | {
            "context": None,
            "display": display_of(self.page.labels),
            "outcome": self.closing and self.closing.outcome,
            "end_index": self.closing and self.closing.end_index,
            "began": self.began,
            "ended": self.ended,
            "paged": self.paged,
        }


def continued(case: Case | None, message: Problem, published: float | None = None) -> Case:
    """The case after one more message. `published` stands in for a time that it lacks."""
    began = _first_known(epoch_seconds(message.time), case.began if case else None, published)
    noticed = _first_known(case and case.noticed, epoch_seconds(message.detected_time), began)
    if message.status != "closed":
        return Case(message, None, began, None, published, noticed)
    ended = _first_known(epoch_seconds(message.end_time), published, began)
    return Case(case.page if case else message, message, began, ended, None, noticed)


class Board:
    """An incident's problems share a row."""

    def __init__(self, cases: Iterable[Case], group_by: Sequence[str] = ()) -> None:
        self._group_by = group_by
        self._by_id = {case.page.id: case for case in cases}
        self._cases = list(self._by_id.values())
        self._by_stream: dict[str, list[Case]] = {}
        for case in self._cases:
            self._by_stream.setdefault(case.page.stream, []).append(case)

    def of_stream(self, name: str) -> list[Case]:
        """The open ones first, and then by how bad they are."""
        return _by_urgency(self._by_stream.get(name, []))

    def group_of(self, problem_id: str) -> list[Case]:
        groups = (g for g in self._groups if any(case.page.id == problem_id for case in g))
        return next(groups, [])

    @cached_property
    def _groups(self) -> list[list[Case]]:
        """In each, and among them, the worst open one comes first. Slow in a storm."""
        groups = map(_by_urgency, _incidents(self._cases, self._group_by))
        return sorted(groups, key=lambda group: _urgency(group[0]), reverse=True)

    def picture(
        self,
        span: tuple[float, float] | None,
        most_rows: int | None,
        held: Callable[[Case], str | None] = lambda _: None,
    ) -> dict[str, Any]:
        """The open groups, and the ended ones and the numbers open within a span of time.

        `held` says why an open problem pages nobody.
        """
        start = span[0] if span else -math.inf
        still_open = [group for group in self._groups if not group[0].closing]
        ended = [g for g in self._groups if g[0].closing and max(c.end for c in g) >= start]
        return {
            "tally": Counter(case.page.severity for case in self._cases if not case.closing),
            "open": [
                _row(group) | {"held": _held(group, held)} for group in still_open[:most_rows]
            ],
            "ended": list(map(_row, ended[:most_rows])),
            "totals": {"open": len(still_open), "ended": len(ended)},
            "span": span,
            "timeline": span and self._open_in_bins(span),
        }

    def _open_in_bins(self, span: tuple[float, float]) -> dict[str, list[int]]:
        edges, counts = np.linspace(*span, _BINS + 1), {}
        for severity in get_args(Severity):
            own = [c for c in self._cases if c.page.severity == severity and c.began is not None]
            # A sensor's clock may be ahead of ours.
            begins = np.sort(np.minimum(np.array([case.began for case in own], float), span[1]))
            ends = np.sort([case.end for case in own])
            begun, over = begins.searchsorted(edges[1:], "right"), ends.searchsorted(edges[:-1])
            counts[severity] = np.maximum(begun - over, 0).tolist()
        return counts


def _incidents(cases: Sequence[Case], group_by: Sequence[str]) -> Iterable[list[Case]]:
    """As a receiver would find them, had it heard of each opening and closing on time."""
    steps = [(case.noticed or 0, False, case) for case in cases if case.began is not None]
    for noticed, _, case in steps.copy():
        if case.closing:
            told = _first_known(epoch_seconds(case.closing.detected_time), case.ended) or 0
            steps.append((max(noticed, told, case.ended or 0), True, case))
    incidents, groups = Incidents(group_by), {c.page.id: [c] for c in cases if c.began is None}
    for _, closes, case in sorted(steps, key=lambda step: step[:2]):
        if closes:
            incidents.leave(case.page.id)
        else:
            groups.setdefault(incidents.join(case.page, case.began or 0).id, []).append(case)
    return groups.values()


def _row(group: Sequence[Case]) -> dict[str, Any]:
    worst, *others = group
    labels = worst.page.labels.items()
    return {
        "worst": worst.to_dict(),
        "size": len(group),
        "open": sum(not case.closing for case in group),
        "shared": {k: v for k, v in labels if all(o.page.labels.get(k) == v for o in others)},
        "began": min((case.began for case in group if case.began is not None), default=None),
        "ended": None if worst.ended is None else max(case.end for case in group),
    }


def _held(group: Sequence[Case], held: Callable[[Case], str | None]) -> str | None:
    return held(group[0]) if all(held(case) for case in group if not case.closing) else None


def _by_urgency(cases: Iterable[Case]) -> list[Case]:
    return sorted(cases, key=_urgency, reverse=True)


def _urgency(case: Case) -> tuple[bool, tuple[int, float]]:
    return not case.closing, badness(case.page)


def _first_known(*moments: float | None) -> float | None:
    return next((moment for moment in moments if moment is not None), None)
