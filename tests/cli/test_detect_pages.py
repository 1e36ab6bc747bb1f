import numpy as np
import pytest
import yaml

from streamcp.cli import main

HOOK = {"url_file": "/absent", "send": "problems"}  # a backtest needs no secret


@pytest.fixture
def detect(tmp_path, capsys):
    """Two days of five streams, each with one plain trouble in the same few hours."""
    values = 20 + np.random.default_rng(0).normal(size=(2881, 5))
    for stream in range(5):
        values[1000 + 30 * stream : 1200, stream] += 25 - 2 * stream
    receivers = {"all": HOOK, "few": HOOK | {"budget": 2}, "old": {"url_file": "/absent"}}
    (tmp_path / "c.yaml").write_text(yaml.safe_dump({"delivery": {"webhooks": receivers}}))

    def detect(*flags, is_timed=True):
        table = np.c_[1_766_000_000 + 60 * np.arange(len(values)), values][:, 1 - is_timed :]
        header = ("time," if is_timed else "") + "a,b,c,d,e"
        np.savetxt(tmp_path / "r.csv", table, "%.2f", ",", header=header, comments="")
        command = ["detect", f"{tmp_path}/r.csv", "-c", f"{tmp_path}/c.yaml", "--problems"]
        assert main([*command, *flags]) == 0
        return capsys.readouterr()

    return detect


def test_each_receiver_gets_its_pages_a_day(detect):
    assert detect().out.splitlines()[-3:] == [
        "Receiver all would have had 5 pages, 2.5 a day.",
        "Receiver few would have had 2 pages, 1.0 a day, and 3 more in digests.",
        "Receiver old, given `send: problems`, would have had 5 pages, 2.5 a day.",
    ]


def test_json_stays_json_and_no_rate_is_made_up(detect):
    printed = detect("--json", is_timed=False)
    assert {line[0] for line in printed.out.splitlines()} == {"{"}
    assert "cannot be counted" in printed.err


def test_several_scores_give_the_pages_that_each_gives_alone(detect):
    _, *rows, _, summary = detect("--min-score", "1000,1,0.2").out.splitlines()
    assert summary == "In 14,405 readings of 5 streams, over 2.00 days."
    assert [row.split() for row in rows[1:]] == [["1", "5", "17.5"], ["1000", "0", "0.0"]]
    score, pages, _ = rows[0].split()
    assert int(pages) > 5
    assert f" and {pages} pages in " in detect("--min-score", score).out


def test_several_scores_get_no_rate_without_times(detect):
    rows = detect("--min-score", "1,1000", is_timed=False).out.splitlines()[1:3]
    assert [row.split() for row in rows] == [["1", "5", "-"], ["1000", "0", "-"]]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--min-score 1,2", "need --problems"),
        ("--min-score 1,2 --problems --json", "without --json"),
        ("--min-score 1,2000 --problems", "min_score"),
    ],
)
def test_scores_that_cannot_be_shown_are_refused(flags, cause, capsys):
    assert main(["detect", "absent.csv", *flags.split()]) != 0
    assert cause in capsys.readouterr().err
