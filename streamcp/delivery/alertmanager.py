"""One alert per change, through Alertmanager's API v2.

Only a change's first event starts an alert. The second may come after the hold has run out, when
posting it as it is would page again. So it changes the alert that Alertmanager says it holds, which
needs no state on our side that a restart or a rebalance could lose.
"""

import json
import re
import time
from collections.abc import Mapping, Sequence

import msgspec

from streamcp.config.delivery import AlertmanagerConfig
from streamcp.delivery.endpoint import DeliveryError, Endpoint, FailureKind
from streamcp.delivery.incidents import Incidents
from streamcp.delivery.inhibition import ALERT_NAMES, inhibition_warnings
from streamcp.delivery.members import Members, endpoints
from streamcp.delivery.receiver import Clock, Notification, Receiver, announces, remember
from streamcp.delivery.wording import summary
from streamcp.events import Event
from streamcp.readings import SECOND, rfc3339

# Alertmanager ignores an earlier end that is still ahead by its own clock.
CLOCK_SKEW = 60
_ANNOTATED = (
    *("status", "kind", "time", "index", "before", "after", "delta", "score"),
    *("routine", "continues"),
)


class Alert(msgspec.Struct, rename="camel", omit_defaults=True):
    labels: dict[str, str]
    annotations: dict[str, str]
    starts_at: str | None
    ends_at: str | None
    link: str | None = msgspec.field(default=None, name="generatorURL")


class Alertmanager(Receiver):
    batch_size = 100
    groups_changes = True

    def __init__(self, config: AlertmanagerConfig, clock: Clock = time.monotonic) -> None:
        self._config = config
        self._incidents = Incidents(clock)
        self._incident_of: dict[str, str] = {}  # so that a retry has the same labels
        self._members: Members[tuple[Notification, float]] = Members(config, self._post)

    def send(self, notices: Sequence[Notification]) -> None:
        changes = (event for event, _ in notices if announces(event, self._config.match))
        if new := [change for change in changes if change.id not in self._incident_of]:
            incident = self._incidents.join(new)
            for change in new:
                remember(self._incident_of, change.id, incident)
        now = time.time()  # the same end everywhere, or a member could outlast the others and page
        # A member that missed a retraction would go on firing alone, and page again.
        owed = {n.event.id: (n, now) for n in notices if n.event.status == "retracted"}
        self._members.post([(notice, now) for notice in notices], owed)

    def catch_up(self) -> int:
        return self._members.catch_up(self.batch_size)

    def probe(self) -> list[str]:
        warnings, failures, members = [], [], endpoints(self._config, "status")
        for member in members:
            try:
                warnings += self._probe(member)
            except DeliveryError as error:
                failures.append(error)
        if len(failures) == len(members):
            raise failures[0]
        return [*map(str, failures), *dict.fromkeys(warnings)]

    def _probe(self, status: Endpoint) -> list[str]:
        try:
            configuration = json.loads(status.get())["config"]["original"]
            return inhibition_warnings(configuration, self._config.send)
        except DeliveryError as error:
            if error.fault is FailureKind.UNAVAILABLE:
                raise
            cause = str(error)
        except (ValueError, LookupError, TypeError):
            cause = f"{status.host} did not answer as Alertmanager does"
        return [f"{cause} when asked for its status; check the URL and the credentials"]

    def _post(self, member: Endpoint, notices: Sequence[tuple[Notification, float]]) -> None:
        """An alert per change, so that one retracted within a backlog never pages."""
        # A first event may be a repeat from before a restart, whose alert must keep its incident.
        alerts = _held(member, [event.id for (event, _), _ in notices])
        for (event, link), now in notices:
            held = alerts.get(event.id)
            labels = held.labels if held else _labels(event, self._incident_of.get(event.id))
            if event.status == "retracted":
                span = (time_text(now - CLOCK_SKEW),) * 2
            elif held:
                span = held.starts_at, held.ends_at
            elif announces(event, self._config.match):
                span = time_text(now), time_text(now + self._config.hold)
            else:
                continue
            alerts[event.id] = Alert(labels, _annotations(event), *span, link)
        if alerts:
            member.post(json.dumps(msgspec.to_builtins(list(alerts.values()))).encode())


def _held(member: Endpoint, ids: Sequence[str]) -> dict[str, Alert]:
    """Those of these changes that are firing now."""
    try:
        answer = member.get(filter=f'change_id=~"{"|".join(ids)}"')
        alerts = msgspec.json.decode(answer, type=list[Alert])
    except DeliveryError as error:
        if error.fault is FailureKind.UNAVAILABLE:
            raise
        return {}  # a gateway may allow only POST, which is enough to start and end alerts
    except msgspec.DecodeError:
        return {}
    return {a.labels["change_id"]: a for a in alerts if a.labels.get("change_id") in ids}


def _labels(event: Event, incident: str | None) -> dict[str, str]:
    labels = {
        "alertname": ALERT_NAMES["changes"],
        "change_id": event.id,
        "incident_id": incident or event.id,
        "stream": event.stream,
        "severity": event.severity,
    }
    return with_own_labels(labels, event.labels)


def with_own_labels(labels: dict[str, str], own: Mapping[str, str]) -> dict[str, str]:
    """Add a stream's labels, under names that Prometheus allows and that are free."""
    for name, value in sorted(own.items()):
        name = re.sub(r"\W|^(?=\d|$)", "_", name, flags=re.ASCII)
        while name in labels:
            name = f"exported_{name}"
        labels[name] = value
    return labels


def _annotations(event: Event) -> dict[str, str]:
    fields = event.to_dict() | {"routine": "true" if event.routine else None}
    shown = [name for name in _ANNOTATED if fields[name] is not None]
    return {"summary": summary(event)} | {name: str(fields[name]) for name in shown}


def time_text(seconds: float) -> str | None:
    return rfc3339(int(seconds * SECOND))
