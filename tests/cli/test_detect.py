import bz2
import gzip
import json
import os
import pty
import re
import signal
import subprocess
import sys
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

import streamcp
from streamcp.cli import main
from streamcp.cli.detect_output import ChangeTable
from streamcp.cli.detect_replay import Outcome
from tests.support.receivers import eventually

PUMP = Path(__file__).parents[2] / "examples" / "pump.csv"
HEADER, *ROWS = PUMP.read_text().splitlines(keepends=True)
STEPS = [("flow", 300), ("pressure", 300), ("temperature", 480), ("flow", 660), ("pressure", 660)]
COMMAND = [sys.executable, "-m", "streamcp", "detect"]


@pytest.fixture
def detect(capsys):
    def run(*arguments):
        assert main(["detect", *map(str, arguments)]) == 0
        return capsys.readouterr().out

    return run


@pytest.fixture
def save(tmp_path):
    def write(content, name="saved"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


def events_in(output):
    return [json.loads(line) for line in output.splitlines()]


def confirmed(output):
    return [(e["stream"], e["index"]) for e in events_in(output) if e["status"] == "confirmed"]


def test_the_table_has_a_line_for_each_change(detect):
    headings, *changes, _, summary = detect(PUMP).splitlines()
    assert headings.split()[:3] == ["STREAM", "INDEX", "TIME"]
    assert [(line.split()[0], int(line.split()[1])) for line in changes] == STEPS
    assert changes[0].split()[2:4] == ["2026-03-02T11:00:00Z", "step"]
    assert [float(cell) for cell in changes[0].split()[4:7]] == pytest.approx([42, 36, -6], abs=0.4)
    assert summary.startswith("5 changes in 3,600 readings of 4 streams.")


def test_no_change_is_said(detect, save, caplog):
    verdict, heard = detect(PUMP, "--column", "vibration").splitlines()
    assert verdict == "No changes in 900 readings of 1 stream."
    assert 0.05 < float(re.fullmatch(r"A lasting step .* heard: (\S+) in vibration.", heard)[1]) < 2
    assert detect(PUMP, "--column", "vibration", "--json") == ""
    assert not caplog.messages
    assert detect(save("1\n2\n3\n")) == "Too little to judge in 3 readings of 1 stream.\n"
    assert "too few readings" in caplog.text


def test_json_has_the_detectors_events_and_empty_cells_keep_their_index(detect, save):
    cells = [row.split(",")[:2] for row in ROWS]
    for row in cells[100:130]:
        row[1] = ""
    detector = streamcp.Detector(stream="flow")
    times = [datetime.fromisoformat(time).timestamp() for time, _ in cells]
    expected = detector.update([float(value or "nan") for _, value in cells], times)
    output = detect(save("time,flow\n" + "".join(f"{t},{v}\n" for t, v in cells)), "--json")
    assert output.splitlines() == [event.to_json() for event in expected + detector.flush()]
    assert confirmed(output) == [("flow", 300), ("flow", 660)]


def test_an_export_from_a_german_spreadsheet_gives_the_same_events(detect, save):
    text = "".join(["Pumpe 7\n\n", HEADER, *reversed(ROWS)]).replace(",", ";").replace(".", ",")
    text = re.sub(r"(\d{4})-(\d\d)-(\d\d)T(.{5}).{3}Z", r"\3.\2.\1 \4", text)
    assert detect(save(gzip.compress(text.encode("utf-16"))), "--json") == detect(PUMP, "--json")


def test_rules_and_flags_set_the_detector(detect, save):
    config = save(
        "defaults: {direction: down}\n"
        "rules:\n"
        "  - {match: pressure, ignore: true}\n"
        "  - {match: flow, direction: down, severity: critical, labels: {team: pumps}}\n",
        "config.yaml",
    )
    output = detect(PUMP, "--json", "-c", config)
    assert confirmed(output) == [("flow", 300)]
    assert (
        events_in(output)[0].items()
        >= {"severity": "critical", "labels": {"team": "pumps"}}.items()
    )
    output = detect(PUMP, "--json", "-c", config, "--direction", "up")
    assert confirmed(output) == [("flow", 300), ("temperature", 480)]
    assert confirmed(detect(PUMP, "--json", "--min-change", 5)) == [("flow", 300), ("flow", 660)]


def test_dropped_and_refused_readings_are_reported(detect, save, caplog):
    detect(save("".join([HEADER, *ROWS[:50], ROWS[20], *ROWS[51:99], ROWS[50]])), "--keep-order")
    assert "4 late readings were dropped" in caplog.text
    assert "4 repeated readings were dropped" in caplog.text
    detect(PUMP, "-c", save("limits: {max_streams: 3}", "config.yaml"))
    assert "'vibration' is new" in caplog.text
    assert "900 readings were refused" in caplog.text


def test_a_name_cannot_drive_the_terminal(detect, save):
    output = detect(save("".join([HEADER.replace("flow", "\x1b[2J[red]x"), *ROWS])))
    assert "\\x1b[2J[red]x" in output
    assert "\x1b" not in output


def test_the_report_is_written_but_never_over_the_input(detect, save, tmp_path, capsys):
    path = save(PUMP.read_bytes(), "pump.csv")
    assert detect(path, "--report", tmp_path / "out.html") == detect(path)
    assert "temperature" in (tmp_path / "out.html").read_text()
    assert main(["detect", str(path), "--report", str(path)]) == 1
    assert "overwrite the input" in capsys.readouterr().err
    assert path.read_bytes() == PUMP.read_bytes()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["absent.csv"], "cannot read 'absent.csv': No such file"),
        ([], "name a file"),
        ([PUMP, "--since", "7d"], "goes with --topic"),
        (["--topic", "t", "--decimal", "comma"], "--decimal is for files"),
        ([PUMP, "--column", "flw"], "no column 'flw'"),
        ([PUMP, "--window", "8"], "window"),
    ],
)
def test_an_error_gets_one_line(arguments, cause, capsys):
    assert main(["detect", *map(str, arguments)]) == 1
    output = capsys.readouterr()
    assert cause in output.err
    assert (output.out, output.err.count("\n")) == ("", 1)


