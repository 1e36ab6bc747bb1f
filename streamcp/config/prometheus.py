"""The `prometheus` section."""

import re
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, Field, SecretStr, model_validator

from streamcp.config.base import Duration, MisfitError, Section
from streamcp.config.delivery import Url, checked_headers
from streamcp.durations import SECONDS_IN
from streamcp.http_client import STRICT_TLS

# How far each query has come is kept in an offset's metadata, of which Kafka allows 4,096 bytes.
_MOST_QUERIES, _LONGEST_NAME = 50, 48


class PrometheusConfig(Section):
    """Series to read from Prometheus, or from a server with its HTTP API."""

    url: Url = Field(description="What comes before `/api/v1`.")
    queries: dict[str, str] = Field(
        min_length=1,
        max_length=_MOST_QUERIES,
        description="PromQL, by a name of your choice. Each series is a stream of that name.",
    )
    step: Duration = Field(default=60, ge=1, multiple_of=1, description="Between readings.")
    history: Duration = Field(
        default=21 * SECONDS_IN["d"], description="How far back a new query starts."
    )
    delay: Duration = Field(default=30, description="Wait for samples that arrive late.")
    max_series: int = Field(default=20_000, ge=1, description="A query with more is refused.")
    timeout: Duration = Field(default=60, gt=0, le=600, description="Wait for an answer.")
    token: SecretStr | None = Field(default=None, description="A bearer token.")
    token_file: Path | None = Field(default=None, description="A file that holds `token`.")
    username: str | None = Field(default=None, description="For basic authentication.")
    password: SecretStr | None = Field(default=None, description="Its password.")
    password_file: Path | None = Field(default=None, description="A file that holds `password`.")
    headers: Annotated[dict[str, SecretStr], AfterValidator(checked_headers)] = Field(
        default={}, description="Extra request headers, such as the tenant's `X-Scope-OrgID`."
    )
    ca_file: Path | None = Field(
        default=None, description="Certificates to trust in place of the system's."
    )
    strict_tls: bool | None = Field(default=None, description=STRICT_TLS)

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        if re.search("[@?#]", self.url.get_secret_value()):
            raise MisfitError("should have no login or query; see `username` and `headers`", "url")
        if (self.username is not None) != bool(self.password or self.password_file):
            raise ValueError("`username` and `password` go together")
        if self.username is not None and (self.token or self.token_file):
            raise ValueError("set a token or a username, not both")
        for name in self.queries:
            if not re.fullmatch(rf"[\w:./-]{{1,{_LONGEST_NAME}}}", name, re.ASCII):
                cause = f"a name is up to {_LONGEST_NAME} letters, digits and any of _:./-"
                raise MisfitError(cause, "queries", name)
        return self
