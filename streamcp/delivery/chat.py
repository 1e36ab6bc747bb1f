"""A webhook that people read: a burst is one message, and only news is posted."""

import hashlib
import json
import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

from streamcp.config.delivery import WebhookConfig
from streamcp.delivery.cloudevents import message_id
from streamcp.delivery.incidents import Incidents
from streamcp.delivery.receiver import Clock, Notification, announces, remember
from streamcp.delivery.webhook import Webhook
from streamcp.delivery.wording import digest
from streamcp.events import Event, Kind
from streamcp.kinds import KINDS
from streamcp.pipeline.comparing import onset
from streamcp.problems import Problem

# New changes wait for a lull of this many seconds, but no longer than the second figure.
LULL, LONGEST_WAIT = 2, 5
# Least seconds between an incident's messages, by how many bursts it has had.
PAUSES = (0, 10, 30, 60)
# Retractions and corrections page nobody, so alone they wait longer, and go out this far apart.
_REVISION_WAIT, _REVISION_PAUSE = 10, 60
# Posts are a gap apart, and after a burst a turn. Only Teams needs critical ones to wait a turn.
_GAP, _TURN, _BURST = 2, 15, 3
_NOTABLE_RATIO = 2  # of a confirmed size to the one that was posted


class _News(NamedTuple):
    announced: list[Notification]
    revised: list[Notification]


class Chat(Webhook):
    batch_size = 5000
    groups_changes = True
    room: ClassVar[int] = 3500  # bytes of text, for a message that merges others
    critical_burst: ClassVar[float] = math.inf

    def __init__(self, config: WebhookConfig, clock: Clock) -> None:
        super().__init__(config, clock)
        self._match = config.match
        self._posted: dict[str, tuple[Kind, float]] = {}  # with its delta, by id
        self._incidents = Incidents(clock)
        self._incident, self._bursts = "", 0
        self._seen: set[str] = set()  # the waiting changes
        self._first_came = self._last_came = self._revision_came = math.inf
        self._last_post = self._last_revision = self._rested_at = -math.inf

    @abstractmethod
    def body(self, lines: list[str], link: str | None) -> dict[str, Any]:
        """The message as the tool takes it. In the lines, others' text is between backticks."""

    def say(self, identity: str, lines: list[str], link: str | None) -> None:
        self.post(identity, json.dumps(self.body(lines, link)))
        now = self._last_post = self._clock()
        self._rested_at = min(max(self._rested_at, now), now + (_BURST + 1) * _TURN) + _TURN

    def may_post(self, is_critical: bool) -> bool:
        saved = ((self.critical_burst if is_critical else _BURST) - 1) * _TURN
        return self._clock() >= max(self._last_post + _GAP, self._rested_at - saved)

    def is_gathering(self, waiting: Sequence[Notification]) -> bool:
        now, (announced, revised) = self._clock(), self._news(waiting)
        if fresh := [event for event, _ in announced if event.id not in self._seen]:
            self._note_arrival(fresh, now)
        if not self.may_post(any(event.severity == "critical" for event, _ in announced)):
            return True
        if announced:
            pause = PAUSES[min(self._bursts, len(PAUSES) - 1)]
            gathered = min(self._last_came + LULL, self._first_came + LONGEST_WAIT)
            return now < max(gathered, self._last_post + pause)
        if revised:
            self._revision_came = min(self._revision_came, now)
            waited = self._revision_came + _REVISION_WAIT
            return now < max(waited, self._last_revision + _REVISION_PAUSE)
        return False

    def send(self, notices: Sequence[Notification]) -> None:
        announced, revised = self._news(notices)
        if news := announced + revised:
            lines = digest([event for event, _ in announced], [event for event, _ in revised])
            first = min(announced or revised, key=lambda notice: onset(notice.event))
            self.say(identity_of([event for event, _ in news]), lines, first.link)
        if revised:
            self._last_revision = self._last_post
        for event, _ in announced:
            remember(self._posted, event.id, (event.kind, event.delta))
        self._bursts += len(announced) > 1
        self._seen.clear()
        self._first_came = self._revision_came = math.inf

    def _note_arrival(self, changes: list[Event], now: float) -> None:
        self._seen.update(change.id for change in changes)
        self._first_came, self._last_came = min(self._first_came, now), now
        if (incident := self._incidents.join(changes)) != self._incident:
            self._incident, self._bursts = incident, 0

    def _news(self, notices: Sequence[Notification]) -> _News:
        """The last word on each change. One that came and went meanwhile is no news."""
        announced: dict[str, Notification] = {}
        revised = []
        for notice in notices:
            event = notice.event
            if event.status == "retracted":
                if not announced.pop(event.id, None):
                    revised.append(notice)
            elif event.id in self._posted:
                revised += [notice] if self._adds_something(event) else []
            elif event.id in announced or announces(event, self._match):
                announced[event.id] = notice
        return _News(list(announced.values()), revised)

    def _adds_something(self, event: Event) -> bool:
        kind, delta = self._posted[event.id]
        smaller, larger = sorted((abs(delta), abs(event.delta)))
        is_resized = KINDS[kind].watch == "level" and larger > _NOTABLE_RATIO * smaller
        return event.kind != kind or is_resized


def identity_of(messages: Sequence[Event | Problem]) -> str:
    ids = list(map(message_id, messages))
    return ids[0] if len(ids) == 1 else hashlib.sha256(" ".join(ids).encode()).hexdigest()[:32]
