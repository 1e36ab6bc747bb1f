"""A chat message for each incident, the gravest first, and one when it is over."""

import math
from collections.abc import Sequence

from streamcp.delivery.chat import LONGEST_WAIT, LULL, PAUSES, Chat, identity_of
from streamcp.delivery.paging import wording
from streamcp.delivery.paging.channel import Channel
from streamcp.delivery.paging.records import Digest, Incident, Notice
from streamcp.delivery.paging.triage import Triage
from streamcp.delivery.receiver import remember
from streamcp.pipeline.grouping import badness

_WAIT_FOR_THE_REST = 300  # seconds for which some recoveries wait for the others of their incident


class ProblemChat(Channel):
    def __init__(self, chat: Chat) -> None:
        self._chat = chat
        self._posts: dict[str, tuple[int, float]] = {}  # how many, and when the last, by incident
        self._now = 0.0

    def due(self, triage: Triage, now: float) -> list[Notice]:
        self._now = now
        waiting: dict[Incident, list[Notice]] = {}
        for notice in triage.outbox.values():
            waiting.setdefault(notice.page.incident, []).append(notice)
        batches = (self._due_of(triage, *each) for each in waiting.items())
        return max(filter(None, batches), key=_urgency, default=[])

    def send(self, triage: Triage, notices: Sequence[Notice]) -> None:
        incident = notices[0].page.incident
        closings = [notice for notice in notices if notice.problem.outcome]
        told = list({notice.problem.id: notice for notice in notices}.values())
        problems = [notice.problem for notice in told]
        still_open = [case.problem for case in triage.incidents.members.get(incident, {}).values()]
        lines = (wording.ended if closings else wording.paged)(problems, still_open)
        link = max(told, key=lambda notice: badness(notice.problem)).link
        self._chat.say(identity_of(problems), lines, link)
        count, _ = self._posts.get(incident.id, (0, 0))
        remember(self._posts, incident.id, (count + 1, self._now))

    def send_digest(self, triage: Triage, digest: Digest) -> None:
        self._chat.say(f"digest-{digest.since:.0f}", wording.held_back(digest, triage.cases), None)

    def _due_of(self, triage: Triage, incident: Incident, notices: list[Notice]) -> list[Notice]:
        if pages := [notice for notice in notices if not notice.problem.outcome]:
            count, last = self._posts.get(incident.id, (0, -math.inf))
            pause = 0 if incident.severity == "critical" else PAUSES[min(count, len(PAUSES) - 1)]
            return pages if self._now >= max(_gathered(pages), last + pause) else []
        if incident not in triage.incidents.members:
            return notices if self._now >= _gathered(notices) else []
        return notices if self._now >= notices[0].queued + _WAIT_FOR_THE_REST else []


def _gathered(notices: Sequence[Notice]) -> float:
    return min(notices[-1].queued + LULL, notices[0].queued + LONGEST_WAIT)


def _urgency(notices: Sequence[Notice]) -> tuple[bool, tuple[int, float]]:
    is_page = not any(notice.problem.outcome for notice in notices)
    return is_page, max(badness(notice.problem) for notice in notices)
