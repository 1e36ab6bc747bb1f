"""The `delivery` section: who is told of events. Its URLs and headers count as secrets."""

import base64
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, model_validator

from streamcp.config.base import Duration, MisfitError, Section, Strings
from streamcp.events import Kind, Severity, Status
from streamcp.http_client import STRICT_TLS
from streamcp.text import quoted


def checked_url(url: SecretStr) -> SecretStr:
    text = url.get_secret_value()
    try:
        parts = urlsplit(text)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or not re.fullmatch(r"[!-~]+", text):
        raise ValueError(
            "should be a URL such as https://host:port/path, "
            "with spaces and letters beyond ASCII percent-encoded"
        )
    return url


def signing_key(secret: str) -> bytes:
    """Decode a Standard Webhooks secret."""
    encoded = secret.removeprefix("whsec_").rstrip("=")
    try:
        key = base64.b64decode(encoded + "=" * (-len(encoded) % 4), validate=True)
    except ValueError:
        key = b""
    if not key:
        raise ValueError(
            "should be whsec_ and then base64; make one with "
            "`echo whsec_$(openssl rand -base64 32)`"
        )
    return key


def _checked_secret(secret: SecretStr) -> SecretStr:
    signing_key(secret.get_secret_value())
    return secret


def checked_headers(headers: dict[str, SecretStr]) -> dict[str, SecretStr]:
    for name, value in headers.items():
        if not re.fullmatch(r"[\w.-]+", name, re.ASCII):
            raise ValueError("a header's name may hold only letters, digits, '-', '_' and '.'")
        if not re.fullmatch(r"[ -~]*", value.get_secret_value().strip()):
            raise ValueError(f"the value of {name} should be one line of ASCII")
    return headers


def _split(value: Any) -> Any:
    return re.split(r",\s*(?=https?://)", value) if isinstance(value, str) else value


def _listed(value: Any) -> Any:
    return [word.strip() for word in value.split(",")] if isinstance(value, str) else value


def _kinds(value: Any) -> Any:
    kinds = _listed(value)
    if isinstance(kinds, list | tuple) and "level" in kinds:
        return [*(kind for kind in kinds if kind != "level"), "step", "drift"]
    return kinds


Url = Annotated[SecretStr, AfterValidator(checked_url)]
Body = Literal["event", "text", "teams", "discord"]  # each names a module in delivery/bodies
Send = Literal["changes", "problems"]


class EventFilter(Section):
    """The events that a receiver gets: those that fit every key."""

    status: Annotated[tuple[Status, ...], BeforeValidator(_listed)] = Field(
        default=get_args(Status), min_length=1, description="Statuses to send."
    )
    kind: Annotated[tuple[Kind, ...], BeforeValidator(_kinds)] = Field(
        default=get_args(Kind),
        min_length=1,
        description="Kinds to send. `level` stands for `step` and `drift`.",
    )
    severity: Annotated[tuple[Severity, ...], BeforeValidator(_listed)] = Field(
        default=get_args(Severity), min_length=1, description="Severities to send."
    )
    labels: dict[str, Strings] = Field(
        default={}, description="Labels that the stream must have, each with one or more patterns."
    )
    routine: bool = Field(default=False, description="Also send routine changes.")


