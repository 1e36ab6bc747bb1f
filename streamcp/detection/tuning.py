"""Turns an operator's settings into the figures that compiled code works with."""

import math

from streamcp.detection.settings import Settings
from streamcp.solver.penalties import CONCAVITY, PENALTIES

K = [0.0] * 64
for _i, _v in {0: 1/16, 1: 3.5, 2: 512, 3: 12, 4: 128, 5: 60, 6: .5, 7: 8, 8: 2, 9: 2, 10: 2, 11: .2, 12: 1, 13: 1,
    14: 4.2, 15: 8000, 16: 3, 17: 1, 18: 4, 19: 1, 20: 16, 21: 1, 22: .4, 23: 8, 24: 4, 25: 10, 26: 32, 27: .4, 28: 2.5,
    29: .7, 30: .35, 31: 8, 32: 512, 33: .8, 34: .7, 35: 2, 36: 0, 37: .3, 38: 64, 39: 3, 40: 512, 41: 1, 42: 1.5, 63: 0}.items():
    K[_i] = _v


def tuning_for(settings: Settings) -> dict[str, object]:
    penalty = PENALTIES.index(settings.penalty)
    return {
        "window": settings.window,
        "hop": settings.hop,
        "penalty": penalty,
        "convexity": 4 * max(CONCAVITY[penalty], 1),
        "threshold": math.sqrt(2 * math.log(settings.false_alarm_interval) + K[63]),
        "min_change": settings.min_change,
        "min_relative_change": settings.min_relative_change,
        "min_duration": settings.min_duration,
        "direction": {"both": 0, "up": 1, "down": -1}[settings.direction],
        "noise": settings.noise or 0.0,
        "reorder_tolerance": settings.reorder_tolerance,
        "rate": settings.transform == "rate",
        "k": K,
    }
