"""`streamcp detect`: replay files, or a topic's history, through the pipeline."""

import argparse
import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from streamcp.cli.detect_options import (
    add_file_options,
    add_topic_options,
    check_combination,
    file_options_from,
)
from streamcp.cli.detect_settings import add_settings, settings_from
from streamcp.cli.options import add_config_options
from streamcp.errors import UserError
from streamcp.events import Event
from streamcp.problems import Problem
from streamcp.text import printable, quoted

if TYPE_CHECKING:
    from streamcp.cli.detect_replay import ReplayBatch
    from streamcp.config import Config
    from streamcp.files.summary import ReadSummary
    from streamcp.monitoring.report import HtmlReport
    from streamcp.pipeline import Output

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = (
        "%(prog)s (FILE... | --topic TOPIC | --prometheus) [--problems] [-c FILE] [options]"
    )
    add = parser.add_argument
    add(
        "files",
        metavar="FILE",
        nargs="*",
        help="CSV, JSON, line protocol, xlsx or Parquet; a zip or a folder; - for standard input",
    )
    add("--json", action="store_true", help="print every message as a line of JSON")
    add("--problems", action="store_true", help="show problems, with their start and end")
    add("--routine", action="store_true", help="list routine changes in the table too")
    add("--report", metavar="FILE", help="also write an HTML page with plots")
    add("--compare", metavar="FILE", help="list the pages gained and lost against this older YAML")
    add_config_options(parser, "bootstrap_servers")
    add_topic_options(parser)
    add_file_options(parser)
    add_settings(parser)


def run(args: argparse.Namespace) -> int:
    check_combination(args)

    from streamcp.cli.detect_comparison import Comparison
    from streamcp.cli.detect_dial import DialTable
    from streamcp.cli.detect_output import ChangeTable, JsonLines, progress_bar
    from streamcp.cli.detect_pages import PageForecast, Span
    from streamcp.cli.detect_problems import ProblemTable
    from streamcp.cli.detect_replay import Replay
    from streamcp.config import load_config
    from streamcp.files.sources.source import is_live

    servers = {"bootstrap_servers": args.bootstrap_servers} if args.bootstrap_servers else {}
    overrides = [servers | ({"defaults": given} if given else {}) for given in settings_from(args)]
    config, *others = (load_config(args.config, given) for given in overrides)
    replay, span = Replay(config.policy), Span()
    older = load_config(args.compare).policy if args.compare else None
    dial = DialTable([each.policy for each in (config, *others)], span) if others else None
    comparison = Comparison(older, args.problems, args.json) if older else dial
    is_a_pipe = bool(args.files) and is_live(args.files)
    report = _open_report(args) if args.report else None
    table = ProblemTable(is_a_pipe) if args.problems else ChangeTable(is_a_pipe, args.routine)
    output: Any = comparison or (JsonLines() if args.json else table)
    events: list[Event] = []
    problems: list[Problem] = []
    pages = PageForecast(config.delivery.receivers if args.problems and not others else {}, span)

    def show(found: "Output") -> None:
        output.add(found.problems if args.problems else found.events)
        if report:
            events.extend(found.events)
            problems.extend(found.problems)
        pages.add(found.problems)

    with progress_bar(not is_a_pipe) as progress:
        batches, summary = _input(args, config, progress)
        for batch in _until_interrupted(batches) if is_a_pipe else batches:
            show(replay.feed(batch))
            if comparison:
                comparison.feed(batch)
            if report:
                report.add(batch.readings)
            span.add(batch.readings)
        show(replay.finish())
    if _log.isEnabledFor(logging.INFO):
        print(*map(printable, summary.lines()), sep="\n", file=sys.stderr, flush=True)
    if report:
        report.write(events, problems, replay.settings_of)
        _log.info("wrote %s", args.report)
    for warning in (*summary.unread, *replay.unread):
        if not replay.has_confirmed:
            raise UserError(f"found no change, but {warning}")
        _log.warning("%s", warning)
    output.close(replay.outcome())
    pages.print(sys.stderr if args.json else sys.stdout)
    return 0


def _input(
    args: argparse.Namespace, config: "Config", progress: Callable[[str, float], None]
) -> tuple[Iterator["ReplayBatch"], "ReadSummary"]:
    from streamcp.cli.detect_replay import ReplayBatch
    from streamcp.files.reader import FileReader
    from streamcp.files.sources.source import sources_at

    if args.prometheus:
        from streamcp.cli.detect_prometheus import read_queries

        return read_queries(config, args.since, args.column, progress)
    if args.topic:
        from streamcp.cli.detect_topic import TopicReader

        topic = TopicReader(config, args.topic, args.column)
        return topic.read(args.since), topic.summary
    reader = FileReader(file_options_from(args), config.inputs, progress)
    return map(ReplayBatch, reader.read(sources_at(args.files))), reader.summary


def _until_interrupted(batches: Iterator["ReplayBatch"]) -> Iterator["ReplayBatch"]:
    """Ctrl-C is the only end that `tail -f` has. What came before it still gets its report."""
    yield next(batches)
    with suppress(KeyboardInterrupt):
        yield from batches


def _open_report(args: argparse.Namespace) -> "HtmlReport":
    from streamcp.monitoring.report import HtmlReport

    for path in args.files:
        with suppress(OSError):
            if Path(args.report).samefile("/dev/stdin" if path == "-" else path):
                name = quoted(args.report, 300)
                raise UserError(f"--report {name} would overwrite the input; choose another name")
    names = ["standard input" if path == "-" else Path(path).name for path in args.files]
    title = (
        args.topic
        or "Prometheus" * args.prometheus
        or ", ".join(names[:3]) + ", ..." * (len(names) > 3)
    )
    return HtmlReport(Path(args.report), title=title)
