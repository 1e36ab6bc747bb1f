"""What an operator may say about a stream."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from streamcp.durations import IN_SECONDS
from streamcp.events import Severity
from streamcp.kinds import Watched

MAX_WINDOW = 4096
MAX_MISSING_VALUES = 16


class Settings(BaseModel):
    """Detector settings. Every one has a default that needs no tuning."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    watch: Literal["all"] | tuple[Watched, ...] = Field(
        default=("level",),
        description="What raises events: `all`, or a list of `level`, `noise`, `stuck` and "
        "`silence`.",
    )
    window: int = Field(default=256, ge=32, le=MAX_WINDOW, description="Readings kept per stream.")
    hop: int = Field(
        default=16,
        ge=1,
        description="Readings between routine solves, at most half the window. "
        "A likely change is solved at once, so this does not set the delay.",
    )
    penalty: Literal["exp", "log", "atan", "rational", "l1"] = Field(
        default="exp", description="The penalty on jumps in the fit."
    )
    false_alarm_interval: float = Field(
        default=1e6,
        ge=100,
        le=1e15,
        description="Mean readings between false alerts on Gaussian noise.",
    )
    min_score: float = Field(
        default=1,
        ge=0.1,
        le=1000,
        description="The score at which a problem opens. Lower hears more, and pages more.",
    )
    min_change: float = Field(
        default=0, ge=0, description="Ignore smaller changes, in the sensor's units."
    )
    min_relative_change: float = Field(
        default=0,
        ge=0,
        description="Ignore changes below this share of the old level (0.1 is 10%).",
    )
    min_duration: int = Field(
        default=0,
        ge=0,
        description="Readings that a new level must last to alert, at most half the window.",
    )
    direction: Literal["both", "up", "down"] = Field(
        default="both", description="Which way a change must go to alert."
    )
    noise: float | None = Field(
        default=None,
        gt=0,
        description="Standard deviation of the noise, taken as uncorrelated. Learned when unset.",
    )
    transform: Literal["none", "rate", "angle"] = Field(
        default="none",
        description="`rate` watches a counter's change per second (per reading without "
        "timestamps) and allows for resets. `angle` is for degrees that wrap at 360.",
    )
    missing_values: tuple[float, ...] = Field(
        default=(),
        max_length=MAX_MISSING_VALUES,
        description="Readings that equal one of these are missing.",
    )
    valid_range: tuple[float, float] | None = Field(
        default=None, description="Readings outside `[low, high]` are missing."
    )
    hold_interval: Annotated[float | None, IN_SECONDS] = Field(
        default=None,
        ge=0.001,
        le=1e9,
        description="For a sensor that reports only on change: its last value counts as a new "
        "reading each time that this passes.",
    )
    reorder_tolerance: int = Field(
        default=0,
        ge=0,
        le=64,
        description="Readings held back to be sorted by time. Alerts are as many readings later.",
    )
    severity: Severity = Field(
        default="warning", description="Severity of a change that reaches neither size below."
    )
    warning_change: float | None = Field(
        default=None,
        ge=0,
        description="A change this large, in the sensor's units, is a `warning`.",
    )
    critical_change: float | None = Field(
        default=None, ge=0, description="A change this large, in the sensor's units, is `critical`."
    )
    warning_below: float | None = Field(
        default=None, description="Readings below this always give at least a `warning`."
    )
    warning_above: float | None = Field(
        default=None, description="Readings above this always give at least a `warning`."
    )
    critical_below: float | None = Field(
        default=None, description="Readings below this always give a `critical` alert."
    )
    critical_above: float | None = Field(
        default=None, description="Readings above this always give a `critical` alert."
    )
    breach_after: Annotated[float | None, IN_SECONDS] = Field(
        default=None,
        ge=0,
        description="How long readings must stay past one of those bounds. "
        "When unset, five readings or a minute, whichever is sooner.",
    )
    silent_after: Annotated[float | None, IN_SECONDS] = Field(
        default=None,
        ge=0.001,
        le=1e9,
        description="A `silence` problem opens this long after the last usable reading, "
        "whatever `watch` says. When unset, the wait is learned.",
    )
    accept_after: Annotated[float | None, IN_SECONDS] = Field(
        default=None,
        gt=0,
        description="How long a new level must hold to close its problem as `new_normal`. "
        "When unset, a day and at least 100 readings.",
    )
    context: bool = Field(
        default=True, description="Put the readings around a change or a problem in its messages."
    )

    @model_validator(mode="after")
    def _fits_the_window(self) -> Self:
        for name in ("hop", "min_duration"):
            if 2 * getattr(self, name) > self.window:
                raise ValueError(
                    f"{name} is {getattr(self, name)}, more than half of window ({self.window}); "
                    f"lower {name} or raise window"
                )
        return self

    @model_validator(mode="after")
    def _bounds_are_in_order(self) -> Self:
        if self.valid_range and self.valid_range[0] > self.valid_range[1]:
            raise ValueError("valid_range is [low, high]; give the lower end first")
        rising = ("critical_below", "warning_below", "warning_above", "critical_above")
        given = [(name, at) for name in rising if (at := getattr(self, name)) is not None]
        for (lower, low), (upper, high) in pairwise(given):
            if low >= high:
                raise ValueError(f"{lower} ({low:g}) must be under {upper} ({high:g})")
        return self

    def watches(self, what: Watched) -> bool:
        return self.watch == "all" or what in self.watch

    def finds(self, what: Watched) -> bool:
        """Whether problems of this kind are looked for."""
        return self.watches(what) or (what == "silence" and self.silent_after is not None)
