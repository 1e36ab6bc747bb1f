"""The demo's plant: days of routine for the detector to learn, and then a bad morning."""

import math
from typing import NamedTuple

import numpy as np

from streamcp.config.policy import Policy
from streamcp.readings import SECOND, Floats
from streamcp.simulation import Sensor, Simulation

PERIOD = 120  # seconds between a sensor's readings
_HOUR = 3600 // PERIOD
_FIRST_MIDNIGHT = 1_771_977_600  # fixed, so that every run tells the same story
_DAYS_LEARNED = 14
_REPEAT_DAYS = 9
LEARNED = (24 * _DAYS_LEARNED + 4) * _HOUR  # readings before the show, which starts at 04:00

_SENSORS = (
    Sensor("pump", "flow", "m³/h", 118, 1.4, 1),
    Sensor("pump", "vibration", "mm/s", 2.4, 0.11, 2),
    Sensor("boiler", "steam-pressure", "bar", 9.6, 0.04, 2),
    Sensor("chiller", "power", "kW", 212, 2.5, 1),
    Sensor("compressor", "air-pressure", "kPa", 760, 3, 0),
    Sensor("rack", "inlet-temp", "°C", 22, 0.15, 2),
    Sensor("oven", "temp", "°C", 40, 2.5, 0),
    Sensor("freezer", "temp", "°C", -21, 0.25, 1),
    Sensor("tank", "level", "cm", 143, 0.8, 1),
)
SENSORS = 6 * len(_SENSORS)
_SHIFT = (6, 7, 17, 19), (0, 180, 180, 0)  # hours of the day, and how much warmer an oven is

POLICY = Policy.model_validate(
    {"defaults": {"watch": "all"}, "rules": [{"match": "freezer-*", "critical_above": -15}]}
)


class _Trouble(NamedTuple):
    streams: str  # how their names begin
    hours: tuple[float, ...]  # since the midnight before the show
    offsets: tuple[float, ...]  # at those hours, joined by straight lines


def _step(streams: str, start: float, end: float, size: float) -> _Trouble:
    return _Trouble(streams, (start, end), (size, size))


_TROUBLES = (
    _step("compressor-4/", -85, -79, -70),
    _step("boiler-2/", -38, -35, 1.1),
    _step("chiller-3/", -10, -7.5, 45),
    _step("pump-1/flow", 5.5, 8.5, -40),
    _Trouble("oven-2/", (6, 7, 10.5, 11.5), (0, -180, -180, 0)),  # it stays cold for the shift
    _step("rack-", 8.4, 11, 4.5),
    _Trouble("freezer-5/", (9, 9.2, 11.8, 12.2), (0, 9, 11, 0)),
    _step("tank-3/", 9.2, 12.5, math.nan),
)


class Plant(Simulation):
    def __init__(self) -> None:
        super().__init__(
            SENSORS, start=_FIRST_MIDNIGHT * SECOND, period=PERIOD * SECOND, sensors=_SENSORS
        )

    def values(self, first: int, stop: int) -> Floats:
        values = super().values(first, stop)
        hours = np.arange(first, stop) / _HOUR - 24 * _DAYS_LEARNED
        values[:, self._columns("oven-")] += np.interp(hours % 24, *_SHIFT)[:, None]
        for trouble in _TROUBLES:
            start = trouble.hours[0]
            within = np.where(hours < start, hours, start + (hours - start) % (24 * _REPEAT_DAYS))
            offsets = np.interp(within, trouble.hours, trouble.offsets, left=0, right=0)
            values[:, self._columns(trouble.streams)] += offsets[:, None]
        return values.round(2)

    def _columns(self, prefix: str) -> list[int]:
        return [at for at, name in enumerate(self.names) if name.startswith(prefix)]
