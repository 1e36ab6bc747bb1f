"""A stream in which everything happens, and settings that between them use every one."""

import numpy as np

from streamcp import Detector

MONDAY = 1_767_571_200

SETTINGS = {
    "defaults": {},
    "all kinds": {"watch": "all"},
    "short window": {"watch": "all", "window": 50, "hop": 5, "penalty": "log", "context": False},
    "eager": {"watch": "all", "false_alarm_interval": 1e3, "penalty": "l1", "window": 600},
    "filtered": {"min_change": 4, "min_relative_change": 0.1, "min_duration": 20},
    "falls": {"direction": "down", "noise": 1.0, "severity": "info", "warning_change": 10},
    "promises": {"watch": "all", "critical_change": 15, "critical_below": 40, "critical_above": 70},
    "invalid": {"watch": "all", "missing_values": [-127], "valid_range": [10, 200]},
    "counter": {"watch": "all", "transform": "rate"},
    "angle": {"watch": "all", "transform": "angle"},
    "held": {"watch": "all", "accept_after": 40_000, "hold_interval": 400},
    "reordered": {"watch": "all", "reorder_tolerance": 3},
    "limits": {
        "warning_below": 45,
        "warning_above": 68,
        "critical_below": 35,
        "breach_after": 1200,
        "silent_after": 1500,
        "min_score": 0.8,
    },
}


def varied(seed, settings):
    """Values and times of six weeks. RandomState, as numpy promises that it never changes."""
    rng = np.random.RandomState(seed)
    times = MONDAY + 600.0 * np.arange(6000)
    noise = rng.standard_normal(len(times))
    noise[900:1100] *= 7
    y = 55 + noise + (seed % 2) * 8 * np.sin((times - MONDAY) * 2 * np.pi / 86400)
    y[400:440] -= 25
    y[1400:1600] = y[1400]
    y[1800:1950] = np.nan
    y[2200:] += np.minimum(0.03 * np.arange(3800), 9)
    y[2800:3000][rng.random_sample(200) < 0.1] = -127
    y[3200:3400] -= np.repeat([15, 50], 100)
    y[3700:4700] += 14 * (np.arange(1000) % 170 < 60)
    y[5000:] -= 12 + 0.5 * rng.standard_normal(1000).cumsum()
    for start in rng.randint(0, len(y), 12):
        y[start : start + rng.randint(1, 9)] += rng.uniform(10, 50)
    y[rng.random_sample(len(y)) < 0.01] = np.nan
    if settings.get("transform") == "rate":
        y = np.where(np.isnan(y), np.nan, np.nancumsum(600 * y.round(2)))
    if settings.get("transform") == "angle":
        y = (3 * y + 190) % 360
    order = np.r_[0:2500, 2502, 2500, 2501, 2503:4800, 4780 : len(y)]  # a straggler and a resend
    return y[order].round(4), times[order]


def said(seed, settings):
    detector = Detector(emit="both", **settings)
    return detector.update(*varied(seed, settings)) + detector.flush()