def test_standard_input_is_answered_before_it_ends(detect):
    expected = detect(PUMP, "--json")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([*COMMAND, "-", "--json"], text=True, bufsize=1, **pipes) as process:
        for line in [HEADER, *ROWS[:330]]:
            process.stdin.write(line)
        first = process.stdout.readline()
        process.stdin.write("".join(ROWS[330:]))
        process.stdin.close()
        assert first + process.stdout.read() == expected
    assert process.returncode == 0


def test_a_terminal_gets_a_progress_bar_and_the_output_stays_clean(detect):
    expected = detect(PUMP, "--json")
    screen, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "TTY_INTERACTIVE": "1"}
    with os.fdopen(screen, "rb", buffering=0) as shown, os.fdopen(terminal, "wb") as stderr:
        command = [*COMMAND, PUMP, "--json"]
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=stderr, env=environment
        ) as process:
            text = b""
            while b"Detecting" not in text:
                text += shown.read(4096)
            assert process.stdout.read().decode() == expected


def test_tiny_levels_are_shown_with_the_digits_that_tell_them_apart(detect, tmp_path):
    path = tmp_path / "current.csv"
    levels = [1e-6] * 200 + [1e-6 + 5e-12] * 200
    path.write_text("".join(f"{level + (i % 3 - 1) * 1e-13}\n" for i, level in enumerate(levels)))
    *_, before, after, change, _, _ = detect(path).splitlines()[1].split()
    assert (before, after, change) == ("1.00000000e-06", "1.00000500e-06", "+5.00e-12")


def test_ctrl_c_ends_a_pipe_and_its_report_is_written(tmp_path):
    report = tmp_path / "report.html"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([*COMMAND, "-", "--column=flow", "--report", report], **pipes) as process:
        process.stdin.write("".join([HEADER, *ROWS[:500]]))
        process.stdin.flush()
        assert process.stdout.readline().startswith("STREAM")
        eventually(lambda: "sleeping" in Path(f"/proc/{process.pid}/status").read_text())
        process.send_signal(signal.SIGINT)
        assert "1 change in 500 readings" in process.stdout.read()
        assert process.wait() == 0
    assert "flow" in report.read_text()


def test_several_files_are_one_recording_and_the_reading_is_described(save, capsys):
    later, earlier = (
        save(HEADER + "".join(ROWS[400:]), "a"),
        save(HEADER + "".join(ROWS[:400]), "b"),
    )
    assert main(["detect", str(later), str(earlier), "--json"]) == 0
    output = capsys.readouterr()
    assert sorted(confirmed(output.out)) == sorted(STEPS)
    assert output.err.splitlines()[-2:] == [
        "Read 900 rows in 2 files as 4 streams: 'flow', 'pressure', 'temperature', 'vibration'.",
        "Times: 'timestamp' (with their zone).",
    ]


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_what_was_not_read_rules_out_no_changes(flags, detect, save, capsys):
    path = save("flat,pressure\n" + "".join(f"{i % 3}.5,{120 + i % 9}/80\n" for i in range(200)))
    assert main(["detect", str(path), *flags]) == 1
    output = capsys.readouterr()
    assert output.out == ""
    assert re.search(r"no change, but the column 'pressure' .*--column$", output.err)
    assert detect(path, "--column", "flat").startswith("No changes")


def change(name, index, **fields):
    common = {"stream": "s", "labels": {}, "kind": "step", "status": "confirmed", "score": 9}
    times = {"time": None, "detected_time": None, "detected_index": index + 4}
    figures = {"before": 10.0, "after": 12.0, "delta": 2.0, "severity": "warning"}
    given = common | times | figures | fields
    return streamcp.Event(id=name, index=index, index_range=(index, index), **given)


