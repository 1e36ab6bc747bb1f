from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from streamcp.errors import UserError
from tests.support.files import iso, lines, moment, read, times, values

BERLIN = ZoneInfo("Europe/Berlin")
MINUTES = range(0, 900, 45)


def table(cells, header="time"):
    return lines([f"{header};x", *(f"{cell};{i % 7}.5" for i, cell in enumerate(cells))])


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M:%S",
        " %Y-%m-%d %H:%M:%S,000 ",
        "%Y-%m-%d %H:%M:%S.000000000 +0000 UTC",
        "%Y/%m/%d %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M:%S %p",
        "%m/%d/%y %H:%M",
        "%d.%m.%y %H:%M",
        "%d/%m/%Y %H.%M.%S",
        "%d-%b-%y %H:%M:%S",
        "%B %d, %Y %I:%M %p",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%a %b %d %H:%M:%S %Y",
        "%d/%b/%Y:%H:%M:%S +0000",
        "%d. März %Y %H:%M",
        "%Y年%m月%d日 %H:%M",
        "%H:%M %d.%m.%Y",
        "%Y%m%d%H%M%S",
        "%Y%m%dT%H%M%SZ",
    ],
)
def test_spellings(spelling):
    assert times(table(moment(m).strftime(spelling) for m in MINUTES)) == list(map(iso, MINUTES))


@pytest.mark.parametrize(
    "spell",
    [
        lambda t: int(t.timestamp()),
        lambda t: f"{int(t.timestamp())},000",
        lambda t: int(t.timestamp()) * 10**3,
        lambda t: int(t.timestamp()) * 10**9,
        lambda t: (int(t.timestamp()) + 62_135_596_800) * 10**7,
        lambda t: (int(t.timestamp()) + 11_644_473_600) * 10**7,
        lambda t: f"{t.timestamp() / 86400 + 25569:.10f}",
        lambda t: t.astimezone(ZoneInfo("Asia/Kolkata")).isoformat(),
        lambda t: t.astimezone(BERLIN).strftime("%d.%m.%Y %H:%M %Z"),
    ],
)
def test_numbers_and_offsets(spell):
    assert times(table(spell(moment(m)) for m in MINUTES)) == list(map(iso, MINUTES))


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("Date;Time", "%d.%m.%Y;%H:%M:%S"),
        ("date;time", "%Y%m%d;%H:%M"),
        ("year;month;day;hour;minute", "%Y;%m;%d;%H;%M"),
    ],
)
def test_a_time_in_several_columns(header, spelling):
    content = table((moment(m).strftime(spelling) for m in MINUTES), header)
    assert times(content) == list(map(iso, MINUTES))


def test_elapsed_time_takes_its_unit_from_the_header():
    assert times(table([0, 500, 1000], "Time (ms)"))[1] == "1970-01-01T00:00:00.500000Z"
    assert times(table([0, 500, 1000], "t"))[1] == "1970-01-01T00:08:20Z"


def test_times_of_day_give_the_order_but_no_time():
    content = table(f"10:{minute:02}:00" for minute in (3, 2, 1, 0))
    assert read(content) == {"x": [(None, 3.5), (None, 2.5), (None, 1.5), (None, 0.5)]}


def test_day_and_month_that_nothing_tells_apart_are_asked_for():
    content = table(f"01/02/2025 10:{minute:02}" for minute in range(30))
    with pytest.raises(UserError, match=r"'01/02/2025'.*--date-order dmy or --date-order mdy$"):
        times(content)
    assert times(content, date_order="dmy")[0] == "2025-02-01T10:00:00Z"
    assert times(content, date_order="mdy")[0] == "2025-01-02T10:00:00Z"


@pytest.mark.parametrize("spelling", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
def test_the_day_that_tells_them_apart_may_come_far_down(spelling, caplog):
    start = datetime(2025, 3, 1)
    cells = ((start + timedelta(minutes=m)).strftime(spelling) for m in range(0, 18_000, 4))
    assert times(table(cells))[0] == "2025-03-01T00:00:00Z"
    assert not caplog.messages


def test_running_past_midnight_tells_them_apart(caplog):
    assert times(table(["03/01/2025 23:59", "03/02/2025 00:00"]))[0] == "2025-03-01T23:59:00Z"
    assert "read as mdy" in caplog.text


def test_dates_in_both_orders_are_refused():
    with pytest.raises(UserError, match=r"line 3: the date '03/14/2025' is not in the order dmy"):
        times(table(["13/03/2025", "03/14/2025"]))


def test_a_row_without_a_time_keeps_its_place(caplog):
    cells = [iso(0), iso(1), "", iso(3), "2025-03-14T10:0", iso(5), iso(6)]
    assert times(table(cells)) == list(map(iso, [0, 1, 1, 3, 3, 5, 6]))
    assert "line 6" in caplog.text


def autumn_night(step):
    start = datetime(2025, 10, 25, 20, tzinfo=UTC)
    moments = [start + timedelta(minutes=m) for m in range(0, 1800, step)]
    rows = [f"{t.astimezone(BERLIN):%Y-%m-%d %H:%M},{i}.5" for i, t in enumerate(moments)]
    return rows, [(f"{t:%Y-%m-%dT%H:%M:%SZ}", i + 0.5) for i, t in enumerate(moments)]


@pytest.mark.parametrize("step", [7, 30, 60])
@pytest.mark.parametrize("direction", [1, -1])
def test_the_repeated_hour(step, direction, caplog):
    rows, truth = autumn_night(step)
    content = lines(["time,x", *rows[::direction]])
    assert read(content, timezone=BERLIN) == {"x": truth}
    assert not caplog.messages

    assert values(content) == {"x": [value for _, value in truth]}
    assert times(content) == sorted(times(content))
    assert ("--timezone" in caplog.text) == (step < 60)
