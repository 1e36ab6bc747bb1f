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

STRICT_TLS = (
    "Refuse certificates that lack extensions which RFC 5280 asks for, as those of many private "
    "authorities do. When unset, as Python does: from 3.13 on."
)


class Response(NamedTuple):
    status: int
    headers: HTTPMessage
    body: bytes


class Trust(NamedTuple):
    ca_file: Path | None
    strict: bool | None
    prefix: str  # of the setting `ca_file`, for errors


class NoResponseError(Exception):
    """Its text is the cause."""


class HttpClient:
    """For the server of `url`."""

    def __init__(self, url: str, timeout: float, trust: Trust) -> None:
        parts = urlsplit(url)
        self._timeout = timeout
        self._headers = {"User-Agent": f"streamcp/{version('streamcp')}"}
        context = tls_context(trust) if trust.ca_file or parts.scheme == "https" else None
        self._opener = request.OpenerDirector()
        self._opener.add_handler(request.HTTPHandler())
        self._opener.add_handler(request.HTTPSHandler(context=context))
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


def tls_context(trust: Trust) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=trust.ca_file)
    except OSError as error:
        cause = f"cannot load {trust.ca_file}: {error.strerror}"
        raise UserError(f"{trust.prefix}ca_file: {cause}") from None
    if trust.strict is not None:  # or else as Python has it, which is strict from 3.13 on
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        context.verify_flags |= ssl.VERIFY_X509_STRICT if trust.strict else 0
    return context


def _cause(error: BaseException) -> str:
    if isinstance(error, URLError) and isinstance(error.reason, OSError):
        error = error.reason
    if isinstance(error, TimeoutError):
        return "no answer in time"
    return getattr(error, "strerror", None) or type(error).__name__
