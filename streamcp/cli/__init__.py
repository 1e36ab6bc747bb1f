"""The `streamcp` command.

Each subcommand is a module here with `add_arguments(parser)` and `run(args)`. Only the one that
is asked for gets imported.

    run, deliver, simulate   thin fronts for `streamcp.kafka`
    mute                     mutes: making, listing and ending them
    demo, demo_plant         a worker's job on a simulation, with no broker
      demo_scene                          the plant and its troubles
    check, sample_report     the configuration, and what a worker would make of the topics
    detect                   files or a topic's history, with
      detect_options, detect_settings     its flags, for the input and for the detector
      detect_topic, detect_replay         a topic as batches, and batches through the pipeline
      detect_output, detect_comparison    the table or JSON, and `--compare`
      detect_problems, detect_pages       `--problems`: their table, and each receiver's pages
      detect_dial                         pages a week at several values of `--min-score`
    options, logs            the flags and the logging that all commands share
    compiling                progress on a terminal during the first start
"""

import argparse
import io
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from importlib import import_module

from streamcp.cli import logs
from streamcp.cli.compiling import progress_while_compiling
from streamcp.errors import UserError
from streamcp.text import printable

COMMANDS = {
    "demo": "Watch a simulated fleet, with no broker needed.",
    "run": "Read sensor streams from Kafka and publish their changes.",
    "detect": "Find the changes in files, or in a topic's history.",
    "simulate": "Send a simulated fleet with known changes to Kafka.",
    "check": "Validate the configuration, and try it on a sample from the broker.",
    "deliver": "Send published events and problems to Alertmanager and webhooks.",
    "mute": "Hold back pages for a while, or list and end mutes.",
}
_COMPILE_AT_START = ("demo", "run")  # `detect` shows it in its own progress bar


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal's encoding lacks must not end the run.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = _dispatch(sys.argv[1:] if argv is None else argv)
        sys.stdout.flush()
    except UserError as error:
        print(f"streamcp: {printable(str(error))}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except BrokenPipeError:
        # The reader left, as `head` does. Python would flush again on exit and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141  # what a shell reports for SIGPIPE
    return status


def _dispatch(argv: Sequence[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="streamcp",
        description="Change-point alerts for fleets of sensor streams.",
        epilog="Start with `streamcp demo`. Each command has its own --help.",
    )
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    commands = parser.add_subparsers(title="commands", dest="command", metavar="COMMAND")
    chosen = next((word for word in argv if not word.startswith("-")), None)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name == chosen:
            import_module(f"{__name__}.{name}").add_arguments(command)
            logs.add_arguments(command)

    args, unknown = parser.parse_known_args(argv)
    if unknown:  # argparse would show the usage of `streamcp`, which lists no flags
        commands.choices.get(args.command, parser).error(
            printable(f"unrecognized arguments: {' '.join(unknown)}")
        )
    if args.version:
        from importlib.metadata import version

        print("streamcp", version("streamcp"))
        return 0
    if args.command is None:
        parser.print_help(sys.stderr)
        return 2
    logs.configure(args.log_level)
    with progress_while_compiling() if args.command in _COMPILE_AT_START else nullcontext():
        return int(import_module(f"{__name__}.{args.command}").run(args))
