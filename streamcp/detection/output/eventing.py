"""From the engine's notice of a change to an `Event`."""

import hashlib
from typing import Any

from streamcp.detection.output.context import shown
from streamcp.detection.settings import Settings
from streamcp.detection.state.parameters import SEVERITIES
from streamcp.events import Context, Event, Status
from streamcp.kinds import KINDS, NOISE
from streamcp.readings import Labels, rfc3339

_KINDS = tuple(KINDS)
STATUSES: tuple[Status, ...] = ("detected", "confirmed", "retracted")


def event_of(
    name: str,
    labels: Labels,
    status: int,
    change: tuple[Any, ...],
    context: Context | None,
    settings: Settings,
) -> Event:
    key, index, time, earliest, latest, detected_index, detected_time = change[:7]
    before, after, score, continued_key, continued_index, kind, severity, routine = change[7:]
    return Event(
        id=id_of(key, detected_index, name),
        stream=name,
        labels=dict(labels),
        kind=_KINDS[kind],
        status=STATUSES[status],
        index=index,
        time=rfc3339(time),
        index_range=(earliest, latest),
        detected_index=detected_index,
        detected_time=rfc3339(detected_time),
        before=before if kind == NOISE else shown(before, settings),
        after=after if kind == NOISE else shown(after, settings),
        delta=after - before,
        score=score,
        severity=SEVERITIES[severity],
        routine=routine,
        continues=id_of(continued_key, continued_index, name) if continued_index >= 0 else None,
        context=context,
    )


def id_of(key: int, detected_index: int, name: str) -> str:
    identity = f"{key}/{detected_index}/{name}"
    return hashlib.sha256(identity.encode(errors="surrogatepass")).hexdigest()[:32]
