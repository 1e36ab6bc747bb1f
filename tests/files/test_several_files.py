"""Parquet, archives, folders, and files that are too large for what they hold."""

import gzip
import io
import sys
import zipfile

import pandas as pd
import pytest

from streamcp.errors import UserError
from tests.support.files import (
    CLEAN,
    ROWS,
    WIDE,
    N,
    flow,
    iso,
    lines,
    moment,
    read,
    summary_of,
    temp,
)
from tests.support.messages import otlp_request

HEADER = "time,temp,flow"
FRAME = pd.DataFrame(
    {"temp": map(temp, range(N)), "flow": map(flow, range(N))},
    pd.to_datetime(list(map(iso, range(N)))),
)


def single(value, rows=range(N)):
    return lines(["time,value", *(f"{iso(i)},{value(i)}" for i in rows)])


def zipped(files):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file.getvalue()


FOLDERS = {
    "a period in each": {
        "9.csv": lines([HEADER, *ROWS[:20]]),
        "10.csv": lines([HEADER, *ROWS[20:]]),
    },
    "periods that overlap": {"a": lines([HEADER, *ROWS[:25]]), "b": lines([HEADER, *ROWS[15:]])},
    "a sensor in each": {
        "temp.csv": single(temp),
        "flow.csv.gz": gzip.compress(single(flow).encode()),
    },
    "a folder for each sensor": {
        f"{value.__name__}/{start}.csv": single(value, range(start, start + 20))
        for value in (temp, flow)
        for start in (0, 20)
    },
    "sensors and dates in the names": {
        f"{value.__name__}_2025-03-{start + 1:02}.csv": single(value, range(start, start + 20))
        for value in (temp, flow)
        for start in (0, 20)
    },
    "other files beside": {
        "data.csv": WIDE,
        "README.txt": "1,2\n3,4\n",
        "notes.txt": "From the pump.\n",
        "__MACOSX/._data.csv": b"\0\5\x16\7",
        "empty.csv": "",
    },
    "parquet in parts": {
        "0.parquet": FRAME[:20].to_parquet(),
        "1.parquet": FRAME[20:].to_parquet(),
    },
}


@pytest.mark.parametrize("name", FOLDERS)
def test_a_folder_gives_the_clean_readings(name):
    assert read(FOLDERS[name]) == CLEAN


@pytest.mark.parametrize("name", FOLDERS)
def test_and_so_does_its_archive(name):
    assert read(zipped({f"export/{path}": data for path, data in FOLDERS[name].items()})) == CLEAN


def test_one_file_that_cannot_be_read_stops_all_and_is_named():
    ambiguous = lines(["time,x", *(f"01/02/2025 10:{i:02},1.5" for i in range(30))])
    with pytest.raises(UserError, match=r"^'b.csv': .*--date-order"):
        read({"a.csv": WIDE, "b.csv": ambiguous})
    with pytest.raises(UserError, match="no data files"):
        read({"README.md": "Empty."})
    with pytest.raises(UserError, match="damaged"):
        read(zipped({"a.csv": WIDE})[:-30])


def test_a_large_file_that_is_skipped_counts_as_unread():
    (unread,) = summary_of({"a.csv": WIDE, "b.bin": b"\1\2\xff\xfe\n" * 9000}).unread
    assert unread.startswith("'b.bin' was not read")


def test_parquet_of_any_layout():
    assert read(FRAME.tz_convert("Asia/Tokyo").astype("float32").to_parquet()) == CLEAN
    long = FRAME.tz_localize(None).rename_axis("at").melt(ignore_index=False, var_name="sensor")
    long["sensor"], long["tags"] = long["sensor"].astype("category"), [[1, 2]] * len(long)
    assert read(long.reset_index().to_parquet()) == CLEAN
    with pytest.raises(UserError, match="Parquet file is damaged"):
        read(FRAME.to_parquet()[:-9])


def test_the_missing_extra_is_named(monkeypatch):
    content = FRAME.to_parquet()
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    monkeypatch.delitem(sys.modules, "streamcp.files.tables.parquet", raising=False)
    with pytest.raises(UserError, match=r"'\.\[parquet\]"):
        read(content)


@pytest.mark.parametrize("as_json", [False, True])
def test_what_the_collectors_file_exporter_writes(as_json):
    from google.protobuf.json_format import MessageToJson

    content = b""
    for i in range(N):
        point = {"time_unix_nano": int(moment(i).timestamp()) * 10**9, "as_int": 120 * i}
        counter = {"aggregation_temporality": 2, "is_monotonic": True, "data_points": [point]}
        request = otlp_request([{"name": "n", "sum": counter}], {"host": "a"})
        line = MessageToJson(request, indent=None).encode() + b"\n"
        content += line if as_json else request.ByteSize().to_bytes(4) + request.SerializeToString()
    assert read(content) == {'n{host="a"}': [(iso(i), 2 if i else None) for i in range(N)]}


@pytest.mark.parametrize("start", [b"", b"[", b'{"a": "'])
def test_an_endless_line_is_refused_at_its_start(start):
    # Cut short, so that reading on to the end would be another error.
    content = gzip.compress(start + b"1," * 5_000_000, 1)[:-1000]
    with pytest.raises(UserError, match="a line is longer than 2 MB"):
        read(content)
