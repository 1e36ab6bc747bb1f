"""Gradual changes are one story: not a staircase, and not silence."""

from itertools import pairwise

import numpy as np
import pytest

from tests.support.detecting import alerts, events, news, noisy, pages

seeds = pytest.mark.parametrize("seed", range(5))


def ramp(slope, start, length, seed):
    return noisy(0, each=length, seed=seed) + slope * np.maximum(np.arange(length) - start, 0)


@seeds
@pytest.mark.parametrize(("slope", "within"), [(0.0005, 4500), (0.02, 300), (0.5, 20)])
def test_degradation_at_any_pace(seed, slope, within):
    found = events(ramp(slope, 3000, 12_000, seed))
    assert 3000 <= found[0].detected_index <= 3000 + within
    assert len([e for e in found if not e.continues]) <= 6
    assert (found[-1].kind, found[-1].status) == ("drift", "confirmed")


@pytest.mark.parametrize("height", [5, 20, 200])
@pytest.mark.parametrize("length", [3, 8, 20, 60, 150])
@pytest.mark.parametrize("shape", [lambda t: np.minimum(t, 1), lambda t: -np.expm1(-3 * t)])
def test_a_gradual_step_is_one_change(height, length, shape):
    level = height * shape(np.maximum(np.arange(1200) - 600, 0) / length)
    counts = [len(news(level + noisy(0, 0, seed=seed))) for seed in range(10)]
    assert min(counts) == 1
    assert sum(counts) <= 12


@seeds
def test_steps_stand_out_from_a_drift_and_do_not_repeat_it(seed):
    y = ramp(0.02, 1000, 9000, seed) + np.repeat([0, 8, 0], 3000)
    later = [e for e in news(y) if e.detected_index > 2000]
    assert [e.index for e in later if e.kind == "step"] == [3000, 6000]
    assert len(later) <= 4  # after each step, the drift is found once more


@seeds
def test_degradation_after_a_repair_alerts_again(seed):
    y = np.r_[ramp(0.02, 1000, 2500, seed), ramp(0.02, 1000, 2500, seed + 10)]
    found = alerts(y)
    assert 2500 in [e.index for e in found if e.delta < 0]
    assert any(e.detected_index > 3500 and e.delta > 0 for e in found)


@seeds
@pytest.mark.parametrize("period", [100, 1440, 20_000])
def test_a_cycle_is_learned_in_its_first_rounds(seed, period):
    y = 10 * np.sin(np.arange(100_000) * 2 * np.pi / period) + noisy(0, each=100_000, seed=seed)
    assert len(news(y)) <= 4


@seeds
@pytest.mark.parametrize("slope", [0.02, 0.5])
def test_a_move_that_goes_on_says_so_at_about_four_times_the_distance(seed, slope):
    found = events(ramp(slope, 3000, 9000, seed))
    said = [e for e in found if e.status == "detected"][-3:]
    for earlier, later in pairwise(said):
        assert later.continues == earlier.id
        assert 3 < later.delta / earlier.delta < 5
        assert later.before == pytest.approx(0, abs=2)


@seeds
def test_one_slow_incident_does_not_hide_the_next(seed):
    y = noisy(0, each=6000, seed=seed)
    for start in (2000, 5000):
        y[start : start + 400] += 30 * np.sin(np.linspace(0, np.pi, 400))
    assert any(5000 < e.detected_index < 5100 for e in pages(events(y)))


@seeds
def test_a_collapse_is_heard_however_wide_the_range(seed):
    k = np.arange(6000)
    y = (55 + 45 * np.sin(k / 50) + noisy(0, each=6000, seed=seed)) * np.clip(
        51 - k / 100, 0.001, 1
    )
    assert any(5000 < e.detected_index < 5130 and e.delta < 0 for e in pages(events(y)))


@seeds
def test_an_outage_at_the_low_of_a_cycle_is_placed_where_it_happened(seed):
    k = np.arange(9000)
    y = (60 + 50 * np.cos(k * 2 * np.pi / 1440)) * (1 + 0.05 * noisy(0, each=9000, seed=seed))
    y[7920:7980] *= 0.005
    falls = [e for e in events(y) if e.detected_index > 7920 and e.status == "confirmed"]
    assert falls[0].index == pytest.approx(7920, abs=10)


@seeds
def test_a_fall_that_has_come_to_rest_does_not_excuse_the_next(seed):
    k = np.arange(2400)
    y = np.interp(k, [600, 640, 1500, 1700], [100, 50, 49.5, 0]) + noisy(0, each=2400, seed=seed)
    assert any(1500 < e.detected_index < 1600 for e in pages(events(y)))


@seeds
def test_a_cycle_that_stops_at_its_low_is_heard(seed):
    k = np.arange(500)
    y = np.where(k < 138, 250 + 170 * np.sin(k * 2 * np.pi / 24), 65)
    found = pages(events(y * (1 + 0.03 * noisy(0, each=500, seed=seed))))
    assert any(e.detected_index > 138 and e.delta < -100 for e in found)


@seeds
@pytest.mark.parametrize("sign", [-1, 1])
def test_an_incident_that_is_rough_as_well_as_far_is_a_change_in_level(seed, sign):
    k, noise = np.arange(6000), noisy(0, each=6000, seed=seed)
    y = 500 + 150 * np.sin(k / 230) + 4 * noise
    y[5000:5035] += (sign * 140 + 16 * noise[:35]) * np.minimum(k[1:36] / 3, 1)
    assert any(5000 < e.detected_index < 5035 and e.delta * sign > 0 for e in pages(events(y)))
