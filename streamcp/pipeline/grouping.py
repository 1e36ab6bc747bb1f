"""Which problems are worst, and which are one incident, the same for every page and every pager."""

import math
from bisect import bisect_left, insort
from collections.abc import Sequence
from typing import get_args

from msgspec import Struct

from streamcp.events import Severity
from streamcp.kinds import Watched
from streamcp.pipeline.comparing import epoch_seconds
from streamcp.pipeline.snapshot import LastPage
from streamcp.problems import Problem

_TOGETHER_SECONDS, _TOGETHER_READINGS = 30, 3
_RANKS = {severity: rank for rank, severity in enumerate(get_args(Severity))}


def badness(problem: Problem | LastPage) -> tuple[int, float]:
    """A sorting key: by severity, then by score."""
    return _RANKS[problem.severity], problem.score


class Incident(Struct, frozen=True, omit_defaults=True):
    """It takes its name, kind, severity and onset from its first problem. Stored with pages."""

    id: str
    kind: Watched
    severity: Severity
    onset: float  # epoch seconds
    rises: bool = False
    labels: tuple[tuple[str, str], ...] | None = None  # what its problems share, if not their onset


class Incidents:
    """Those that have an open problem.

    With `group_by`, problems that share those labels are one. Otherwise those of one kind, severity
    and direction are, if they began together, however late each was noticed.
    """

    def __init__(self, group_by: Sequence[str] = ()) -> None:
        self.members: dict[str, set[str]] = {}  # the ids of problems, by that of their incident
        self._group_by = sorted(group_by)
        self._of: dict[str, Incident] = {}
        self._alike: dict[object, list[Incident]] = {}  # in order of onset

    def join(self, page: Problem, onset: float) -> Incident:
        """Call with each page. One that is more severe leaves those that began with it."""
        own = self._of.get(page.id)
        if own and (own.labels is not None or own.severity == page.severity):
            return own
        shared = tuple((name, page.labels[name]) for name in self._group_by if name in page.labels)
        name = f"{page.id}-{page.severity}" if own else page.id
        rises = page.kind in ("level", "noise") and page.level > page.expected
        new = Incident(
            name, page.kind, page.severity, onset, rises, shared if self._group_by else None
        )
        # Measured from the first, or in a busy fleet an incident would never end.
        alike, within = self._alike.get(_sort(new), []), math.inf if shared else _reach(page)
        near = alike[(at := bisect_left(alike, onset - within, key=_onset)) : at + 1]
        incident = near[0] if near and near[0].onset <= onset + within else new
        self.leave(page.id)
        self.add(page.id, incident)
        return incident

    def add(self, problem_id: str, incident: Incident) -> None:
        if members := self.members.setdefault(incident.id, set()):
            incident = self._of[next(iter(members))]  # an earlier release stores less of it
        else:
            insort(self._alike.setdefault(_sort(incident), []), incident, key=_onset)
        members.add(problem_id)
        self._of[problem_id] = incident

    def leave(self, problem_id: str) -> None:
        if not (incident := self._of.pop(problem_id, None)):
            return
        self.members[incident.id].remove(problem_id)
        if not self.members[incident.id]:
            del self.members[incident.id]
            alike = self._alike[_sort(incident)]
            del alike[alike.index(incident, bisect_left(alike, incident.onset, key=_onset))]
            if not alike:
                del self._alike[_sort(incident)]


def _sort(incident: Incident) -> object:
    """A problem with none of the labels shares them with no other."""
    if incident.labels is None:
        return incident.kind, incident.severity, incident.rises
    return incident.labels or incident.id


def _onset(incident: Incident) -> float:
    return incident.onset


def _reach(problem: Problem) -> float:
    """Seconds. A slow sensor cannot place its onset to the second."""
    began, told = epoch_seconds(problem.time) or 0, epoch_seconds(problem.detected_time) or 0
    readings = problem.detected_index - problem.index
    spacing = (told - began) / readings if readings > 0 else 0
    return max(_TOGETHER_SECONDS, _TOGETHER_READINGS * spacing)
