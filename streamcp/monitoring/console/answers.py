"""What the page is told about streams. NaN becomes null on the way."""

from typing import Any

import numpy as np

from streamcp.events import Event
from streamcp.monitoring.pages.curves import time_axis
from streamcp.pipeline import Inspection
from streamcp.readings import rfc3339

_SPARK_POINTS = 64


def row(name: str, stream: Inspection, changes: list[Event]) -> dict[str, Any]:
    """A line in the list of streams."""
    view = stream.view
    stride = max(1, len(view.value) // _SPARK_POINTS)
    # Counted from the first reading's index, so that the same points stay as the window slides.
    first = -int(view.index[0]) % stride if len(view.index) else 0
    return {
        "name": name,
        "unit": stream.labels.get("unit"),
        "latest": float(view.value[-1]) if len(view.value) else None,
        "noise": view.noise,
        "warming_up": view.warming_up,
        "spark": view.value[first::stride].tolist(),
        "change": changes[0] if changes else None,
    }


def detail(name: str, stream: Inspection, changes: list[Event]) -> dict[str, Any]:
    """A stream's window and changes."""
    view = stream.view
    time = time_axis(view.time)
    return {
        "name": name,
        "labels": dict(stream.labels),
        "rule": stream.rule,
        "rate": stream.settings.transform == "rate",
        "warming_up": view.warming_up,
        "level": view.level,
        "noise": view.noise,
        "index": view.index.tolist(),
        "time": None if time is None else (time / 1000).tolist(),
        "value": view.value.tolist(),
        "fitted": view.fitted.tolist(),
        "changes": [change for change in changes if _belongs(change, stream)],
    }


def _belongs(change: Event, stream: Inspection) -> bool:
    """False for a change from before an eviction, after which indices began again."""
    index, time = stream.view.index, stream.view.time
    at = int(np.searchsorted(index, change.detected_index))
    if at == len(index):
        return False
    return (
        bool(index[at] != change.detected_index) or rfc3339(int(time[at])) == change.detected_time
    )
