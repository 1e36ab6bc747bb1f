"""Tables as real tools lay them out. Each must give one sensor's readings, alone and in time."""

import random
from datetime import timedelta, timezone
from zoneinfo import ZoneInfo

import pytest

from streamcp.errors import UserError
from tests.support.files import iso, lines, moment, read, summary_of

N = 60
_chance = random.Random(0)
A = [round(20 + _chance.gauss(0, 0.3) + 5 * (i >= 30), 2) for i in range(N)]
B = [round(55 + _chance.gauss(0, 0.3), 2) for _ in range(N)]
NEW_YORK, BERLIN = ZoneInfo("America/New_York"), ZoneInfo("Europe/Berlin")


def export(header, *rows, order=1, zone=None):
    """Each row is formatted for every minute, with {t}, {e}poch, {i}, {a} and {b}."""
    times = [moment(i).astimezone(zone) if zone else moment(i) for i in range(N)]
    body = [
        row.format(t=t, e=int(t.timestamp()), i=i, a=A[i], b=B[i])
        for i, t in enumerate(times)
        for row in rows
    ]
    return lines([header, *body[::order]])


def ordered_by_sensor(header, *rows):
    return header + "\n" + "".join(export("", row).lstrip("\n") for row in rows)


T = "{t:%Y-%m-%d %H:%M:%S}"
M = "{t:%Y-%m-%d %H:%M}"

