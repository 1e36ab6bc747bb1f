"""The rule that would have kept a change quiet, unless it would also hide an outage."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple, get_args

import yaml

from streamcp.config.policy import Policy
from streamcp.detection.settings import Settings
from streamcp.events import Event
from streamcp.kinds import KINDS, Watched

# The size is an estimate, which would come out larger at some other reading.
_MARGIN, _STANDARD_ERRORS = 0.25, 3


class QuietRule(NamedTuple):
    advice: str
    yaml: str | None = None


def quiet_rule(policy: Policy, events: Sequence[Event]) -> QuietRule:
    """Takes the events of one change."""
    change = events[-1]
    if change.routine:
        return QuietRule("This change is routine, so it paged nobody who did not ask for those.")
    title, settings, _, _ = policy.decide(change.stream, change.labels)
    if KINDS[change.kind].watch == "level":
        if promise := _promise(settings, events):
            return QuietRule(f"`{promise}` promises this alert. Change it if that was not meant.")
        size = _rounded_up(max(settings.min_change, *map(_size_with_margin, events)))
        if size >= min(abs(level) for event in events for level in (event.before, event.after)):
            return QuietRule("A rule that kept this quiet would also hide a fall to zero.")
        quieter: dict[str, Any] = {"min_change": size}
        advice = f"This stream would then alert only for changes of at least {size:g}."
    else:
        kinds = [
            kind for kind in get_args(Watched) if settings.watches(kind) and kind != change.kind
        ]
        if change.kind != "noise" or not kinds:
            return QuietRule("A rule that kept this quiet would also hide a sensor that has died.")
        quieter = {"watch": kinds}
        advice = f"This stream would then raise no `{change.kind}` events."

    # A stream gets only the first rule that matches, so this one repeats what its present one says.
    present = dict(zip(policy.rule_titles, policy.rules, strict=True)).get(title)
    kept = present and present.model_dump(
        mode="json", exclude_unset=True, exclude={"name", "match"}
    )
    rule = {"match": change.stream.replace("*", "?"), **(kept or {}), **quieter}
    text = yaml.safe_dump([rule], sort_keys=False, allow_unicode=True, width=2**20)
    if policy.rules:
        return QuietRule(f"{advice} Put it first under `rules`.", textwrap.indent(text, "  "))
    return QuietRule(
        f"{advice} Add it to the configuration.", "rules:\n" + textwrap.indent(text, "  ")
    )


def _promise(settings: Settings, events: Sequence[Event]) -> str | None:
    """A safety limit is not for a pasted rule to lift."""
    levels, size = [event.after for event in events], max(abs(event.delta) for event in events)
    severity, change = events[0].severity, settings.critical_change
    if (below := getattr(settings, f"{severity}_below", None)) is not None and min(levels) < below:
        return f"{severity}_below: {below:g}"
    if (above := getattr(settings, f"{severity}_above", None)) is not None and max(levels) > above:
        return f"{severity}_above: {above:g}"
    is_large = severity == "critical" and change is not None and size >= change
    return f"critical_change: {change:g}" if is_large else None


def _size_with_margin(event: Event) -> float:
    return abs(event.delta) * (1 + max(_MARGIN, _STANDARD_ERRORS / max(event.score, 1)))


def _rounded_up(size: float) -> float:
    """To two digits."""
    digits, exponent = f"{min(size, 1e300):.6e}".split("e")
    rounded = float(f"{math.ceil(10 * float(digits))}e{int(exponent) - 1}")
    return int(rounded) if rounded.is_integer() and rounded < 1e15 else rounded
