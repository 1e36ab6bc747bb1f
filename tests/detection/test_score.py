"""The score, the expectation behind it, and the truth of what follows from them."""

import numpy as np
import pytest

from benchmarks.scenarios import autoregressive
from streamcp import Detector
from tests.support.detecting import assert_stories_are_whole, eventful, noisy, problems
from tests.support.variety import MONDAY

seeds = pytest.mark.parametrize("seed", range(3))


def every(seconds, y):
    return MONDAY + seconds * np.arange(len(y))


def cycle(seconds, days, seed=0):
    hour = np.arange(0, days * 86400, seconds) / 3600
    usual = 100 + 900 * np.exp(1.6 * (np.cos((hour - 14) * np.pi / 12) - 1))
    return usual * np.random.default_rng(seed).normal(1, 0.05, len(hour))


def outline(found):
    return [(p.kind, p.outcome or p.status) for p in found]


def test_a_detector_has_the_present_score_and_a_message_the_highest():
    y, detector = noisy(50, 50, 70, 50), Detector(emit="problems")
    assert detector.score is None
    detector.update(y[:1200])
    assert 0 < detector.score < 1
    (opened,) = detector.update(y[1200:1300])
    during = detector.score
    (closed,) = detector.update(y[1300:])
    assert detector.score < 1 <= opened.score < during <= closed.score


def test_without_problems_there_is_no_score():
    detector = Detector()
    detector.update(noisy(50))
    assert detector.score is None


def test_a_higher_min_score_pages_less_and_each_page_has_reached_it():
    counts = []
    for least in (0.5, 1, 3, 1000):
        found = [p for seed in range(6) for p in problems(eventful(seed), min_score=least)]
        assert all(p.score >= least for p in found)
        counts.append(sum(p.status == "opened" for p in found))
    assert counts == sorted(set(counts), reverse=True)


def test_ordinary_scores_are_alike_on_unlike_streams():
    rng, n = np.random.default_rng(0), 12_000
    for y in (
        rng.normal(1e6, 1e-3, n),
        autoregressive(rng, n, 0.98),
        rng.lognormal(0, 1, n),
        rng.poisson(2, n),
        cycle(300, 42)[:n],
    ):
        detector, times = Detector(emit="problems"), every(300, y)
        detector.update(y[:4000], times[:4000])
        scores = []
        for start in range(4000, n, 20):
            detector.update(y[start : start + 20], times[start : start + 20])
            scores.append(detector.score)
        assert 0.2 < np.quantile(scores, 0.99) < 0.8


@pytest.mark.parametrize(("seconds", "fewest"), [(1, 4), (60, 2), (3600, 1)])
def test_a_lone_wild_reading_is_a_problem_only_on_a_slow_stream(seconds, fewest):
    for count in (fewest - 1, fewest):
        y = noisy(50, each=3000)
        y[2500 : 2500 + count] = 5000
        assert bool(problems(y, every(seconds, y))) == (count == fewest)


