"""What holds for every format, whatever it is sent. FUZZ_ROUNDS=100 makes a long run."""

import json
import os
import random
from itertools import pairwise
from typing import get_args

import numpy as np
import pytest

from streamcp.formats.guess import guess_format
from streamcp.formats.message import REASONS
from streamcp.formats.options import FormatName
from streamcp.readings import EARLIEST_TIME, LATEST_TIME
from tests.support.messages import KEY, START, Format, producers, records_of, rows_of

FORMATS = get_args(FormatName)
ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "1"))

ODD_VALUES = [
    *(None, True, 0, -1, 2**63, 10**400, 1e308, -1e308, 5e-324, float("nan"), float("inf")),
    *(
        "",
        " ",
        "x",
        "1",
        "\0",
        "\ud800",
        "\x1b[2J",
        "#",
        "urn:uuid:0",
        "2026",
        "9999-12-31T23:59:60-23:59",
    ),
    *([], {}, [[]], [None], [{}], {"": {}}, [1, "2"], json.loads("[" * 100 + "]" * 100)),
]
ODD_BYTES = [
    *(bytes([byte]) for byte in b'\0\1\n\r "#,-.=[\\]{}eiu\x80\xff'),
    *(rb"\ud800", b"\xed\xa0\x80", b"9" * 5000, b"e999", b"[" * 5000, b"\xff" * 9 + b"\1", b"NaN"),
]
QUANTITY = {"value": 1, "comparator": "<", "code": "Cel"}
SAMPLED = {"origin": QUANTITY, "period": 10, "factor": 2, "dimensions": 2, "data": "1 2 E 4"}
PATIENT = {"resourceType": "Patient", "id": "p", "identifier": [{"value": "4"}]}
OBSERVATION = {
    "resourceType": "Observation",
    "code": {"text": "t"},
    "subject": {"reference": "urn:uuid:0"},
    "effectivePeriod": {"start": "2026-01"},
    "valueSampledData": SAMPLED,
    "component": [{"code": {"text": "c"}, "valueInteger": 1}],
}
CONTAINING = OBSERVATION | {"subject": {"reference": "#p"}, "contained": [PATIENT]}
ENTRIES = [{"fullUrl": "urn:uuid:0", "resource": PATIENT}, {"resource": OBSERVATION}]
# Messages that reach what the producers' simple ones do not.
RICHER = {
    "native": [
        [{"stream": "a", "labels": {"u": "v"}, "timestamp": "2026-01-01T00:00:00Z", "value": "1"}],
        {"stream": "a", "timestamps": [START, START], "values": [1, None]},
    ],
    "json": [[{"device": 1, "at": [START, START], "temp": [1, 2]}]],
    "influx": ['# c\na\\ b,t=\\,1,u=2 f=1i,g="x\\"\n",h=t,i=-1e3 17\r\nm f=2u'],
    "telegraf": [{"metrics": [{"name": "m", "tags": {"a": "b"}, "fields": {"f": "1", "g": 2}}]}],
    "senml": [[{"bn": "a", "bt": -1, "bv": 1, "bs": 1, "bu": "m", "bver": 10}, {"s": 1, "t": 1}]],
    "fhir": [{"resourceType": "Bundle", "entry": ENTRIES}, CONTAINING],
}


def with_odd_value(node, rng):
    if not (node and isinstance(node, dict | list)) or rng.random() < 0.1:
        return rng.choice(ODD_VALUES)
    copy = node.copy()
    place = rng.choice(list(copy) if isinstance(copy, dict) else range(len(copy)))
    if rng.random() < 0.1:
        del copy[place]
    else:
        copy[place] = with_odd_value(copy[place], rng)
    return copy


def damaged(payload, rng):
    if payload.startswith((b"{", b"[")) and rng.random() < 0.6:
        return json.dumps(with_odd_value(json.loads(payload), rng)).encode()
    for _ in range(rng.choice([0, 1, 1, 1, 2, 4])):
        start = rng.randint(0, len(payload))
        stop = start + rng.choice([0, 0, 1, 1, 3, 1000])
        insert = rng.choice([b"", rng.randbytes(1), rng.choice(ODD_BYTES), payload[-start:]])
        payload = payload[:start] + insert + payload[stop:]
    return payload


def described(decoded, first=0):
    readings, rejects = decoded
    labels = [readings.labels[stream] for stream in readings.stream]
    rows = zip(readings.record + first, rows_of(readings), labels, strict=True)
    return list(rows), [(first + record, *why) for record, *why in rejects]


@pytest.fixture
def producer(name, registry):
    return producers(registry)[name]


@pytest.mark.parametrize("name", FORMATS)
def test_a_producers_message_reads_back_and_is_recognised(name, producer):
    message = producer.write(START + 777, 71.5)
    assert Format(name, **producer.options).rows(message, key=KEY) == [(producer.stream, 777, 71.5)]
    assert guess_format([message]).format == name


