"""Brings stored state of an earlier format into today's layout.

Fields are carried over by name. What an old format did not have is worked out from what it did.
"""

from typing import Any

import numpy as np

from streamcp.detection import thresholds as th
from streamcp.detection.problems.calendar import SLOT
from streamcp.detection.problems.codes import LARGEST
from streamcp.detection.problems.departure import FOR_EVER
from streamcp.detection.quality.loudness import ROOT_PER_SCALE
from streamcp.detection.settings import Settings
from streamcp.detection.state.health import (
    AWAY,
    DAILY,
    DAYS,
    DROPOUTS,
    FLAT,
    LEVEL_PROBLEM,
    MEANS,
    MISSING_READINGS,
    NO_MESSAGES,
    NOISE_PROBLEM,
    ROUGHNESS,
    SILENCE_PROBLEM,
    YESTERDAY,
)
from streamcp.detection.state.parameters import SEVERITIES
from streamcp.detection.state.stream import (
    AT_REST,
    BLOCK,
    BLOCKS,
    HORIZONS,
    NO_MOVE,
    ON_TRIAL,
    RETRIAL,
    RING,
    STRIDES,
    UNDER_WAY,
)
from streamcp.kinds import DRIFT, STEP

_RENAMED = {"fault": "quality", "records": "peaks", "quality": "fault", "peaks": "records"}


def copy_by_name(old: Any, new: Any) -> None:
    """Copy each field that both records have, at any depth."""
    for name in old.dtype.names:
        other = name if name in new.dtype.names else _RENAMED.get(name)
        if other in new.dtype.names and new.dtype[other].base.names:
            copy_by_name(old[name], new[other])
        elif other in new.dtype.names:
            new[other] = old[name]


def from_format_3(old: Any, new: Any) -> None:
    """Fill in a fresh record. Its problems alone knew of a silence, and whether a breach paged."""
    copy_by_name(old[[name for name in old.dtype.names if name != "health"]], new)
    level, *_, silence = old["health"]["stories"]
    bounds, gap = new["bounds"], new["gap"]
    bounds["first"] = old["intake"]["index"] - bounds["run"]
    if level["is_open"] and old["health"]["course"]["has_breached"]:
        bounds["paged"] = bounds["breach"]
    gap["is_silent"], gap["onset_index"], gap["onset_time"] = silence[["is_open", "index", "time"]]
    by_alert = gap["alerted_at"] and silence["index"] == old["intake"]["index"] - gap["length"]
    gap["cause"] = MISSING_READINGS if by_alert else NO_MESSAGES
    _carry_problems(old, new["health"])
    new["health"]["problems"][SILENCE_PROBLEM]["cause"] = gap["cause"]
    if old["health"]["baseline"]["ticks"]:
        _carry_expectation(old, new["health"])
    if old["health"]["baseline"]["ticks"] > 8:
        _guess_peaks(old, new["health"])


def _carry_problems(old: Any, health: Any) -> None:
    problems, course, departure = health["problems"], old["health"]["course"], health["departure"]
    copy_by_name(old["health"]["stories"], problems)
    problems["held"], problems["score"] = old["health"]["held"], 1
    problems[LEVEL_PROBLEM]["sign"] = course["sign"]
    problems[SILENCE_PROBLEM]["paged"] = old["count"]
    copy_by_name(course, departure)
    departure["was_accepted"], departure["onset"] = False, course["began"]
    departure["ended"] = departure["paged_at"] = problems[LEVEL_PROBLEM]["paged"]
    if problems[LEVEL_PROBLEM]["is_open"]:
        departure["phase"], departure["is_paged"], departure["mean"] = AWAY, True, 2
        departure["distance"] = departure["scaled"] = departure["furthest"] = course["worst"]
        departure["paged_distance"], departure["level"] = course["told"], course["extreme"]
        departure["held"] = problems[LEVEL_PROBLEM]["held"]
        departure["shift"] = health["score"]["means"] = (
            course["sign"] * course["worst"] + course["offset"]
        )
        days = max(int(old["count"] - course["began"]), 0) * float(old["intake"]["pace"]) // SLOT
        health["calendar"]["frozen"] = old["health"]["calendar"]["slot"] - days, FOR_EVER
    else:
        departure["offset"] = 0


