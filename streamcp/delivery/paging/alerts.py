"""An alert that fires for as long as its problem is open.

Alertmanager forgets its alerts when it restarts, so all are sent again and again. It notifies only
of an alert with new labels, so each page is an alert of its own, which ends the one before.
"""

import logging
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import msgspec

from streamcp.config.delivery import AlertmanagerConfig
from streamcp.delivery.alertmanager import (
    CLOCK_SKEW,
    Alert,
    api_url,
    require_one,
    time_text,
    with_own_labels,
)
from streamcp.delivery.endpoint import DeliveryError, Endpoint, FailureKind
from streamcp.delivery.inhibition import ALERT_NAMES
from streamcp.delivery.paging import wording
from streamcp.delivery.paging.channel import Channel
from streamcp.delivery.paging.records import Digest, Notice, Page
from streamcp.delivery.paging.triage import Triage
from streamcp.delivery.receiver import remember
from streamcp.pipeline.grouping import badness
from streamcp.problems import Problem

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_REMINDERS = 30
_SECONDS_TO_FIRE = 35  # at least: an alert that ends within `group_wait` notifies nobody
_LEASE = 86_400  # an outage of streamcp must not look like a recovery
_SECONDS_TO_REPEAT_ENDS = 900  # an Alertmanager may restart before it has passed one on
_ALERTS_PER_REQUEST = 500
_MOST_ENDS = 20_000
_ANNOTATED = ("status", "outcome", "basis", "expected", "level", "magnitude", "time", "end_time")


class ProblemAlerts(Channel):
    """Posts to every member of a cluster. One that accepts is enough."""

    def __init__(self, config: AlertmanagerConfig) -> None:
        self._hold = config.hold
        self._members = [_Member(url.get_secret_value(), config) for url in config.urls]
        self._remind_at = 0.0
        self._fired: dict[str, float] = {}  # when each problem's last page was sent
        self._created = time.time()

    def due(self, triage: Triage, now: float) -> list[Notice]:
        """Each problem's next message, unless it ends an alert that has only just begun."""
        firsts = {notice.problem.id: notice for notice in reversed(triage.outbox.values())}
        latest = time.time() - _SECONDS_TO_FIRE
        due = (
            notice
            for id_, notice in firsts.items()
            if not notice.problem.outcome or self._fired.get(id_, self._created) <= latest
        )
        return sorted(due, key=lambda notice: notice.number)[:_ALERTS_PER_REQUEST]

    def send(self, triage: Triage, notices: Sequence[Notice]) -> None:
        now = time.time()
        firing: dict[tuple[str, int], Alert] = {}
        ended: list[Alert] = []
        for notice in notices:
            problem, link = notice.problem, notice.link
            if over := notice.page if problem.outcome else notice.earlier:
                firing.pop((problem.id, over.number), None)
                ended.append(_alert(problem, over, link, now - CLOCK_SKEW, now - CLOCK_SKEW))
            if not problem.outcome:
                alert = _alert(problem, notice.page, link, now, now + _LEASE)
                firing[problem.id, notice.page.number] = alert
        self._post([*firing.values(), *ended])
        for id_, _ in firing:
            remember(self._fired, id_, now)
        for member in self._members:
            member.ends = [*member.ends, *((now, alert) for alert in ended)][-_MOST_ENDS:]

    def send_digest(self, triage: Triage, digest: Digest) -> None:
        title, *lines = wording.held_back(digest, triage.cases)
        labels = {"alertname": "StreamcpDigest", "severity": "info", "since": f"{digest.since:.0f}"}
        annotations, now = {"summary": title, "description": "\n".join(lines)}, time.time()
        self._post([Alert(labels, annotations, time_text(now), time_text(now + self._hold))])

    def needs_reminder(self, now: float) -> bool:
        return now >= self._remind_at

    def remind(self, triage: Triage, now: float) -> None:
        cases = sorted(triage.cases.values(), key=lambda case: badness(case.problem), reverse=True)
        firing = [_alert(c.problem, c.page, c.link, now, now + _LEASE) for c in cases if c.page]
        with ThreadPoolExecutor(len(self._members)) as pool:
            list(pool.map(lambda member: member.remind(firing, now), self._members))
        self._remind_at = time.time() + _SECONDS_BETWEEN_REMINDERS

    def _post(self, alerts: Sequence[Alert]) -> None:
        with ThreadPoolExecutor(len(self._members)) as pool:
            require_one(list(pool.map(lambda member: member.attempt(alerts), self._members)))


class _Member:
    def __init__(self, url: str, config: AlertmanagerConfig) -> None:
        self._endpoint = Endpoint(api_url(url, "alerts"), config)
        self.ends: list[tuple[float, Alert]] = []  # kept until it has had them for long enough

    def attempt(self, alerts: Sequence[Alert]) -> DeliveryError | None:
        try:
            self._endpoint.post(msgspec.json.encode(alerts))
        except DeliveryError as error:
            return error
        return None

    def remind(self, firing: Sequence[Alert], now: float) -> None:
        alerts = [*firing, *(alert for _, alert in self.ends)]
        for start in range(0, len(alerts), _ALERTS_PER_REQUEST):
            if error := self.attempt(alerts[start : start + _ALERTS_PER_REQUEST]):
                log.warning("%s when sent the open problems again", error)
                if error.fault is not FailureKind.REFUSED:
                    return
        self.ends = [end for end in self.ends if end[0] > now - _SECONDS_TO_REPEAT_ENDS]


def _alert(problem: Problem, page: Page, link: str | None, start: float, end: float) -> Alert:
    labels = {
        "alertname": ALERT_NAMES["problems"],
        "problem_id": problem.id,
        "incident_id": page.incident.id,
        "page": str(page.number),
        "stream": problem.stream,
        "kind": problem.kind,
        "severity": page.incident.severity,
    }
    fields = problem.to_dict()
    annotations = {name: str(fields[name]) for name in _ANNOTATED if fields[name] is not None}
    # Templates can compare text, but not read a number from it.
    annotations["rank"] = f"{problem.magnitude:011.6f}-{problem.id}"
    annotations["summary"] = wording.summary(problem)
    labels = with_own_labels(labels, problem.labels)
    return Alert(labels, annotations, time_text(start), time_text(end), link)
