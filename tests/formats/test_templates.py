"""Templates must give what a format's parser gives, or leave the message to it.

FUZZ_ROUNDS=100 makes a long run.
"""

import io
import json
import os
import random
import re
import subprocess
import sys
from datetime import UTC, datetime, timedelta, timezone

import fastavro
import pytest

from streamcp.formats.templates import cache
from tests.formats.test_any_bytes import damaged
from tests.support.messages import START, Format, as_fetched, records_of

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "1"))
ODD_NUMBERS = [
    *("0", "-0", "-0.0", "1", "00", "01", "1.", ".5", "+1", "1e3", "1E-05", "1e400", "2e+99"),
    *("null", "NaN", "true", "1_0", "0x1", "-", "1.5e-3", "17660000000", "1e30", "-5", "0.1e"),
    *(2**53 + 1, 2**63, 2**64),
]
ODD_TIMES = [
    *("2024-02-29T23:59:59", "2025-02-29T00:00:00Z", "2025-04-31T00:00:00Z", "2026-01-01"),
    *("2026-13-01T00:00:00Z", "2026-01-00T00:00:00Z", "2026-01-01T24:00:00Z", "2026", ""),
    *("2016-12-31T23:59:60Z", "2026-01-01 00:00:00.123456789-00:30", "2026-01-01t00:00:00z"),
    *("1969-12-31T23:59:59Z", "2199-12-31T23:59:59.999999Z", "2026-01-01T00:00:00.Z"),
    *("2026-01-01T00:00:00.1234567891Z", "2026-1-01T00:00:00Z", "2026-01-01T00:00:00+24:00"),
]
ODD_WORDS = [
    "",
    " ",
    "12",
    " 1e3 ",
    "nan",
    "null",
    "AQ==",
    "1234",
    "é",
    "\\n",
    '\\"',
    "a\tb",
]
ODD_NAMES = [
    "",
    "key",
    "é",
    "\\u00e9",
    "\\ud800",
    "a\\",
    '\\"',
    "\\x",
    "a\tb",
    "\x7f",
    "\\u0061",
    "a",
]
ODD_LABELS = [
    *("", " ", ",", '"a":1', '"a":"1"', '"a":""', '"a":1.0,"b":true', '"b":true,"a":1.0', '"a"'),
    *('"a":null', '"a":[1]', '"a":{}', '"a":NaN', '"a":1e400', f'"a":{2**70}', '"a":"\\"}"'),
    *('"a":1,"a":2', '"a":[[[[1]]]],"a":2', '"é":"\\u00e9"'),
]


class Writer:
    """Fills in each <kind> of a text. `odd` is the share that no usual producer would write."""

    def __init__(self, seed, odd=0.0):
        self.rng, self._odd = random.Random(seed), odd

    def __call__(self, text):
        return re.sub(r"<(\w+)>", lambda kind: str(getattr(self, kind[1])()), text)

    def _or(self, usual, others):
        return self.rng.choice(others) if self.rng.random() < self._odd else usual

    def name(self):
        return self.rng.choice(["a", "ab", "b7", "b70", "é"])

    def id(self):
        return self._or(f"pump-{self.rng.getrandbits(30)}", ODD_NAMES)

    def labels(self):
        return self._or(self('"unit":"{beats}/min", "id":"<id>"'), ODD_LABELS)

    def whole(self):
        return self._or(self.rng.randrange(10 ** self.rng.randrange(1, 22)), ODD_NUMBERS)

    def value(self):
        number = self.rng.gauss(0, 1) * 10 ** self.rng.randrange(-7, 19)
        return self._or(round(number, self.rng.choice([1, 3, 12, 30])), ODD_NUMBERS)

    def epoch(self):
        unit = 1000 ** self.rng.randrange(4)
        return self._or(START * unit + self.rng.randrange(1000 * unit), ODD_NUMBERS)

    def date(self):
        zone = timezone(timedelta(minutes=self.rng.choice([0, 330, -45])))
        moment = datetime.fromtimestamp(self.rng.uniform(1e5, 7e9), zone)
        text = moment.isoformat(timespec=self.rng.choice(["seconds", "milliseconds", "auto"]))
        return self._or(text.replace("+00:00", "Z"), ODD_TIMES)

    def word(self):
        return self._or(f"{self.rng.getrandbits(40):x}-z", ODD_WORDS)

    def series(self):
        count = self.rng.randrange(1, 5)
        times = ",".join(self("<epoch>.5") for _ in range(self._or(count, [0, 1, 3])))
        values = ", ".join(self(self.rng.choice(["<value>", "null"])) for _ in range(count))
        return f'"timestamps":[{times}],"values":[{values}]'


