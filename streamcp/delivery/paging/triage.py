"""Follows the open problems for one receiver, and decides which of their messages go out.

A page passes the filter, the backlog, the mutes, the acknowledgements and the budget.
The backlog and a mute only put it off. A closing goes out if its problem has paged.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace

import msgspec

from streamcp.config.delivery import ReceiverConfig
from streamcp.config.patterns import labels_matcher
from streamcp.controls import Controls
from streamcp.delivery.paging.budget import DAY, Budget
from streamcp.delivery.paging.grouping import Incidents
from streamcp.delivery.paging.records import Case, Digest, Notice, Page
from streamcp.kinds import KINDS
from streamcp.pipeline.comparing import epoch_seconds
from streamcp.pipeline.grouping import badness
from streamcp.problems import Problem

_MOST_IN_DIGEST = 10
_CASE, _NOTICE, _SPENDING = "case/", "notice/", "spending"


class _Spending(msgspec.Struct):
    budget: Budget = msgspec.field(default_factory=Budget)
    digest: Digest | None = None


class Triage:
    """Reads no clock but for mutes, and does no I/O: its caller stores `take_changes`."""

    def __init__(
        self, config: ReceiverConfig, controls: Controls, stored: Mapping[str, bytes] = {}
    ) -> None:
        self.cases: dict[str, Case] = {}
        self.outbox: dict[int, Notice] = {}  # by number, oldest first
        self.incidents = Incidents()
        self.counts: Counter[str] = Counter()  # pages, and those held back by their reason
        self._config = config
        self._controls = controls
        self._kinds = {KINDS[kind].watch for kind in config.match.kind}
        self._labels_fit = labels_matcher(config.match.labels)
        self._spending = _Spending()
        self._changed: dict[str, msgspec.Struct | None] = {}
        self._load(stored)
        self._owed = {id_: case for id_, case in self.cases.items() if case.is_owed}
        self._unjudged: set[str] = set()
        self._caught_up = 0.0

    def take(
        self, problem: Problem, link: str | None, now: float, is_backlog: bool = False
    ) -> None:
        """Call with each message, in order, and then call `review`."""
        if not self._config.posts_each_message:
            problem = replace(problem, context=None)
        case = self.cases.get(problem.id)
        if case and problem.id in self._unjudged:
            self._judge(case, now)
        if problem.status == "closed":
            if case:
                self._close(case, problem, link, now)
        elif self._fits(problem):
            onset = epoch_seconds(problem.time)
            case = case or Case(problem, link, now if onset is None else onset)
            case.problem, case.link, case.is_owed = problem, link, True
            case.backlog_until = now if is_backlog else 0
            self.cases[problem.id] = self._owed[problem.id] = case
            self._changed[_CASE + problem.id] = case
            self._unjudged.add(problem.id)

    def review(self, now: float, caught_up: float) -> None:
        """Judge the new pages, the worst first, and those that are no longer put off."""
        self._caught_up = caught_up
        for case in sorted(self._owed.values(), key=lambda c: badness(c.problem), reverse=True):
            self._judge(case, now)

    def mark_sent(self, notices: Iterable[Notice]) -> None:
        for notice in notices:
            del self.outbox[notice.number]
            self._changed[f"{_NOTICE}{notice.number}"] = None

    def due_digest(self, now: float) -> Digest | None:
        digest = self._spending.digest
        return digest if digest and now >= digest.since + DAY else None

    def mark_digest_sent(self) -> None:
        self._spending.digest = None
        self._changed[_SPENDING] = self._spending

    def take_changes(self) -> dict[str, bytes | None]:
        """What brings `stored` up to date. None deletes a key."""
        changed, self._changed = self._changed, {}
        return {
            key: msgspec.json.encode(value) if value else None for key, value in changed.items()
        }

    def _load(self, stored: Mapping[str, bytes]) -> None:
        notices = []
        for key, value in stored.items():
            if key.startswith(_CASE):
                case = msgspec.json.decode(value, type=Case)
                self.cases[case.problem.id] = case
                self.incidents.add(case)
            elif key.startswith(_NOTICE):
                notices.append(msgspec.json.decode(value, type=Notice))
            elif key == _SPENDING:
                self._spending = msgspec.json.decode(value, type=_Spending)
        self.outbox = {each.number: each for each in sorted(notices, key=lambda n: n.number)}

    def _fits(self, problem: Problem) -> bool:
        is_wanted = problem.kind in self._kinds and problem.severity in self._config.match.severity
        return is_wanted and self._labels_fit(problem.labels)

    def _judge(self, case: Case, now: float) -> None:
        problem, is_new = case.problem, case.problem.id in self._unjudged
        self._unjudged.discard(problem.id)
        if self._caught_up < case.backlog_until:
            self.counts["backlog"] += is_new
            return
        if self._controls.is_muted(problem):
            self.counts["muted"] += is_new
            return
        del self._owed[problem.id]
        case.is_owed, case.problem = False, replace(problem, context=None)
        self._changed[_CASE + problem.id] = case
        is_free = not self._config.posts_each_message and self.incidents.gathering(case, now)
        if self._controls.acknowledgement_of(problem):
            self.counts["acknowledged"] += 1
        elif is_free or self._is_within_budget(case.problem, now):
            self.counts["pages"] += not is_free
            earlier = case.page
            told = replace(problem, status="worsened" if earlier else "opened")
            self._queue(told, case.link, now, self.incidents.page(case, now), earlier)
        else:
            self.counts["budget"] += 1

    def _is_within_budget(self, problem: Problem, now: float) -> bool:
        spending, per_day = self._spending, self._config.budget
        if per_day is None:
            return True
        self._changed[_SPENDING] = spending
        if spending.budget.admits(problem, per_day, now):
            return True
        digest = spending.digest = spending.digest or Digest(now)
        listed = [problem, *(each for each in digest.largest if each.id != problem.id)]
        digest.largest = sorted(listed, key=badness, reverse=True)[:_MOST_IN_DIGEST]
        digest.count += 1
        return False

    def _close(self, case: Case, closing: Problem, link: str | None, now: float) -> None:
        self.incidents.remove(case)
        del self.cases[closing.id]
        self._owed.pop(closing.id, None)
        self._changed[_CASE + closing.id] = None
        if case.page:
            self._queue(closing, link, now, case.page, None)

    def _queue(
        self, problem: Problem, link: str | None, now: float, page: Page, earlier: Page | None
    ) -> None:
        number = next(reversed(self.outbox), 0) + 1
        notice = self.outbox[number] = Notice(number, now, problem, link, page, earlier)
        self._changed[f"{_NOTICE}{number}"] = notice
