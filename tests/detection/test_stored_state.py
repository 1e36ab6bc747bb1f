"""Detectors pickled in every format carry on. A released fixture is never written again."""

import hashlib
import pickle
from pathlib import Path

import numpy as np
import pytest

from streamcp import Detector
from streamcp.detection.storage import format1, format2, format3, packing

FOLDER = Path(__file__).parent
NOISE = np.random.RandomState(0).normal(size=5200)  # numpy promises that these never change
STREAMS = {
    "white": 20 + NOISE,
    "correlated": np.convolve(NOISE, 0.3 * 0.95 ** np.arange(200))[:5200],
    "cycle": NOISE + 10 * np.sin(np.arange(5200) / 46),
    "drifting": NOISE + 0.02 * np.maximum(np.arange(5200) - 1000, 0),
    "coarse": np.round(20 + 0.3 * NOISE),
}


def digest(*layouts):
    return hashlib.sha256(repr([layout.descr for layout in layouts]).encode()).hexdigest()[:12]


def test_the_layouts_are_those_of_their_formats():
    """If the last fails, freeze the old layout as `format2.py` does, and raise the format."""
    assert digest(format1.STREAM, format1.SLOT, format1.HELD) == "eeb0ca5488e3"
    assert digest(format2.STREAM, format2.SLOT, format2.HELD) == "bfa31b8b8820"
    assert digest(format3.STREAM, format3.SLOT, format3.HELD) == "5c2b42f54491"
    assert (packing.FORMAT, digest(packing.STREAM, packing.SLOT, packing.HELD)) == (
        4,
        "7a337f4894ed",
    )


def test_a_stream_fits_in_17_kb():
    assert packing.STREAM.itemsize + 256 * packing.SLOT.itemsize <= 17_000


@pytest.mark.parametrize("version", range(1, packing.FORMAT + 1))
def test_an_open_alert_closes(version):
    """Each fixture was saved ten readings into a step."""
    detector = pickle.loads((FOLDER / f"detector-v{version}.pickle").read_bytes())
    (closing,) = detector.update([25.1, 24.9] * 30)
    assert (closing.stream, closing.labels) == ("pump-7/temp", {"unit": "Cel"})
    assert (closing.status, closing.index, closing.detected_index) == ("confirmed", 300, 304)
    assert (closing.before, closing.after) == pytest.approx((20, 25), abs=0.05)


def test_what_format_1_had_learned_is_kept():
    """`streams-v1.pickle` holds detectors of the release, each after 3,000 of these readings."""
    for name, detector in pickle.loads((FOLDER / "streams-v1.pickle").read_bytes()).items():
        y = STREAMS[name]
        assert [e for e in detector.update(y[3000:5000]) if not e.continues] == [], name
        (alert, *_) = detector.update(y[5000:] + 12)
        assert (alert.status, alert.index) == ("detected", 5000), name


def test_format_2_carries_on_as_if_it_had_always_been_this_detector():
    """`streams-v2.pickle` holds detectors of that release, each after 3,000 readings."""
    streams = STREAMS | {"breached": 20 + NOISE - 15 * (np.arange(5200) >= 2990)}
    for name, detector in pickle.loads((FOLDER / "streams-v2.pickle").read_bytes()).items():
        y, fresh = streams[name], Detector(**detector._table.settings.model_dump())
        fresh.update(y[:3000])
        for part in (y[3000:5000], y[5000:] + 12):
            found, expected = detector.update(part), fresh.update(part)
            assert [(e.id, e.status, e.index) for e in found] == [
                (e.id, e.status, e.index) for e in expected
            ], name
        assert found, name


@pytest.mark.parametrize(
    ("name", "cause"),
    [("breached", None), ("missing", "missing_readings"), ("stopped", "no_messages")],
)
def test_a_problem_that_was_open_in_format_3_closes_once_under_its_id(name, cause):
    """`streams-v3.pickle` holds detectors of that release, each with the id of its open problem.

    They had 3,000 readings of `white` a minute apart. The last 100 were 15 lower, past a bound, or
    missing; `stopped` was told that no more came.
    """
    detector, id_ = pickle.loads((FOLDER / "streams-v3.pickle").read_bytes())[name]
    y = STREAMS["white"][3000:4000].copy()
    y[:50] -= 15 * (name == "breached")
    (closing,) = detector.update(y, 1_767_571_200 + 60 * np.arange(3000, 4000))
    assert (closing.id, closing.outcome, closing.cause) == (id_, "recovered", cause)


def test_a_newer_format_is_refused():
    saved = Detector().__getstate__()
    with pytest.raises(ValueError, match="newer streamcp"):
        Detector().__setstate__(saved | {"version": packing.FORMAT + 1})
    with pytest.raises(ValueError, match="format 9; upgrade"):
        Detector().__setstate__(
            saved | {"state": saved["state"][:2] + b"\x09" + saved["state"][3:]}
        )


def troubled(name):
    """Values and times of 28 days and more. The trouble lasts from reading 4,150 to 4,250."""
    times = 1_767_571_200 + 600 * np.arange(5200)
    y, during = (
        50 + NOISE + 20 * np.sin(times * 2 * np.pi / 86400) * ("cycle" in name),
        slice(4150, 4250),
    )
    y[during] += 15 * ("high" in name) + 4 * NOISE[during] * ("loud" in name)
    y[during] = 50.0 if "stuck" in name else y[during]
    return y, times


@pytest.mark.parametrize("name", ["high", "high cycle", "loud", "stuck", "cycle"])
def test_trouble_that_goes_on_through_an_upgrade_from_format_3_is_one_problem(name):
    """`problems-v3.pickle` holds detectors of that release after 4,200 readings, with open ids."""
    detector, ids = pickle.loads((FOLDER / "problems-v3.pickle").read_bytes())[name]
    y, times = troubled(name)
    found = detector.update(y[4200:5100], times[4200:5100])
    assert [(p.id, p.outcome) for p in found] == [(id_, "recovered") for id_ in ids]
    assert all(p.detected_index >= 4250 for p in found)
    (page, *_) = detector.update(y[5100:] - 12, times[5100:])
    assert (page.index, page.basis) == (5100, "season" if "cycle" in name else "recent")