def _carry_expectation(old: Any, health: Any) -> None:
    line, days = old["health"]["baseline"], old["health"]["calendar"]
    baseline, calendar, noise = health["baseline"], health["calendar"], old["noise"]["settled"]
    copy_by_name(line, baseline)
    baseline["covariance"] *= min(line["deviation"], LARGEST)
    baseline["error"] = baseline["spread"] = min(np.hypot(line["deviation"], noise), LARGEST)
    baseline["blocks"], baseline["reach"] = line["ticks"], 3 * np.sqrt(line["variance"])
    health["usual"] = line["level"]
    for day in days["days"][days["days"]["number"] > max(days["today"] - DAYS, 0)]:
        calendar["days"][day["number"] % DAYS] = day
    if days["has_pattern"] and not line["slope"]:  # its forecasts were corrected for a trend
        calendar["lately"][:FLAT], calendar["lasting"][:FLAT] = days["lately"], days["lasting"]
        calendar["lately"][FLAT] = calendar["lasting"][FLAT] = days["amplitude"]
        calendar["known"], calendar["knots"] = days["known"], line["level"]
        calendar["chosen"] = days["chosen"] if days["chosen"] <= YESTERDAY else DAILY
        baseline["error"] = min(np.hypot(days["error"], noise), baseline["spread"])


def _guess_peaks(old: Any, health: Any) -> None:
    """Format 3 had no peaks of these tests. Generous ones stand in, and soon fade."""
    score, error, noisy = (
        health["score"],
        health["baseline"]["error"],
        health["problems"][NOISE_PROBLEM],
    )
    score["roughness"] = roughness = min(old["loudness"]["usual"], np.sqrt(LARGEST))
    if noisy["is_open"]:
        roughness = min(ROOT_PER_SCALE * np.sqrt(noisy["expected"]), roughness)
    health["baseline"]["roughness"], score["seen"] = roughness, 256
    score["typical"][:ROUGHNESS] = 2 * min(old["noise"]["settled"], LARGEST)
    score["typical"][:MEANS], score["typical"][DROPOUTS] = 2 * error, 0.2
    score["largest"] = 1.5 * score["typical"][:, None, None]
    score["typical"][ROUGHNESS] = roughness**2
    score["weights"][:MEANS] = 1 / max(4 * error, 1 / LARGEST)
    score["weights"][ROUGHNESS] = 1 / max(2 * roughness**2, 1 / LARGEST)


def from_format_2(old: Any, new: Any) -> None:
    """Fill in a fresh record."""
    copy_by_name(old, new)
    move = old["move"]
    copy_by_name(move, new["move"]["trial"])
    states = ((AT_REST, UNDER_WAY), (RETRIAL, ON_TRIAL))[int(move["deadline"] != 0)]
    new["move"]["state"] = states[int(move["is_moving"])] if move["sign"] else NO_MOVE
    if (breached := old["promises"]["breached"]).any():
        side = int(breached.argmax())
        new["bounds"]["breach"] = 2 * side - 1
        new["bounds"]["key"] = old["promises"]["crossed"][side]


def from_format_1(old: Any, slots: Any, new: Any, settings: Settings) -> None:
    """Fill in a fresh record of format 2. `slots` are the window's readings, oldest first."""
    copy_by_name(old, new)
    copy_by_name(old["intake"], new["transform"])
    copy_by_name(old["screen"], new["outliers"])
    copy_by_name(old["habits"], new["outliers"])
    new["noise"]["finest"], new["noise"]["settled"] = old["noise"][["resolution", "scale"]].item()
    _carry_change(old, new["move"], settings)
    _carry_colour(old["colour"], new["contrasts"]["horizons"])

    first = int(old["count"]) - len(slots)
    cleared = slots[: max(int(old["cleared"]) - first, 0)]
    new["contrasts"]["since"] = first
    last_change = old["ledger"]["place" if old["ledger"]["sign"] else "floor"]
    new["contrasts"]["floor"] = max(first, last_change)
    if len(cleared):
        _sum_window(cleared, first, new)
        _carry_band(old, cleared["value"][new["contrasts"]["floor"] - first :], new["envelope"])
        _carry_runs(slots["value"] + slots["spike"], new)


