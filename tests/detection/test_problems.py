"""What a problem says, and how the settings bear on it."""

import json
import math
from pathlib import Path

import jsonschema
import numpy as np
import pytest

from streamcp import Detector, Fleet
from tests.support.detecting import assert_stories_are_whole, eventful, noisy, problems
from tests.support.variety import MONDAY, SETTINGS, said

pytestmark = pytest.mark.filterwarnings("ignore:.*were dropped")
seeds = pytest.mark.parametrize("seed", range(5))
SCHEMA = json.loads((Path(__file__).parents[2] / "docs/problem.schema.json").read_text())


def minutes(y):
    return MONDAY + 60.0 * np.arange(len(y))


def outline(found):
    return [problem.outcome or problem.status for problem in found]


def traffic(seed, days):
    hour = np.arange(24 * days) % 24
    usual = 100 + 900 * np.exp(1.6 * (np.cos((hour - 14) * np.pi / 12) - 1))
    y = usual * np.random.default_rng(seed).normal(1, 0.05, len(hour))
    return y, MONDAY + 3600.0 * np.arange(len(hour))


@seeds
def test_a_problem_gives_its_level_onset_end_and_changes(seed):
    y = noisy(70, 70, 90, 70, seed=seed)
    found = Detector(emit="both").update(y, minutes(y))
    opened, closed = (each for each in found if each.kind == "level")
    assert (opened.status, opened.basis, opened.detected_index) == ("opened", "recent", 1201)
    assert (opened.expected, opened.level) == pytest.approx((70, y[1200:1202].mean()), abs=1.5)
    assert opened.magnitude == pytest.approx(20, rel=0.25)
    assert (opened.index, opened.end_index) == (1200, None)
    assert closed.changes == (next(each.id for each in found if each.status == "detected"),)
    assert (closed.outcome, closed.end_index) == ("recovered", 1800)
    assert closed.end_time == "2026-01-06T06:00:00Z"
    band = opened.context
    assert band["low"][-1] < band["expected"][-1] < band["high"][-1] < band["value"][-1]


def test_messages_fit_the_schema():
    for name in ("all kinds", "promises", "angle"):
        for message in said(1, SETTINGS[name]):
            if hasattr(message, "outcome"):
                jsonschema.validate(json.loads(message.to_json()), SCHEMA)
                assert list(message.to_dict()) == list(SCHEMA["properties"])


@seeds
def test_a_return_is_no_page_even_when_it_is_a_critical_change(seed):
    found = problems(noisy(75, 75, 0, 75, seed=seed), critical_change=30)
    assert outline(found) == ["opened", "recovered"]
    assert found[0].severity == "critical"


@seeds
def test_nor_is_the_return_from_an_outage_that_was_accepted(seed):
    y = noisy(100, 100, 100, 3, 100, each=2500, seed=seed)
    assert outline(problems(y, minutes(y))) == ["opened", "new_normal"]


@seeds
@pytest.mark.parametrize(
    ("then", "told"), [(0, ["opened", "worsened"]), (130, ["opened", "recovered", "opened"])]
)
def test_an_open_problem_does_not_hide_fresh_trouble(seed, then, told):
    found = problems(noisy(100, 100, 100, 100, 92, then, each=300, seed=seed))
    assert outline(found) == told
    assert found[-1].level == pytest.approx(then, abs=2)


@seeds
def test_a_long_outage_is_not_learned_and_deafens_it_to_nothing(seed):
    y = np.repeat([100, 3, 100, 94], [3000, 1200, 600, 60]) + noisy(0, each=4860, seed=seed)
    found = problems(y, minutes(y))
    assert outline(found) == ["opened", "recovered", "opened"]
    assert found[-1].expected == pytest.approx(100, abs=1)


