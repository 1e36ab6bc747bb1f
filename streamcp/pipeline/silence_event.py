"""The events of a stream that has stopped."""

import hashlib
import math

import numpy as np
from numpy.typing import NDArray

from streamcp.detection.readings.transforms import LARGEST_VALUE
from streamcp.detection.settings import Settings
from streamcp.detection.table import StreamTable
from streamcp.events import Event, Status
from streamcp.readings import LATEST_TIME, NO_TIME, Floats, rfc3339


def watches_silence(settings: Settings) -> bool:
    """A sensor that reports only on change may rightly say nothing for any time."""
    return settings.watches("silence") and settings.hold_interval is None


def is_usable(values: Floats, settings: Settings) -> NDArray[np.bool_]:
    """As far as can be told before the detector has seen them."""
    low, high = settings.valid_range or (-LARGEST_VALUE, LARGEST_VALUE)
    return (low <= values) & (values <= high) & ~np.isin(values, settings.missing_values)


def silence_event(
    table: StreamTable, row: int, status: Status, waited: int, last_record: tuple[int, int]
) -> Event:
    """Both events are made before the stream's next reading is taken, so they agree.

    `last_record` is the serial number and the record timestamp of its last one.
    """
    name, summary = table.names[row], table.summary(np.array([row]))
    index, time = int(summary.readings[0]), int(summary.last_time[0])
    known = (summary.fitted[0], summary.last_value[0], 0)
    level = next(float(value) for value in known if math.isfinite(value))
    identity = f"silence/{last_record}/{name}"
    return Event(
        id=hashlib.sha256(identity.encode(errors="surrogatepass")).hexdigest()[:32],
        stream=name,
        labels=dict(table.labels[row]),
        kind="silence",
        status=status,
        index=index,
        time=rfc3339(time),
        index_range=(index, index),
        detected_index=index,
        detected_time=None if time == NO_TIME else rfc3339(min(time + waited, LATEST_TIME)),
        before=level,
        after=level,
        delta=0.0,
        score=0.0,
        severity=table.settings.severity,
        context=table.context(row, index),
    )