@pytest.mark.parametrize("seed", range(ROUNDS))
@pytest.mark.parametrize("name", FORMATS)
def test_damaged_messages_give_sound_readings_or_a_reject_in_any_batch(name, producer, seed):
    rng = random.Random(f"{name} {seed}")
    originals = records_of([producer.write(START, 71.5), *RICHER.get(name, [])]).values
    payloads = [
        damaged(rng.choice(originals), rng)
        for _ in range(500 if "registry" in producer.options else 1500)
    ]
    decoder = Format(name, **producer.options).decoder
    whole = readings, rejects = decoder.decode(records_of(payloads))

    assert min(len(readings), len(rejects)) > 30
    assert [one for one in rejects if one.reason not in set(REASONS) - {"decoder_error"}] == []
    assert all(0 < len(one.detail.encode()) < 2000 for one in rejects)
    assert set(readings.record.tolist()).isdisjoint(one.record for one in rejects)
    assert set(readings.stream.tolist()) == set(range(len(readings.names)))
    assert (np.diff(readings.record) >= 0).all()
    assert EARLIEST_TIME <= readings.time.min() <= readings.time.max() <= LATEST_TIME
    assert not np.isinf(readings.value).any()
    assert all(name.encode() for name in readings.names)
    assert all(text.encode() for labels in readings.labels for text in labels.values())

    cuts = [0, *sorted(rng.sample(range(len(payloads)), 100)), len(payloads)]
    rows, refusals = [], []
    for start, stop in pairwise(cuts):
        part = described(decoder.decode(records_of(payloads[start:stop])), start)
        rows, refusals = rows + part[0], refusals + part[1]
    assert (rows, refusals) == described(whole)

    guesses = [guess_format([payload]) for payload in payloads[:100]]
    assert name in {guess.format for guess in guesses if guess}


@pytest.mark.parametrize("name", ["native", "json", "avro", "protobuf"])
def test_the_framings_of_other_registries_are_named(name, producer):
    refusal, datum = Format(name, **producer.options).refusal, b"\2a\4\0"
    assert "AWS Glue" in refusal(b"\3\0" + bytes(range(16)) + datum)
    assert "Apicurio's id in 8 bytes" in refusal(b"\0" + (7).to_bytes(8) + datum)
    header = ("apicurio.value.globalId", (7).to_bytes(8))
    assert "Apicurio's id in a header" in refusal(datum, headers={0: [header]})


@pytest.mark.parametrize("name", FORMATS)
def test_tombstones_and_the_limit_on_size(name, producer):
    message = producer.write(START, 1.5)
    for limit, reasons in [(len(message), []), (len(message) - 1, ["too_large"])]:
        decoder = Format(name, {"max_message_bytes": limit}, **producer.options).decoder
        readings, rejects = decoder.decode(records_of([None, message, None]))
        assert [reject.reason for reject in rejects] == reasons
        assert readings.record.tolist() == ([] if reasons else [1])


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("native", lambda n: [{"value": 1}] * n),
        ("native", lambda n: {"timestamps": [1] * n, "values": [1] * n}),
        ("influx", lambda n: "m f=1\n" * n),
        ("senml", lambda n: [{"v": 1}] * n),
    ],
)
def test_the_limit_on_readings(name, write):
    limited = Format(name, {"max_readings_per_message": 10})
    assert len(limited.rows(write(10))) == 10
    assert limited.refusal(write(11)).startswith("too_many_readings")


def test_the_limit_on_nesting_counts_only_structure():
    def nested(depth):
        inner = "[" * (depth - 1) + "]" * (depth - 1)
        return f'{{"value": 1, "text": "\\"{"[" * 99}\\\\", "ignored": {inner}}}'

    native = Format("native")
    assert len(native.rows(nested(64))) == 1
    assert native.refusal(nested(65)).startswith("too_deep")
    assert native.refusal(nested(400_000)).startswith("too_deep")


LONG = "1" * 400_000
MANY = [f"f{n}" for n in range(25_000)]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("influx", f"m,t={LONG} " + ",".join(f"{field}=1" for field in MANY)),
        ("senml", [{"bn": LONG}, *[{"n": field, "v": 1} for field in MANY]]),
        ("json", {LONG: dict.fromkeys(MANY, 1)}),
    ],
    ids=["influx", "senml", "json"],
)
def test_a_small_message_cannot_spell_gigabytes_of_names(name, message):
    options = {"paths": {"values": "*.*"}} if name == "json" else {}
    assert Format(name, **options).refusal(message).startswith("too_large")


def test_what_readings_share_is_not_worked_on_again_for_each():
    native, many = Format("native"), len(MANY)
    labelled = {"labels": dict.fromkeys(MANY, "x"), "values": [1] * many}
    assert len(native.readings(labelled)) == many
    assert len(native.readings([{"value": 1}] * many, key=LONG.encode())) == many
    assert native.refusal({"timestamp": f"1.{LONG}", "values": [1] * many}).startswith("bad_time")


@pytest.mark.parametrize("start", ["", "m,", "m,t=", "m ", "m f=", 'm f="', "m f=1 "])
def test_line_protocol_does_not_backtrack(start):
    for piece in ("\\", "\\ ", "a=1,", "1", " "):
        assert Format("influx").refusal(f"{start}{piece * 50_000},").startswith("malformed")


def test_a_fault_in_a_parser_costs_one_message(monkeypatch):
    monkeypatch.setattr("streamcp.formats.parsers.number.parse_value", lambda text: 1 / float(text))
    readings, rejects = Format("number").decoder.decode(records_of(["0", "2"]))
    assert [reject[:2] for reject in rejects] == [(0, "decoder_error")]
    assert readings.value.tolist() == [0.5]