def listed(opening, separator, closing, *items):
    return [opening + separator.join(items * count) + closing for count in (1, 3)]


ENTRY = '{"stream":"<name>","timestamp":<epoch>,"value":<value>}'
METRIC = (
    '{"fields":{"x":<value>,"n":<whole>,"up":true,"s":"<word>"},"name":"m",'
    '"tags":{"id":"<name>"},"timestamp":<epoch>}'
)
OF_TEXT = '{"fields":{"s":"<word>"},"name":"other","timestamp":<epoch>}'
OBSERVATION = (
    '{"resourceType":"Observation","id":"<word>","meta":{"versionId":"<whole>"},"status":"final",'
    '"code":{"text":"hr"},"subject":{"reference":"%s"},"effectiveDateTime":"<date>",%s}'
)
QUANTITY = '"valueQuantity":{"value":<value>,"code":"/min"}'
BUNDLE = (
    '{"resourceType":"Bundle","entry":[{"fullUrl":"urn:1","resource":{"resourceType":"Patient",'
    '"id":"<name>"}},{"request":{"url":"<word>"},"resource":%s}]}'
)
PATHS = {"stream": "d.id", "time": "ts", "values": ["data.*", "v[01]"], "labels": {"l": "site"}}
DOCUMENT = (
    '{"seq":<whole>,"d":{"id":"<name>","uuid":"<word>"},"ts":<epoch>,"site":7,"v":[<value>,<value>],'
    '"data":{"a":<value>,"b":"<value>","c":"<word>","d":{"e":<value>}}}'
)
# The format, its options, and texts for a `Writer`.
CASES = {
    "native": (
        "native",
        {},
        [
            ENTRY,
            ' {\r\n\t"value" : <value> , "timestamp" : "<date>", "id": "<word>" } \n',
            '{"stream":7,"labels":{"u":"<name>"},"value":"<value>","x":{"value":<whole>}}',
            '{"stream":"<name>",<series>}',
            '\0\0\0\0\7{"timestamp":"<epoch>","values":[<value>,<value>]}',
            *listed("[ ", ", ", "\n]\n", ENTRY, '{"value":<value>}'),
        ],
    ),
    "native, new streams": (
        "native",
        {},
        [
            '{"stream":"<id>","value":<value>}',
            '{"labels":{<labels>},"value":<value>}',
            '{"stream":"<id>","labels":{<labels>},<series>}',
            '{"value":<value>,"stream":<whole>}',
            *listed(
                "[", ",", "]", '{"stream":"<id>","value":1}', '{"value":2,"labels":{<labels>}}'
            ),
        ],
    ),
    "native, where": (
        "native",
        {"where": {"q": 1}, "time_unit": "ns"},
        [ENTRY, *listed("[", ",", "]", ENTRY, '{"q":1,<series>}', '{"q":2,<series>}')],
    ),
    "number": ("number", {}, ["<value>", ' "<value>"\n']),
    "influx": (
        "influx",
        {},
        [
            "m,id=<name> x=<value> <epoch>\n",
            'm\\ 1,id=<name> n=<whole>i,u=<whole>u,b=t,s="<word>",q="<value>"',
            *listed("", "\n", "", "m,id=<name> x=<value> <epoch>", 'm s="<word>" <epoch>\r'),
        ],
    ),
    "telegraf": (
        "telegraf",
        {},
        [METRIC + "\n", OF_TEXT, *listed('{"metrics":[', ",", "]}\n", METRIC, OF_TEXT)],
    ),
    "telegraf, where": (
        "telegraf",
        {"where": {"tags.id": "a"}},
        [METRIC, '{"metrics": [' + METRIC + "]}"],
    ),
    "prometheus": (
        "prometheus",
        {},
        [
            '{"labels":{"__name__":"m","i":"<name>"},"name":"m","timestamp":"<date>","value":"<value>"}'
        ],
    ),
    "json": ("json", {"paths": PATHS}, [DOCUMENT, *listed("[", ",", "]", DOCUMENT)]),
    "json, each": (
        "json",
        {"paths": {"each": "r", "time": "at", "value": "v"}, "where": {"ok": True}},
        [
            '{"at":"<date>","v":<value>,"r":[{"v":<value>,"ok":true},{"v":<value>,"ok":false}]}',
            '{"ok":true,"r":[{"v":true,"at":<epoch>},{"n":"<word>","at":<epoch>,"v":<value>}]}',
        ],
    ),
    "json, decimals": (
        "json",
        {"paths": {"values": "payload.*"}},
        [
            '{"schema":{"fields":[{"field":"a","name":"org.apache.kafka.connect.data.Decimal",'
            '"parameters":{"scale":"0"}}]},"payload":{"a":"AQ==","b":<value>}}'
        ],
    ),
    "fhir": (
        "fhir",
        {},
        [
            OBSERVATION % ("Patient/<name>", QUANTITY),
            OBSERVATION % ("P", '"component":[{"code":{"text":"<name>"},' + QUANTITY + "}]"),
            (BUNDLE % (OBSERVATION % ("urn:1", QUANTITY)))
            .replace("<word>", "a")
            .replace("<whole>", "1"),
            BUNDLE % (OBSERVATION % ("Patient/<name>", QUANTITY)),
        ],
    ),
}


