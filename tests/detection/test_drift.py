"""Gradual changes raise one alert: not a staircase, and not silence."""

import numpy as np
import pytest

from tests.support.detecting import alerts, events, noisy

seeds = pytest.mark.parametrize("seed", range(5))


def ramp(slope, start, length, seed):
    return noisy(0, each=length, seed=seed) + slope * np.maximum(np.arange(length) - start, 0)


@seeds
@pytest.mark.parametrize(("slope", "within"), [(0.0005, 4500), (0.02, 300), (0.5, 20)])
def test_degradation_at_any_pace(seed, slope, within):
    found = events(ramp(slope, 3000, 12_000, seed))
    assert 3000 <= found[0].detected_index <= 3000 + within
    assert len(found) <= 4
    assert (found[-1].kind, found[-1].status) == ("drift", "confirmed")


@pytest.mark.parametrize("height", [5, 20, 200])
@pytest.mark.parametrize("length", [3, 8, 20, 60, 150])
@pytest.mark.parametrize("shape", [lambda t: np.minimum(t, 1), lambda t: -np.expm1(-3 * t)])
def test_a_gradual_step_is_one_change(height, length, shape):
    level = height * shape(np.maximum(np.arange(1200) - 600, 0) / length)
    counts = [len(alerts(level + noisy(0, 0, seed=seed))) for seed in range(10)]
    assert min(counts) == 1
    assert sum(counts) <= 12


@seeds
def test_steps_stand_out_from_a_drift_and_do_not_repeat_it(seed):
    y = ramp(0.02, 1000, 9000, seed) + np.repeat([0, 8, 0], 3000)
    later = [(e.kind, e.index) for e in alerts(y) if e.detected_index > 2000]
    assert later == [("step", 3000), ("step", 6000)]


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
    assert len(alerts(y)) <= 3
