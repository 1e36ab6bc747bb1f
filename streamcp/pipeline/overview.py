"""Copies of streams' state, for metrics and the console."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamcp.detection.output.views import Summary, View
from streamcp.detection.settings import Settings
from streamcp.readings import Ints, Labels


@dataclass(frozen=True, slots=True)
class Overview(Summary):
    """The present state of many streams, an element for each name."""

    names: list[str]
    record_time: Ints  # timestamp of the record that held the last reading


OVERVIEW_ROW = np.dtype(
    [(name, np.int64) for name in ("record_time", "readings", "last_time", "last_change_time")]
    + [(name, np.float64) for name in ("last_value", "level", "noise", "sensitivity")]
    + [(name, np.float64) for name in ("fitted", "expected", "low", "high", "score")]
    + [("warming_up", bool)]
)


class Inspection(NamedTuple):
    """One stream in full."""

    labels: Labels
    rule: str
    settings: Settings
    view: View
