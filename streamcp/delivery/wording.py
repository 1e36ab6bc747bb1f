"""An event in words, for the person who is paged."""

import math
from contextlib import suppress

from streamcp.events import Event
from streamcp.text import printable

_LOOKALIKES = str.maketrans("`<>", "'\u2039\u203a")


def summary(event: Event) -> str:
    """Such as "`pump-7/temp` stepped up from 71.3 to 78.92 at 2026-03-01T10:15:00Z"."""
    # This ends up in chat tools, which find no mention, link or markup in such a code span.
    name = f"`{printable(event.stream).translate(_LOOKALIKES)}`"
    place = event.time or f"reading {event.index}"
    if event.status == "retracted":
        return f"{name}: the {event.kind} at {place} did not hold"
    verb, preposition = ("stepped", "at") if event.kind == "step" else ("drifted", "since")
    direction = "up" if event.delta > 0 else "down"
    before, after = (_rounded(level, event.delta) for level in (event.before, event.after))
    return f"{name} {verb} {direction} from {before} to {after} {preposition} {place}"


def _rounded(level: float, delta: float) -> str:
    """Keep three digits of the change, so that the levels on its two sides never look alike."""
    with suppress(ValueError, OverflowError):  # no change at all, or one near the largest float
        level = round(level, 2 - math.floor(math.log10(abs(delta))))
    return f"{level + 0.0:.15g}"  # adding zero drops the sign of -0.0