def test_the_table_has_every_kind_and_routine_only_if_asked(capsys):
    events = [
        change("a", 10),
        change("b", 20, after=19.0, delta=9.0, continues="a"),
        change("c", 30, kind="noise", before=0.5, after=2.0, delta=1.5),
        change("d", 40, kind="stuck", before=19.0, after=19.0, delta=0.0),
        change("e", 50, routine=True),
    ]
    shown = []
    for with_routine in (False, True):
        table = ChangeTable(at_once=False, with_routine=with_routine)
        table.add(events)
        table.close(Outcome("60 readings of 1 stream", {"s": 1.0}))
        shown.append([" ".join(line.split()) for line in capsys.readouterr().out.splitlines()])
    assert shown[0][2:] == [
        "s 20 step 10.00 19.00 +9.00 4 warning continues the change at 10",
        "s 30 noise ±0.50 ±2.00 +1.50 4 warning",
        "s 40 stuck 19.00 19.00 - 4 warning",
        "",
        "4 changes in 60 readings of 1 stream. 1 routine change left out (see --routine).",
    ]
    assert shown[1][5].endswith("warning routine")


def test_compare_lists_the_pages_gained_and_lost(detect, save):
    old = save("rules: [{match: temperature, ignore: true}]", "old.yaml")
    new = save(
        "rules: [{match: pressure, ignore: true}, {match: flow, severity: critical}]", "new.yaml"
    )
    _, *rows, _, summary = detect(PUMP, "-c", new, "--compare", old).splitlines()
    verdicts = {(row.split()[0], row.split()[-1]) for row in rows}
    assert verdicts == {("flow", "warning"), ("pressure", "lost"), ("temperature", "gained")}
    assert summary.endswith("1 gained, 2 lost, 2 with another severity.")
    compared = events_in(detect(PUMP, "-c", new, "--compare", old, "--json"))
    assert [e["stream"] for e in compared if e["compared"] == "gained"] == ["temperature"]
    assert detect(PUMP, "-c", old, "--compare", old).endswith("0 gained, 0 lost.\n")


def test_compare_lists_the_pages_for_problems(detect, save):
    old = save("rules: [{match: temperature, ignore: true}]", "old.yaml")
    new = save(
        "rules: [{match: pressure, min_score: 1000}, {match: flow, severity: critical}]", "new.yaml"
    )
    flags = PUMP, "--problems", "--compare", old
    _, *rows, _, summary = detect(*flags, "-c", new).splitlines()
    verdicts = [(row.split()[0], row.split(maxsplit=10)[-1]) for row in rows]
    assert verdicts == [("flow", "was warning"), ("pressure", "lost"), ("temperature", "gained")]
    assert summary.endswith("1 gained, 1 lost, 1 with another severity.")
    compared = events_in(detect(*flags, "-c", new, "--json"))
    assert [(p["stream"], p["status"]) for p in compared if p["compared"] == "lost"] == [
        ("pressure", "opened")
    ]
    assert detect(*flags, "-c", old).startswith("2 pages instead of 2 ")


def test_compare_knows_a_problem_that_is_heard_later(detect, save):
    rise = np.r_[np.zeros(1500), np.linspace(0, 8, 300), np.full(100, 8), np.zeros(500)]
    values = np.r_[rise, np.full(100, 4), np.zeros(100)] + np.random.default_rng(0).normal(
        size=2600
    )
    readings = save("x\n" + "\n".join(map(str, values)), "x.csv")
    flags = readings, "--problems", "--json"
    later = *flags, "--min-duration", "110"
    (early, second), (late,) = (
        [p for p in events_in(detect(*given)) if p["status"] == "opened"]
        for given in (flags, later)
    )
    assert late["detected_index"] > early["detected_index"] + 10
    compared = events_in(detect(*later, "--compare", save("defaults: {}", "old.yaml")))
    assert [(p["compared"], p["id"]) for p in compared] == [("lost", second["id"])]


def test_bzip2_at_any_level(detect, tmp_path):
    path = tmp_path / "pump.csv.bz2"
    path.write_bytes(bz2.compress(PUMP.read_bytes(), compresslevel=1))
    assert detect(path) == detect(PUMP)


def test_a_fridge_is_routine_and_a_frozen_sensor_is_stuck(detect, save):
    noise = np.random.default_rng(0).normal(0, 0.2, (1500, 2))
    rows = [(5 * (i // 50 % 2) + a, 20 + b * (i < 900)) for i, (a, b) in enumerate(noise)]
    path = save("fridge,probe\n" + "".join(f"{a:.3f},{b:.3f}\n" for a, b in rows))
    quiet, full = detect(path, "--watch", "all"), detect(path, "--watch", "all", "--routine")
    left_out = int(re.search(r"(\d+) routine changes left out", quiet)[1])
    assert full.count("routine") == left_out == full.count("fridge") - quiet.count("fridge") > 10
    assert re.search(r"probe +900 +stuck", quiet)
