"""An alert that fires for as long as its problem is open.

Alertmanager forgets its alerts when it restarts, so all are sent again and again. It notifies only
of an alert with new labels, so each page is an alert of its own, which ends the one before.
"""

import heapq
import time
from collections.abc import Callable, Sequence

import msgspec

from streamcp.config.delivery import AlertmanagerConfig
from streamcp.delivery.alertmanager import CLOCK_SKEW, Alert, time_text, with_own_labels
from streamcp.delivery.endpoint import Endpoint
from streamcp.delivery.inhibition import ALERT_NAMES
from streamcp.delivery.members import Members
from streamcp.delivery.paging import wording
from streamcp.delivery.paging.channel import Channel, urgency
from streamcp.delivery.paging.records import Digest, Notice, Page
from streamcp.delivery.paging.triage import Triage
from streamcp.pipeline.grouping import badness
from streamcp.problems import Problem
from streamcp.text import printable

_SECONDS_BETWEEN_REMINDERS, _SECONDS_TO_SHOW = 30, 2  # the second, for an acknowledgement
# An alert notifies nobody if it ends within its route's `group_wait`, or `group_interval` if it
# joins others. So it fires for at least Alertmanager's default of one, and the shipped other.
_SECONDS_TO_FIRE, _SECONDS_TO_JOIN, _SECONDS_OF_FIRST_NOTIFICATION = 35, 125, 4
_LEASE = 86_400  # an outage of streamcp must not look like a recovery
_SECONDS_TO_REPEAT_ENDS = 900  # an Alertmanager may restart before it has passed one on
_ALERTS_PER_REQUEST = 500
_ANNOTATED = (
    *("status", "outcome", "basis", "expected", "level"),
    *("magnitude", "score", "time", "end_time"),
)


class _State(msgspec.Struct, frozen=True):
    """Of one alert. An end is stored for as long as a member has missed it."""

    problem: Problem
    link: str | None
    page: Page
    ended: float | None = None

    @property
    def key(self) -> str:
        return f"alert/{self.problem.id}/{self.page.number}"


class ProblemAlerts(Channel):
    def __init__(self, config: AlertmanagerConfig, triage: Triage) -> None:
        self._hold, self._triage = config.hold, triage
        self._members: Members[_State | Alert] = Members(config, self._post)
        self._ends = {end.key: end for end in triage.stored.load("alert/", _State)}
        self._members.owe(self._ends)
        self._began, self._reminded, self._controls_shown = time.time(), 0.0, 0
        self._fired: dict[str, tuple[float, _State]] = {}  # by problem, with when it may end

    def due(self, now: float) -> list[Notice]:
        unknown = (self._began + _SECONDS_TO_FIRE,)
        ready = (
            unheard
            for id_, unheard in self._triage.outbox.items()
            if not unheard[0].problem.outcome or now >= self._fired.get(id_, unknown)[0]
        )
        return [unheard[0] for unheard in heapq.nsmallest(_ALERTS_PER_REQUEST, ready, key=urgency)]

    def send(self, notices: Sequence[Notice]) -> None:
        now = time.time()
        pages = [_State(n.problem, n.link, n.page) for n in notices if not n.problem.outcome]
        overs = ((n, n.page if n.problem.outcome else n.earlier) for n in notices)
        ends = [_State(n.problem, n.link, over, now) for n, over in overs if over]
        self._members.post(pages + ends, {state.key: state for state in pages + ends})
        for end in ends:
            self._ends[end.key] = end
            self._fired.pop(end.problem.id, None)
            self._triage.stored.put(end.key, end if self._members.owes(end.key) else None)
        for state in pages:
            joins = now > state.page.time + _SECONDS_OF_FIRST_NOTIFICATION
            is_slow = joins and state.problem.severity != "critical"
            may_end = time.time() + (_SECONDS_TO_JOIN if is_slow else _SECONDS_TO_FIRE)
            self._fired[state.problem.id] = may_end, state
            if self._ends.pop(state.key, None):  # it was given up, and has turned out to be open
                self._triage.stored.put(state.key, None)

    def send_digest(self, digest: Digest) -> None:
        title, *lines = wording.held_back(digest, self._triage.cases)
        labels = {"alertname": "StreamcpDigest", "severity": "info", "since": f"{digest.since:.0f}"}
        annotations, now = {"summary": title, "description": "\n".join(lines)}, time.time()
        alert = Alert(labels, annotations, time_text(now), time_text(now + self._hold))
        self._members.post([alert], {})

    def catch_up(self, fence: Callable[[], None]) -> int:
        now, version = time.time(), self._triage.controls.version
        is_shown = version == self._controls_shown
        if now - self._reminded >= (_SECONDS_BETWEEN_REMINDERS if is_shown else _SECONDS_TO_SHOW):
            self._reminded, self._controls_shown = now, version
            self._remind(now)
        return self._members.catch_up(_ALERTS_PER_REQUEST, fence)

    def close(self) -> None:
        self._members.close()

    def _remind(self, now: float) -> None:
        triage = self._triage
        cases = sorted(triage.cases.values(), key=lambda case: badness(case.problem), reverse=True)
        heard = (case for case in cases if case.problem.id not in triage.outbox)
        states = [_State(case.problem, case.link, case.page) for case in heard if case.page]
        states += [self._fired[id_][1] for id_ in triage.outbox if id_ in self._fired]
        # An end that is repeated while others of its incident fire would notify again.
        firing = {state.page.incident_id for state in states}
        for key, end in list(self._ends.items()):
            is_owed, age = self._members.owes(key), now - (end.ended or 0)
            if not is_owed or age > _LEASE:
                triage.stored.put(key, None)
            is_over = end.page.incident_id not in firing
            states += [end] * is_over
            if age > (_SECONDS_TO_REPEAT_ENDS if is_over and not is_owed else _LEASE):
                del self._ends[key]
        self._members.owe({state.key: state for state in states})

    def _post(self, endpoint: Endpoint, states: Sequence[_State | Alert]) -> None:
        alerts = [each if isinstance(each, Alert) else self._alert(each) for each in states]
        endpoint.post(msgspec.json.encode(alerts))

    def _alert(self, state: _State) -> Alert:
        problem, page, now = state.problem, state.page, time.time()
        labels = {
            "alertname": ALERT_NAMES["problems"],
            "problem_id": problem.id,
            "incident_id": page.incident.id,
            "page": str(page.number),
            "stream": problem.stream,
            "kind": problem.kind,
            "severity": page.incident.severity,
        } | ({"wave_id": page.wave} if page.wave else {})
        notes = {name: getattr(problem, name) for name in _ANNOTATED}
        # Templates can compare text, but not read a number from it.
        notes["rank"] = f"{problem.score:011.6f}-{problem.id}"
        notes["summary"] = wording.summary(problem)
        notes["grouped_by"] = ", ".join(name for name, _ in page.incident.labels or ()) or None
        if not state.ended and (seen := self._triage.controls.acknowledgement_of(problem)):
            notes["acknowledged_by"] = printable(seen.by) or "unknown"
            notes["note"] = printable(seen.note) or None
        span = (state.ended - CLOCK_SKEW,) * 2 if state.ended else (now, now + _LEASE)
        annotations = {name: str(note) for name, note in notes.items() if note is not None}
        start, end = map(time_text, span)
        return Alert(with_own_labels(labels, problem.labels), annotations, start, end, state.link)
