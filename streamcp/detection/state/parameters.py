"""Turns an operator's settings into the figures that the kernels work with."""

import math
from typing import get_args

from streamcp.detection import thresholds as th
from streamcp.detection.readings.transforms import LARGEST_VALUE
from streamcp.detection.settings import MAX_MISSING_VALUES, Settings
from streamcp.detection.state.workspace import ANGLE, PLAIN, RATE
from streamcp.events import Severity
from streamcp.readings import SECOND
from streamcp.solver.penalties import CONCAVITY, PENALTIES

TRANSFORMS = {"none": PLAIN, "rate": RATE, "angle": ANGLE}
SEVERITIES: tuple[Severity, ...] = get_args(Severity)


def parameters_for(settings: Settings) -> dict[str, object]:
    threshold = _threshold(settings.false_alarm_interval)
    low, high = settings.valid_range or (-math.inf, math.inf)
    missing = settings.missing_values
    return {
        "window": settings.window,
        "hop": settings.hop,
        "penalty": PENALTIES.index(settings.penalty),
        "convexity": convexity(settings),
        "threshold": threshold,
        "caution": threshold / _threshold(Settings.model_fields["false_alarm_interval"].default),
        "min_change": settings.min_change,
        "min_relative_change": settings.min_relative_change,
        "min_duration": settings.min_duration,
        "direction": {"both": 0, "up": 1, "down": -1}[settings.direction],
        "noise": settings.noise or 0.0,
        "reorder_tolerance": settings.reorder_tolerance,
        "transform": TRANSFORMS[settings.transform],
        "hold_interval": round((settings.hold_interval or 0) * SECOND),
        "watches_level": settings.watches("level"),
        "watches_noise": settings.watches("noise"),
        "watches_stuck": settings.watches("stuck") and not settings.hold_interval,
        "watches_silence": settings.watches("silence"),
        "has_bounds": (settings.critical_below, settings.critical_above) != (None, None),
        "has_warning_bounds": (settings.warning_below, settings.warning_above) != (None, None),
        "min_score": settings.min_score,
        "breach_after": _or(settings.breach_after, -1.0),
        "silent_after": round((settings.silent_after or 0) * SECOND),
        "accept_after": settings.accept_after or 0.0,
        "severity": SEVERITIES.index(settings.severity),
        "warning_change": _or(settings.warning_change, math.inf),
        "critical_change": _or(settings.critical_change, math.inf),
        "warning_below": _or(settings.warning_below, -math.inf),
        "warning_above": _or(settings.warning_above, math.inf),
        "critical_below": _or(settings.critical_below, -math.inf),
        "critical_above": _or(settings.critical_above, math.inf),
        "lowest_valid": max(low, -LARGEST_VALUE),
        "highest_valid": min(high, LARGEST_VALUE),
        "missing_count": len(missing),
        "missing_values": missing + (0.0,) * (MAX_MISSING_VALUES - len(missing)),
    }


def convexity(settings: Settings) -> float:
    """σ over λn. At Theorem 1's bound of 4μ the optimum can be flat, and MM slow to reach it."""
    return 5 * max(CONCAVITY[PENALTIES.index(settings.penalty)], 1)


def _threshold(false_alarm_interval: float) -> float:
    return math.sqrt(2 * math.log(false_alarm_interval) + th.CALIBRATION)


def _or(setting: float | None, unset: float) -> float:
    return unset if setting is None else setting
