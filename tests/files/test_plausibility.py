"""Guesses that are judged by their result."""

import json
import random
import subprocess
import sys
from datetime import timedelta

import pyarrow as pa
import pytest
from pyarrow import parquet

from tests.support.files import iso, lines, moment, read, summary_of, values

N = 400
_chance = random.Random(0)
X = [round(20 + _chance.gauss(0, 0.3) + 5 * (i >= 200), 2) for i in range(N)]
HOURLY = [moment(60 * i) for i in range(N)]
UNEVEN = [moment(60 * i + _chance.randrange(40)) for i in range(N)]


def table(header, row, times=HOURLY):
    fields = [{"t": t, "e": int(t.timestamp()), "i": i, "x": X[i]} for i, t in enumerate(times)]
    return lines([header, *(row(**f) if callable(row) else row.format(**f) for f in fields)])


COUNTERS = {
    "a date without a year": table("Month,Day,Hour,x", "{t.month},{t.day},{t.hour},{x}"),
    "in another language": table("mes,dia,h,x", "{t.month},{t.day},{t.hour},{x}"),
    "day first": table("jj,m,hre,x", "{t.day},{t.month},{t.hour},{x}"),
    "hhmm": table("d,u,x", "{t:%j},{t:%H%M},{x}", [moment(30 * i) for i in range(N)]),
    "quarters of an hour": table(
        "date,q,x",
        lambda t, i, x, **_: f"{t:%F},{(i + 40) % 96},{x}",
        [moment(15 * i) for i in range(N)],
    ),
    "rows, last": table("x,k", "{x},{i}"),
    "an uneven epoch alone": table("x,k", "{x},{e}", UNEVEN),
    "an epoch": table("at,k,x", "{t:%F %T},{e}000,{x}", UNEVEN),
    "minutes so far": table(
        "at,k,x", lambda t, e, x, **_: f"{t:%F %T},{e // 60 % 99999},{x}", UNEVEN
    ),
    "a decimal day": table("at,k,x", lambda t, e, x, **_: f"{t:%F %T},{e / 86400:.4f},{x}", UNEVEN),
    "a weekday": table("at,k,x", "{t:%F %T},{t:%u},{x}"),
    "a sequence that wraps": table(
        "at,k,x", lambda t, i, x, **_: f"{t:%F %T},{i % 64},{x}", UNEVEN
    ),
}


@pytest.mark.parametrize("name", COUNTERS)
def test_what_counts_time_or_rows_is_no_sensor(name):
    assert values(COUNTERS[name]) == {"x": X}


def test_a_counter_can_be_asked_for_and_leaves_names_as_they_were():
    assert values(COUNTERS["rows, last"], column=["k"]) == {"k": list(range(N))}
    long = table("at,sensor,k,x", "{t:%F %T},p1,{i},{x}")
    assert list(read(long)) == ["p1/x"]


@pytest.mark.parametrize(
    "sensor",
    [
        lambda i: 100 - int(i / 9 + _chance.random()),
        lambda i: round(1000 + 2.5 * i + _chance.gauss(0, 0.05), 2),
        lambda i: 1_500_000_000 + 1000 * i * i,
        lambda i: round(84.6 + 0.00037 * i, 5),
        lambda i: i // 24 % 2,
        lambda i: 5 + (i > 200),
    ],
    ids=["a battery", "a meter", "bytes", "interpolated", "a relay", "a set point"],
)
def test_a_sensor_that_moves_steadily_is_still_one(sensor):
    content = table("at,y,x", lambda t, i, x, **_: f"{t:%F %T},{sensor(i)},{x}")
    assert list(read(content)) == ["y", "x"]


@pytest.mark.parametrize(("clock", "minutes"), [("%H%M", 1), ("%H%M", 15), ("%H", 60)])
def test_a_time_of_day_under_any_heading_names_no_streams(clock, minutes):
    times = [moment(minutes * i) for i in range(N)]
    content = table("Year,DOY,LT,x", f"{{t:%Y,%j,{clock}}},{{x}}", times)
    assert read(content) == {"x": [(iso(minutes * i), X[i]) for i in range(N)]}


