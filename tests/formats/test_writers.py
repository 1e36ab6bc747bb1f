"""Replicas that share exactly 100 requests a second, however they come, go and report."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytest

from streamcp.formats import writers
from streamcp.formats.writers import Writers
from streamcp.readings import SECOND, Combining
from tests.support.messages import START

LENGTH, AT = 4000, 1800

pytestmark = pytest.mark.parametrize("how", writers.RATES)


class Pod(NamedTuple):
    start: int
    stop: int = LENGTH  # when it reports a last time
    clock: Callable[[int], int] = lambda second: second
    arrival: Callable[[int], int] = lambda second: second


def rates(how, *pods):
    """The readings, after the first few."""
    seconds = np.arange(-100, LENGTH + 1)
    alive = np.array([(seconds > pod.start) & (seconds <= pod.stop) for pod in pods])
    totals, points = (100 * alive / alive.sum(0).clip(1)).cumsum(1), []
    for id_, pod in enumerate(pods):
        since = pod.start
        for second in [*range(pod.start + 60, pod.stop, 60), pod.stop]:
            start, value = pod.clock(pod.start), totals[id_, second + 100]
            if how == Combining.RATE:
                start = pod.clock(second) - second + since
                value = (value - totals[id_, since + 100]) / (second - since)
            times = ((START + each) * SECOND for each in (start, pod.clock(second)))
            points.append((pod.arrival(second), second, id_, *times, value))
            since = second
    points = sorted(point for point in points if 0 < point[1] < LENGTH)
    state, found = Writers(points[0][4], points[0][4]), []
    for _, _, id_, start, time, value in points:
        if (rate := state.take(id_, how, start, time, value, math.nan)) is not None:
            found.append(rate)
    return np.array(found[3:])


def count_wrong(found):
    assert len(found) == pytest.approx(LENGTH / 60 - 4, abs=2)
    return (~(abs(found - 100) < 3)).sum()


@pytest.mark.parametrize(("count", "step", "overlap"), [(10, 61, 20), (3, 90, 30), (5, 200, 30)])
def test_a_slow_rollout_is_level(how, count, step, overlap):
    old = [Pod(-61 - 4 * n, AT + n * step + overlap) for n in range(count)]
    assert count_wrong(rates(how, *old, *(Pod(AT + n * step) for n in range(count)))) <= 1


def test_a_lone_replica_that_restarts_is_not_counted_twice(how):
    assert count_wrong(rates(how, Pod(-70, AT), Pod(AT))) == 0


@pytest.mark.parametrize(
    "odd",
    [
        Pod(-95, AT, clock=lambda second: second + 900),
        Pod(-95, clock=lambda second: second - 900 * (second > AT)),
        Pod(-95, clock=lambda second: second + 10**6 * (AT < second <= AT + 60)),
        Pod(-95, arrival=lambda second: second + 180),
    ],
    ids=["ahead, and stops", "set back", "a stray time", "always late"],
)
def test_a_wrong_clock_spoils_few_readings(how, odd):
    assert count_wrong(rates(how, Pod(-65), Pod(-80), odd)) <= 3


def test_points_that_were_held_up_end_no_rounds(how):
    held = Pod(-95, arrival=lambda second: AT + 300 if AT < second < AT + 300 else second)
    found = rates(how, Pod(-65), Pod(-80), held)
    assert count_wrong(found) <= 5
    assert found.min() > 60


def test_jobs_that_report_once_give_readings(how):
    found = rates(how, *(Pod(start, start + 50) for start in range(0, LENGTH, 50)))
    assert found.tolist() == pytest.approx([100] * 10)
