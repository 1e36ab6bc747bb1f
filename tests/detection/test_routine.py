"""What a stream often does stops paging. `test_behaviours.py` has more."""

import numpy as np
import pytest

from tests.support.detecting import alerts, events, noisy, pages

seeds = pytest.mark.parametrize("seed", range(5))


def paged_at(y, sign=0):
    return [e.index for e in pages(events(y)) if e.delta * sign >= 0]


@seeds
def test_the_first_three_page_and_the_rest_are_published(seed):
    y = noisy(*[0, 80] * 8, each=300, seed=seed)
    assert paged_at(y, 1) == [300, 900, 1500]
    assert [e.index for e in alerts(y)] == list(range(300, 4800, 300))


@seeds
def test_a_level_between_the_usual_ones_pages(seed):
    assert paged_at(noisy(*[0, 80] * 8, 0, 45, each=300, seed=seed))[-1] == 5100


@seeds
def test_dropouts_do_not_excuse_a_smaller_fall(seed):
    y = noisy(97, each=8000, seed=seed)
    for start in range(500, 7000, 500):
        y[start : start + 50] = 0
    y[7500:] -= 10
    assert [index for index in paged_at(y) if index > 2000] == [7500]


@seeds
def test_a_usual_slow_fall_does_not_excuse_a_sudden_one(seed):
    y = np.arange(9000) % 700 * -0.1 + noisy(0, each=9000, seed=seed)
    y[8500:] -= 30
    assert min(index for index in paged_at(y) if index > 4000) == 8500


@seeds
def test_a_quick_recovery_does_not_page_but_a_relapse_does(seed):
    y = noisy(50, 50, seed=seed)
    y[600:640] = y[680:720] = y[:40] - 45
    assert [(e.index, e.routine) for e in alerts(y)][:3] == [
        (600, False),
        (640, True),
        (680, False),
    ]


@seeds
def test_a_motor_that_settles_after_each_start_pages_only_when_it_stays_on(seed):
    cycle = np.repeat([0, 110, 100], [600, 60, 300])
    y = np.r_[np.tile(cycle, 12), np.full(2000, 100)]
    found = pages(events(y + noisy(0, each=len(y), seed=seed)))
    (late,) = [e for e in found if e.detected_index > 5000]
    assert late.index == 11 * 960 + 600
    assert late.continues
    assert 1000 < late.detected_index - late.index < 1300


@seeds
def test_settling_after_a_step_does_not_page_but_the_same_move_later_does(seed):
    y = np.repeat([0, 110, 100, 90], [600, 60, 600, 300]) + noisy(0, each=1560, seed=seed)
    assert [(e.index, e.routine) for e in alerts(y)] == [(600, False), (660, True), (1260, False)]
