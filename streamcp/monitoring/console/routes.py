"""The console's paths. All but the page itself are private to the page."""

import gzip
import math
import re
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import msgspec

from streamcp.config.http import HttpConfig
from streamcp.config.policy import Policy
from streamcp.controls import Controls
from streamcp.monitoring import pages
from streamcp.monitoring.console import answers, archive
from streamcp.monitoring.console.access import (
    Gate,
    addressed_to_loopback,
    is_from_our_page,
    user_in,
)
from streamcp.monitoring.console.actions import act
from streamcp.monitoring.console.budget import SHARE_FOR_HISTORY, Budget
from streamcp.monitoring.console.casebook import Casebook, Record
from streamcp.monitoring.console.directory import Directory
from streamcp.monitoring.console.event_log import (
    EventLog,
    Log,
    LoggedEvent,
    LogUnavailableError,
)
from streamcp.monitoring.console.quiet_rule import quiet_rule
from streamcp.monitoring.console.recent import RecentChanges
from streamcp.monitoring.console.situation import Situation
from streamcp.monitoring.pages.curves import bounds
from streamcp.monitoring.server import Request, Response
from streamcp.pipeline import Pipeline
from streamcp.problems import Problem

Query = Mapping[str, str]

_HERE = Path(__file__).parent
_JAVASCRIPT = "text/javascript; charset=utf-8"
_FEWEST_ROWS, _MOST_ROWS = 40, 400
_LONGEST_SEARCH = 200
_MOST_TOGETHER = 1000
_MOST_PER_STREAM = 50
_DAY = 86_400
_SCRIPTS = (
    "lists.js",
    "change.js",
    "history.js",
    "actions.js",
    "problem.js",
    "detail.js",
    "console.js",
)
_SECURITY_HEADERS = {
    "Content-Security-Policy": (
        f"default-src 'none'; script-src 'self'; style-src 'self' {pages.PLOTLY_STYLE}; "
        "connect-src 'self'; img-src 'self'; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
}
_FOREIGN_HOST = Response(
    b"Without http.token the console answers only to localhost, 127.0.0.1 and [::1].\n", status=403
)


class _BadQueryError(Exception):
    pass


class Console:
    """A handler for `HttpServer`. `policy` stands in while no partition has a newer one."""

    def __init__(
        self,
        config: HttpConfig,
        log: EventLog,
        problems: Log[Problem],
        policy: Policy,
        controls: Controls,
        clock: Callable[[], float] = time.time,
        *,
        record: Record = lambda: None,
        group_by: Sequence[str] = (),
    ) -> None:
        token = config.read_token()
        self._gate = Gate(token) if token else None
        self._log, self._first_policy, self._clock = log, policy, clock
        # Apart, so that a long search does not hold up the live view.
        self._live_budget, self._history_budget = Budget(), Budget(SHARE_FOR_HISTORY)
        self._recent = RecentChanges(self._log, self._history_budget)
        self._cases = Casebook(problems, record, group_by, Budget(SHARE_FOR_HISTORY))
        self._situation = Situation(self._cases, controls)
        self._controls, self._may_act = controls, config.actions
        self._user_header, self._groups_by_labels = config.user_header, bool(group_by)
        self._directory = Directory(self._recent)
        self._answers: dict[str, tuple[Callable[[Query], object], Budget]] = {
            "/api/state": (self._state, self._live_budget),
            "/api/change": (self._change, self._history_budget),
            "/api/together": (self._together, self._history_budget),
            "/api/history": (self._history, self._history_budget),
        }
        script = pages.script(*(_HERE / name for name in _SCRIPTS))
        self._page = Response((_HERE / "index.html").read_bytes(), "text/html; charset=utf-8")
        self._assets = {
            "/console.js": Response(script, _JAVASCRIPT),
            "/console.css": Response(pages.style(_HERE / "console.css"), "text/css; charset=utf-8"),
            "/icon.svg": Response((_HERE / "icon.svg").read_bytes(), "image/svg+xml"),
        }

    def watch(self, topic: str, partition: int, pipeline: Pipeline) -> None:
        """Show this partition's streams."""
        self._directory.watch(topic, partition, pipeline)

    def forget(self, topic: str, partition: int) -> None:
        """Stop showing a partition that has gone to another worker."""
        self._directory.forget(topic, partition)

    def __call__(self, request: Request) -> Response:
        return _with_headers(self._guarded(request), _SECURITY_HEADERS)

    def _guarded(self, request: Request) -> Response:
        if self._gate is None and not addressed_to_loopback(request):
            return _FOREIGN_HOST
        if request.path == "/plotly.js":
            return _plotly(compressed="gzip" in request.headers.get("Accept-Encoding", ""))
        if request.path in self._assets:
            return self._assets[request.path]
        if self._gate is None:
            return self._answer(request)
        if self._gate.admits(request):
            return _with_headers(self._answer(request), {"Set-Cookie": self._gate.cookie(request)})
        # The page holds no data, and asks for the token.
        refusal = self._page if request.path == "/" else Response(b"The console needs its token.\n")
        return replace(refusal, status=401, headers={"WWW-Authenticate": "Bearer"})

    def _answer(self, request: Request) -> Response:
        if request.body is not None:
            return self._act(request, request.body)
        if request.path == "/":
            return self._page
        if request.path not in self._answers:
            return Response(b"Try /, /metrics, /healthz or /readyz.\n", status=404)
        answer, budget = self._answers[request.path]
        if answer == self._state:
            self._cases.refresh()
            if "days" not in request.query:
                self._recent.refresh()
        try:
            with budget.turn():
                return Response(msgspec.json.encode(answer(request.query)), "application/json")
        except _BadQueryError as error:
            return Response(f"{error}\n".encode(), status=400)
        except LogUnavailableError as error:
            return Response(str(error).encode(), status=503)

    def _act(self, request: Request, body: bytes) -> Response:
        if request.path != "/api/act":
            return Response(
                b"This path takes no POST.\n", status=405, headers={"Allow": "GET, HEAD"}
            )
        if not self._may_act:
            return Response(b"The console is read-only; see http.actions.\n", status=403)
        if not is_from_our_page(request):
            return Response(b"Only the console's own page may act.\n", status=403)
        user = self._user_header and user_in(request, self._user_header)
        if self._user_header and not user:
            return Response(
                b"The proxy did not say who you are; see http.user_header.\n", status=403
            )
        self._cases.catch_up()  # behind a load balancer, the page may know more than this worker
        return act(body, user, self._controls, self._cases)

    @property
    def _policy(self) -> Policy:
        return next((p.policy for p in self._directory.pipelines.values()), self._first_policy)

    def _state(self, query: Query) -> dict[str, Any]:
        """The overview of problems, or else the lists of streams and events; and what is chosen."""
        now, pipelines = self._clock(), self._directory.pipelines
        state = {
            "now": now,
            "may_act": self._may_act,
            "groups_by_labels": self._groups_by_labels,
            "asks_name": not self._user_header,
            "partitions": sorted(pipelines),
            "total": sum(map(len, pipelines.values())),
        }
        if (days := _number(query, "days")) is None:
            state |= self._lists(query, now)
        else:
            seconds = min(max(days, 1), 7) * _DAY
            state["board"] = self._situation.overview(now, seconds, pipelines.values())
        return state | self._chosen(query, now)

    def _lists(self, query: Query, now: float) -> dict[str, Any]:
        rows = int(min(max(_number(query, "rows") or 0, _FEWEST_ROWS), _MOST_ROWS))
        recent, board = self._recent, self._cases.board()
        matching, first = self._directory.search(query.get("search", "")[:_LONGEST_SEARCH], rows)
        found = self._directory.inspect(first)
        return {
            "matching": matching,
            "most_rows": _MOST_ROWS,
            "rows": [
                answers.row(name, found[name], recent.changes_of(name), board.of_stream(name), now)
                for name in first
                if name in found
            ],
            "feed": list(map(answers.change, recent.feed("routine" in query))),
            "feed_is_loaded": recent.is_loaded,
            "feed_problem": recent.failure,
            "routine": recent.routine_count,
        }

    def _chosen(self, query: Query, now: float) -> dict[str, Any]:
        case = self._cases.find(query.get("problem", ""))
        name = case.page.stream if case else query.get("stream", "")
        cases = self._cases.board().of_stream(name)
        changes = self._recent.changes_of(name)  # before the window, which then cannot be the older
        stream = self._directory.inspect([name]).get(name)
        chosen = {
            "problem": case and self._situation.problem(case, stream, self._policy),
            "problems": list(map(self._situation.brief, cases[:_MOST_PER_STREAM])),
            "stream": None,
        }
        if stream:
            drawn = self._situation.points_of(stream, case or next(iter(cases), None))
            chosen["stream"] = answers.detail(name, stream, changes, drawn, now)
        return chosen

    def _change(self, query: Query) -> dict[str, Any]:
        entries, cursor = self._find(query)
        if not entries:
            return {"cursor": _spelled(cursor)}
        events = [entry.event for entry in entries]
        settings = self._policy.decide(events[-1].stream, events[-1].labels).settings
        return {
            "change": answers.change(entries[-1]),
            "picture": answers.picture(events, settings.window),
            "bounds": bounds(settings),
            "rule": quiet_rule(self._policy, events)._asdict(),
        }

    def _together(self, query: Query) -> dict[str, Any]:
        entries, _ = self._find(query)
        if not entries:
            raise _BadQueryError("There is no such change.")
        # Others were published around its first event, and its second has the better onset.
        found = archive.together(self._log, entries[0]._replace(event=entries[-1].event))
        return {
            "changes": list(map(answers.change, found[:_MOST_TOGETHER])),
            "total": len(found),
            "window": archive.together_window(entries[-1].event),
        }

    def _find(self, query: Query) -> tuple[list[LoggedEvent], archive.Cursor | None]:
        """A change's events: where the link says, among the recent ones, or else by a search."""
        if not (change_id := query.get("change")):
            raise _BadQueryError("change must be given.")
        # A link that was cut short in a message may still have its id.
        places = list(_places(query.get("at", "")).items())[:1]
        if known := self._recent.find(change_id):
            places.append((known.partition, known.offset))
        for place in places:
            if entries := archive.events_at(self._log, change_id, *place):
                return entries, None
        entry, cursor = archive.locate(
            self._log, change_id, _places(query.get("cursor", "")) or None
        )
        if entry is None:
            return [], cursor
        return archive.events_at(self._log, change_id, entry.partition, entry.offset), None

    def _history(self, query: Query) -> dict[str, Any]:
        wanted = archive.ChangeFilter(
            words=query.get("search", "")[:_LONGEST_SEARCH],
            kind=query.get("kind", ""),
            severity=query.get("severity", ""),
            with_routine="routine" in query,
        )
        cursor, until = _places(query.get("cursor", "")) or None, _number(query, "until")
        if cursor is None and until is not None:
            cursor = self._log.offsets_at(until)
        page = archive.search(self._log, wanted, cursor)
        changes = list(map(answers.change, page.changes))
        return page._asdict() | {"changes": changes, "cursor": _spelled(page.cursor)}


def _number(query: Query, name: str) -> float | None:
    try:
        number = float(query[name]) if name in query else None
    except ValueError:
        number = math.nan
    if number is not None and not abs(number) < 1e12:
        raise _BadQueryError(f"{name} must be a number.")
    return number


def _places(text: str) -> archive.Cursor:
    """Offsets by partition, from such as "0-512,3-77"."""
    return {int(p): int(offset) for p, offset in re.findall(r"(\d{1,9})-(\d{1,18})", text)}


def _spelled(cursor: archive.Cursor | None) -> str | None:
    return ",".join(f"{p}-{offset}" for p, offset in cursor.items()) if cursor else None


def _with_headers(response: Response, headers: dict[str, str]) -> Response:
    return replace(response, headers={**response.headers, **headers})


@cache
def _plotly(compressed: bool) -> Response:
    headers = {"Cache-Control": "max-age=86400", "Vary": "Accept-Encoding"}
    if not compressed:
        return Response(pages.plotly(), _JAVASCRIPT, headers=headers)
    body = gzip.compress(pages.plotly(), compresslevel=3)
    return Response(body, _JAVASCRIPT, headers={**headers, "Content-Encoding": "gzip"})
