"""Internal. Reads the series of PromQL queries, oldest first, in pieces of bounded size.

What a query gives for a step does not depend on the pieces, nor on where reading was resumed.
"""

import time
from collections.abc import Iterator
from itertools import compress
from typing import NamedTuple
from urllib.parse import urlencode, urlsplit

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamcp.config.policy import Policy
from streamcp.config.prometheus import PrometheusConfig
from streamcp.config.secrets import read_secret
from streamcp.errors import UserError
from streamcp.formats.message import sorted_labels, tagged_name
from streamcp.http_client import HttpClient, NoResponseError, Trust, basic_authorization
from streamcp.readings import SECOND, Floats, Ints, Labels, Readings
from streamcp.text import quoted

_MOST_POINTS = 500_000  # in an answer
_MOST_STEPS = 2880  # Prometheus allows 11,000
_MOST_BYTES = 128 * 2**20
_LINGER = 256  # steps for which a series that has gone is missing, which is enough for a silence
_CENSUS_STEPS, _CENSUS_SPAN = 48, 86_400
_LONGEST_WAIT, _PATIENCE = 60, 5  # seconds before a retry, and failures before a backtest ends
# Ask Thanos and VictoriaMetrics for whole answers, at exactly these times. Others ignore this.
_EXACT = {"partial_response": "false", "deny_partial_response": "1", "nocache": "1"}


class _Series(msgspec.Struct):
    metric: dict[str, str]
    values: msgspec.Raw = msgspec.Raw()  # a million small lists would be slow to make


class _Matrix(msgspec.Struct):
    result: list[_Series] = []


class _Answer(msgspec.Struct, rename="camel"):
    status: str = ""
    data: _Matrix | None = None
    error: str = ""
    warnings: list[str] | None = None
    is_partial: bool = False


class PrometheusError(UserError):
    """`wait` is the least before another try, or None if only a person can mend it."""

    def __init__(self, message: str, wait: float | None = None) -> None:
        super().__init__(message)
        self.wait = wait


class Prometheus:
    def __init__(self, config: PrometheusConfig) -> None:
        self.config = config
        self._url = config.url.get_secret_value().rstrip("/") + "/api/v1/query_range"
        self.host = urlsplit(self._url).netloc
        trust = Trust(config.ca_file, config.strict_tls, "prometheus.")
        self._client = HttpClient(self._url, config.timeout, trust)
        self._headers()

    def series(self, expression: str, times: range) -> list[tuple[Labels, Floats]]:
        """The labels of each, and its rows of time and value."""
        span = {"start": times[0], "end": times[-1], "step": times.step}
        form = urlencode({"query": expression, "timeout": self.config.timeout} | span | _EXACT)
        found: list[tuple[Labels, Floats]] = []
        for series in self._ask(form.encode()).result:
            if not len(series.values):
                raise PrometheusError("it gives histograms; take histogram_avg() or the like")
            points = np.fromstring(bytes(series.values).translate(None, b'[]"'), sep=",")
            series.metric.pop("__name__", None)
            found.append((dict(sorted_labels(series.metric)), points.reshape(-1, 2)))
        return found

    def _ask(self, form: bytes) -> _Matrix:
        try:
            status, headers, body = self._client.send(
                "POST", self._url, self._headers(), form, most_bytes=_MOST_BYTES
            )
        except NoResponseError as error:
            raise PrometheusError(f"cannot reach {self.host} ({error})", 0) from None
        try:
            answer = msgspec.json.decode(body, type=_Answer)
        except (ValueError, RecursionError):
            answer = _Answer()
        if status in (400, 422) and answer.error:  # 422 is also for too many samples
            cause = f"{self.host} refused it: {quoted(answer.error, 300)}"
            raise PrometheusError(cause, 0 if status == 422 else None)
        if status != 200:
            after = headers.get("Retry-After", "").strip()
            wait = float(after) if after.isdecimal() else 0
            is_passing = status in (408, 429) or status >= 500
            raise PrometheusError(f"{self.host} answered {status}", wait if is_passing else None)
        if answer.status != "success" or answer.data is None:
            raise PrometheusError(f"the answer of {self.host} is too large, or not Prometheus'", 0)
        # Those of the PromQL engine are remarks on the query. Any other is a store that failed.
        lacks = [each for each in answer.warnings or () if not each.startswith("PromQL ")]
        if lacks or answer.is_partial:
            cause = f": {quoted(lacks[0], 300)}" if lacks else ""
            raise PrometheusError(f"the answer of {self.host} is partial{cause}", 0)
        return answer.data

    def _headers(self) -> dict[str, str]:
        """Files are read each time, as tokens are renewed."""
        config = self.config
        headers = {name: value.get_secret_value().strip() for name, value in config.headers.items()}
        if token := read_secret("prometheus.token", config.token, config.token_file):
            headers["Authorization"] = f"Bearer {token}"
        if password := read_secret("prometheus.password", config.password, config.password_file):
            headers |= basic_authorization(f"{config.username}:{password}".encode())
        return headers


class Piece(NamedTuple):
    """A row for each stream and a column for each step."""

    names: list[str]
    labels: list[Labels]
    times: Ints  # epoch seconds
    values: Floats
    is_reading: NDArray[np.bool_]

    def readings(self) -> Readings:
        rows, columns = self.is_reading.nonzero()
        times, values = self.times[columns] * SECOND, self.values[rows, columns]
        return Readings(self.names, self.labels, rows, times, values, rows)


