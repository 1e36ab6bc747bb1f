"""What is open, what one receiver has heard of it, and so what it is owed.

The backlog, a mute, an acknowledgement and `after` put a page off for as long as they hold. The
budget drops it. A closing is owed if its problem has paged.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from math import inf

from msgspec import Struct, field, structs

from streamcp.config.delivery import ReceiverConfig
from streamcp.config.patterns import labels_matcher
from streamcp.controls import Controls
from streamcp.delivery.cloudevents import message_id
from streamcp.delivery.paging.budget import DAY, Budget
from streamcp.delivery.paging.records import Case, Digest, Notice, Page, Stored
from streamcp.kinds import KINDS
from streamcp.pipeline.comparing import epoch_seconds
from streamcp.pipeline.grouping import Incident, Incidents, badness
from streamcp.problems import Problem

_MOST_IN_DIGEST = 10
# Seconds for which a wave takes in more pages: by whether under `group_by`, and whether critical.
_OPENING_JOINS = {(False, False): 600, (False, True): 60, (True, False): inf, (True, True): 600}
_WORSENING_JOINS = 60


class _Spending(Struct):
    budget: Budget = field(default_factory=Budget)
    digest: Digest | None = None


class Triage:
    """Reads no clock but for mutes, and does no I/O: its caller saves what is `stored`."""

    def __init__(
        self,
        config: ReceiverConfig,
        controls: Controls,
        stored: Stored,
        has_forgotten: bool = False,
    ) -> None:
        self.controls, self.stored = controls, stored
        self.cases = {case.problem.id: case for case in stored.load("case/", Case)}
        self.outbox: dict[str, list[Notice]] = {}  # by problem, oldest first
        self.counts: Counter[str] = Counter()  # pages, and those held back by their reason
        self.is_for_programs = config.posts_each_message
        self._config, self._has_forgotten = config, has_forgotten
        self._kinds = {KINDS[kind].watch for kind in config.match.kind}
        self._labels_fit = labels_matcher(config.match.labels)
        self._spending = next(iter(stored.load("spending", _Spending)), _Spending())
        self._incidents = Incidents(config.group_by)
        self._waves: dict[str, dict[str, Page]] = {}  # the latest, by incident and severity
        self._owed = {id_: case for id_, case in self.cases.items() if case.is_owed}
        self._unjudged: dict[str, Case] = {}
        self._caught_up, self._number = 0.0, 1
        for notice in sorted(stored.load("notice/", Notice), key=lambda notice: notice.number):
            self.outbox.setdefault(notice.problem.id, []).append(notice)
            self._number = notice.number + 1
        for case in sorted(self.cases.values(), key=lambda c: c.page.time if c.page else 0):
            case.incident = case.incident or (case.page.incident if case.page else None)
            if case.incident:
                self._incidents.add(case.problem.id, case.incident)
            if case.page and case.page.incident_id in self._incidents.members:
                self._note_wave(case.page)

    def follows(self, problem: Problem) -> bool:
        return problem.kind in self._kinds and self._labels_fit(problem.labels)

    def paged_in(self, incident_id: str) -> list[Problem]:
        cases = (self.cases[id_] for id_ in self._incidents.members.get(incident_id, ()))
        return [case.problem for case in cases if case.page]

    def take(
        self, problem: Problem, link: str | None, now: float, is_backlog: bool = False
    ) -> None:
        """Call with a problem's messages in order, and then `review`. A repeat does nothing."""
        case = self.cases.get(problem.id)
        if case and not _is_news(problem, case.problem):
            return
        if case and problem.id in self._unjudged:
            self._judge(case, now)
        if not self.is_for_programs:
            problem = replace(problem, context=None)
        if problem.outcome:
            if case:
                self._close(case, problem, now)
        elif problem.severity in self._config.match.severity and self.follows(problem):
            onset = epoch_seconds(problem.time)
            case = case or Case(problem, link, now if onset is None else onset)
            case.problem, case.is_owed, case.backlog_until = problem, True, now * is_backlog
            self.cases[problem.id] = self._owed[problem.id] = self._unjudged[problem.id] = case
            self._place(case)
            self._store(case)

    def release(self, problem_id: str) -> None:
        """It is known to be no thing of the backlog."""
        if (case := self._owed.get(problem_id)) and case.backlog_until:
            case.backlog_until, self._unjudged[problem_id] = 0, case
            self._store(case)

    def review(self, now: float, caught_up: float | None) -> None:
        """Judge the new pages, the worst first. Once `caught_up` is known, those put off too."""
        self._caught_up = caught_up or 0
        waiting = () if caught_up is None else self._owed.values()
        freed = {case.problem.id: case for case in waiting if not self._held_by(case, now)}
        cases = (self._unjudged | freed).values()
        for case in sorted(cases, key=lambda case: badness(case.problem), reverse=True):
            self._judge(case, now)

    def mark_sent(self, notices: Iterable[Notice]) -> None:
        for notice in notices:
            self.outbox[id_ := notice.problem.id].remove(notice)
            if not self.outbox[id_]:
                del self.outbox[id_]
            self.stored.put(f"notice/{notice.number}", None)

    def due_digest(self, now: float) -> Digest | None:
        digest = self._spending.digest
        return digest if digest and now >= digest.since + DAY else None

    def mark_digest_sent(self) -> None:
        self._spending.digest = None
        self.stored.put("spending", self._spending)

    def _held_by(self, case: Case, now: float) -> str | None:
        """Also keeps the clock of escalation, which runs while nothing else holds the page."""
        reason = None
        if self._caught_up < case.backlog_until:
            reason = "backlog"
        elif self.controls.is_muted(case.problem):
            reason = "muted"
        elif self.controls.acknowledgement_of(case.problem):
            reason = "acknowledged"
        if case.page or not self._config.after:
            return reason
        if bool(reason) != (case.unheeded_since is None):
            case.unheeded_since = None if reason else now
            self._store(case)
        since = case.unheeded_since
        return "after" if since is not None and now < since + self._config.after else reason

    def _judge(self, case: Case, now: float) -> None:
        problem, is_new = case.problem, self._unjudged.pop(case.problem.id, None)
        if reason := self._held_by(case, now):
            self.counts[reason] += bool(is_new)
            return
        del self._owed[problem.id]
        case.is_owed, case.problem = False, replace(problem, context=None)
        self._store(case)
        if self._is_within_budget(incident := self._place(case), case.problem, now):
            earlier, case.page = case.page, self._next_page(case, incident, now)
            told = replace(problem, status="worsened" if earlier else "opened")
            identity = message_id(problem) if self._has_forgotten else None
            self._queue(Notice(self._number, now, told, case.link, case.page, earlier, identity))
        else:
            self.counts["budget"] += 1

    def _is_within_budget(self, incident: Incident, problem: Problem, now: float) -> bool:
        spending, per_day = self._spending, self._config.budget
        if per_day is None or problem.severity == "critical" or incident.id in self._waves:
            return True
        self.stored.put("spending", spending)
        if spending.budget.admits(incident.id, problem, per_day, now):
            return True
        digest = spending.digest = spending.digest or Digest(now)
        listed = [problem, *(each for each in digest.largest if each.id != problem.id)]
        digest.largest = sorted(listed, key=badness, reverse=True)[:_MOST_IN_DIGEST]
        digest.count += 1
        return False

    def _next_page(self, case: Case, incident: Incident, now: float) -> Page:
        """It joins its incident's latest wave, or begins one and so rings again."""
        last, severity, by_labels = case.page, case.problem.severity, incident.labels is not None
        number = last.number + 1 if last else 1
        latest = self._waves.get(incident.id, {}).get(severity)
        if latest and not (last and (last.incident, last.wave) == (latest.incident, latest.wave)):
            lasts = _WORSENING_JOINS if last else _OPENING_JOINS[by_labels, severity == "critical"]
            if now - latest.time <= lasts:
                self.counts["pages"] += self.is_for_programs
                return structs.replace(latest, number=number)
        wave = f"{case.problem.id}-{number}" if latest else None
        name = incident.id if by_labels else wave or incident.id
        known_as = structs.replace(incident, id=name, severity=severity)
        self.counts["pages"] += 1
        return self._note_wave(
            Page(number, known_as, now, incident.id, wave if by_labels else None)
        )

    def _note_wave(self, page: Page) -> Page:
        self._waves.setdefault(page.incident_id, {})[page.incident.severity] = page
        return page

    def _place(self, case: Case) -> Incident:
        former, case.incident = case.incident, self._incidents.join(case.problem, case.onset)
        self._forget_if_over(former)
        return case.incident

    def _forget_if_over(self, incident: Incident | None) -> None:
        if incident and incident.id not in self._incidents.members:
            self._waves.pop(incident.id, None)

    def _close(self, case: Case, closing: Problem, now: float) -> None:
        del self.cases[closing.id]
        self._owed.pop(closing.id, None)
        self._incidents.leave(closing.id)
        self._forget_if_over(case.incident)
        self.stored.put(f"case/{closing.id}", None)
        if case.page:
            self._queue(Notice(self._number, now, closing, case.link, case.page))

    def _store(self, case: Case) -> None:
        self.stored.put(f"case/{case.problem.id}", case)

    def _queue(self, notice: Notice) -> None:
        self._number = notice.number + 1
        self.outbox.setdefault(notice.problem.id, []).append(notice)
        self.stored.put(f"notice/{notice.number}", notice)


def _is_news(message: Problem, last: Problem) -> bool:
    if message.status != "worsened":
        return message.status == "closed"
    is_first = last.status == "opened" or badness(message)[0] > badness(last)[0]
    return (message.detected_index, is_first) > (last.detected_index, False)
