"""Who may see readings, and who may act."""

import hmac
from urllib.parse import urlsplit

from streamcp.hosts import is_loopback
from streamcp.monitoring.server import Request

_COOKIE = "streamcp_console"


def addressed_to_loopback(request: Request) -> bool:
    """False for a web page that points its own host name at this machine to read from it."""
    try:
        host = urlsplit("//" + request.headers.get("Host", "")).hostname
    except ValueError:
        return False
    return host is not None and is_loopback(host)


def is_from_our_page(request: Request) -> bool:
    """The cookie alone proves too little: it also goes with requests from a host's other ports.

    A browser lets another page send JSON only after a preflight request, which is never granted.
    """
    is_json = request.headers.get_content_type() == "application/json"
    return is_json and request.headers.get("Sec-Fetch-Site", "same-origin") == "same-origin"


def user_in(request: Request, header: str) -> str:
    """The last value is the proxy's, if it adds to what the browser sent."""
    value = request.headers.get_all(header, [""])[-1]
    return str(value).encode("latin-1", "replace").decode(errors="replace").strip()


class Gate:
    """Admits the token as a bearer credential, or the cookie that it earns."""

    def __init__(self, token: str) -> None:
        self._token = token.encode()
        # Browsers send a cookie to every port of a host, so it must not reveal the token.
        self._crumb = f"{_COOKIE}={hmac.digest(self._token, b'cookie', 'sha256').hex()}"

    def admits(self, request: Request) -> bool:
        scheme, _, offered = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return _same(offered, self._token)
        crumbs = request.headers.get("Cookie", "").split(";")
        return any(_same(crumb, self._crumb.encode()) for crumb in crumbs)

    def cookie(self, request: Request) -> str:
        secure = "; Secure" if request.headers.get("X-Forwarded-Proto") == "https" else ""
        return f"{self._crumb}; Path=/; HttpOnly; SameSite=Lax{secure}"


def _same(offered: str, expected: bytes) -> bool:
    # Headers arrive decoded as Latin-1, so this gives back the bytes that were sent.
    return hmac.compare_digest(offered.encode("latin-1").strip(), expected)