def test_a_remark_does_not_cut_a_series_into_parts():
    def row(t, x, **_):
        load = _chance.randrange(3)
        return f"{t:%F %T},{x},{('rest', 'easy', 'hard')[load]},{3 * load + _chance.random():.1f}"

    for total in ("", f"Total,{sum(X):.2f},,1400.5\n"):
        assert values(table("at,x,session,effort", row) + total)["x"] == X


def test_a_space_after_each_comma_is_no_delimiter():
    content = table("at, equipment, x", "{t:%FT%T}, GEN-01-10, {x}\n{t:%FT%T}, GEN-02-10, 1.5")
    assert values(content)["GEN-01-10"] == X


def test_sensors_that_report_in_any_order_are_still_told_apart():
    def row(t, x, **_):
        place = _chance.randrange(2)
        return f"{t:%F %T},{('north', 'south')[place]},{x + 40 * place}"

    assert set(read(table("at,where,x", row))) == {"north", "south"}


def test_names_that_leave_streams_too_short_are_questioned():
    content = table("at,tag,x", lambda t, i, x, **_: f"{t:%F %T},lot-{i // 4},{x}")
    doubt = summary_of(content).unread[-1]
    assert "'tag' leaves them too short" in doubt
    assert "--stream-column" in doubt
    assert not summary_of(content, stream_column=["tag"]).unread


def test_parts_of_one_series_are_joined_or_questioned():
    days = [moment(1440 * i) for i in range(N)]
    assert values(table("date,jour,x", "{t:%F},{t:%a},{x}", days)) == {"x": X}
    sessions = table("at,id,x", lambda t, i, x, **_: f"{t:%F %T},{i // 50},{x}")
    assert "follow each other like parts of one" in summary_of(sessions).unread[0]


def test_only_times_and_row_numbers_reverse_a_file(caplog):
    assert values("90001,2026,1000\n" + table("", "1,{i},{x}").lstrip())["column 3"][1:] == X
    assert values(table("left,x", lambda i, x, **_: f"{N - i},{x}")) == {"x": X}
    assert values(table("n,x", lambda i, x, **_: f"{900 - i // 7},{x}")) == {"x": X}
    assert "'left' counts down; if it is a time, give --time-column" in caplog.text


@pytest.mark.parametrize("spelling", ["%y.%m.%d", "%d.%m.%y", "%m.%d.%y", "%y/%m/%d", "%m.%d.%Y"])
def test_midnight_leads_to_the_next_day(spelling):
    content = table("at,x", f"{{t:{spelling} %H:%M}},{{x}}")
    assert read(content) == {"x": [(iso(60 * i), X[i]) for i in range(N)]}


def test_dots_put_the_day_first_unless_told_otherwise():
    yearly = lines(["at,x", *(f"11.12.{year},1.5" for year in range(13, 25))])
    assert read(yearly)["x"][0][0] == "2013-12-11T00:00:00Z"
    assert read(yearly, date_order="ymd")["x"][0][0] == "2011-12-13T00:00:00Z"


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Time (LST),x,Time (GMT),y", "{l:%F %T},{x},{t:%F %T},{x}"),
        ("Time (GMT),y,Time (LST),x", "{t:%F %T},{x},{l:%F %T},{x}"),
        ("Date,Time,x,UTC Date,UTC Time,y", "{l:%F,%T},{x},{t:%F,%T},{x}"),
    ],
)
def test_two_clocks_in_a_row_agree(header, row):
    content = table(header, lambda t, x, **_: row.format(t=t, l=t - timedelta(hours=5), x=x))
    assert read(content) == {name: [(iso(60 * i), X[i]) for i in range(N)] for name in "xy"}


@pytest.mark.parametrize(
    ("metadata", "name"),
    [
        (lambda of: {"Dimensions": [{"Name": "of", "Value": of}]}, 'x{{of="{}"}}'),
        (lambda of: {"meta": [{"name": {"value": "of"}, "value": of}]}, 'x{{of="{}"}}'),
        (lambda of: {"about": {"server": of, "note": f"made for {of}"}}, "{}/x"),
    ],
)
def test_names_beside_a_series_in_json_are_kept(metadata, name):
    series = [
        metadata(of) | {"data": [{"time": iso(i), "x": X[i] + len(of)} for i in range(30)]}
        for of in ("web", "store")
    ]
    assert list(read(json.dumps({"result": series}))) == [name.format("web"), name.format("store")]


