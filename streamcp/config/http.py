"""The `http` section: the port that serves metrics, probes and the console."""

import re
from pathlib import Path
from typing import Self
from urllib.parse import urlencode

from pydantic import Field, SecretStr, field_validator, model_validator

from streamcp.config.base import Section
from streamcp.config.secrets import read_secret
from streamcp.errors import UserError
from streamcp.hosts import is_loopback

_LONGEST_LINKED_NAME = 100
_SHORTEST_TOKEN = 16


class HttpConfig(Section):
    """The port that serves `/metrics`, `/healthz`, `/readyz` and the console."""

    host: str = Field(
        default="127.0.0.1",
        min_length=1,
        description="Address to listen on. Use `0.0.0.0` or `::` in a container.",
    )
    port: int = Field(default=9464, ge=0, le=65_535, description="Port; 0 picks a free one.")
    console: bool = Field(default=False, description="Serve the console, which shows readings.")
    actions: bool = Field(
        default=False,
        description="Let the console mute, acknowledge and accept problems. Needs `token`.",
    )
    user_header: str | None = Field(
        default=None,
        pattern=r"^[A-Za-z0-9_-]+$",
        description="The header in which a proxy that you trust names who acts, such as "
        "`X-Forwarded-User`. Unset, the console asks for a name.",
    )
    token: SecretStr | None = Field(
        default=None,
        min_length=1,
        description="Opens the console, and is required for it beyond loopback. At least 16 "
        "characters. Metrics and probes never need it.",
    )
    token_file: Path | None = Field(default=None, description="A file that holds `token`.")
    external_url: str | None = Field(
        default=None,
        max_length=500,
        description="Where people reach the console of any worker. Pages link to it.",
    )

    @field_validator("external_url")
    @classmethod
    def _is_fit_for_a_page(cls, url: str | None) -> str | None:
        if url and not re.fullmatch(r"https?://[\w.:\[\]-]+(/[\w./~%:+-]*)?", url, re.ASCII):
            raise ValueError(
                "should be a URL such as https://streamcp.example.com/console, "
                "without a user, a query or a fragment"
            )
        return url.rstrip("/") + "/" if url else None

    @model_validator(mode="after")
    def _guards_the_console(self) -> Self:
        if self.console and not (is_loopback(self.host) or self.token or self.token_file):
            raise ValueError(
                f"the console shows readings, so on {self.host} it needs a token; "
                "set http.token or http.token_file, or listen on 127.0.0.1"
            )
        if self.actions and not (self.token or self.token_file):
            raise ValueError(
                "actions can hold back pages, so they need http.token or http.token_file"
            )
        return self

    def link_to(self, stream: str, change_id: str, partition: int, offset: int) -> str | None:
        """A change's address in the console. Its place on the events topic spares a search."""
        return self._link(stream, change=change_id, at=f"{partition}-{offset}")

    def link_to_problem(self, stream: str, problem_id: str) -> str | None:
        return self._link(stream, problem=problem_id)

    def _link(self, stream: str, **fields: str) -> str | None:
        # The name is for the reader, and a long one would not fit in a chat message.
        name = {"stream": stream} if len(stream.encode()) <= _LONGEST_LINKED_NAME else {}
        return self.external_url and f"{self.external_url}#{urlencode(name | fields, safe='/')}"

    def read_token(self) -> str | None:
        token = read_secret("http.token", self.token, self.token_file)
        if token is not None and len(token) < _SHORTEST_TOKEN:
            raise UserError(
                f"http.token is too short to protect anything; use at least {_SHORTEST_TOKEN} "
                "characters, as from `openssl rand -hex 16`"
            )
        return token
