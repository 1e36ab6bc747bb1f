"""The bounds and the deadline that a person sets."""

import numpy as np
import pytest

from streamcp import Detector
from tests.support.detecting import assert_each_alert_closes_once, events, noisy, problems
from tests.support.variety import MONDAY

BOUNDS = {"warning_below": 92, "critical_below": 85, "min_change": 50}


def minutes(y):
    return MONDAY + 60.0 * np.arange(len(y))


def levels(*each):
    return 0.3 * noisy(0, each=300 * len(each)) + np.repeat(each, 300)


def pages(found):
    return [(p.detected_index, p.severity, p.expected) for p in found if p.basis == "bound"]


@pytest.mark.parametrize(
    ("y", "due"),
    [
        (levels(97, 90, 80, 90), [(301, "warning", 92), (601, "critical", 85)]),
        (levels(97, 80, 90), [(301, "critical", 85)]),
        (levels(97, 80, 90, 80), [(301, "critical", 85), (901, "critical", 85)]),
        (levels(90, 90), [(1, "warning", 92)]),
    ],
    ids=["in turn", "both at once", "again", "from the start"],
)
def test_each_breach_gives_one_page_and_one_alert(y, due):
    assert pages(problems(y, minutes(y), **BOUNDS)) == due
    found = events(y, minutes(y), **BOUNDS)
    assert_each_alert_closes_once(found)
    confirmed = [(e.detected_index, e.severity) for e in found if e.status == "confirmed"]
    assert confirmed == [page[:2] for page in due]


def test_hovering_at_a_warning_bound_is_one_breach_that_is_never_accepted():
    y = levels(97, *[92] * 10)
    (opened,) = problems(y, minutes(y), accept_after="1h", **BOUNDS)
    assert (opened.basis, opened.severity) == ("bound", "warning")


def test_a_slow_stream_that_was_well_for_under_an_hour_pages_again():
    y = 0.1 * noisy(0, each=330) + np.repeat([7, 3, 6, 3], [300, 10, 9, 11])
    found = problems(y, 300 * np.arange(330), critical_below=3.9)
    assert pages(found) == [(300, "critical", 3.9), (319, "critical", 3.9)]


@pytest.mark.parametrize(("after", "is_timed", "due"), [(0, True, 300), ("10m", False, 310)])
def test_breach_after_replaces_the_usual_wait(after, is_timed, due):
    y = levels(97, 90)
    found = problems(y, np.arange(600) if is_timed else None, breach_after=after, **BOUNDS)
    assert pages(found) == [(due, "warning", 92)]


def silences(y, times, **settings):
    found = problems(y, times, silent_after="15m", **settings)
    return [(p.status, p.cause, p.index, p.detected_index) for p in found if p.kind == "silence"]


@pytest.mark.parametrize("is_timed", [True, False])
@pytest.mark.parametrize("watch", ["all", ["level"]])
def test_a_deadline_holds_for_missing_readings_whatever_was_learned(is_timed, watch):
    y = levels(97, 97, 97)
    y[100:300] = y[400:414] = y[500:515] = np.nan
    assert silences(y, minutes(y) if is_timed else None, watch=watch) == [
        ("opened", "missing_readings", 100, 114),
        ("closed", "missing_readings", 100, 300),
        ("opened", "missing_readings", 500, 514),
        ("closed", "missing_readings", 500, 515),
    ]


def test_no_silence_opens_before_the_deadline():
    y = levels(97, 97, 97)
    y[100:700] = np.nan
    assert [p.kind for p in problems(y, np.arange(900))] == ["silence"] * 2
    assert silences(y, np.arange(900)) == []


def test_a_stream_that_never_had_a_usable_reading_is_waited_for_from_its_first():
    y = np.full(30, np.nan)
    assert silences(y, minutes(y)) == [("opened", "missing_readings", 0, 15)]


@pytest.mark.parametrize(
    ("missing", "absent", "cause"),
    [(0, 14, None), (0, 15, "no_messages"), (2, 60, "no_messages"), (12, 60, "missing_readings")],
)
def test_a_gap_in_the_timestamps_is_told_with_the_reading_that_ends_it(missing, absent, cause):
    y = levels(97, 97)
    y[300 : 300 + missing] = np.nan
    end = 300 + missing
    times = minutes(y) + 60 * absent * (np.arange(600) >= end)
    told = [(status, cause, 300, end) for status in ("opened", "closed")]
    assert silences(y, times) == (told if cause else [])


def test_readings_held_for_sorting_do_not_tell_of_one_silence_twice():
    y, detector = levels(97, 97), Detector(emit="problems", silent_after="15m", reorder_tolerance=3)
    found = detector.update(y[:300], minutes(y)[:300]) + detector._table.fall_silent(0)
    found += detector.update(y[300:], minutes(y)[300:] + 3600)
    assert [(p.status, p.index) for p in found] == [("opened", 300), ("closed", 300)]
