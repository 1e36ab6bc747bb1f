"""The console's paths. All but the page itself are private to the page."""

import gzip
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import msgspec

from streamcp.config.http import HttpConfig
from streamcp.events import Event
from streamcp.monitoring import pages
from streamcp.monitoring.console import answers
from streamcp.monitoring.console.access import Gate, addressed_to_loopback
from streamcp.monitoring.console.budget import Budget
from streamcp.monitoring.console.directory import Directory
from streamcp.monitoring.console.history import History
from streamcp.monitoring.server import Request, Response
from streamcp.pipeline import Pipeline

_HERE = Path(__file__).parent
_JAVASCRIPT = "text/javascript; charset=utf-8"
_FEWEST_ROWS, _MOST_ROWS = 40, 400
_LONGEST_SEARCH = 200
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


class Console:
    """A handler for `HttpServer`, kept up to date by the worker."""

    def __init__(self, config: HttpConfig) -> None:
        token = config.read_token()
        self._gate = Gate(token) if token else None
        self._history = History()
        self._directory = Directory(self._history)
        self._budget = Budget()
        script = pages.script(_HERE / "lists.js", _HERE / "detail.js", _HERE / "console.js")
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

    def record(self, events: Iterable[Event]) -> None:
        """Show events that have been committed."""
        self._history.record(events)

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
        if request.path == "/":
            return self._page
        if request.path != "/api/state":
            return Response(b"Try /, /metrics, /healthz or /readyz.\n", status=404)
        try:
            rows = min(max(int(request.query.get("rows", 0)), _FEWEST_ROWS), _MOST_ROWS)
        except ValueError:
            return Response(b"rows must be a whole number.\n", status=400)
        search = request.query.get("search", "")[:_LONGEST_SEARCH]
        with self._budget.turn():
            state = self._state(search, rows, request.query.get("stream", ""))
            return Response(msgspec.json.encode(state), "application/json")

    def _state(self, search: str, rows: int, name: str) -> dict[str, Any]:
        pipelines, changes_of = self._directory.pipelines, self._history.changes_of
        matching, first = self._directory.search(search, rows)
        changes = changes_of(name)  # before the window, which then cannot be the older
        found = self._directory.inspect([*first, name])
        return {
            "partitions": sorted(pipelines),
            "total": sum(map(len, pipelines.values())),
            "matching": matching,
            "most_rows": _MOST_ROWS,
            "rows": [
                answers.row(each, found[each], changes_of(each)) for each in first if each in found
            ],
            "feed": self._history.feed(),
            "stream": answers.detail(name, found[name], changes) if name in found else None,
        }


def _with_headers(response: Response, headers: dict[str, str]) -> Response:
    return replace(response, headers={**response.headers, **headers})


@cache
def _plotly(compressed: bool) -> Response:
    headers = {"Cache-Control": "max-age=86400", "Vary": "Accept-Encoding"}
    if not compressed:
        return Response(pages.plotly(), _JAVASCRIPT, headers=headers)
    body = gzip.compress(pages.plotly(), compresslevel=3)
    return Response(body, _JAVASCRIPT, headers={**headers, "Content-Encoding": "gzip"})