def test_a_repeated_text_in_parquet_takes_its_room_once(tmp_path):
    note = pa.DictionaryArray.from_arrays([0] * 3000, ["word " * 200_000])
    columns = {"x": [X[i % N] for i in range(3000)], "note": note}
    columns["notes"] = pa.ListArray.from_arrays(range(3001), note)
    parquet.write_table(pa.table(columns), tmp_path / "a.parquet", store_schema=False)
    program = f"""
import pathlib, pyarrow
from tests.support.files import values
assert len(values(pathlib.Path({str(tmp_path)!r}, "a.parquet").read_bytes())["x"]) == 3000
assert pyarrow.default_memory_pool().max_memory() < 50e6
"""
    subprocess.run([sys.executable, "-c", program], check=True)


MORE_COUNTERS = {
    "an uptime that jitters": table(
        "at,k,x", lambda t, e, i, x, **_: f"{t:%F %T},{e % 10**8 * 1000 + i * 37 % 900},{x}", UNEVEN
    ),
    "hours run, rounded": table(
        "at,k,x", lambda t, e, x, **_: f"{t:%F %T},{e / 3600:.1f},{x}", UNEVEN
    ),
    "every tenth scan": table("at,k,x", "{t:%F %T},{i}0,{x}", UNEVEN),
    "an uneven day number": table("k,x", lambda e, x, **_: f"{e / 86400:.5f},{x}", UNEVEN),
    "a year and a week": table("at,j,w,x", "{t:%F %T},{t:%Y},{t:%V},{x}"),
    "a month and a quarter": table(
        "at,m,q,x",
        lambda t, x, **_: f"{t:%F %T},{t.month},{(t.month + 2) // 3},{x}",
        [moment(120 * i) for i in range(N)],
    ),
    "days beside a clock": table("vuosi,kk,pv,klo,x", "{t:%Y,%m,%d,%H:%M},{x}"),
    "days beside an hour called a time": table("mes,dia,hora,x", "{t:%m,%d,%H},{x}"),
    "weeks and their seconds": table(
        "w,tow,x", lambda e, x, **_: f"{e // 604800},{e % 604800},{x}"
    ),
    "down to the second": table("h,m,z,x", "{t:%H,%M,%S},{x}", [moment(i / 6) for i in range(N)]),
    "in JSON Lines": table(
        "", lambda t, x, **_: json.dumps({"time": f"{t:%FT%TZ}", "h": t.hour, "x": x})
    ),
}


@pytest.mark.parametrize("name", MORE_COUNTERS)
def test_a_count_of_time_is_neither_a_sensor_nor_a_name(name):
    assert values(MORE_COUNTERS[name]) == {"x": X}


def test_a_ramp_between_two_levels_is_no_counter():
    content = table("at,y,x", lambda t, i, x, **_: f"{t:%F %T},{min(max(i, 200), 220)},{x}")
    assert list(read(content)) == ["y", "x"]


def test_hours_without_a_year_reverse_a_file_only_if_their_days_fall_too():
    assert values(table("mes,dia,h,x", "{t:%m,%d,%H},{x}", HOURLY[::-1])) == {"x": X[::-1]}
    timer = table("cycle,left,x", lambda i, x, **_: f"{i // 60},{59 - i % 60},{x}")
    assert [value for each in values(timer, column=["x"]).values() for value in each] == X


@pytest.mark.parametrize("heading", ["T", "heat", "time_left"])
def test_a_number_that_falls_is_no_time(heading):
    assert values(table(f"{heading},x", lambda i, x, **_: f"{900 - i**1.1:.1f},{x}"))["x"] == X


def test_elapsed_time_that_falls_is_one():
    assert values(table("elapsed,x", lambda i, x, **_: f"{N - i},{x}")) == {"x": X[::-1]}


def test_words_in_no_order_that_go_with_no_level_name_no_streams():
    winds = random.Random(1).choices(["N", "E", "S", "W"], k=N)
    content = table("at,wind,x", lambda t, i, x, **_: f"{t:%F %T},{winds[i]},{x}", UNEVEN)
    assert values(content) == {"x": X}


