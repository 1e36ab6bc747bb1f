"""A chat message for each incident and one when it is over, merged as the tool's rate demands."""

import math
from collections.abc import Sequence
from itertools import chain

from streamcp.delivery.chat import LONGEST_WAIT, LULL, PAUSES, Chat, identity_of
from streamcp.delivery.paging import wording
from streamcp.delivery.paging.channel import Channel
from streamcp.delivery.paging.records import Digest, Notice
from streamcp.delivery.paging.triage import Triage
from streamcp.delivery.receiver import remember
from streamcp.pipeline.grouping import badness

_WAIT_FOR_THE_REST = 300  # seconds for which some recoveries wait for the others of their incident
_LONGEST_TURN = 30  # seconds after which news no longer waits for a post of its own sort


class ProblemChat(Channel):
    def __init__(self, chat: Chat, triage: Triage) -> None:
        self._chat, self._triage = chat, triage
        self._posts: dict[str, tuple[int, float]] = {}  # how many, and when the last, by incident
        self._now = 0.0

    def due(self, now: float) -> list[Notice]:
        self._now = now
        unheard = (_pages(notices) or notices for notices in self._triage.outbox.values())
        parts = _by_incident(list(chain(*unheard)))
        ripe = [(part, waited) for part in parts if (waited := now - self._ripe_at(part)) >= 0]
        first = _sort(ripe[0][0]) if ripe else None
        if not (first and self._chat.may_post(is_critical=all(first))):
            return []
        parts = [part for part, waited in ripe if _sort(part) == first or waited > _LONGEST_TURN]
        return list(chain(*parts))

    def send(self, notices: Sequence[Notice]) -> None:
        parts = _by_incident(notices)
        lines = wording.merged(map(self._lines, parts), len(parts), self._chat.room)
        link = _worst(parts[0]).link
        self._chat.say(identity_of([notice.problem for notice in notices]), lines, link)
        for part in filter(_pages, parts):
            count, _ = self._posts.get(id_ := part[-1].page.incident_id, (0, 0))
            remember(self._posts, id_, (count + 1, self._now))

    def send_digest(self, digest: Digest) -> None:
        lines = wording.held_back(digest, self._triage.cases)
        self._chat.say(f"digest-{digest.since:.0f}", lines, None)

    def _lines(self, part: list[Notice]) -> list[str]:
        problems = list({notice.problem.id: notice.problem for notice in part}.values())
        page = part[-1].page
        still_open = self._triage.paged_in(page.incident_id)
        if problems[0].outcome:
            return wording.ended(problems, still_open)
        return wording.paged(problems, still_open, by_onset=page.incident.labels is None)

    def _ripe_at(self, part: list[Notice]) -> float:
        """When no more is likely to come with it."""
        if urgent := [notice.queued for notice in part if notice.is_critical]:
            return min(max(urgent) + LULL / 2, min(urgent) + LULL)
        times, id_ = [notice.queued for notice in part], part[-1].page.incident_id
        gathered = min(max(times) + LULL, min(times) + LONGEST_WAIT)
        if part[0].problem.outcome:
            return min(times) + _WAIT_FOR_THE_REST if self._triage.paged_in(id_) else gathered
        count, last = self._posts.get(id_, (0, -math.inf))
        return max(gathered, last + PAUSES[min(count, len(PAUSES) - 1)])


def _pages(notices: Sequence[Notice]) -> list[Notice]:
    return [notice for notice in notices if not notice.problem.outcome]


def _by_incident(notices: Sequence[Notice]) -> list[list[Notice]]:
    """Each incident's pages, the gravest first, then its ends. A problem goes with its latest."""
    incident_of = {notice.problem.id: notice.page.incident_id for notice in notices}
    parts: dict[tuple[str, bool], list[Notice]] = {}
    for notice in notices:
        problem = notice.problem
        parts.setdefault((incident_of[problem.id], not problem.outcome), []).append(notice)
    ranked = sorted(parts.values(), key=lambda part: badness(_worst(part).problem), reverse=True)
    return sorted(ranked, key=_sort, reverse=True)


def _worst(part: Sequence[Notice]) -> Notice:
    return max(part, key=lambda notice: badness(notice.problem))


def _sort(part: Sequence[Notice]) -> tuple[bool, bool]:
    """Whether they are pages, and whether critical."""
    return not part[0].problem.outcome, any(notice.is_critical for notice in part)
