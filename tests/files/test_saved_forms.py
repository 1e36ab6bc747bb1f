"""However a table was saved, it gives the readings of the clean one."""

import bz2
import gzip
import lzma
import re

import pytest

from streamcp.errors import UserError
from streamcp.files.sources import source
from tests.support.files import CLEAN, ROWS, WIDE, lines, read, values

HEADER = "time,temp,flow"
GERMAN = WIDE.replace(",", ";").replace(".", ",")

FORMS = {
    "clean": WIDE,
    "bom": WIDE.encode("utf-8-sig"),
    "utf-16": WIDE.encode("utf-16"),
    "utf-16-be without a mark": WIDE.encode("utf-16-be"),
    "utf-32": WIDE.encode("utf-32"),
    "excel unicode text": WIDE.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "crlf": WIDE.replace("\n", "\r\n"),
    "cr": WIDE.replace("\n", "\r"),
    "doubled cr": WIDE.replace("\n", "\r\r\n"),
    "no last line end": WIDE.rstrip(),
    "gzip": gzip.compress(WIDE.encode()),
    "gzip of utf-16": gzip.compress(WIDE.encode("utf-16")),
    "bzip2": bz2.compress(WIDE.encode()),
    "xz": lzma.compress(WIDE.encode()),
    "bars": WIDE.replace(",", "|"),
    "spaces": WIDE.replace(",", "   "),
    "spaces and a space in the time": re.sub(r"T(.*)Z", r" \1", WIDE).replace(",", " "),
    "space after commas": WIDE.replace(",", ", "),
    "space before commas": WIDE.replace(",", " ,"),
    "quoted": re.sub(r"[^,\n]+", r'"\g<0>"', WIDE),
    "decimal commas": GERMAN,
    "decimal commas in quotes": re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', WIDE),
    "decimal commas with tabs": GERMAN.replace(";", "\t"),
    "thousands points": GERMAN.replace(";120", ";1.20"),
    "thousands spaces": GERMAN.replace(";120", ";1\N{NARROW NO-BREAK SPACE}20"),
    "thousands commas": re.sub(r",1(20\d\.5)", r',"1,\1"', WIDE),
    "units in cells": WIDE.replace(".25,", ".25 °C,").replace(".5\n", ".5l/min\n"),
    "sep line": "sep=;\n" + GERMAN,
    "title": "Pump report, March\n\n" + WIDE,
    "padded title": "Pump report,,\n,,\n" + WIDE,
    "title in brackets": "[Logger export]\n" + WIDE,
    "export details": "Serial,4711\nExported,2025-03-15 08:00\nRate,60,s\nSite,A,B\n" + WIDE,
    "comments": "# Exported: 2025-06-07\n# Source: a, b, c, d\n" + WIDE,
    "header as a comment": "# " + WIDE,
    "group names": "When,Measured,\n" + WIDE,
    "units row": lines([HEADER, "UTC,°C,l/min", *ROWS]),
    "dashes for units": lines([HEADER, ",-,-", *ROWS]),
    "blank rows": lines([HEADER, "", *ROWS[:9], "  ", ",,", *ROWS[9:], ",,", ""]),
    "comment among rows": lines([HEADER, *ROWS[:9], "# restarted at 10:09", *ROWS[9:]]),
    "trailing commas": WIDE.replace("\n", ",\n"),
    "trailing commas in rows only": lines([HEADER, *(row + "," for row in ROWS)]),
    "empty first column": lines("," + row for row in [HEADER, *ROWS]),
    "totals": WIDE + "Total,2890,48140\nEnd of report\n",
    "code fence": f"```csv\n{WIDE}```\n",
    "two files joined": "\ufeff" + lines([HEADER, *ROWS[:20], "\ufeff" + HEADER, *ROWS[20:]]),
    "line break in a remark": lines([HEADER + ",note", ROWS[0] + ',"a\n\nb"', *ROWS[1:]]),
    "columns that change places": lines(
        [HEADER, *ROWS[:20], "flow,temp,time", *(",".join(r.split(",")[::-1]) for r in ROWS[20:])]
    ),
    "newest first": lines([HEADER, *reversed(ROWS)]),
    "pandas index": lines(["," + HEADER, *(f"{i},{row}" for i, row in enumerate(ROWS))]),
    "r row names": lines([HEADER, *(f'"{i}",{row}' for i, row in enumerate(ROWS, 1))]),
    "columns reversed": lines(",".join(row.split(",")[::-1]) for row in [HEADER, *ROWS]),
}


@pytest.mark.parametrize("form", FORMS)
def test_gives_the_clean_readings(form):
    assert read(FORMS[form]) == CLEAN


@pytest.mark.parametrize("form", FORMS)
def test_whatever_pieces_it_arrives_in(form, monkeypatch):
    monkeypatch.setattr(source, "_CHUNK", 37)
    assert read(FORMS[form]) == CLEAN


def test_a_clean_file_gives_no_message(caplog):
    caplog.set_level("INFO")
    read(WIDE)
    assert not caplog.messages


def test_western_code_page_is_read_and_named(caplog):
    assert list(read(WIDE.replace("temp", "Kühler °C").encode("cp1252"))) == ["Kühler °C", "flow"]
    assert "--encoding" in caplog.text


@pytest.mark.parametrize(
    ("name", "code_page"), [("напор", "cp1251"), ("温度", "gbk"), ("ポンプ", "cp932")]
)
def test_other_code_pages_are_not_guessed(name, code_page):
    content = WIDE.replace("temp", name).encode(code_page)
    with pytest.raises(UserError, match=f"line 1 .*--encoding .*{code_page} gives '{name}'"):
        read(content)
    assert list(read(content, encoding=code_page)) == [name, "flow"]


def test_accents_have_one_spelling():
    assert "débit" in read(WIDE.replace("flow", "de\N{COMBINING ACUTE ACCENT}bit"))


def test_short_and_long_rows_keep_their_place_and_are_reported(caplog):
    rows = [*ROWS[:5], ROWS[5].rsplit(",", 1)[0], ROWS[6] + ",checked", *ROWS[7:]]
    rows[8] = rows[8].replace(".25", ",25")
    found, expected = values(lines([HEADER, *rows])), values(WIDE)
    expected["flow"][5] = expected["flow"][8] = expected["temp"][8] = None
    assert found == expected
    assert [message.split(" has")[0] for message in caplog.messages] == [
        f"line {line}" for line in (7, 8, 10)
    ]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("\n \n", "empty"),
        (HEADER + "\n", "no rows of numbers"),
        ("a,b\nx,y\nz,w\n", "no rows of numbers"),
        (WIDE.replace(".", ","), "more cells than the header"),
        (WIDE.replace(ROWS[3], '"' + ROWS[3]), "line 5 has a quote that is not closed"),
        (WIDE.replace(ROWS[-2], '"' + ROWS[-2]), "line 40 has a quote that is not closed"),
        (gzip.compress(WIDE.encode())[:-20], "cut short"),
        (b"PAR1\x15\x04", "Parquet"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\x01\x02\xff\xfe" * 9, "not text"),
    ],
)
def test_refusals_name_the_cause(content, cause):
    with pytest.raises(UserError, match=cause):
        read(content)