class Place(NamedTuple):
    """Of a query, in epoch seconds."""

    next: int  # the first step that is yet to be read
    started: int  # what came before is history

    @classmethod
    def at_start(cls, history: float) -> "Place":
        now = int(time.time())
        return cls(int(now - history), now)


class Query:
    def __init__(self, server: Prometheus, name: str, place: Place, policy: Policy) -> None:
        self.name, self.place, self._server = name, place, server
        self._config, self._step = server.config, int(server.config.step)
        self._expression = server.config.queries[name]
        deadline = max(each.silent_after or 0 for each in policy.all_settings)
        self._linger = max(_LINGER * self._step, int(deadline) + self._step)
        # It starts early, to find the series that had only just gone.
        self._next = -((self._linger - place.next) // self._step) * self._step
        self._seen: dict[str, tuple[Labels, int]] = {}  # with the time of each one's last sample
        self._recent: dict[str, Labels] | None = None
        self._most_steps = _MOST_STEPS
        self.failures, self.retry_at = 0, 0.0

    def is_due(self, now: float) -> bool:
        return self._next <= now - self._config.delay

    def census(self) -> dict[str, Labels]:
        """The streams of the day before it started. No other's history is worth learning."""
        if self._recent is None:
            last = int(self.place.started - self._config.delay) // self._step * self._step
            stride = max(_CENSUS_SPAN // _CENSUS_STEPS // self._step, 1) * self._step
            times = range(last - (_CENSUS_STEPS - 1) * stride, last + 1, stride)
            self._recent = {name: labels for name, (labels, _) in self._fetch(times).items()}
        return self._recent

    def read(self, now: float) -> Piece:
        """The next steps that are due. After an error it asks for fewer, from `retry_at` on."""
        try:
            piece = self._read(now)
        except UserError as error:
            wait = getattr(error, "wait", None)
            self.failures, self._most_steps = self.failures + 1, max(self._most_steps // 4, 1)
            pause = _LONGEST_WAIT if wait is None else max(wait, 2 ** min(self.failures - 2, 6))
            self.retry_at = time.monotonic() + min(pause, _LONGEST_WAIT)
            raise PrometheusError(f"query {quoted(self.name)}: {error}", wait) from None
        self.failures, self._most_steps = 0, min(self._most_steps * 5 // 4 + 1, _MOST_STEPS)
        return piece

    def history(self) -> Iterator[Piece]:
        """All up to its start. Once the server has answered, a passing failure is waited out."""
        while self.is_due(self.place.started):
            try:
                yield self.read(self.place.started)
            except PrometheusError as error:
                if error.wait is None or self._recent is None or self.failures > _PATIENCE:
                    raise
                time.sleep(max(self.retry_at - time.monotonic(), 0))

    def _read(self, now: float) -> Piece:
        recent = self.census() if self._next < self.place.started else {}
        width = max(len(recent), len(self._seen)) or 1
        count = min(max(_MOST_POINTS // width, 1), self._most_steps)
        steps = range(self._next, int(now - self._config.delay) + 1, self._step)[:count]
        times, found = np.array(steps), self._fetch(steps)
        seen = {name: (labels, 0) for name, (labels, _) in found.items()} | self._seen
        names = sorted(seen)
        values = np.full((len(names), len(times)), np.nan)
        is_there = np.zeros(values.shape, bool)
        for row, name in enumerate(names):
            if name in found:
                columns, samples = _on_grid(found[name][1], steps)
                values[row, columns], is_there[row, columns] = samples, True
        is_kept = times >= self.place.next
        if names and not is_there.any(axis=0).all():  # Prometheus itself may have been down
            is_kept &= is_there.any(axis=0) | self._was_scraping(steps)
        is_there[[name not in recent for name in names]] &= times >= self.place.started
        earlier = np.array([seen[name][1] for name in names], np.int64)[:, None]
        last = np.maximum.accumulate(np.where(is_there, times, earlier), axis=1)
        is_known = times - last <= self._linger
        known = compress(zip(names, last[:, -1].tolist(), strict=True), is_known[:, -1])
        self._seen = {name: (seen[name][0], at) for name, at in known}
        self._next = steps[-1] + self._step
        self.place = self.place._replace(next=max(self._next, self.place.next))
        rows = np.flatnonzero((is_reading := is_known & is_kept).any(axis=1))
        names = [names[row] for row in rows]
        return Piece(names, [seen[n][0] for n in names], times, values[rows], is_reading[rows])

    def _fetch(self, times: range) -> dict[str, tuple[Labels, Floats]]:
        series = self._server.series(self._expression, times)
        if len(series) > (most := self._config.max_series):
            cause = f"it has {len(series):,} series, and prometheus.max_series is {most:,}"
            raise PrometheusError(f"{cause}; aggregate it, or raise that", 0)
        found = {tagged_name(self.name, each[0].items()): each for each in series}
        if len(found) < len(series):
            raise PrometheusError("some series differ only in `__name__`; make a query of each")
        return found

    def _was_scraping(self, steps: range) -> NDArray[np.bool_]:
        flags = np.zeros(len(steps), bool)
        for _, points in self._server.series("count(up)", steps):
            flags[_on_grid(points, steps)[0]] = True
        return flags


def _on_grid(points: Floats, steps: range) -> tuple[Ints, Floats]:
    """The columns of those that are within the steps, and their values."""
    columns = np.rint((points[:, 0] - steps.start) / steps.step).astype(np.int64)
    is_within = (columns >= 0) & (columns < len(steps))
    return columns[is_within], points[is_within, 1]
