"""The scanner must give what the plain decoder gives, or leave the batch to it."""

import json
import random

import pytest

from streamcp.formats import native_fast_path, native_scanner
from streamcp.formats.decoder import Decoder
from tests.support.messages import START, Format, as_fetched, records_of

ORDINARY = [
    b'{"stream":"pump-1/flow","timestamp":1766000000,"value":71.25}',
    b' {\r\n\t"value" : -0.5 , "timestamp" : 1766000000123.5 , "stream" : "b" } \n',
    b'{"value":null}',
    b'{"stream":"","value":1e-3,"timestamp":"2026-01-01T00:00:00.5Z"}',
    b'{"stream":"b","value":0.30000000000000004,"timestamp":1766000000123456789}',
    b'{"stream":"b","labels":{"unit":"Cel","line":"a"},"value":-0.0,"timestamp":null}',
    b'{"stream":"b","labels":{ "line":"a",\n"unit":"Cel" },"value":-0}',
    b'{"stream":"b","labels":{},"value":2E+2,"ok":true,"valued":false,"n":null,"Seq":12}',
    '{"stream":"température","value":9007199254740993,"timestamp_ms":1,"unit":"°C"}'.encode(),
]
PIECES = [
    *(bytes([byte]) for byte in b'"\\{}[],:.-+eE0159 \t\nsx\0\x7f\xff\xc3'),
    *b'null true 1e999 00 "" "value":3, "values":[1], "timestamps":null, "stream":7,'.split(),
    *rb'"labels":null, "labels":{"a":""}, \u0061 \ud800 "stream":"z", "timestamp":"x",'.split(),
    b"",
    b"9" * 25,
]


def outcome(decoded):
    readings, rejects = decoded
    streams = [(readings.names[n], readings.labels[n]) for n in readings.stream]
    columns = readings.time.tolist(), list(map(repr, readings.value)), readings.record.tolist()
    return streams, sorted(readings.names), columns, rejects


def is_scanned(messages, key=b"key", decoder=Format("native").decoder):  # noqa: B008
    records = as_fetched(records_of(messages, key=key))
    assert outcome(decoder.decode(records)) == outcome(Decoder.decode(decoder, records)), messages
    return native_scanner.scan(records.keys, records.values) is not None


def test_ordinary_messages_need_no_parser(monkeypatch):
    monkeypatch.setattr(native_fast_path, "_parse_singles", None)
    assert is_scanned(ORDINARY * 3)
    assert all(is_scanned([message]) for message in ORDINARY)


@pytest.mark.parametrize("key", [None, b"", b"\x80", b"a\0b", b'a"\\\n', b"b"])
def test_any_key_may_name_a_stream(key):
    assert is_scanned(ORDINARY, key)


@pytest.mark.parametrize("other", [None, b"", b"{}", b"[]", b'{"value":"1"}', b'{"value":1}}'])
def test_one_other_message_leaves_the_batch_to_the_parser(other):
    assert not is_scanned([*ORDINARY, other, *ORDINARY])


def test_a_message_cannot_borrow_from_its_neighbour():
    for cut in range(len(ORDINARY[0])):
        assert not is_scanned([ORDINARY[0][:cut], ORDINARY[0][cut:]])


@pytest.mark.parametrize("settings", [{"time_unit": "ms"}, {"limits": {"max_message_bytes": 70}}])
def test_settings_hold(settings):
    assert is_scanned(ORDINARY, decoder=Format("native", **settings).decoder)


def test_numbers_are_rounded_as_the_parser_rounds_them():
    rng = random.Random(0)

    def number():
        digits = str(rng.randrange(10 ** rng.randrange(1, 22)))
        point = rng.randrange(len(digits))
        whole, fraction = digits[:point] or "0", "0" * rng.choice([0, 0, 4]) + digits[point:]
        return rng.choice(["", "-"]) + rng.choice([digits, f"{whole}.{fraction}"])

    assert is_scanned([f'{{"value":{number()}}}' for _ in range(10_000)])


def test_many_streams_are_told_apart():
    rng = random.Random(0)
    names = [f"pump-{rng.randrange(3000)}" for _ in range(10_000)]
    assert is_scanned([json.dumps({"stream": n, "timestamp": START, "value": 1}) for n in names])


def test_names_that_collide_leave_the_batch_to_the_parser():
    def place(name):
        mixed = 0
        for byte in name.encode():
            mixed = (mixed ^ byte) * native_scanner._FNV_PRIME % 2**64
        return (mixed ^ mixed >> 29) % 256

    names = [name for name in map(str, range(40_000)) if place(name) == 0][:120]
    assert not is_scanned([{"stream": name, "value": 1} for name in names])


def test_damaged_messages_give_what_the_plain_decoder_gives():
    rng, scanned = random.Random(0), 0
    for _ in range(5000):
        message = bytearray(rng.choice(ORDINARY))
        for _ in range(rng.choice([1, 1, 2])):
            at = rng.choice([1, *[rng.randrange(len(message))] * 5])
            message[at : at + rng.choice([0, 0, 1, 3])] = rng.choice(PIECES)
        scanned += is_scanned([bytes(message), ORDINARY[0]])
    assert 500 < scanned < 4500
