"""False alerts, recall, delay and the honesty of `index_range`, on ordinary sensor noise."""

import numpy as np
import pytest

from benchmarks.scenarios import SCENARIOS, score
from tests.support.detecting import alerts, events, noisy

# False alerts per million readings, and mean delay in readings.
LIMITS = {
    "gauss-1": (12.5, 38),
    "gauss-2": (12.5, 11),
    "gauss-5": (12.5, 6),
    "heavy-tails": (25, 9),
    "spikes": (25, 9),
    "ar-0.5": (25, 14),
    "ar-0.9": (25, 9),
    "quantised": (25, 8),
    "counts": (25, 13),
    "daily-cycle": (25, 8),
    "ramp": (25, 8),
    "noise-switch": (50, 10),
    "bursts": (100, 40),
}
scenarios = pytest.mark.parametrize("scenario", SCENARIOS, ids=lambda scenario: scenario.name)


def step_alerts(y, **settings):
    return [(e.index, e.detected_index) for e in alerts(y, **settings) if e.kind == "step"]


@scenarios
def test_quiet_on_noise_and_quick_on_steps(scenario):
    result = score(scenario, step_alerts, seed=0)
    most_false, longest_delay = LIMITS[scenario.name]
    assert result.false_per_million <= most_false
    assert result.delay <= longest_delay
    assert result.recall >= 0.93
    assert result.surplus <= 0.15


@scenarios
@pytest.mark.parametrize("status", ["detected", "confirmed"])
def test_the_range_holds_the_true_place(scenario, status):
    level = scenario.step * (np.arange(200_000) // 1000 % 2)
    found = events(scenario.observe(np.random.default_rng(1), level))
    ranges = [e.index_range for e in found if e.status == status]
    holds = [
        any(low <= step <= high for low, high in ranges) for step in range(1000, 200_000, 1000)
    ]
    assert np.mean(holds) >= 0.9


@pytest.mark.parametrize("interval", [1e3, 1e4, 1e5])
def test_false_alarm_interval_means_what_it_says(interval):
    count = len(alerts(noisy(0, each=int(30 * interval)), false_alarm_interval=interval))
    assert 10 <= count <= 90


@pytest.mark.parametrize("size", [1, 2, 5])
def test_delay_does_not_depend_on_the_hop(size):
    y = noisy(*[0, size] * 50, each=1000)

    def delay(hop):
        return np.mean([at - round(index, -3) for index, at in step_alerts(y, hop=hop)])

    assert delay(128) == pytest.approx(delay(1), abs=1.5, rel=0.05)