def test_two_parts_of_a_long_file_are_questioned_but_not_sensors_of_different_days():
    def parts(pause):
        rows = (f"{iso(i + pause * (i // 4000))},part {i // 4000},{X[i % N]}" for i in range(8000))
        return summary_of(lines(["at,tag,x", *rows])).unread

    assert "'tag' follow each other like parts of one" in parts(0)[0]
    assert not parts(1440)


def test_names_in_messages_are_questioned_too():
    content = lines(json.dumps({"time": iso(i), "name": f"j{i // 5}", "x": X[i]}) for i in range(N))
    assert "'name' leaves them too short" in summary_of(content).unread[0]
    assert not summary_of(content, stream_column=["name"]).unread


@pytest.mark.parametrize("spelling", ["%y-%b-%d", "%d-%b-%y"])
def test_midnight_leads_to_the_next_day_around_the_name_of_a_month(spelling):
    content = table("at,x", f"{{t:{spelling} %H:%M}},{{x}}")
    assert read(content) == {"x": [(iso(60 * i), X[i]) for i in range(N)]}


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Date,Local,Time,x", "{t:%F},{l:%T},{t:%T},{x}"),
        ("Time,Date,Local,x", "{t:%T},{t:%F},{l:%T},{x}"),
        ("Time,Date,Time UTC,Date UTC,x", "{l:%T,%F},{t:%T,%F},{x}"),
        ("Date,Date UTC,Time,Time UTC,x", "{l:%F},{t:%F},{l:%T},{t:%T},{x}"),
    ],
)
def test_a_date_takes_the_clock_that_shares_its_midnights(header, row):
    content = table(header, lambda t, x, **_: row.format(t=t, l=t - timedelta(hours=5), x=x))
    assert read(content) == {"x": [(iso(60 * i), X[i]) for i in range(N)]}


@pytest.mark.parametrize(
    ("metadata", "name"),
    [
        (lambda of: {"meta": {"name": of}}, "{}/x"),
        (lambda of: {"about": {"title": of, "unit": of[0]}}, "{}/x"),
        (lambda of: {"tags": {"of": [of]}}, 'x{{of="{}"}}'),
        (lambda of: {"dims": [{"name": "of", "value": of, "type": "text"}]}, 'x{{of="{}"}}'),
    ],
)
def test_names_in_lists_and_under_metadata_are_kept(metadata, name):
    test_names_beside_a_series_in_json_are_kept(metadata, name)


def test_series_of_different_names_are_not_joined_end_to_end():
    series = [
        {"meta": {"name": name}, "data": [[iso(i), X[i]] for i in range(start, start + 30)]}
        for name, start in (("web", 0), ("store", 30))
    ]
    assert values(json.dumps(series)) == {"web": X[:30], "store": X[30:60]}


def test_a_legend_need_not_name_the_time():
    rows = [[iso(i), X[i], 1.5] for i in range(30)]
    assert list(read(json.dumps({"meta": {"legend": ["a", "b"]}, "data": rows}))) == ["a", "b"]


def test_runs_of_a_minute_are_no_clock():
    content = table("trial,time,x", lambda i, x, **_: f"{i // 60},{i % 60},{x}")
    assert values(content)["0"] == X[:60]


def test_a_message_with_a_long_series_is_no_short_stream():
    samples = [{"time": iso(i), "value": X[i]} for i in range(30)]
    content = lines(json.dumps({"device": f"d{n}", "samples": samples}) for n in range(120))
    summary = summary_of(content)
    assert len(summary.streams) == 120
    assert not summary.unread


@pytest.mark.parametrize(
    ("header", "spelling", "seconds"),
    [("v,k,p,klo,x", "%Y,%m,%d,%H:%M:%S", 10), ("mes,dia,hora,minuto,x", "%m,%d,%H,%M", 300)],
)
def test_days_name_no_streams_in_a_long_file(header, spelling, seconds):
    rows = (f"{moment(seconds * i / 60):{spelling}},{X[i % N]}" for i in range(25 * N))
    assert values(lines([header, *rows])) == {"x": 25 * X}


@pytest.mark.parametrize("below", ["", "Total,810000,3400,1600,9000.5\n"])
def test_counters_are_known_beside_dates_with_the_month_first(below):
    days = [moment(1440 * i) for i in range(N)]
    content = table("at,j,m,w,x", "{t:%m/%d/%Y},{t.year},{t.month},{t:%w},{x}", days)
    assert values(content + below) == {"x": X}