@pytest.mark.parametrize("seconds", [10, 300, 3600])
def test_the_band_holds_ordinary_readings_and_agrees_with_a_problem(seconds):
    y = cycle(seconds, 8 if seconds == 10 else 30)
    detector, times, inside = Detector(emit="problems"), every(seconds, y), []
    parts = np.array_split(np.arange(len(y)), 60)
    for number, part in enumerate(parts):
        detector.update(y[part], times[part])
        view = detector._table.view(0)
        inside += list(((view.low < view.value) & (view.value < view.high))[-12:]) * (number >= 30)
    assert 0.9 < np.mean(inside) < 1

    later = np.arange(1, 43200 // seconds + 21) * seconds
    down = y[: len(later)] * np.where(later > 36000, 0.3, 1)
    (opened,) = detector.update(down, times[-1] + later)
    assert opened.basis == "season"
    assert opened.context["expected"][-1] == pytest.approx(opened.expected)
    assert opened.context["low"][-1] > opened.level


def test_a_problem_has_one_band_from_its_opening_to_its_end():
    y = cycle(3600, 32)
    y[24 * 28 + 10 : 24 * 30 + 14] *= 0.3
    opened, closed = (p for p in problems(y, every(3600, y)) if p.index > 24 * 20)
    at = [p.context["expected"][p.context["index"].index(opened.index)] for p in (opened, closed)]
    assert at == [pytest.approx(opened.expected)] * 2


@seeds
def test_a_sensor_that_freezes_after_an_excursion_has_not_recovered(seed):
    y = np.r_[noisy(20, each=3000, seed=seed), noisy(30, each=100), np.full(400, 20.1)]
    found = problems(y, every(60, y))
    assert outline(found) == [("level", "opened"), ("stuck", "opened")]


@seeds
def test_an_open_problem_of_level_does_not_swallow_sticking(seed):
    y = np.r_[noisy(20, 20, 20, 20, 40, seed=seed), np.full(100, 40.0)]
    assert outline(problems(y, every(60, y))) == [("level", "opened"), ("stuck", "opened")]


@seeds
def test_a_fall_to_a_dead_value_is_one_problem(seed):
    y = np.r_[noisy(100, each=3000, seed=seed), np.zeros(400)]
    assert outline(problems(y, every(60, y))) == [("level", "opened")]


@seeds
def test_a_slight_first_page_does_not_stand_for_a_hundred_times_as_much(seed):
    y = noisy(0, each=4000, seed=seed) + np.interp(np.arange(4000), [3000, 3020, 3090], [0, 9, 2e3])
    *_, last = problems(y, every(1, y))
    assert (last.status, last.level > 2e3 / 25) == ("worsened", True)


@seeds
def test_readings_that_often_go_missing_are_a_silence_that_says_so(seed):
    y = noisy(50, each=4000, seed=seed)
    y[3000:3400][np.random.default_rng(seed).random(400) < 0.5] = np.nan
    opened, closed = problems(y, every(60, y))
    assert (opened.kind, opened.cause, closed.outcome) == ("silence", "intermittent", "recovered")
    assert 3000 < opened.detected_index < 3120
    assert 3400 < closed.detected_index < 3600


def test_a_deadline_pages_though_readings_were_already_often_missing():
    y = noisy(50, each=3400)
    y[3000::2] = y[3300:] = np.nan
    found = problems(y, every(60, y), silent_after="15m")
    assert [(p.status, p.cause) for p in found] == [
        ("opened", "intermittent"),
        ("worsened", "missing_readings"),
    ]


@seeds
def test_louder_noise_gives_both_scales(seed):
    y = 50 + noisy(0, each=4000, seed=seed) * np.repeat([1, 5, 1], [3000, 500, 500])
    found = problems(y, every(1, y), watch=["noise"])
    assert outline(found) == [("noise", "opened"), ("noise", "recovered")]
    assert found[0].expected == pytest.approx(1, 0.2)
    assert 3 < found[0].level < 10, "it is measured on 27 readings"


@seeds
def test_a_stream_that_keeps_swinging_stops_paging(seed):
    y = np.r_[np.zeros(2000), 50 * np.sin(np.arange(20_000) / 40)] + 0.01 * noisy(0, each=22_000)
    found = problems(y, every(1 + 30 * seed, y))
    assert_stories_are_whole(found)
    assert 0 < sum(p.status != "closed" for p in found) <= 8


def test_a_critical_change_is_a_problem_whatever_its_score():
    y = noisy(50, 50, 50, 56)
    (opened,) = problems(y, min_score=1000, critical_change=5)
    assert (opened.severity, opened.index) == ("critical", pytest.approx(1800, abs=2))


@pytest.mark.parametrize("y", [np.r_[noisy(10), [395] * 6], np.linspace(1, 0.5, 1003) ** 3])
def test_the_level_in_metrics_does_not_lag_the_readings(y):
    detector = Detector()
    detector.update(y)
    assert y[-5:].min() <= detector._table.summary(np.array([0])).level[0] <= y[-5:].max()


def test_an_outage_pages_though_the_usual_day_touches_a_bound():
    y = cycle(300, 12)
    y[11 * 288 + 168 :] = 0.1 * noisy(10, each=120)
    last = problems(y, every(300, y), critical_above=950)[-1]
    assert (last.status, last.basis, round(last.level)) == ("opened", "season", 1)


@pytest.mark.parametrize("wild", [[0], [1000, 1500, 2000], [1000, 1001, 1500, 1501, 2000, 2001]])
def test_wild_readings_do_not_deafen_it(wild):
    y = noisy(50, each=2600) + 20 * (np.arange(2600) >= 2500)
    y[wild] = 65535
    last = problems(y, every(60, y))[-1]
    assert (last.status, last.index) == ("opened", pytest.approx(2500, abs=3))


@seeds
def test_the_sizes_that_a_person_sets_are_not_passed_by_noise_alone(seed):
    y = noisy(50, 50, 50, 58, seed=seed)
    assert problems(y, min_change=10) == problems(y, noise=20) == []
    assert [p.severity for p in problems(y, critical_change=10)] == ["warning"]
    assert len(problems(y, min_change=7)) == 1


def test_min_duration_is_not_made_up_of_blips():
    y = noisy(50, each=2200)
    for start in (2000, 2014, 2030):
        y[start : start + 3] += 40
    assert problems(y, min_duration=30) == [] != problems(y)


@pytest.mark.parametrize("seed", range(6))
def test_trouble_is_not_expected_again_a_week_later(seed):
    y = noisy(100, each=7000, seed=seed) + 40 * np.sin(np.arange(7000) * 2 * np.pi / 288)
    y[4000:4150] -= 50
    assert {p.index for p in problems(y, every(300, y)) if p.index > 2000} == {4000}


def test_the_pattern_outlasts_a_gap_of_ten_days():
    y = cycle(300, 20)
    times = every(300, y) + 10 * 86400 * (np.arange(len(y)) >= 2880)
    assert [p for p in problems(y, times) if p.detected_index > 2000] == []


def test_the_return_from_an_accepted_critical_change_is_no_page():
    y = noisy(50, 80, 50, each=2200)
    assert outline(problems(y, critical_change=20)) == [
        ("level", "opened"),
        ("level", "new_normal"),
    ]


def test_a_sensor_that_stays_flaky_becomes_normal():
    y = noisy(50, each=12_000)
    y[3000:][np.random.default_rng(0).random(9000) < 0.4] = np.nan
    assert outline(problems(y)) == [("silence", "opened"), ("silence", "new_normal")]
