from datetime import UTC, date, datetime

import numpy as np
import pytest

from streamcp.formats.fields.times import from_epoch, from_epochs, parse_time
from streamcp.formats.message import BadMessageError
from streamcp.readings import NO_TIME, rfc3339


@pytest.mark.parametrize(
    "spelling",
    [
        1766000000.25,
        1766000000250,
        1766000000250000,
        1766000000250000000,
        "1766000000.25",
        " 1766000000250 ",
        "2025-12-17T19:33:20.25Z",
        "2025-12-17t19:33:20.250000000z",
        "2025-12-17 20:33:20.250+01:00",
        "2025-12-17T14:03:20.25-0530",
        "2025-12-17T19:33:20.25",
        "20251217T193320.25Z",
        datetime(2025, 12, 17, 19, 33, 20, 250_000, UTC),
    ],
)
def test_every_spelling_of_a_time_agrees(spelling):
    assert parse_time(spelling) == 1_766_000_000_250_000


@pytest.mark.parametrize(
    ("value", "unit", "expected"),
    [
        (5000, "auto", "1970-01-01T01:23:20Z"),
        (5000, "ms", "1970-01-01T00:00:05Z"),
        (5000, "us", "1970-01-01T00:00:00.005000Z"),
        (5000, "ns", "1970-01-01T00:00:00.000005Z"),
        (-1, "auto", "1969-12-31T23:59:59Z"),
        ("2016-12-31T23:59:60.5Z", "auto", "2016-12-31T23:59:59.999999Z"),
        (date(2026, 3, 1), "auto", "2026-03-01T00:00:00Z"),
    ],
)
def test_units_and_edges(value, unit, expected):
    assert rfc3339(parse_time(value, unit)) == expected


@pytest.mark.parametrize(
    "value",
    [
        *("yesterday", "2026-13-01", "17/12/2025", "1_000", "NaN", "0001-01-01T00:00:00+01:00"),
        *(True, [1], {}, 1e21, -9e10, 10**400, float("inf")),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_is_no_time_is_refused(value):
    with pytest.raises(BadMessageError, match="the time"):
        parse_time(value)


@pytest.mark.parametrize("unit", ["auto", "s", "ms", "us", "ns"])
def test_a_column_converts_exactly_as_its_numbers_do(unit):
    def one(number):
        try:
            return from_epoch(number, unit)
        except BadMessageError:
            return NO_TIME

    random = np.random.default_rng(0)
    edges = np.array([1e11, 1e14, 1e17, 253402300800, -62135596800, 253402300800e6, 1e308])
    spread = 10 ** random.uniform(-3, 22, 3000) * random.choice([-1, 1], 3000)
    numbers = np.concatenate([spread, edges, np.nextafter(edges, 0), [np.nan, np.inf]])
    assert from_epochs(numbers, unit).tolist() == [one(number) for number in numbers.tolist()]


def test_nanoseconds_keep_every_microsecond():
    times = np.random.default_rng(0).integers(10**15, 22 * 10**14, 2000).tolist()
    assert [parse_time(time * 1000) for time in times] == times
