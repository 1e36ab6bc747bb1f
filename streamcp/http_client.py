"""Internal. The HTTP client of delivery, the Schema Registry and OAuth.

A URL can hold a secret in any part but its host, and an answer can echo it, so no error here
quotes either. Redirects are not followed, as they would take credentials along.
"""

import base64
import ssl
from collections.abc import Mapping
from http.client import HTTPException, HTTPMessage
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple
from urllib import request
from urllib.error import URLError
from urllib.parse import urlsplit

from streamcp.errors import UserError
from streamcp.hosts import is_loopback


class Response(NamedTuple):
    status: int
    headers: HTTPMessage
    body: bytes


class NoResponseError(Exception):
    """Its text is the cause."""


class HttpClient:
    """For the server of `url`. `ca_key` is the setting to name if `ca_file` is of no use."""

    def __init__(self, url: str, timeout: float, ca_file: Path | None, ca_key: str) -> None:
        parts = urlsplit(url)
        self._timeout = timeout
        self._headers = {"User-Agent": f"streamcp/{version('streamcp')}"}
        trust = _trust(ca_file, ca_key) if ca_file or parts.scheme == "https" else None
        self._opener = request.OpenerDirector()
        self._opener.add_handler(request.HTTPHandler())
        self._opener.add_handler(request.HTTPSHandler(context=trust))
        if not is_loopback(parts.hostname or ""):
            self._opener.add_handler(request.ProxyHandler())

    def send(
        self,
        method: str,
        url: str,
        headers: Mapping[str, str],
        body: bytes | None = None,
        *,
        most_bytes: int = 0,
    ) -> Response:
        """Any status is a response. No more than `most_bytes` of its body are waited for."""
        try:
            message = request.Request(url, body, {**self._headers, **headers}, method=method)
            with self._opener.open(message, timeout=self._timeout) as answer:
                return Response(answer.status, answer.headers, answer.read(most_bytes))
        except (OSError, HTTPException, ValueError) as error:
            raise NoResponseError(_cause(error)) from None


def basic_authorization(login: bytes) -> dict[str, str]:
    """The header for `user:password`."""
    return {"Authorization": f"Basic {base64.b64encode(login).decode()}"}


def _trust(ca_file: Path | None, key: str) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise UserError(f"{key}: cannot load {ca_file}: {error.strerror}") from None


def _cause(error: BaseException) -> str:
    if isinstance(error, URLError) and isinstance(error.reason, OSError):
        error = error.reason
    if isinstance(error, TimeoutError):
        return "no answer in time"
    return getattr(error, "strerror", None) or type(error).__name__
