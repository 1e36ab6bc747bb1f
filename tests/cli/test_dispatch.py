import logging
import os
import re
import subprocess
import sys
from importlib.metadata import version
from types import SimpleNamespace

import pytest

from streamcp.cli import COMMANDS, main
from streamcp.cli.options import add_config_options, config_from
from streamcp.errors import UserError
from streamcp.text import printable, quoted

# Runs `body` as a command in a process of its own, where logging and the pipes are real.
PROBE = """
import logging, sys, types
from streamcp import cli
def run(args):
    {body}
    return 0
cli.COMMANDS["probe"] = ""
sys.modules["streamcp.cli.probe"] = types.SimpleNamespace(add_arguments=id, run=run)
sys.exit(cli.main(["probe"]))
"""


def python(*arguments, **options):
    options.setdefault("stdout", subprocess.PIPE)
    command = [sys.executable, *arguments]
    return subprocess.run(command, stderr=subprocess.PIPE, text=True, check=False, **options)


@pytest.fixture
def call(monkeypatch):
    """Run a function as a command that has the shared options."""

    def call(run, *arguments):
        command = SimpleNamespace(
            add_arguments=lambda parser: add_config_options(parser, "group", "input_topic"), run=run
        )
        monkeypatch.setitem(COMMANDS, "probe", "")
        monkeypatch.setitem(sys.modules, "streamcp.cli.probe", command)
        monkeypatch.setattr(logging.root, "handlers", [])
        return main(["probe", *arguments])

    yield call
    logging.getLogger("streamcp").setLevel(logging.NOTSET)


def test_help_lists_the_commands_and_imports_nothing_heavy():
    result = python("-X", "importtime", "-m", "streamcp", "--help")
    assert result.returncode == 0
    assert all(name in result.stdout for name in COMMANDS)
    assert not re.search(r"\| +(numpy|numba|pydantic|kafka|rich|yaml)$", result.stderr, re.M)


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(command, capsys):
    with pytest.raises(SystemExit, match=r"^0$"):
        main([command, "--help"])
    assert f"usage: streamcp {command}" in capsys.readouterr().out


def test_version(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out == f"streamcp {version('streamcp')}\n"


def test_no_command_shows_the_help_and_fails(capsys):
    assert main([]) == 2
    assert "demo" in capsys.readouterr().err


def test_a_user_error_is_one_harmless_line(call, capsys):
    def run(args):
        raise UserError("no topic a\nb\x1b[2J")

    assert call(run) == 1
    assert capsys.readouterr().err == "streamcp: no topic a\\nb\\x1b[2J\n"


def test_ctrl_c_is_quiet():
    result = python("-c", PROBE.format(body="raise KeyboardInterrupt"))
    assert (result.returncode, result.stderr) == (130, "")


@pytest.mark.parametrize("size", [1, 100_000])
def test_a_closed_pipe_is_quiet(size):
    reading, writing = os.pipe()
    os.close(reading)
    result = python("-c", PROBE.format(body=f"print('x' * {size})"), stdout=writing)
    os.close(writing)
    assert (result.returncode, result.stderr) == (141, "")


def test_a_terminal_without_unicode_gets_escapes():
    environ = {**os.environ, "PYTHONIOENCODING": "ascii"}
    result = python("-c", PROBE.format(body=r"print('\xb0C')"), env=environ)
    assert (result.returncode, result.stdout) == (0, "\\xb0C\n")


def test_a_log_message_is_one_harmless_line():
    body = r"logging.getLogger('streamcp.x').info('saw %s', 'a\nERROR \x1b[0m')"
    stderr = python("-c", PROBE.format(body=body)).stderr
    assert re.fullmatch(r"\S+Z INFO +saw a\\nERROR \\x1b\[0m\n", stderr)


def test_the_shared_options_reach_the_configuration(call, tmp_path, monkeypatch):
    (tmp_path / "c.yaml").write_text("kafka: {group: file, alerts_topic: out}")
    monkeypatch.setenv("STREAMCP_CONFIG", str(tmp_path / "c.yaml"))
    seen = []
    flags = ["--group", "flag", "--input-topic", "a", "--input-topic", "b"]
    assert call(lambda args: seen.append(config_from(args)) or 0, *flags) == 0
    assert (seen[0].kafka.group, seen[0].kafka.alerts_topic) == ("flag", "out")
    assert [source.topic for source in seen[0].inputs] == ["a", "b"]


def test_text_keeps_letters_and_spells_out_the_rest():
    assert printable("Kühler 温度 °C") == "Kühler 温度 °C"
    assert printable("a\tb\u202e\ud800\x9b") == r"a\tb\u202e\ud800\x9b"
    assert quoted("x" * 9, limit=3) == "'xxx...'"


def test_a_misspelt_flag_shows_the_flags_of_its_command(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["check", "--bootstrap-server", "localhost:9092"])
    error = capsys.readouterr().err
    assert "[--bootstrap-servers HOST:PORT]" in error
    assert "unrecognized arguments: --bootstrap-server " in error
