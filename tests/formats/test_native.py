import json
import random

import numpy as np
import pytest

from streamcp.formats.decoder import Decoder
from streamcp.readings import NO_TIME
from tests.support.messages import START, Format, records_of, rows_of

native = Format("native")
ONE = {"stream": "a", "timestamp": START + 0.5, "value": 71.3}


@pytest.mark.parametrize(
    ("message", "rows"),
    [
        (ONE, [("a", 0.5, 71.3)]),
        (ONE | {"unit": "Cel", "meta": {"x": [1]}}, [("a", 0.5, 71.3)]),
        ({"value": 1}, [("key", 777, 1)]),
        ({"stream": None, "timestamp": None, "value": 1}, [("key", 777, 1)]),
        ({"stream": 7, "timestamp": "2025-12-17T19:33:21Z", "value": " 1e2"}, [("7", 1, 100)]),
        ([ONE, {"value": 2}], [("a", 0.5, 71.3), ("key", 777, 2)]),
        (
            {"timestamps": [START, START + 1], "values": [1, None]},
            [("key", 0, 1), ("key", 1, None)],
        ),
        ({"timestamps": ["2025-12-17T19:33:21Z"], "values": ["3"]}, [("key", 1, 3)]),
        ({"values": [1, 2]}, [("key", 777, 1), ("key", 777, 2)]),
        ([{"stream": "a", "timestamps": [START], "values": [1]}], [("a", 0, 1)]),
        ("\N{BYTE ORDER MARK}" + json.dumps(ONE) + "\r\n", [("a", 0.5, 71.3)]),
        ([], []),
        ({"timestamps": [], "values": []}, []),
        (None, []),
    ],
)
def test_shapes_and_fallbacks(message, rows):
    assert native.rows(message) == rows


@pytest.mark.parametrize(
    "value", ["null", "NaN", "-Infinity", '"NaN"', '"+Inf"', '""', "1e999", "1" + "0" * 400]
)
def test_a_missing_reading_keeps_its_place(value):
    assert native.rows(f'{{"value": {value}}}') == [("key", 777, None)]


@pytest.mark.parametrize(
    ("message", "refusal"),
    [
        (b"", "malformed: not JSON"),
        (b'{"value": 1}{"value": 2}', "malformed: not JSON (extra data"),
        (b"71.3", "malformed: Expected `object | array`"),
        (b'{"stream": "\xff", "value": 1}', "malformed: not UTF-8"),
        (rb'{"stream": "\ud800", "value": 1}', "malformed: not UTF-8"),
        ({"stream": ["a"], "value": 1}, "malformed: Expected"),
        ({"stream": "a", "val": 1}, "bad_value: the message has no `value`"),
        ([ONE, ONE | {"value": "high"}], "bad_value: the value 'high' is not a number"),
        (ONE | {"value": True}, "bad_value"),
        (ONE | {"value": "1_0"}, "bad_value"),
        (ONE | {"values": [1]}, "malformed: the message has both"),
        ({"timestamps": [1], "values": [1, 2]}, "malformed: 1 `timestamps` for 2 `values`"),
        ([ONE, ONE | {"timestamp": 1e30}], "bad_time: the time 1e+30"),
        ({"timestamps": [1, -9e10], "values": [1, 2]}, "bad_time"),
        (ONE | {"timestamp": "noon"}, "bad_time: the time 'noon'"),
    ],
)
def test_refusals_name_the_cause(message, refusal):
    assert native.refusal(message).startswith(refusal)


@pytest.mark.parametrize("key", [None, b"", b"\x80\x01"])
def test_a_key_must_be_text_only_where_it_names_the_stream(key):
    assert native.refusal({"value": 1}, key=key).startswith("no_stream")
    assert native.rows(ONE, key=key) == [("a", 0.5, 71.3)]


@pytest.mark.parametrize("time", [NO_TIME, 2**62])
def test_a_record_without_a_usable_timestamp_gives_no_time(time):
    assert native.readings({"value": 1}, time=time).time.tolist() == [NO_TIME]


def test_time_unit_overrides_the_guess():
    assert Format("native", time_unit="ms").readings(ONE | {"timestamp": 5}).time[0] == 5000


def test_each_set_of_labels_has_its_own_entry():
    labels = [{"unit": "Cel"}, None, {"unit": "K", "line": 2, "note": ""}, {"unit": "Cel"}]
    readings, _ = native.decoder.decode(records_of([ONE | {"labels": each} for each in labels]))
    assert len(readings.names) == 3
    assert [readings.labels[stream] for stream in readings.stream] == [
        {"unit": "Cel"},
        {},
        {"line": "2", "unit": "K"},
        {"unit": "Cel"},
    ]


def test_an_empty_message_cannot_borrow_from_its_neighbour():
    readings, rejects = native.decoder.decode(records_of([b"", b'{"value":1},{"value":2}', ONE]))
    assert [reject.record for reject in rejects] == [0, 1]
    assert readings.record.tolist() == [2]


def random_message(rng):
    def sometimes(usual, *others):
        return rng.choice(others) if rng.random() < 0.08 else usual

    def time():
        usual = (START + rng.random()) * rng.choice([1, 1e3, 1e6, 1e9])
        return sometimes(usual, int(usual), None, "2026-01-01T00:00:00Z", "", "x", -5, 1e25)

    def value():
        return sometimes(rng.gauss(0, 1), None, 2**70 + 1, "4", "x", float("nan"), True)

    def entry(series):
        fields = {"stream": sometimes(rng.choice("abc"), "", None, 3)}
        fields |= sometimes({}, {"labels": {"u": "v"}}, {"labels": {"u": ""}}, {"x": [[[[[]]]]]})
        size = rng.randrange(5)
        if series:
            fields["timestamps"] = [time() for _ in range(sometimes(size, 1))]
            fields["values"] = [value() for _ in range(size)]
        if not series or rng.random() < 0.05:
            fields |= {"timestamp": time(), "value": value()}
        return {key: field for key, field in fields.items() if rng.random() > 0.05}

    listed = [entry(rng.random() < 0.05) for _ in range(rng.randrange(5))]
    return sometimes(rng.choice([entry(False), entry(True), listed]), None)


@pytest.mark.parametrize("key", [b"b", None])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"time_unit": "ms"},
        {"limits": {"max_nesting": 4, "max_readings_per_message": 3, "max_message_bytes": 220}},
    ],
)
def test_the_quick_way_equals_the_plain_one(key, settings):
    rng = random.Random(0)
    records = records_of([random_message(rng) for _ in range(1500)], key=key)
    decoder = Format("native", **settings).decoder
    (quick, quick_rejects), (plain, rejects) = (
        decoder.decode(records),
        Decoder.decode(decoder, records),
    )
    assert quick_rejects == rejects
    assert len(plain) > 100
    assert rows_of(quick) == rows_of(plain)
    assert np.array_equal(quick.time, plain.time)
    assert np.array_equal(quick.record, plain.record)
    assert [quick.labels[n] for n in quick.stream] == [plain.labels[n] for n in plain.stream]
    assert sorted(quick.names) == sorted(plain.names)


def test_ordinary_messages_take_the_quick_way(monkeypatch):
    monkeypatch.setattr(type(native.decoder), "parse", None)
    series = {"timestamps": [START] * 100, "values": [1.5, None] * 50, "unit": "Cel"}
    dated = ONE | {"timestamp": "2026-01-01T00:00:00Z", "labels": {"unit": "Cel"}}
    readings, rejects = native.decoder.decode(records_of([ONE, [ONE] * 100, series, dated]))
    assert (len(readings), rejects) == (202, [])