@seeds
def test_a_higher_severity_pages_again(seed):
    y = (
        noisy(100, each=2000, seed=seed)
        - np.clip(0.02 * (np.arange(2000) - 1000), 0, None)
        - 5 * (np.arange(2000) >= 1000)
    )
    found = problems(y, severity="info", warning_change=10, critical_below=80)
    assert list(dict.fromkeys(p.severity for p in found)) == ["info", "warning", "critical"]
    assert (found[-1].basis, found[-1].expected) == ("bound", 80)


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("seconds", [1, 14_400])
def test_a_stream_that_starts_past_a_bound_recovers_without_a_page(sign, seconds):
    y = 100 + sign * noisy(30, 0, each=2000)
    bound = {"critical_below": 85} if sign < 0 else {"critical_above": 115}
    found = problems(y, seconds * np.arange(4000), **bound)
    assert outline(found) == ["opened", "recovered"]
    assert found[1].detected_index >= 2000, "it was accepted while past the bound"


def test_accept_after_is_the_time_that_a_level_must_hold():
    y = noisy(50, 50, 58)
    opened, closed = problems(y, minutes(y), accept_after=3600)
    assert closed.outcome == "new_normal"
    assert 60 <= closed.detected_index - opened.detected_index <= 90


@pytest.mark.parametrize(
    "settings",
    [
        {"min_change": 30},
        {"min_relative_change": 0.5},
        {"direction": "down"},
        {"watch": ["stuck"]},
        {"min_duration": 128},
    ],
)
def test_the_filters_apply(settings):
    y = np.repeat([70, 90, 70], [2000, 100, 300]) + noisy(0, each=2400)
    assert problems(y, **settings) == [] != problems(y)


@seeds
def test_traffic_that_is_down_does_not_recover_at_night(seed):
    y, times = traffic(seed, 30)
    y[24 * 24 + 12 : 26 * 24 + 12] = 100 + noisy(0, each=48)
    opened, closed = (p for p in problems(y, times) if p.detected_index > 24 * 24)
    assert (opened.basis, opened.index, closed.end_index) == ("season", 24 * 24 + 12, 26 * 24 + 12)
    assert (opened.expected, opened.level) == pytest.approx((830, 100), rel=0.15)


@seeds
@pytest.mark.parametrize("day", [8, 12, 18])
def test_a_young_stream_hears_a_morning_that_never_comes(seed, day):
    y, times = traffic(seed, day + 1)
    y[24 * day + 2 :] = 120 + 5 * noisy(0, each=22, seed=seed)
    page, *_ = (p for p in problems(y, times) if p.detected_index > 24 * day)
    assert page.basis == "season"
    assert page.detected_index <= 24 * day + 14


@seeds
def test_a_light_that_goes_off_again_is_no_outage(seed):
    y = np.repeat([0, 450, 0], [550, 700, 300]) * noisy(100, each=1550, seed=seed) / 100
    assert outline(problems(y, minutes(y))) == ["opened", "recovered"]


@seeds
def test_most_of_the_way_back_has_not_recovered(seed):
    y = np.repeat([100, 3, 140, 93, 100], [2000, 170, 7, 90, 90]) + noisy(0, each=2357, seed=seed)
    _, closed = problems(y)
    assert (closed.outcome, closed.end_index) == ("recovered", pytest.approx(2267, abs=10))


@seeds
def test_slow_readings_that_grow_far_worse_page_again_within_hours(seed):
    y = noisy(50, each=500, seed=seed)
    y[-8:] += [10, 12, 15, 30, 90, 200, 400, 400]
    found = problems(y, MONDAY + 3600.0 * np.arange(500))
    assert outline(p for p in found if p.index > 400)[:2] == ["opened", "worsened"]


