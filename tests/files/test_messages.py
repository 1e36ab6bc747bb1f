import gzip
import json

import pytest

from streamcp.errors import UserError
from streamcp.files.sources import source
from streamcp.formats.options import FormatOptions
from tests.support.files import CLEAN, N, flow, iso, lines, moment, read, temp

ENTRIES = [
    {"stream": name, "timestamp": time, "value": value}
    for name, readings in CLEAN.items()
    for time, value in readings
]
NATIVE = lines(map(json.dumps, ENTRIES))
EPOCHS = [int(moment(i).timestamp()) for i in range(N)]
SENML = [{"bt": EPOCHS[0], "n": "temp", "v": temp(0)}] + [
    {"n": name, "t": 60 * i, "v": value(i)}
    for name, value, start in (("temp", temp, 1), ("flow", flow, 0))
    for i in range(start, N)
]

FORMS = {
    "native": NATIVE,
    "utf-16 and crlf": NATIVE.replace("\n", "\r\n").encode("utf-16"),
    "gzip": gzip.compress(NATIVE.encode()),
    "comments and blank lines": "// exported\n\n" + NATIVE + "  \n",
    "a fragment first": 'ue": 3.5}\n' + NATIVE,
    "newest first": lines(map(json.dumps, ENTRIES[::-1])),
    "one array": json.dumps(ENTRIES),
    "indented array": json.dumps(ENTRIES, indent=2),
    "indented objects": lines(json.dumps(entry, indent=2) for entry in ENTRIES),
    "an array on each line": lines(json.dumps(ENTRIES[i : i + 8]) for i in range(0, 2 * N, 8)),
    "other field names": NATIVE.replace("stream", "sensor").replace("timestamp", "ts"),
    "wide": lines(json.dumps({"time": iso(i), "temp": temp(i), "flow": flow(i)}) for i in range(N)),
    "senml": json.dumps(SENML),
    "indented senml": json.dumps(SENML, indent=2),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("chunk", [900, 2**16])
def test_gives_the_clean_readings(form, chunk, monkeypatch):
    monkeypatch.setattr(source, "_CHUNK", chunk)
    assert read(FORMS[form]) == CLEAN


def test_line_protocol_and_telegraf():
    expected = {f'pump/{name}{{site="a b"}}': readings for name, readings in CLEAN.items()}
    influx = lines(
        rf"pump,site=a\ b temp={temp(i)},flow={flow(i)} {t}000000000" for i, t in enumerate(EPOCHS)
    )
    fields = [{"temp": temp(i), "flow": flow(i)} for i in range(N)]
    telegraf = lines(
        json.dumps({"name": "pump", "tags": {"site": "a b"}, "fields": some, "timestamp": t})
        for some, t in zip(fields, EPOCHS, strict=True)
    )
    assert read("# DML\n" + influx) == read(telegraf) == expected
    assert list(read(influx, column=["flow"])) == ['pump/flow{site="a b"}']


def test_paths_come_from_the_configuration_or_from_flags():
    content = lines(json.dumps({"who": "temp", "at": t, "x": v}) for t, v in CLEAN["temp"])
    described = FormatOptions(format="json", paths={"stream": "who", "time": "at", "value": "x"})
    assert read(content, [FormatOptions(), described]) == {"temp": CLEAN["temp"]}
    assert read(NATIVE, [described]) == CLEAN
    assert read(content, stream_column=["who"], time_column="at") == {"temp/x": CLEAN["temp"]}


@pytest.mark.parametrize("form", ["native", "an array on each line"])
def test_a_bad_line_is_skipped_and_reported(form, caplog):
    first, rest = FORMS[form].split("\n", 1)
    assert read(f"{first}\n{first[:30]}\n{rest}") == CLEAN
    assert caplog.messages[0].startswith("line 2: not JSON")


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ('{"a": "b"}\n', {}, "no column of readings.*--column"),
        (NATIVE, {"format": "influx"}, "line 1: .*format influx"),
        (NATIVE, {"decimal": ","}, "--decimal does not apply"),
        (FORMS["indented array"][:-30], {}, "cut short"),
        (FORMS["indented array"].replace("70.25", "7 0", 1), {}, "line 5 is not JSON"),
    ],
)
def test_refusals_name_the_cause(content, options, cause):
    with pytest.raises(UserError, match=cause):
        read(content, **options)
