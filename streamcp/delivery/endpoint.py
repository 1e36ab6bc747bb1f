"""One HTTP request, and what its failure says about trying again.

A URL can hold a secret in any part but its host, and an answer can echo it. So errors name only
the host and the status.
"""

import time
from collections.abc import Container, Mapping
from email.utils import mktime_tz, parsedate_tz
from enum import Enum, auto
from http.client import responses
from urllib.parse import parse_qs, unquote_to_bytes, urlencode, urlsplit

from streamcp.config.delivery import ReceiverConfig
from streamcp.http_client import HttpClient, NoResponseError, Trust, basic_authorization

_MAX_ANSWER_BYTES = 8 * 2**20


class FailureKind(Enum):
    """From the most hopeful to the least."""

    UNAVAILABLE = auto()  # down or busy: not the event's fault
    UNCLEAR = auto()  # a wrong address or password, a bug, or this one event
    REFUSED = auto()  # this request will never succeed
    GONE = auto()  # no request will


class DeliveryError(Exception):
    def __init__(self, message: str, fault: FailureKind, retry_after: float = 0) -> None:
        super().__init__(message)
        self.fault = fault
        self.retry_after = retry_after


class Endpoint:
    """A URL with its credentials."""

    def __init__(self, url: str, config: ReceiverConfig, gone: Container[int] = (410,)) -> None:
        self._gone = gone
        parts = urlsplit(url)
        self.host = parts.netloc.rpartition("@")[2]
        self._url = parts._replace(netloc=self.host, fragment="")
        self._headers = {"Content-Type": "application/json"}
        if parts.username is not None:
            login = unquote_to_bytes(f"{parts.username}:{parts.password or ''}")
            self._headers |= basic_authorization(login)
        self._headers |= {k: v.get_secret_value().strip() for k, v in config.headers.items()}
        ca_file = config.ca_file if parts.scheme == "https" else None
        self._client = HttpClient(url, config.timeout, Trust(ca_file, config.strict_tls, ""))

    def post(
        self, body: bytes, headers: Mapping[str, str] = {}, query: Mapping[str, str] = {}
    ) -> None:
        self._send("POST", query, headers, body)

    def get(self, **query: str) -> bytes:
        return self._send("GET", query)

    def reach(self) -> None:
        """See that a server answers. Not by GET, on which some webhooks act."""
        try:
            self._send("OPTIONS")
        except DeliveryError as error:
            # The other kinds may be about the method.
            if error.fault in (FailureKind.UNAVAILABLE, FailureKind.GONE):
                raise

    def _with(self, query: Mapping[str, str]) -> str:
        own = self._url.query
        added = urlencode({key: query[key] for key in query.keys() - parse_qs(own).keys()})
        return self._url._replace(query="&".join(filter(None, [own, added]))).geturl()

    def _send(
        self,
        method: str,
        query: Mapping[str, str] = {},
        headers: Mapping[str, str] = {},
        body: bytes | None = None,
    ) -> bytes:
        url, headers = self._with(query), {**self._headers, **headers}
        wanted = _MAX_ANSWER_BYTES if method == "GET" else 0
        try:
            answer = self._client.send(method, url, headers, body, most_bytes=wanted)
        except NoResponseError as error:
            raise DeliveryError(f"{self.host}: {error}", FailureKind.UNAVAILABLE) from None
        if 200 <= answer.status < 300:
            return answer.body
        raise DeliveryError(
            f"{self.host} answered {answer.status} {responses.get(answer.status, '')}".strip(),
            FailureKind.GONE if answer.status in self._gone else _fault(answer.status),
            _retry_after(answer.headers.get("Retry-After", "").strip()),
        )


def _fault(status: int) -> FailureKind:
    if status in (408, 425, 429, 502, 503, 504):
        return FailureKind.UNAVAILABLE
    if 400 <= status < 500 and status not in (401, 403, 404, 405, 407):
        return FailureKind.REFUSED
    return FailureKind.UNCLEAR


def _retry_after(header: str) -> float:
    """Seconds to wait, from a number of them or an HTTP date."""
    try:
        date = parsedate_tz(header)
        return max(0, mktime_tz(date) - time.time() if date else float(header))
    except (ValueError, OverflowError):
        return 0