def test_a_calm_that_was_accepted_seldom_hides_the_next():
    rng, heard = np.random.default_rng(0), []

    def gusts(count):
        return np.concatenate(
            [np.r_[np.zeros(rng.integers(20, 60)), rng.uniform(300, 900, 10)] for _ in range(count)]
        )

    for _ in range(10):
        before = np.r_[gusts(150), np.zeros(600), gusts(30)]
        y = np.r_[before, np.zeros(3000)]
        found = problems(y + rng.normal(0, 0.1, len(y)), MONDAY + 600.0 * np.arange(len(y)))
        calms = [p.detected_index for p in found if p.status == "opened" and p.level < p.expected]
        first, second = range(7000, len(before)), range(len(before), len(y))
        heard.append([any(at in span for at in calms) for span in (first, second)])
    assert min(np.mean(heard, axis=0)) >= 0.8, heard


@pytest.mark.parametrize("size", [0.8, 1.5, 3])
def test_a_small_new_normal_stays_accepted(size):
    shifted = (noisy(50, *[50 + size] * 3, each=10_000, seed=seed) for seed in range(10))
    stories = [outline(problems(y, minutes(y))) for y in shifted]
    assert any("new_normal" in told for told in stories)
    assert not any("new_normal" in told[:-1] for told in stories)


@seeds
def test_a_steady_trend_is_expected(seed):
    y = noisy(0, each=20_000, seed=seed) + 0.01 * np.arange(20_000)
    assert [p for p in problems(y, minutes(y)) if p.detected_index > 3000] == []


def test_a_whole_turn_is_no_problem():
    y = (noisy(0, each=9000) + np.interp(np.arange(9000), [3000, 3200], [0, 360])) % 360
    assert assert_stories_are_whole(problems(y, transform="angle")) == []


def test_a_person_can_accept_a_level_but_not_a_breach():
    for bound, outcomes in ((None, ["new_normal"]), (60, [])):
        detector, y = Detector(emit="problems", critical_above=bound), noisy(50, 50, 70, 70)
        detector.update(y[:1300])
        assert outline(detector._table.accept(0, ["level"])) == outcomes
        assert detector.update(y[1300:]) == []


def test_a_fleet_emits_what_detectors_do():
    y = noisy(0, 0, 9, 0)
    found = Fleet(emit="problems").update(["a", "b"] * len(y), y.repeat(2))
    assert found[::2] == problems(y, stream="a") != []
    with pytest.raises(ValueError, match="emit is 'pages'"):
        Fleet(emit="pages")


@pytest.mark.parametrize("seed", range(40))
def test_any_readings_at_any_times_give_whole_stories(seed):
    rng = np.random.default_rng(seed)
    settings = dict(rng.choice(list(SETTINGS.values())))
    y = eventful(seed, 6000) * 10.0 ** rng.choice([0, 0, -300, -40, 40, 298])
    y[rng.integers(0, len(y), 5)] = rng.choice([1e300, -1e300, 0])
    for start in rng.integers(0, len(y), 4):
        y[start : start + 200] = rng.choice([np.nan, 0, y[start]])
    gaps = rng.exponential(10.0 ** rng.uniform(-4, 5), len(y)) * (rng.random(len(y)) < 0.9)
    gaps[rng.integers(0, len(y), 3)] = rng.choice([-1e9, -1e5, 1e6, 1e9], 3)
    times = np.where(rng.random(len(y)) < rng.choice([0, 0.01, 0.5]), np.nan, gaps.cumsum())
    found = problems(y, times, **settings)
    assert_stories_are_whole(found)
    for problem in found:
        assert json.loads(problem.to_json()) == json.loads(json.dumps(problem.to_dict()))
        assert problem.index <= problem.detected_index
        assert math.isfinite(problem.magnitude)


def test_a_view_has_the_band_and_the_past():
    y, detector = noisy(50, 50, 70, each=1000), Detector(emit="problems")
    detector.update(y, MONDAY + 10 * np.arange(len(y)))
    view = detector._table.view(0)
    assert (view.low, view.high) == (pytest.approx(48, abs=1), pytest.approx(52, abs=1))
    assert (np.diff(view.past_time) > 0).all()
    assert view.past_value[[0, -1]] == pytest.approx([50, 70], abs=1)
    assert detector._table.open_problems(np.array([0])) == {("level", "warning"): 1}