# fmt: off
EXPORTS = {
    # Several sensors in one column.
    "ids like dates": ("GEN-01-10", export("time,equipment,value", T + ",GEN-01-10,{a}", T + ",GEN-02-10,{b}")),
    "ids that are dates": ("MAR-01-10", export("time,line,value", T + ",MAR-01-10,{a}", T + ",MAR-02-10,{b}")),
    "numbered, in bursts": ("0/power", export("timestamp, index, util, power", T + ".000, 0, 90 %, {a} W", T + ".003, 1, 91 %, {b} W")),
    "numbered, polled in turn": ("1", export("time,slave,temp", M + ":00,1,{a}", M + ":30,2,{b}")),
    "named like a remark": ("login/elapsed", export("timeStamp,thread,elapsed,label,bytes", "{e}000,T 1-{i},{a},login,9", "{e}400,T 1-{i},{b},search,9")),
    "told apart by unit": ("degC", export("time,value,unit", M + ":00,{a},degC", M + ":07,{b},%")),
    "one after the other": ("north", ordered_by_sensor("time,where,value", M + ":00,north,{a}", M + ":07,south,{b}")),
    "numbered, one after the other": ("4", ordered_by_sensor("time,node,temp", M + ":00,4,{a}", M + ":07,9,{b}")),
    "a column for each type": ("11/floatvalue", export("tagid,intvalue,floatvalue,stringvalue,t_stamp", "11,,{a},,{e}000", "12,3,,,{e}012")),
    "sensors of words": ("sensor.t", export("entity_id,state,last_changed", "sensor.t,{a}," + T, "light.hall,on," + T)),
    "numbered, in any order": ("3", lines(["time,tap,temp", *(f"{iso(i)[:17]}{n and 10 + _chance.randrange(49):02}Z,{n or 3},{B[i] if n else A[i]}" for i in range(N) for n in _chance.sample([0, 8, 9], 3))])),
    "idle time is no id": ("us", export("r b free us id UTC", "1 0 8123 {a} 77 " + T)),
    "named in the first row alone": ("b", lines(["sensor,time,value", *(f"{name * (not i)},{iso(i)},{v[i]}" for name, v in (("a", B), ("b", A)) for i in range(N))])),
    # Headers of several rows.
    "pandas levels": ("temp/mean", export(",temp,temp,hum\n,mean,max,mean\nts,,,", T + ",{a},{b},{b}")),
    "pandas levels of one sensor": ("temp/mean", export(",temp,temp\n,mean,max", T + ",{a},{b}")),
    "levels with names": ("Close/AAPL", export("Price,Close,High\nTicker,AAPL,AAPL\nDate,,", T + ",{a},{b}")),
    "merged cells": ("Pump 1/temp", export(",Pump 1,,Pump 2,\nTime,temp,flow,temp,flow\n,°C,l/s,°C,l/s", T + ",{a},{b},{b},{b}")),
    "alike but for units": ("Inlet/°C", export("Time,Inlet,Inlet\n,°C,%RH", T + ",{a},{b}")),
    "captioned rows": ("CPU", export("Id,m1,m2\nStatusCode,Complete,Complete\nMessages,,\nLabel,CPU,Net", T + ",{a},{b}")),
    "single quotes": ("HR", export("'Time and date','HR','SpO2'\n'hh:mm:ss.mmm dd/mm/yyyy','bpm','%'", "'[{t:%H:%M:%S.000 %d/%m/%Y}]',{a},{b}")),
    "a row of widths": ("flow", export("# gauge\nagency\tdatetime\ttz_cd\tflow\tflow_cd\n5s\t20d\t6s\t14n\t10s", "USGS\t" + M + "\t{t:%Z}\t{a}\tP", zone=NEW_YORK)),
    # Zones.
    "offset in the heading": ("Temp", export('"Title: pond"\n"#","Date Time, GMT-04:00",Temp', "{i},{t:%m/%d/%y %I:%M:%S %p},{a}", zone=NEW_YORK)),
    "region in the heading": ("x", export("Time (Europe/Berlin),x", T + ",{a}", zone=BERLIN)),
    "abbreviation in the heading": ("x", export("Timestamp_CET,x", T + ",{a}", zone=BERLIN)),
    "half an hour": ("x", export("Time [UTC+5:30],x", T + ",{a}", zone=timezone(timedelta(hours=5.5)))),
    "windows bias": ("cpu", export('"(PDH-CSV 4.0) (Eastern Daylight Time)(240)","cpu"', '"{t:%m/%d/%Y %H:%M:%S}.000","{a}"', zone=NEW_YORK)),
    "zone above the table": ("x", export("Site: A\nTime zone: America/New_York\ntime,x", T + ",{a}", zone=NEW_YORK)),
    "zone in a table above": ("x", export("latitude,utc_offset_seconds,timezone\n52.5,3600,Europe/Berlin\n\ntime,x", T + ",{a}", zone=BERLIN)),
    "zone in a column": ("x", export("time,timezone,x", T + ",Europe/Berlin,{a}", zone=BERLIN)),
    "offset in a column": ("x", export("time,utc_offset,x", T + ",-240,{a}", zone=NEW_YORK)),
    "region in the cell": ("x", export("time,x", T + " Europe/Berlin,{a}", zone=BERLIN)),
    "zone among the units": ("x", export("Time,x\n(UTC-04:00),degC", T + ",{a}", zone=NEW_YORK)),
    "zone in words": ("x", export("Time (Eastern Time),x", T + ",{a}", zone=NEW_YORK)),
    "offset under any name": ("x", export("time,offset,x", T + ",-04:00,{a}", zone=NEW_YORK)),
    "a zone that is a place": ("x", export("time,zone,x", T + ",North,{a}")),
    # Times in parts, under other names, or more than one.
    "short names, newest first": ("ATMP", export("#YY  MM DD hh mm WSPD ATMP VIS\n#yr  mo dy hr mn m/s degC nmi", "{t:%Y %m %d %H %M} {b} {a} MM", order=-1)),
    "a date in the first row alone": ("x", export("Date,Time,x", ",{t:%H:%M},{a}").replace("\n,", "\n2025-03-14,", 1)),
    "day of the year": ("x", export("Year,DOY,HHMM,x", "{t:%Y,%j,%H%M},{a}", order=-1)),
    "date, hour and minute": ("x", export("Date,Hour,Minute,x", "{t:%Y-%m-%d,%H,%M},{a}")),
    "compact date and clock": ("x", export("YYYYMMDD,time,x", "{t:%Y%m%d,%H%M},{a}")),
    "calendar and clock": ("x", export("year,month,day,time,x", "{t:%Y,%m,%d,%H:%M},{a}")),
    "seconds and nanoseconds": ("x", export("stamp_sec,nanosec,x", "{e},0,{a}")),
    "compact, under another name": ("TT", export("STATIONS;MESS_DATUM;TT;eor", "44;{t:%Y%m%d%H%M};{a};eor", order=-1)),
    "an epoch under any name": ("x", export("x,y,taken", "{a},{b},{e}", order=-1)),
    "periods": ("x", export("MTU,x", "{t:%d.%m.%Y %H:%M} - {t:%d.%m.%Y} 23:59,{a}")),
    "dashes in the clock": ("x", export("time,x", "{t:%Y-%m-%d_%H-%M-%S},{a}")),
    "received and measured": ("x", export("received_at,measured,x", "2025-03-15 00:{t:%M}:07," + T + ",{a}")),
    "local and universal": ("x", export("local,epoch,x", T + ",{e},{a}", zone=BERLIN)),
    "a date for each sensor": ("a", export("installed,seen,sensor,value", "2020-01-05 10:00," + T + ",a,{a}", "2021-02-05 10:00," + T + ",b,{b}")),
    "a time for each sensor": ("FI2", export("TI1 Time,TI1,FI2 Time,FI2", "{t:%d-%b-%y} 08:00:{t:%M},{b},{t:%d-%b-%y %H:%M:%S},{a}")),
    "pairs below tags": ("FI2", export("TI1,,FI2,\nTimestamp,Value,Timestamp,Value", "{t:%Y-%m-%d} 08:00:{t:%M},{b}," + T + ",{a}")),
    "pairs that end apart": ("b", export("time_a,a,time_b,b", M + ":09,{b}," + T + ",{a}") + f"{iso(N)},55.5,,\n" * 30),
    "an uptime is no second clock": ("x", export("timestamp,y,uptime,x", "{e},{b},{i}7,{a}")),
    "a long table with two times": ("a", export("time,sensor,value,seen,volts", M + ":00,a,{a}," + M + ":01,3.1", M + ":30,b,{b}," + M + ":31,3.2")),
    "dates and clocks in pairs": ("T2", export("Date,Time,T1,Date,Time,T2", "{t:%Y-%m-%d},01:00:{t:%M},{b},{t:%Y-%m-%d,%H:%M},{a}")),
    "AM and PM apart": ("x", export("Date,Time (JST),Half,x", "{t:%m/%d/%Y,%I:%M,%p},{a}", zone=ZoneInfo("Asia/Tokyo"))),
    "a clock without zeros": ("x", export("Date,Time,x", "{t:%d.%m.%Y},{t.hour}:{t.minute}:0.000,{a}")),
    # Several tables.
    "other columns below": ("x", export("time,y,z", T + ",{b},{b}") + "\n" + export("time,x", T + ",{a}")),
    "a title for each": ("Boiler/temp", export("Pump\ntime,temp", T + ",{b}") + export("\nBoiler\ntime,temp", T + ",{a}")),
    "annotated": ("usage/a", export("#group,false,true\n,result,table,_time,_value,_field", ",,0," + T + ",{b},hum") + export("\n#group,false,true,true\n,result,table,_time,_value,_field,host", ",,1," + T + ",{a},usage,a")),
    "statistics below": ("x", export("time,x", T + ",{a}") + "\nStatistic,Result\nMin,19.5\nMax,26.5\n"),
    "channels listed above": ("x", "No,Range,Gain\n" + "".join(f"{100 + n},10,1.5\n" for n in range(9)) + export("\ntime,x", T + ",{a}")),
}

