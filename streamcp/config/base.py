"""What the sections of the configuration are built from."""

import re
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

SECONDS_IN = {"w": 604_800, "d": 86_400, "h": 3_600, "m": 60, "s": 1, "ms": 0.001}

_TERM = re.compile(r"(\d+(?:\.\d+)?) ?(ms|[smhdw]) ?")


class Section(BaseModel):
    """A mapping whose keys are all known."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        hide_input_in_errors=True,
    )


class MisfitError(ValueError):
    """For a validator that can name the part at fault, by its path below the validator's own."""

    def __init__(self, message: str, *path: str | int) -> None:
        super().__init__(message)
        self.path = path


def _seconds(value: Any) -> Any:
    if not isinstance(value, str) or re.fullmatch(r"[-+.\deE]+", value):
        return value
    if not value or _TERM.sub("", value):
        raise ValueError("should be a duration such as 500ms, 90s, 5m, 1h30m or 7d")
    return sum(float(count) * SECONDS_IN[unit] for count, unit in _TERM.findall(value))


def _listed(value: Any) -> Any:
    return (value,) if isinstance(value, str) else value


Duration = Annotated[float, Field(ge=0), BeforeValidator(_seconds)]
Strings = Annotated[tuple[str, ...], BeforeValidator(_listed)]
