"""One alert per change, through Alertmanager's API v2.

Only a change's first event starts an alert. The second may come after the hold has run out, when
posting it as it is would page again. So it changes the alert that Alertmanager says it holds, which
needs no state on our side that a restart or a rebalance could lose.
"""

import json
import logging
import re
import time
from collections import deque
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import msgspec

from streamcp.config.delivery import AlertmanagerConfig, EventFilter
from streamcp.delivery.endpoint import DeliveryError, Endpoint, Fault
from streamcp.delivery.receiver import Receiver
from streamcp.delivery.wording import summary
from streamcp.events import Event, Status
from streamcp.readings import SECOND, rfc3339

log = logging.getLogger(__name__)

# Alertmanager ignores an earlier end that is still ahead by its own clock.
_CLOCK_SKEW = 60
_CATCH_UP_INTERVAL = 15
_MAX_MISSED = 10_000


class _Alert(msgspec.Struct, rename="camel"):
    labels: dict[str, str]
    annotations: dict[str, str]
    starts_at: str | None
    ends_at: str | None


class Alertmanager(Receiver):
    """Posts to every member of a cluster. One that accepts is enough, as any of them can page."""

    batch_size = 100

    def __init__(self, config: AlertmanagerConfig) -> None:
        self._members = [_Member(url.get_secret_value(), config) for url in config.urls]

    def send(self, events: Sequence[Event]) -> None:
        now = time.time()  # the same end everywhere, or a member could outlast the others and page
        with ThreadPoolExecutor(len(self._members)) as pool:
            errors = list(pool.map(lambda member: member.attempt(events, now), self._members))
        failures = [error for error in errors if error]
        if len(failures) == len(errors):
            raise min(failures, key=lambda error: (error.fault.value, error.retry_after))
        for member, error in zip(self._members, errors, strict=True):
            if error:
                log.warning("%s; the rest of its cluster took the alerts", error)
                member.missed.extend(event for event in events if event.status == "retracted")

    def catch_up(self) -> None:
        """Repeat missed retractions: a member that goes on firing alone would page again."""
        for member in self._members:
            if member.missed and time.monotonic() >= member.next_catch_up:
                events = list(member.missed)[: self.batch_size]
                error = member.attempt(events, time.time())
                if error and error.fault is not Fault.REFUSED:
                    member.next_catch_up = time.monotonic() + _CATCH_UP_INTERVAL
                    continue
                for _ in events:
                    member.missed.popleft()


class _Member:
    def __init__(self, url: str, config: AlertmanagerConfig) -> None:
        self._endpoint = Endpoint(url, config, "/api/v2/alerts")
        self._hold = config.hold
        self._first_status = _first_status(config.match)
        self.missed: deque[Event] = deque(maxlen=_MAX_MISSED)
        self.next_catch_up = 0.0

    def attempt(self, events: Sequence[Event], now: float) -> DeliveryError | None:
        try:
            if alerts := self._alerts(events, now):
                self._endpoint.post(json.dumps(msgspec.to_builtins(alerts)).encode())
        except DeliveryError as error:
            return error
        return None

    def _alerts(self, events: Sequence[Event], now: float) -> list[_Alert]:
        """An alert per change, so that one retracted within a backlog never pages."""
        alerts = self._held([event.id for event in events if event.status != self._first_status])
        for event in events:
            if event.status == "retracted":
                past = _time(now - _CLOCK_SKEW)
                labels = alerts[event.id].labels if event.id in alerts else _labels(event)
                alerts[event.id] = _Alert(labels, _annotations(event), past, past)
            elif event.id in alerts:
                alerts[event.id].annotations = _annotations(event)
            elif event.status == self._first_status:
                span = _time(now), _time(now + self._hold)
                alerts[event.id] = _Alert(_labels(event), _annotations(event), *span)
        return list(alerts.values())

    def _held(self, ids: Sequence[str]) -> dict[str, _Alert]:
        """Those of these changes that are firing now."""
        if not ids:
            return {}
        try:
            answer = self._endpoint.get(filter=f'change_id=~"{"|".join(ids)}"')
            alerts = msgspec.json.decode(answer, type=list[_Alert])
        except DeliveryError as error:
            if error.fault is Fault.UNAVAILABLE:
                raise
            return {}  # a gateway may allow only POST, which is enough to start and end alerts
        except msgspec.DecodeError:
            return {}
        return {a.labels["change_id"]: a for a in alerts if a.labels.get("change_id") in ids}


def _first_status(match: EventFilter) -> Status:
    """The event that starts an alert. A drift may look like a step until it is confirmed."""
    must_wait = "detected" not in match.status or "step" not in match.kind
    return "confirmed" if must_wait and "confirmed" in match.status else "detected"


def _labels(event: Event) -> dict[str, str]:
    labels = {
        "alertname": "StreamcpChange",
        "change_id": event.id,
        "stream": event.stream,
        "severity": event.severity,
    }
    for name, value in sorted(event.labels.items()):
        name = re.sub(r"\W|^(?=\d|$)", "_", name, flags=re.ASCII)
        while name in labels:
            name = f"exported_{name}"
        labels[name] = value
    return labels


def _annotations(event: Event) -> dict[str, str]:
    fields = event.to_dict()
    shown = ("status", "kind", "time", "index", "before", "after", "delta", "score")
    return {"summary": summary(event)} | {n: str(fields[n]) for n in shown if fields[n] is not None}


def _time(seconds: float) -> str | None:
    return rfc3339(int(seconds * SECOND))