def _carry_runs(values: Any, new: Any) -> None:
    lengths = np.diff(np.flatnonzero(np.diff(values, prepend=np.nan, append=np.nan)))
    runs = new["runs"]
    runs["value"] = new["loudness"]["last"] = new["loudness"]["prior"] = values[-1]
    runs["length"], runs["moves"] = 1, min(len(lengths) - 1, th.FEWEST_MOVES)
    runs["records"][0], runs["repeats"] = np.log(lengths.max()), 1 - len(lengths) / len(values)


def _carry_change(old: Any, move: Any, settings: Settings) -> None:
    ledger, change = old["ledger"], move["change"]
    copy_by_name(ledger, move)
    change["kind"] = DRIFT if ledger["change"]["is_drift"] else STEP
    change["continued_index"] = -1
    move["announced_kind"] = DRIFT if ledger["announced_drift"] else STEP
    told = abs(float(ledger["change"]["detected_delta"]))
    change["severity"] = SEVERITIES.index(_severity(told, settings))
    if ledger["sign"]:
        move["deadline"] = ledger["opened"] + th.SHORTEST_TRIAL
        move["told"] = told if ledger["announced"] else 0
    elif old["band"]["trend"] * (change["after"] - change["before"]) > 0:  # a drift, still going
        move["sign"], move["told"] = old["band"]["trend"], abs(old["level"] - change["before"])
    move["start"] = max(ledger["floor"], ledger["place"] - th.LONGEST_TRIAL)
    move["landing"] = move["furthest"] = change["after"]
    move["advanced"], move["is_moving"] = old["cleared"], move["sign"] != 0
    move["is_sharp"] = change["kind"] == STEP and change["latest"] - change["earliest"] < th.SHARP


def _severity(size: float, settings: Settings) -> str:
    """Format 1 kept the size with which a change was raised, and not its severity."""
    if settings.critical_change is not None and size >= settings.critical_change:
        return "critical"
    reaches_warning = settings.warning_change is not None and size >= settings.warning_change
    return "warning" if reaches_warning and settings.severity == "info" else settings.severity


def _carry_colour(colour: Any, horizons: Any) -> None:
    """Format 1 had the Allan variance by octave, over that of white noise."""
    octaves = np.round(np.log2(HORIZONS)).astype(int)
    ratio = np.maximum(colour["ratio"][octaves], 1)
    horizons["yy"], horizons["xx"] = 2 * ratio / HORIZONS, 1.25 * ratio / HORIZONS
    horizons["xy"] = -1 / HORIZONS
    horizons["weight"] = np.minimum(colour["weight"][octaves], th.PRIOR_SAMPLES)  # it had no gains
    horizons["error"] = np.sqrt(1.2 * ratio / HORIZONS)


def _sum_window(slots: Any, first: int, new: Any) -> None:
    contrasts, values = new["contrasts"], slots["value"]
    totals = np.cumsum(np.r_[0, values - values[-1]])
    contrasts["origin"], contrasts["total"] = values[-1], totals[-1]
    positions = first + np.arange(len(totals))
    for tier, stride in enumerate(STRIDES):
        kept = np.flatnonzero(positions % stride == 0)[-RING:]
        contrasts["sums"][tier, positions[kept] // stride % RING] = totals[kept]
    for start in range(-first % BLOCK, len(values) - BLOCK + 1, BLOCK):
        block = new["history"][(first + start) // BLOCK % BLOCKS]
        block["time"], block["index"] = slots["time"][start], slots["index"][start]
        block["value"] = values[start : start + BLOCK].mean()
    new["block"] = values[max(len(values) - positions[-1] % BLOCK, 0) :].sum()


def _carry_band(old: Any, values: Any, envelope: Any) -> None:
    """The band held the range of long means. The envelope's means are shorter, so it is wider."""
    band = old["band"]
    envelope["born"], envelope["left"] = old["cleared"] - len(values), old["cleared"]
    if band["samples"] > 0 and len(values):
        room = max(float(old["noise"]["scale"]), float(np.ptp(values)) / 4)
        low, high = min(band["low"], values.mean()), max(band["high"], values.mean())
        envelope["edge"] = envelope["seen"] = envelope["ground"] = low - room, high + room
        envelope["born"] = old["start"]
