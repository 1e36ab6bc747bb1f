"""A POST per event, signed as Standard Webhooks 1.0 describes."""

import base64
import hmac
import json
import time
from collections.abc import Sequence

from pydantic import SecretStr

from streamcp.config.delivery import WebhookConfig, checked_url, signing_key
from streamcp.config.secrets import read_secret
from streamcp.delivery.cloudevents import message_id
from streamcp.delivery.endpoint import Endpoint
from streamcp.delivery.receiver import Receiver
from streamcp.delivery.wording import summary
from streamcp.errors import UserError
from streamcp.events import Event


class Webhook(Receiver):
    def __init__(self, config: WebhookConfig) -> None:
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
        self._endpoint = Endpoint(url, config)
        self._encode = _chat_message if config.body == "text" else Event.to_json

    def send(self, events: Sequence[Event]) -> None:
        (event,) = events
        body = self._encode(event)
        identity, timestamp = message_id(event), str(int(time.time()))
        headers = {"webhook-id": identity, "webhook-timestamp": timestamp}
        if self._key:
            digest = hmac.digest(self._key, f"{identity}.{timestamp}.{body}".encode(), "sha256")
            headers["webhook-signature"] = f"v1,{base64.b64encode(digest).decode()}"
        self._endpoint.post(body.encode(), headers)


def _chat_message(event: Event) -> str:
    return json.dumps({"text": f"[{event.severity}, {event.status}] {summary(event)}"})