def outcome(decoded):
    readings, rejects = decoded
    streams = [(readings.names[n], readings.labels[n]) for n in readings.stream]
    columns = readings.record.tolist(), readings.time.tolist(), map(repr, readings.value.tolist())
    return list(zip(*columns, streams, strict=True)), sorted(readings.names), rejects


def parsed_among(decoder, messages, keys=(b"key",), **record):
    """Checks that both ways agree, and returns how many messages fitted no template."""
    records = records_of(messages, **record)
    records.keys[:] = [keys[n % len(keys)] for n in range(len(messages))]
    parser = decoder.parser
    records, parsed, parse_each = as_fetched(records), [], type(parser).parse_each
    parser.parse_each = lambda batch, at: parsed.extend(at) or parse_each(parser, batch, at)
    quick = outcome(decoder.decode(records))
    plain = outcome(parse_each(parser, records, range(len(records))))
    assert [messages[one.record] for one in set(quick[2]) ^ set(plain[2])] == []
    assert quick == plain
    return len(parsed)


@pytest.mark.parametrize("case", CASES)
def test_usual_messages_need_no_parser(case):
    name, options, texts = CASES[case]
    write = Writer(0)
    for text in texts:
        decoder = Format(name, **options).decoder
        messages = [write(text.replace("<epoch>", str(START))) for _ in range(300)]
        parsed_among(decoder, messages[:250])
        decoder._templates._credit = -1e9
        assert parsed_among(decoder, messages[250:]) == 0, text


@pytest.mark.parametrize("seed", range(ROUNDS))
@pytest.mark.parametrize("case", CASES)
def test_any_message_gives_what_the_parser_gives(case, seed):
    name, options, texts = CASES[case]
    decoder, write = Format(name, **options).decoder, Writer(seed, odd=0.06)
    rng, keys = write.rng, [b"key", b"key", b"k", b"keys", b"key", None, b"\x80"]
    keys += [b"key", b"\\u00e9", "é".encode(), b"a\xff", b"a"]
    for damage in (0, 0.5):
        messages = [write(rng.choice(texts)).encode() for _ in range(600)]
        messages = [spoilt(one, rng) if rng.random() < damage else one for one in messages]
        assert 10 < parsed_among(decoder, [*messages, None, b""], keys) < 550


def spoilt(payload, rng):
    try:
        return damaged(payload, rng)
    except ValueError:  # it was no JSON to begin with
        return payload


SCHEMA = {
    "type": "record",
    "name": "R",
    "fields": [
        {"name": "note", "type": "string"},
        {"name": "id", "type": "string"},
        {"name": "at", "type": ["long", {"type": "int", "logicalType": "date"}]},
        {"name": "ms", "type": {"type": "long", "logicalType": "timestamp-millis"}},
        {"name": "d", "type": ["null", "double"]},
        {"name": "more", "type": {"type": "map", "values": ["float", "int", "boolean", "string"]}},
        {"name": "e", "type": {"type": "enum", "name": "E", "symbols": ["A", "B"]}},
        {"name": "list", "type": {"type": "array", "items": ["E", "long"]}},
    ],
}


@pytest.mark.parametrize("seed", range(ROUNDS))
@pytest.mark.parametrize("time", ["at", "ms"])
def test_avro(registry, time, seed):
    registry.register("s", SCHEMA)
    paths = {"stream": "id", "time": time, "values": ["d", "more.*", "list.1"]}
    decoder = Format("avro", paths=paths, registry={"url": registry.url}).decoder
    write, schema = Writer(seed), fastavro.parse_schema(SCHEMA)
    rng = write.rng

    def message():
        record = {"note": write.word(), "id": write.name(), "at": write.epoch(), "e": "B"}
        record["ms"] = datetime.fromtimestamp(rng.uniform(-1e9, 4e9), UTC)
        record["d"] = rng.choice([write.value(), None, float("inf")])
        record["more"] = {"f": ("float", write.value()), "i": ("int", rng.randrange(-99, 9999))}
        record["list"] = ["A", rng.getrandbits(62) - 2**61]
        fastavro.schemaless_writer(datum := io.BytesIO(), schema, record)
        return b"\0\0\0\0\1" + datum.getvalue()

    assert parsed_among(decoder, [message() for _ in range(200)]) == 0
    messages = [b"\0\0\0\0\1" + damaged(message()[5:], rng) for _ in range(1000)]
    assert parsed_among(decoder, messages) < 900
    assert parsed_among(decoder, [message()], headers={0: [("__value_schema_id", b"\0\0\0\0\1")]})
    assert not parsed_among(decoder, [message()], headers={0: [("traceparent", b"00")]})


