"""A problem's life, in miniature: when it opens, that it stays open, and how it ends."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pytest
from numpy.random import Generator

from benchmarks.oncall import is_open, wakes
from benchmarks.scenarios import Series, autoregressive
from tests.support.detecting import assert_stories_are_whole, problems

pytestmark = pytest.mark.filterwarnings("ignore:.*were dropped")

RUNS, DAY = 20, 86400
MONDAY = 1_767_571_200


@dataclass
class Case:
    values: Series
    seconds: Any  # between readings, or each reading's own time
    heard: tuple[int, int] | None = None  # a page is due in [from, to)
    quiet: tuple[int, int] = (0, 0)  # pages in [from, to) are stray
    open_at: int | None = None  # a problem is still open here
    ends: tuple[str, int, int] | None = None  # the outcome that closes it in [from, to)
    most: int = 99  # pages from the start of `heard` on
    critical: bool = False
    settings: dict[str, Any] = field(default_factory=dict)


CASES: list[tuple[Callable[[Generator], Case], float]] = []


def case(stray: float = 0.3) -> Callable[[Any], None]:
    """A case holds if nine runs in ten do all it says, with at most `stray` stray pages a run."""
    return lambda make: CASES.append((make, stray))


def calendar(days: int, spacing: int) -> tuple[Series, Series]:
    seconds = np.arange(0, days * DAY, spacing)
    return seconds % DAY / 3600, seconds // DAY


def traffic(r: Generator, hour: Series) -> Series:
    """137 at two in the morning and 1,000 at two in the afternoon."""
    return (100 + 900 * np.exp(1.6 * (np.cos((hour - 14) * np.pi / 12) - 1))) * r.normal(
        1, 0.05, len(hour)
    )


def solar(r: Generator, hour: Series, day: Series) -> Series:
    sky = np.clip(
        r.uniform(0.5, 1.1, day[-1] + 1)[day] + 0.1 * autoregressive(r, len(hour), 0.9), 0.2, 1
    )
    return np.minimum(5500 * np.maximum(np.sin((hour - 6) * np.pi / 12), 0) * sky, 4500).round()


def held(r: Generator, levels: list[float], lengths: list[int], noise: float = 1) -> Series:
    return np.repeat(np.array(levels, float), lengths) + r.normal(0, noise, sum(lengths))


# One story: it opens, stays open, and ends without a page.
@case()
def ten_minutes_too_hot(r):
    y = held(r, [70, 90, 70], [2000, 600, 400])
    return Case(y, 1, (2000, 2010), (0, 2000), 2590, ("recovered", 2600, 2680), most=1)


@case()
def half_a_minute_down(r):
    return Case(
        held(r, [100, 3, 100], [2000, 30, 400]),
        1,
        (2000, 2010),
        (0, 2000),
        2025,
        ("recovered", 2030, 2110),
        most=1,
    )


@case()
def down_for_five_hours(r):
    return Case(
        held(r, [100, 3], [30_000, 18_000]), 1, (30_000, 30_010), (0, 30_000), 47_990, most=2
    )


@case()
def half_way_back_is_not_over(r):
    return Case(held(r, [100, 20, 55], [2000, 200, 400]), 60, (2000, 2010), (0, 2000), 2590, most=1)


@case()
def a_new_level_is_accepted(r):
    return Case(
        held(r, [50, 58], [3000, 4000]),
        60,
        (3000, 3010),
        (0, 3000),
        3600,
        ("new_normal", 3600, 6000),
        most=1,
    )


@case()
def one_smooth_fall(r):
    y = np.r_[np.full(1000, 112.0), 20 + 92 * np.exp(-((np.arange(900) / 300) ** 1.5))]
    return Case(y + r.normal(0, 0.005, len(y)), 1, (1000, 1030), (300, 1000), 1890, most=3)


@case()
def stuck_and_then_moving(r):
    y = held(r, [20], [3000])
    y[2000:2400] = y[2000]
    return Case(y, 60, (2000, 2060), (0, 2000), 2390, ("recovered", 2400, 2480), most=1)


@case()
def probe_sends_only_nan(r):
    y = held(r, [6], [3000], 0.1)
    y[2000:2500] = np.nan
    return Case(y, 60, (2000, 2100), (0, 2000), 2490, ("recovered", 2500, 2540), most=1)


# Bounds are prompt, whatever came before.
@case()
def low_at_a_four_hourly_check(r):
    y = held(r, [97, 82], [6, 2], 0.7).round()
    return Case(y, 14_400, (6, 7), (0, 6), critical=True, settings={"critical_below": 88})


@case()
def low_from_the_start(r):
    return Case(
        held(r, [82], [9], 0.7).round(), 60, (0, 2), critical=True, settings={"critical_below": 88}
    )


@case(stray=2)
def deep_dip_after_harmless_ones(r):
    y = held(r, [97, 92, 97, 92, 97, 70, 97], [500, 12, 300, 12, 300, 25, 200], 0.4)
    return Case(
        y,
        1,
        (1124, 1130),
        (0, 1124),
        1145,
        ("recovered", 1149, 1260),
        critical=True,
        settings={"critical_below": 88},
    )


@case()
def hovering_at_a_bound(r):
    y = held(r, [97, 88], [500, 900], 0.5) + np.r_[np.zeros(500), autoregressive(r, 900, 0.9)]
    return Case(y, 1, (500, 900), most=3, critical=True, settings={"critical_below": 88})


# Limits that a person sets are kept to the letter.
@case()
def a_second_breach_pages(r):
    y = held(r, [97, 85, 92, 80], [3000, 60, 900, 100], 0.3)
    return Case(y, 60, (3960, 3962), critical=True, settings={"critical_below": 88})


@case()
def a_warning_bound_before_the_critical_one(r):
    y = np.linspace(97, 84, 6000) + r.normal(0, 0.02, 6000)
    settings = {"warning_below": 92, "critical_below": 88, "min_change": 50}
    return Case(y, 60, (2290, 2320), (0, 2290), most=2, settings=settings)


@case()
def a_breach_must_last_as_long_as_asked(r):
    y = held(r, [4, 9, 4, 9], [500, 12, 500, 100], 0.2)
    settings = {"critical_above": 8, "breach_after": "20m", "min_change": 50}
    return Case(y, 60, (1032, 1033), (0, 1032), critical=True, settings=settings)


@case()
def a_flaky_probe_has_a_deadline(r):
    y = held(r, [97], [3000], 0.5)
    y[500:700] = y[1200:1210] = y[2000:2064] = np.nan
    ends, settings = ("recovered", 2064, 2065), {"silent_after": "15m"}
    return Case(y, 60, (2014, 2015), (720, 2000), 2060, ends, 1, settings=settings)


# The usual thing does not happen.
@case(stray=0.5)
def morning_never_comes(r):
    hour, day = calendar(22, 300)
    at = 21 * 288
    return Case(
        traffic(r, np.where(day < 21, hour, 2)),
        300,
        (at + 72, at + 144),
        (7 * 288, at),
        at + 200,
        most=3,
    )


@case(stray=0.5)
def six_thin_hours(r):
    hour, _ = calendar(24, 3600)
    y, at = traffic(r, hour), 21 * 24 + 11
    y[at : at + 6] *= 0.3
    return Case(y, 3600, (at, at + 4), (7 * 24, at), at + 5, ("recovered", at + 6, at + 30), most=1)


@case(stray=0.5)
def nightly_job_does_not_run(r):
    hour, day = calendar(22, 300)
    y = 10 + 60 * ((hour >= 2) & (hour < 3) & (day < 21)) + r.normal(0, 1.5, len(hour))
    return Case(y, 300, (21 * 288 + 24, 21 * 288 + 60), (7 * 288, 21 * 288))


@case(stray=0.5)
def weekends_are_quiet(r):
    hour, day = calendar(49, 900)
    return Case(traffic(r, hour) * np.where(day % 7 < 5, 1, 0.35), 900, quiet=(21 * 96, 49 * 96))


@case(stray=0.5)
def tuesday_like_a_sunday(r):
    hour, day = calendar(37, 900)
    y = traffic(r, hour) * np.where((day % 7 < 5) & (day < 36), 1, 0.35)
    return Case(y, 900, (36 * 96, 36 * 96 + 60), (21 * 96, 36 * 96))


@case(stray=1)
def clocks_go_forward(r):
    hour, day = calendar(35, 900)
    return Case(traffic(r, hour + (day >= 21)), 900, quiet=(10 * 96, 35 * 96))


@case(stray=0.5)
def inverter_does_not_wake(r):
    hour, day = calendar(31, 900)
    return Case(
        solar(r, hour, day) * (day < 30), 900, (30 * 96 + 24, 30 * 96 + 60), (10 * 96, 30 * 96)
    )


# Too long, too far, too rare to be routine.
@case(stray=0.5)
def fridge_stops(r):
    on = np.concatenate(
        [np.repeat([1, 0], [r.integers(12, 22), r.integers(20, 41)]) for _ in range(400)]
    )
    on = np.r_[on[:12_000], np.zeros(600)]
    return Case(
        2 + on * r.normal(90, 3, len(on)) + r.normal(0, 0.2, len(on)),
        60,
        (12_000, 12_180),
        (2000, 12_000),
        12_590,
    )


@case()
def fifth_outage_in_ten_weeks(r):
    y, starts = r.normal(200, 6, 21_000), 4032 * np.arange(1, 6) + r.integers(0, 288, 5)
    for start in starts:
        y[start : start + 6] = r.poisson(2, 6)
    return Case(y, 300, (starts[4], starts[4] + 8))


@case()
def lasting_fall_after_many_dips(r):
    k = np.arange(14_500)
    dips = sum(60 * np.exp(-(((k - at) / 70) ** 2)) for at in range(6000, 12_000, 450))
    y = 140 + 4 * autoregressive(r, len(k), 0.98) - dips - 65 * np.clip((k - 12_000) / 1500, 0, 1)
    return Case(y, 0.25, (12_000, 13_800), open_at=14_490)


@case()
def cooling_after_the_probe_went_in(r):
    y = np.r_[
        np.linspace(26, 24, 400),
        35.3 - 11.3 * np.exp(-np.arange(3500) / 15),
        np.linspace(35.3, 33.3, 1800),
    ]
    return Case((y + r.normal(0, 0.01, len(y))).round(1), 2, (3900, 5200))


@case()
def forty_times_for_three_hours(r):
    y = r.lognormal(4, 0.15, 600)
    y[500:503] *= 40
    return Case(y, 3600, (500, 503), (100, 500), ends=("recovered", 503, 530), most=1)


# Nothing is wrong.
@case(stray=1)
def interpolated_by_a_historian(r):
    knots = np.cumsum(r.integers(20, 150, 120))
    return Case(np.interp(np.arange(7200), knots, r.normal(112, 0.02, 120)), 1, quiet=(600, 7200))


@case(stray=0.5)
def battery_ages(r):
    hour, day = calendar(130, 3600)
    y = (
        98
        - np.cumsum(np.where(day < 120, 0.2, 5) / 24)
        + np.sin(hour * np.pi / 12)
        + r.normal(0, 0.4, len(hour))
    )
    return Case(y.round(), 3600, (120 * 24, 123 * 24), (30 * 24, 120 * 24))


@case(stray=0.5)
def buffer_arrives_after_live_readings(r):
    hour, _ = calendar(15, 300)
    y, at = 20 + 4 * np.sin((hour - 9) * np.pi / 12) + r.normal(0, 0.1, len(hour)), 14 * 288 + 72
    order = np.r_[:at, at + 72 : at + 77, at : at + 72, at + 77 : len(y)]
    return Case(y[order], 300 * order, quiet=(7 * 288, len(y)))


def duty(r: Generator, n: int, on: tuple[int, int], off: tuple[int, int]) -> Series:
    return np.concatenate(
        [
            np.repeat([1, 0], [r.integers(*on), r.integers(*off)])
            for _ in range(n // (on[0] + off[0]) + 1)
        ]
    )[:n]


def office(hour: Series, day: Series) -> Series:
    """1 at midday on a working day, and 0 at night and at weekends."""
    return np.exp(-(((hour - 13) / 4.2) ** 4)) * (day % 7 < 5)


def business(r: Generator, days: int) -> Series:
    """Requests a second, counted each minute: about 30 in working hours, and few otherwise."""
    hour, day = calendar(days, 60)
    rate = (
        0.005 + 30 * np.exp(-(((hour - 12) / 4.2) ** 4)) * np.where(day % 7 < 5, 1, 0.01)
    ) * r.normal(1, 0.08, days)[day]
    return r.poisson(60 * rate * np.exp(0.12 * autoregressive(r, len(hour), 0.5))) / 60


# What is plain beside the noise, though small beside the daily cycle.
@case(stray=1)
def a_fifth_of_the_traffic_goes(r):
    hour, _ = calendar(15, 60)
    y, at = traffic(r, hour), 14 * 1440 + 780
    y[at : at + 90] *= 0.8
    return Case(
        y, 60, (at, at + 30), (7 * 1440, at), at + 80, ("recovered", at + 90, at + 150), most=1
    )


@case(stray=1)
def a_burst_of_slow_answers(r):
    y = r.lognormal(3.4, 0.08, 7 * 1440 + 200)
    y[r.integers(0, 10_000, 8)] *= 3  # lone slow minutes are ordinary
    y[10_080:10_104:3] *= r.uniform(2, 4, 8)
    return Case(y, 60, (10_080, 10_100), (1440, 10_080), ends=("recovered", 10_100, 10_200), most=1)


# "Recovered" and "new normal" are true.
@case(stray=2)
def a_leak_is_not_over_at_midday(r):
    hour, day = calendar(50, 3600)
    y = (
        6 + 14 * np.maximum(np.sin((hour - 5) * np.pi / 18), 0) * r.normal(1, 0.1, 50)[day]
    ) * r.normal(1, 0.04, len(hour))
    y[42 * 24 :] += 6
    return Case(
        y,
        3600,
        (42 * 24, 44 * 24),
        (21 * 24, 42 * 24),
        49 * 24 + 14,
        most=1,
        settings={"accept_after": "30d"},
    )


@case(stray=1)
def a_leak_is_no_normal_while_it_climbs(r):
    k = np.arange(14 * 288) - 10 * 288
    y = 60 + np.maximum(k, 0) * 90 / (4 * 288) + 2 * autoregressive(r, len(k), 0.8)
    return Case(y, 300, (2880, 2880 + 288), (288, 2880), len(k) - 10, most=3)


@case()
def a_young_stream_goes_down(r):
    return Case(held(r, [100, 0], [600, 3000], 0.5), 1, (600, 610), (0, 600), 3590, most=1)


@case()
def frozen_after_an_excursion(r):
    y = np.r_[held(r, [20, 30], [3000, 100]), np.full(1000, 20.1)]
    return Case(y, 60, (3000, 3010), (0, 3000), 4090, most=2)


@case(stray=0.3)
def four_times_the_traffic_is_not_over(r):
    hour, day = calendar(30, 900)
    return Case(
        traffic(r, hour) * np.where(day >= 28, 4, 1),
        900,
        (28 * 96, 28 * 96 + 8),
        open_at=28 * 96 + 92,
    )


# Trouble that comes and goes.
@case(stray=1)
def half_the_pings_get_no_answer(r):
    y = r.normal(47, 2, 3 * 1440 + 360)
    y[r.random(len(y)) < np.where(np.arange(len(y)) < 4320, 0.001, 0.5)] = np.nan
    return Case(y, 60, (4320, 4440), (200, 4320))


@case(stray=1)
def a_third_of_the_probes_fail(r):
    up = r.random(3 * 1440 + 720) > np.where(np.arange(5040) < 4320, 0.001, 0.33)
    return Case(up.astype(float), 60, (4320, 4440), (200, 4320), 5030, most=3)


@case(stray=1)
def flaps_for_twelve_hours(r):
    down = np.r_[np.zeros(7 * 1440), duty(r, 720, (6, 15), (8, 25)), np.zeros(300)]
    return Case(
        np.where(down, r.poisson(3, len(down)), r.normal(200, 8, len(down))),
        60,
        (10_080, 10_095),
        (200, 10_080),
        most=3,
    )


@case(stray=1)
def one_night_costs_a_hundred_days(r):
    y = r.lognormal(2.3, 0.4, 40)
    y[21] = 1200
    return Case(y, DAY, (21, 23), (0, 21))


# What is ordinary stays quiet.
@case(stray=2)
def mornings_are_not_noise(r):
    return Case(business(r, 35), 60, quiet=(7 * 1440, 35 * 1440))


@case(stray=1)
def short_job_every_night(r):
    hour, day = calendar(28, 60)
    start = 2.85 + r.uniform(0, 0.1, 28)[day]
    y = (
        70
        + r.normal(0, 0.05, len(hour))
        + r.uniform(8, 16, 28)[day] * ((hour >= start) & (hour < start + 0.17))
    )
    return Case(y, 60, quiet=(7 * 1440, len(y)))


@case(stray=1)
def back_to_work_after_the_holidays(r):
    hour, day = calendar(59, 900)
    y = (150 + 850 * office(hour, day) * ((day < 31) | (day >= 42))) * r.normal(1, 0.05, len(hour))
    return Case(y, 900, quiet=(42 * 96, 59 * 96))


def run(made: Case) -> tuple[set[str], int]:
    """What it failed to do, and its stray pages."""
    n = len(made.values)
    times = MONDAY + (made.seconds * np.arange(n) if np.isscalar(made.seconds) else made.seconds)
    said = problems(made.values, times, **made.settings)
    assert_stories_are_whole(said)
    start, stop = made.heard or (n, n)
    later = [p for p in wakes(said) if p.detected_index >= start]
    heard = [
        p
        for p in later
        if p.detected_index < stop and (p.severity == "critical" or not made.critical)
    ]
    outcome, first, last = made.ends or (None, 0, 0)
    ids = {p.id for p in heard}
    done = {
        "heard": not made.heard or heard,
        "one story": len(later) <= made.most,
        "open": made.open_at is None or is_open(said, n)[made.open_at],
        "ends": not outcome
        or any(
            p.id in ids and p.outcome == outcome and first <= p.detected_index < last for p in said
        ),
    }
    stray = sum(made.quiet[0] <= p.detected_index < made.quiet[1] for p in wakes(said))
    return {what for what, holds in done.items() if not holds}, stray


@pytest.mark.parametrize(("make", "allowed"), CASES, ids=[make.__name__ for make, _ in CASES])
def test_problem(make, allowed):
    rng = np.random.default_rng(0)
    failures, strays = zip(*(run(make(rng)) for _ in range(RUNS)), strict=True)
    assert np.mean([not failed for failed in failures]) >= 0.9, failures
    assert np.mean(strays) <= allowed
