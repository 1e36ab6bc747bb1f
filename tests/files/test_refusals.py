"""What cannot be read with certainty is refused, and the flag that the error names then works."""

import pytest

from streamcp.errors import UserError
from streamcp.files.sources import source
from tests.support.files import CLEAN, ROWS, WIDE, N, flow, iso, lines, moment, read, temp, values

TEMP, FLOW = [temp(i) for i in range(N)], [flow(i) for i in range(N)]


def table(header, row):
    rows = (row.format(t=iso(i), m=moment(i), a=temp(i), b=flow(i), i=i) for i in range(N))
    return lines([header, *rows])


@pytest.mark.parametrize(
    "content",
    [
        table("   temp  flow", "17734752{i:02}: {a} {b}"),
        table("temp,flow", "{t},{a},{b}"),
        table("time;temp;flow", "row {i};{t};{a};{b}"),
        table("site\ttime\ttemp\tflow", "{t}\t{a}\t{b}"),
        table("time inlet temp flow", "{t} {a} {b}"),
    ],
)
def test_names_that_do_not_line_up_with_the_columns(content):
    with pytest.raises(UserError, match=r"line 1 has \d names for \d columns.*--header-line 1"):
        read(content)
    assert list(values(content, header_line=0).values()) == [TEMP, FLOW]


@pytest.mark.parametrize("header", ["time,temp", "time,temp,flow,note", "Read at,temp"])
def test_a_time_under_its_name_shows_that_the_names_are_in_step(header):
    assert read(table(header, "{t},{a},{b}"))["temp"] == CLEAN["temp"]


def test_names_can_be_said_to_be_in_step():
    content = table("temp;flow", "{a};{b};{a}")
    with pytest.raises(UserError, match="--header-line 1"):
        read(content)
    assert values(content, header_line=1) == {"temp": TEMP, "flow": FLOW, "column 3": TEMP}


@pytest.mark.parametrize(
    ("header", "row"),
    [("time,temp", "{m:%j/%Y %Hh%M},{a}"), ("time,Time (s),temp", "{m:%j/%Y %Hh%M},{i}0,{a}")],
)
def test_times_that_are_seen_and_cannot_be_read(header, row):
    content = table(header, row)
    with pytest.raises(UserError, match=r"'073/2025 10h00' cannot be read.*--time-format"):
        read(content)
    assert read(content, time_format="%j/%Y %Hh%M")["temp"] == CLEAN["temp"]
    assert values(content, time_column="none")["temp"] == TEMP


def test_an_unreadable_time_does_no_harm_beside_a_plain_one():
    assert read(table("time,at,temp", "{m:%j/%Y %Hh%M},{t},{a}")) == {"temp": CLEAN["temp"]}


def test_rows_of_several_types():
    rows = [f"101,{iso(i)},{temp(i)},{flow(i)}" for i in range(N)]
    rows[10:10] = rows[30:30] = [f"124,{iso(10)},12.5"]
    with pytest.raises(UserError, match=r"several types.*'124' have 3 cells.*--header-line 0"):
        read(lines(rows))
    assert read(lines(rows), header_line=0)


def test_rows_that_are_only_cut_short_are_of_one_type():
    rows = [f"101,{iso(i)},{temp(i)}" + (f",{flow(i)}" if i % 9 else "") for i in range(N)]
    assert values(lines(rows))["column 3"] == TEMP


@pytest.mark.parametrize("chunk", [37, 2**16])
@pytest.mark.parametrize(
    "content",
    [
        WIDE + "Averages (of 40 values),72.25,1203.5\n",
        WIDE + "Moyenne sur 1 h,72.25,1203.5\n,74.25,1206.5\n",
        lines(["no,time,temp,flow", *(f"{i},{row}" for i, row in enumerate(ROWS)), "n=40,,7,9"]),
    ],
)
def test_a_footer_is_no_reading(content, chunk, monkeypatch, caplog):
    monkeypatch.setattr(source, "_CHUNK", chunk)
    assert read(content) == CLEAN
    assert "line 42 is not data" in caplog.text


def test_many_last_rows_without_a_time_are_no_footer():
    with pytest.raises(UserError, match="'day 2 of 3' cannot be read"):
        read(WIDE + "day 2 of 3,72.25,1203.5\n" * 20)