REFUSALS = {
    "sensors without names": ("--stream-column", export("time,value", T + ",{a}", T + ",{b}")),
    "unnamed, one after the other": ("--stream-column", ordered_by_sensor("time,value", M + ":00,{a}", M + ":07,{b}")),
    "a zone of several meanings": ("'CST'.*--timezone", export("time,tz,x", T + ",CST,{a}")),
    "times in opposite orders": ("--time-column", lines(["logged,taken,x", *(f"{iso(-i)},{iso(i)},{A[i]}" for i in range(N))])),
    "times of no known order": ("--time-format", export("time,x", "shift {b} h,{a}")),
    "hours across": ("transpose", "day," + ",".join(f"{h:02}:00" for h in range(24)) + "\n" + export("", T + ",{a}" * 24)),
}
# fmt: on


@pytest.mark.parametrize("name", EXPORTS)
def test_the_sensor_comes_out_alone_and_at_its_times(name):
    stream, content = EXPORTS[name]
    found = read(content)
    assert stream in found
    assert found[stream] == [(iso(i), A[i]) for i in range(N)]


@pytest.mark.parametrize("name", REFUSALS)
def test_where_a_guess_would_change_the_answer_the_flag_is_named(name):
    cause, content = REFUSALS[name]
    with pytest.raises(UserError, match=cause):
        read(content)


def test_the_flags_settle_them():
    assert list(read(REFUSALS["sensors without names"][1], stream_column=["none"])) == ["value"]
    in_berlin = read(REFUSALS["a zone of several meanings"][1], timezone=BERLIN)
    assert in_berlin["x"][0][0] == iso(-60)


def test_a_coarse_reading_or_a_quick_sensor_is_not_taken_for_several():
    relay = [_chance.randrange(2) for _ in range(N)]
    rows = (f"{iso(i // 4)},{on},{A[i] + 9 * on}" for i, on in enumerate(relay))
    assert list(read(lines(["time,relay,power", *rows]))) == ["relay", "power"]


def test_the_summary_says_how_it_was_read():
    assert summary_of(EXPORTS["a column for each type"][1]).lines() == [
        "Read 120 rows as 2 streams: '11/floatvalue', '12/intvalue'.",
        "Times: 't_stamp' (numbers). Streams are named by 'tagid'. Not watched: '11/intvalue', "
        "'11/stringvalue', '12/floatvalue', '12/stringvalue'.",
    ]
    assert "(in UTC-04:00)" in summary_of(EXPORTS["offset in the heading"][1]).lines()[1]
    assert "for want of --timezone" in summary_of(EXPORTS["statistics below"][1]).lines()[1]


def test_names_that_are_nearly_alike_are_pointed_out(caplog):
    content = export("time,sensor,value", T + ",flow,{a}").replace("flow", "FLOW.", 1)
    assert list(read(content)) == ["FLOW.", "flow"]
    assert "'FLOW.', 'flow' are nearly one name" in caplog.text


def test_seasons_are_not_sensors():
    quarters = (
        f"{1950 + i // 4}-{i % 4 * 3 + 1:02}-01,{i % 4 + 1},{A[i] * (i % 4)}" for i in range(N)
    )
    assert list(read(lines(["date,quarter,sales", *quarters]))) == ["sales"]
    hours = (f"{moment(60 * i):%Y-%m-%d},{abs(i % 24 - 12) + B[i % N] / 9:.2f}" for i in range(500))
    assert list(read(lines(["date,x", *hours]))) == ["x"]


def test_a_stream_without_any_number_does_not_stop_the_others():
    content = export("time,tag,value", T + ",x,{a}", T + ",firmware,1.2.3")
    assert list(read(content)) == ["x"]
    assert "'firmware'" in summary_of(content).unread[0]
