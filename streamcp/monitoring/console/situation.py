"""What the page is told about problems: all of them, and one with the points that draw it."""

import time
from collections.abc import Iterable
from typing import Any

from streamcp.config.policy import Policy
from streamcp.controls import Controls, can_accept
from streamcp.monitoring.console import points
from streamcp.monitoring.console.casebook import Casebook
from streamcp.monitoring.console.points import Points
from streamcp.monitoring.pages.board import Case
from streamcp.monitoring.pages.curves import bounds
from streamcp.pipeline import Inspection, Pipeline

_MOST_ROWS = 200
_MOST_MEMBERS = 400
_MOST_UNTOLD = 20
_LONGEST_MUTE_TEXT = 500
_SECONDS_TO_PUBLISH = 30


class Situation:
    def __init__(self, cases: Casebook, controls: Controls) -> None:
        self._cases, self._controls = cases, controls
        self._untold_since: dict[str, float] = {}

    def overview(self, now: float, seconds: float, pipelines: Iterable[Pipeline]) -> dict[str, Any]:
        """What is open, and what was within the last `seconds`."""
        is_loaded = self._cases.is_loaded
        untold = self._untold(now, pipelines)
        return self._cases.board().picture((now - seconds, now), _MOST_ROWS, self._held) | {
            "is_loaded": is_loaded,
            "failure": self._cases.failure,
            "untold": {"total": len(untold), "streams": untold[:_MOST_UNTOLD]},
            "mutes": [
                {
                    "id": mute.id,
                    "covers": str(mute)[:_LONGEST_MUTE_TEXT],
                    "starts": mute.starts if mute.starts > time.time() else None,
                    "until": mute.until,
                    "by": mute.by,
                    "note": mute.reason[:_LONGEST_MUTE_TEXT],
                }
                for mute in self._controls.mutes()[:_MOST_ROWS]
            ],
        }

    def brief(self, case: Case) -> dict[str, Any]:
        return case.to_dict() | {"held": self._held(case)}

    def problem(self, case: Case, stream: Inspection | None, policy: Policy) -> dict[str, Any]:
        """With a `picture` from its messages, unless the stream's own points hold all of it."""
        settings = policy.decide(case.page.stream, case.page.labels).settings
        group = self._cases.board().group_of(case.page.id)
        told = points.NO_POINTS if _is_live(case, stream) else self._told(case, settings.window)
        still_open = [member for member in group if not member.closing]
        return self.brief(case) | {
            "acknowledgement": self._controls.acknowledgement_of(case.page),
            "acceptance": self._controls.acceptances.get(case.page.id),
            "can_accept": can_accept(case.page),
            "is_live": _is_live(case, stream),
            "picture": points.columns(told) if len(told) else None,
            "bounds": bounds(settings),
            "group": list(map(self.brief, group[:_MOST_MEMBERS])),
            "group_size": len(group),
            "group_open": len(still_open),
            "group_paged": max((member.paged or 0 for member in still_open), default=None),
            "group_is_acknowledged": all(
                self._controls.acknowledgement_of(member.page) for member in still_open
            ),
        }

    def points_of(self, stream: Inspection, case: Case | None) -> Points:
        """Its window, reaching back to before this problem if that is still in it."""
        view = stream.view
        if case is None or not _is_live(case, stream):
            return points.of_window(view)
        told = self._told(case, stream.settings.window)
        return points.reaching_back(view, told, case)

    def _held(self, case: Case) -> str | None:
        if case.closing:
            return None
        controls, page = self._controls, case.page
        acceptance = controls.acceptances.get(page.id)
        states = {
            "Being accepted": acceptance and not acceptance.is_refused,
            "Acknowledged": controls.acknowledgement_of(page),
            "Muted": controls.is_muted(page),
        }
        return ", ".join(word for word, holds in states.items() if holds) or None

    def _told(self, case: Case, window: int) -> Points:
        page = points.of_context(self._cases.context(case.page), window)
        if case.closing is None:
            return page
        whole = points.of_context(self._cases.context(case.closing), window)
        if not len(whole):
            return page
        # Once a level is accepted, the band lies about it.
        return points.with_band_of(whole, page) if case.closing.outcome == "new_normal" else whole

    def _untold(self, now: float, pipelines: Iterable[Pipeline]) -> list[str]:
        """Streams here with an open problem that the log lacks, as when it has outlived it."""
        board = self._cases.board()
        troubled = {name for pipeline in pipelines for name in pipeline.open_problems().values()}
        self._untold_since = {
            name: self._untold_since.get(name, now)
            for name in sorted(troubled)
            if all(case.closing for case in board.of_stream(name))
        }
        return [n for n, since in self._untold_since.items() if now - since > _SECONDS_TO_PUBLISH]


def _is_live(case: Case, stream: Inspection | None) -> bool:
    if stream is None or not len(index := stream.view.index):
        return False
    if case.closing is None:
        return True
    return case.closing.outcome == "recovered" and bool(index[0] <= case.page.index <= index[-1])