@pytest.mark.parametrize(
    "limits", [{"max_message_bytes": 90}, {"max_readings_per_message": 3}, {"max_nesting": 4}]
)
def test_limits_hold(limits):
    texts = [*CASES["native"][2], '[{"value":1,"x":[[[<whole>]]]}]', '{"value":1,"x":[[[1]]]}']
    write = Writer(0)
    messages = [write(text) for text in texts * 20]
    assert 0 < parsed_among(Format("native", limits).decoder, messages) < len(messages)


def test_a_message_cannot_borrow_from_its_neighbour():
    for name, _, texts in (CASES["native"], CASES["influx"], CASES["prometheus"]):
        whole = Writer(0)(texts[0]).encode()
        parts = [part for cut in range(len(whole)) for part in (whole[:cut], whole[cut:])]
        assert parsed_among(Format(name).decoder, parts)


def test_a_series_must_be_as_long_as_its_times():
    messages = [{"timestamps": [time], "values": [1] * n} for time in (None, 5) for n in (1, 2)]
    assert parsed_among(Format("native").decoder, messages) == 3


def test_a_deep_or_wide_message_is_not_dwelt_on():
    decoder = Format("native", where={"a.b": 1}).decoder
    messages = ["[" * 300_000, '{"a":' * 100_000, "[" + "{}," * 100_000, '"\\' * 100_000]
    assert parsed_among(decoder, messages) == len(messages)


@pytest.mark.parametrize(("name", "text"), [("native", '{"value":1.5}'), ("number", "1.5")])
def test_a_new_key_needs_no_parser(name, text):
    decoder = Format(name).decoder
    parsed_among(decoder, [text])
    decoder._templates._credit = -1e9
    assert parsed_among(decoder, [text] * 50, [b"pump-%d" % (n % 40) for n in range(50)]) == 0


def test_a_name_that_no_reading_has_must_still_be_valid():
    texts = ['{"stream":"%s","stream":"b","value":1}', '{"stream":"%s","values":[]}']
    texts += ['{"labels":{"a":"%s"},"labels":null,"value":1}', '{"0":{"stream":"%s"},"value":1}']
    messages = [text % name for name in ("a", "\\x") for text in texts]
    assert parsed_among(Format("native").decoder, messages) == len(messages)


def test_long_names_count_towards_the_limit():
    message = json.dumps([{"value": 1}, {"value": 1, "stream": "a"}] * 20)
    decoder = Format("native", {"max_message_bytes": 1000}).decoder
    assert [parsed_among(decoder, [message], [b"k" * n]) for n in (9, 4000, 5000)] == [0, 1, 1]


def fleet(names):
    """Line protocol has a template for each stream."""
    return [f"pump,id={name} temp=1.5" for name in names]


@pytest.fixture
def _little_credit(monkeypatch):
    for name, size in [("_FIRST_CREDIT", 2**14), ("_LEAST_CREDIT", 0), ("_FIRST_TRIAL", 2**16)]:
        monkeypatch.setattr(cache, name, size)


@pytest.mark.usefixtures("_little_credit")
def test_a_large_fleet_is_learnt_in_a_few_rounds():
    decoder = Format("influx").decoder
    parsed = [parsed_among(decoder, fleet(range(2000))) for _ in range(6)]
    assert (parsed[0] > 1900, parsed[-1]) == (True, 0)


@pytest.mark.usefixtures("_little_credit")
def test_what_never_repeats_is_seldom_learnt_and_what_has_gone_is_forgotten():
    decoder = Format("influx").decoder
    parsed = sum(parsed_among(decoder, fleet(range(n, n + 500))) for n in range(0, 5000, 500))
    assert parsed > 4850
    decoder = Format("influx").decoder
    for first in range(0, 3000, 20):
        for count in (1, 30):
            decoder.decode(as_fetched(records_of(fleet(range(first, first + 20)) * count)))
        assert decoder._templates._store.weight < 2 * cache._FIRST_TRIAL
    assert parsed_among(decoder, fleet(range(first, first + 20))) == 0


def test_it_can_be_interpreted_for_a_debugger():
    program = """
from tests.formats.test_templates import *
test_usual_messages_need_no_parser("prometheus")
"""
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    subprocess.run([sys.executable, "-c", program], env=environment, check=True)
