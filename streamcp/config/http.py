"""The `http` section: the port that serves metrics, probes and the console."""

from ipaddress import ip_address
from pathlib import Path
from typing import Self

from pydantic import Field, SecretStr, model_validator

from streamcp.config.base import Section
from streamcp.config.secrets import read_secret


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class HttpConfig(Section):
    """The port that serves `/metrics`, `/healthz`, `/readyz` and the console."""

    host: str = Field(
        default="127.0.0.1",
        min_length=1,
        description="Address to listen on. Use `0.0.0.0` or `::` in a container.",
    )
    port: int = Field(default=9464, ge=0, le=65_535, description="Port; 0 picks a free one.")
    console: bool = Field(default=False, description="Serve the console, which shows readings.")
    token: SecretStr | None = Field(
        default=None,
        min_length=1,
        description="Opens the console, and is required for it beyond loopback. "
        "Metrics and probes never need it.",
    )
    token_file: Path | None = Field(default=None, description="A file that holds `token`.")

    @model_validator(mode="after")
    def _guards_the_console(self) -> Self:
        if self.console and not (is_loopback(self.host) or self.token or self.token_file):
            raise ValueError(
                f"the console shows readings, so on {self.host} it needs a token; "
                "set http.token or http.token_file, or listen on 127.0.0.1"
            )
        return self

    def read_token(self) -> str | None:
        return read_secret("http.token", self.token, self.token_file)