class ReceiverConfig(Section):
    """What every receiver takes."""

    send: Send = Field(
        default="changes",
        description="`problems` pages for what is wrong and says when it is over. `changes` sends "
        "each change's events.",
    )
    budget: float | None = Field(
        default=None,
        gt=0,
        description="With `send: problems`, about how many incidents page in a day, critical ones "
        "aside. The rest go into a daily digest.",
    )
    after: Duration = Field(
        default=0,
        description="With `send: problems`, it hears of a problem only once that has paged and "
        "gone unacknowledged for this long.",
    )
    group_by: Annotated[tuple[str, ...], BeforeValidator(_listed)] = Field(
        default=(),
        description="With `send: problems`, labels: problems that share them are one incident. "
        "Unset, those that began together are.",
    )
    match: EventFilter = Field(
        default=EventFilter(), description="The events or problems that it gets."
    )
    headers: Annotated[dict[str, SecretStr], AfterValidator(checked_headers)] = Field(
        default={}, description="Extra request headers, such as `Authorization`."
    )
    ca_file: Path | None = Field(
        default=None, description="Certificates to trust in place of the system's."
    )
    strict_tls: bool | None = Field(default=None, description=STRICT_TLS)
    timeout: Duration = Field(default=15, gt=0, le=30, description="Wait for an answer.")
    give_up_after: Duration = Field(
        default=3600,
        description="Park an event that has had answers such as 401, 404 or 500 for this long. "
        "A receiver that is down or busy is retried without end.",
    )

    @model_validator(mode="after")
    def _fits_what_is_sent(self) -> Self:
        for key in ("budget", "after", "group_by"):
            if self.send == "changes" and getattr(self, key):
                raise MisfitError("this needs `send: problems`", key)
        if self.send == "problems" and (
            keys := {"status", "routine"} & self.match.model_fields_set
        ):
            raise MisfitError("this is for changes; remove it", "match", min(keys))
        return self

    @property
    def posts_each_message(self) -> bool:
        """As opposed to gathering those that belong together into one page."""
        return False


class AlertmanagerConfig(ReceiverConfig):
    """One Alertmanager, or one cluster of them."""

    urls: Annotated[tuple[Url, ...], BeforeValidator(_split)] = Field(
        min_length=1, description="The base URL of every member, never of a load balancer."
    )
    hold: Duration = Field(
        default=900,
        ge=1,
        le=365 * 86_400,
        description="How long the alert of a change or a digest fires. Keep it well above "
        "Alertmanager's "
        "`group_wait` and `group_interval`, and below its `repeat_interval`.",
    )


class WebhookConfig(ReceiverConfig):
    """An HTTP endpoint: a program's, or a chat tool's."""

    url: Url | None = Field(default=None, description="Where to post.")
    url_file: Path | None = Field(default=None, description="A file that holds `url`.")
    secret: Annotated[SecretStr, AfterValidator(_checked_secret)] | None = Field(
        default=None, description="Standard Webhooks secret, `whsec_...`. Unsigned without one."
    )
    secret_file: Path | None = Field(default=None, description="A file that holds `secret`.")
    body: Body = Field(
        default="event",
        description="`event` posts each event's JSON. The others post a chat message per burst; "
        "`text` is for Slack and Mattermost.",
    )

    @model_validator(mode="after")
    def _has_a_url(self) -> Self:
        if self.url is None and self.url_file is None:
            raise ValueError("set url or url_file")
        return self

    @property
    def posts_each_message(self) -> bool:
        return self.body == "event"


class DeliveryConfig(Section):
    """Receivers of events or problems. Each reads their topic in a consumer group of its own."""

    alertmanagers: dict[str, AlertmanagerConfig] = Field(
        default={}, description="Alertmanager clusters, by a name of your choice."
    )
    webhooks: dict[str, WebhookConfig] = Field(
        default={}, description="Webhooks, by a name of your choice."
    )
    backfill: Duration = Field(
        default=900,
        description="How much of the past is delivered: of the events topic to a new receiver, "
        "and of what the input held when its group first started.",
    )
    groups: Strings | None = Field(
        default=None,
        min_length=1,
        description="Patterns for the `kafka.group` of the workers whose events are delivered. "
        "Unset, a worker delivers its own group's, and `streamcp deliver` every group's.",
    )

    @model_validator(mode="after")
    def _names_are_usable(self) -> Self:
        for name in self.receivers:
            if not re.fullmatch(r"[\w-]{1,64}", name, re.ASCII):
                raise ValueError(f"{quoted(name)} should be 1 to 64 letters, digits, '-' and '_'")
        if shared := self.alertmanagers.keys() & self.webhooks.keys():
            raise ValueError(f"{quoted(min(shared))} names two receivers; rename one")
        return self

    @property
    def sends_problems(self) -> bool:
        return any(receiver.send == "problems" for receiver in self.receivers.values())

    @property
    def group_by(self) -> tuple[str, ...]:
        """That of the first receiver that has one. The console groups by it."""
        return next((each.group_by for each in self.receivers.values() if each.group_by), ())

    @property
    def receivers(self) -> dict[str, AlertmanagerConfig | WebhookConfig]:
        return {**self.alertmanagers, **self.webhooks}
