"""`streamcp run`: the service."""

import argparse
import logging
import os
import signal

from streamcp.cli.options import add_config_options, config_from

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_options(parser, "bootstrap_servers", "input_topic", "alerts_topic", "group", "port")
    parser.add_argument(
        "--console", action="store_true", help="serve the console, which shows readings"
    )


def run(args: argparse.Namespace) -> int:
    if args.console:
        os.environ["STREAMCP_HTTP__CONSOLE"] = "true"
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # until there is something to reload
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        from streamcp.kafka.service import serve

        serve(lambda: config_from(args))
    except KeyboardInterrupt:
        log.info("stopped without a last commit")
    return 0
