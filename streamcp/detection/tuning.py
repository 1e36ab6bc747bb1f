"""Turns an operator's settings into the figures that the kernels work with."""

import math

from streamcp.detection.settings import Settings
from streamcp.solver.penalties import CONCAVITY, PENALTIES

# Fitted so that Gaussian noise gives one false alert per `false_alarm_interval` readings.
CALIBRATION = -1.5


def tuning_for(settings: Settings) -> dict[str, object]:
    return {
        "window": settings.window,
        "hop": settings.hop,
        "penalty": PENALTIES.index(settings.penalty),
        "convexity": convexity(settings),
        "threshold": math.sqrt(2 * math.log(settings.false_alarm_interval) + CALIBRATION),
        "min_change": settings.min_change,
        "min_relative_change": settings.min_relative_change,
        "min_duration": settings.min_duration,
        "direction": {"both": 0, "up": 1, "down": -1}[settings.direction],
        "noise": settings.noise or 0.0,
        "reorder_tolerance": settings.reorder_tolerance,
        "rate": settings.transform == "rate",
    }


def convexity(settings: Settings) -> float:
    """σ over λn. At Theorem 1's bound of 4μ the optimum can be flat, and MM slow to reach it."""
    return 5 * max(CONCAVITY[PENALTIES.index(settings.penalty)], 1)
