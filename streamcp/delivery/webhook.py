"""A POST, signed as Standard Webhooks 1.0 describes."""

import base64
import hmac
import time
from collections.abc import Mapping
from typing import ClassVar

from pydantic import SecretStr

from streamcp.config.delivery import WebhookConfig, checked_url, signing_key
from streamcp.config.secrets import read_secret
from streamcp.delivery.endpoint import Endpoint
from streamcp.delivery.receiver import Clock, Receiver
from streamcp.errors import UserError


class Webhook(Receiver):
    """A subclass in `bodies/` says what is posted."""

    query: ClassVar[Mapping[str, str]] = {}  # added to the URL, unless it has these keys
    gone: ClassVar[tuple[int, ...]] = (410,)  # answers after which no request is made

    def __init__(self, config: WebhookConfig, clock: Clock) -> None:
        url = (read_secret("url", config.url, config.url_file) or "").strip()
        secret = read_secret("secret", config.secret, config.secret_file)
        # The model has checked what was given directly, but it opens no files.
        try:
            checked_url(SecretStr(url))
        except ValueError as error:
            raise UserError(f"url_file: what {config.url_file} holds {error}") from None
        try:
            self._key = None if secret is None else signing_key(secret.strip())
        except ValueError as error:
            raise UserError(f"secret_file: what {config.secret_file} holds {error}") from None
        self._endpoint = Endpoint(url, config, self.gone)
        self._clock = clock

    def probe(self) -> list[str]:
        self._endpoint.reach()
        return []

    def post(self, identity: str, body: str, headers: Mapping[str, str] = {}) -> None:
        timestamp = str(int(time.time()))
        headers = {**headers, "webhook-id": identity, "webhook-timestamp": timestamp}
        if self._key:
            digest = hmac.digest(self._key, f"{identity}.{timestamp}.{body}".encode(), "sha256")
            headers["webhook-signature"] = f"v1,{base64.b64encode(digest).decode()}"
        self._endpoint.post(body.encode(), headers, self.query)


def link_header(link: str | None) -> dict[str, str]:
    return {"Link": f'<{link}>; rel="related"'} if link else {}
