import os
import random
import tracemalloc

import pytest

from streamcp.errors import UserError
from streamcp.files import spool
from streamcp.files.options import FileOptions
from streamcp.files.ordering import order
from streamcp.files.reader import FileReader
from streamcp.files.sources import source
from tests.support.files import CLEAN, ROWS, iso, lines, read, times, values

HEADER = "time,temp,flow"


@pytest.fixture(autouse=True)
def _many_batches(monkeypatch):
    monkeypatch.setattr(source, "_CHUNK", 500)
    monkeypatch.setattr(order, "_BATCH", 30)


@pytest.mark.parametrize(
    "rows",
    [
        random.Random(1).sample(ROWS, len(ROWS)),
        ROWS[20:] + ROWS[:20],
        ROWS[:9] + ROWS[10:30] + ROWS[9:10] + ROWS[30:],
        ROWS[:25] + ROWS[15:],
        (ROWS[:25] + ROWS[15:])[::-1],
    ],
    ids=["shuffled", "later export first", "one late row", "overlap", "overlap, newest first"],
)
def test_rows_are_sorted_and_that_is_said(rows, caplog):
    assert read(lines([HEADER, *rows])) == CLEAN
    assert "--keep-order" in caplog.text


def test_a_shuffled_long_table():
    rows = [f"{name},{t},{v}" for name, readings in CLEAN.items() for t, v in readings]
    assert read(lines(["sensor,time,value", *random.Random(2).sample(rows, len(rows))])) == CLEAN


def test_equal_times_keep_their_order_also_when_newest_comes_first():
    rows = [f"{iso(i // 3)},{i // 2}.5" for i in range(90)]
    expected = {"x": [i // 2 + 0.5 for i in range(90)]}
    assert values(lines(["time,x", *rows])) == values(lines(["time,x", *rows[::-1]])) == expected


def test_two_series_over_the_same_times_are_not_merged():
    content = lines(["time,x", *(f"{iso(i % 40)},{i}.5" for i in range(80))])
    with pytest.raises(UserError, match=r"goes back from .*--stream-column.*--keep-order"):
        read(content)
    assert times(content, keep_order=True) == [iso(i % 40) for i in range(80)]


@pytest.mark.parametrize("arrange", [list, reversed, lambda rows: rows[1::2] + rows[::2]])
def test_memory_does_not_grow_with_the_file(arrange, tmp_path, monkeypatch):
    monkeypatch.setattr(source, "_CHUNK", 2**13)
    monkeypatch.setattr(order, "_BATCH", 500)
    monkeypatch.setattr(spool, "_IN_MEMORY", 1)

    def peak(length):
        path = tmp_path / "long.csv"
        rows = [f"{1741946400 + i},{i % 7}.5" for i in range(length)]
        path.write_text(lines(["time,x", *arrange(rows)]))
        tracemalloc.start()
        try:
            batches = FileReader(FileOptions()).read(source.sources_at([str(path)]))
            assert sum(map(len, batches)) == length
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(20_000) < 1.3 * peak(2_000)


def test_a_pipe_that_is_plainly_newest_first_is_read_to_its_end():
    outlet, inlet = os.pipe()
    with os.fdopen(inlet, "w") as pipe:
        pipe.write(lines([HEADER, *reversed(ROWS)]))
    with os.fdopen(outlet, "rb") as pipe:
        batches = list(FileReader(FileOptions(column=["temp"])).read([source.Source(pipe, None)]))
    assert [v for batch in batches for v in batch.value] == [v for _, v in CLEAN["temp"]]
