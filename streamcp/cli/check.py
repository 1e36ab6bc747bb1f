"""`streamcp check`: is the configuration valid, and what would a worker make of the topics?"""

import argparse
from typing import TYPE_CHECKING

from streamcp.cli.options import add_config_options, config_from
from streamcp.errors import UserError
from streamcp.text import printable

if TYPE_CHECKING:
    from streamcp.config import Config
    from streamcp.kafka.client.cluster import Topic

_EXAMPLES = 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_options(parser, "bootstrap_servers", "input_topic", "alerts_topic", "group")
    parser.add_argument(
        "--offline", action="store_true", help="validate the configuration and contact no server"
    )
    parser.add_argument(
        "--messages",
        type=_positive,
        default=2000,
        metavar="N",
        help="how many of each topic's newest messages to read (default: %(default)s)",
    )
    parser.add_argument("--all", action="store_true", help="list every stream in the sample")


def run(args: argparse.Namespace) -> int:
    from streamcp.config.kafka import KafkaConfig
    from streamcp.config.warnings import warnings_about
    from streamcp.kafka.client.clients import user_options

    config = config_from(args)
    user_options(config.kafka)
    print("The configuration is valid.")
    for warning in warnings_about(config):
        print(printable(f"Note: {warning}."))
    if args.offline:
        return 0
    _try_queries(config)
    servers = config.kafka.bootstrap_servers
    if servers == KafkaConfig().bootstrap_servers and not args.bootstrap_servers:
        print(
            "The broker, its topics, the receivers and the secret files were NOT checked, as the "
            f"address is the default. To check them, add --bootstrap-servers {','.join(servers)}."
        )
        return 0
    config.http.read_token()
    failed = _try_receivers(config)
    topics, problems = _try_cluster(config)
    failed += ["the cluster"] * bool(problems) + _try_topics(config, topics, args)
    if failed:
        raise UserError(f"found problems in {', '.join(failed)}")
    print("\nFound no problems.")
    return 0


def _try_queries(config: "Config") -> None:
    from streamcp.prometheus import Place, Prometheus, Query
    from streamcp.text import counted

    if not config.prometheus:
        return
    server, failed = Prometheus(config.prometheus), []
    for name in config.prometheus.queries:
        try:
            streams = Query(server, name, Place.at_start(0), config.policy).census()
            if not streams:
                raise UserError("it has no series now or in a sample of the last day")
        except UserError as error:
            print(printable(f"Problem: query {name}: {error}."))
            failed.append(f"query {name}")
            continue
        example = min(streams)
        rule = config.decide(example, streams[example]).rule
        print(
            printable(
                f"Query {name}: {counted(len(streams), 'stream')}, such as {example} ({rule})."
            )
        )
    if failed:
        raise UserError(f"found problems in {', '.join(failed)}")


def _try_receivers(config: "Config") -> list[str]:
    from streamcp.delivery.probe import probe_receivers

    probes = probe_receivers(config.delivery)
    for probe in probes:
        print(*map(printable, probe.lines), sep="\n")
    return [f"receiver {probe.name}" for probe in probes if not probe.is_reached]


def _try_cluster(config: "Config") -> tuple[dict[str, "Topic"], list[str]]:
    """Returns the input topics, and what would stop a worker."""
    from streamcp.kafka.client.cluster import Cluster
    from streamcp.kafka.client.failures import as_user_error
    from streamcp.kafka.tools.preflight import Preflight
    from streamcp.kafka.topics.inputs import find_inputs

    with Cluster(config.kafka) as cluster, as_user_error(cluster.address):
        print(f"Connected to Kafka at {cluster.address}.", flush=True)
        topics = find_inputs(config, cluster)
        for source in config.inputs:
            if not any(map(source.matches, topics)):
                print(printable(f"Note: no topic matches the pattern {source.pattern} yet."))
        if not (topics or config.prometheus):
            raise UserError("there is no input topic to read; check the patterns in `inputs`")
        found = Preflight(config, cluster, topics)
    if found.to_create:
        print(f"`streamcp run` will create these topics: {', '.join(found.to_create)}.")
    for note in found.notes:
        print(printable(f"Note: {note}."))
    for problem in found.problems:
        print(printable(f"Problem: {problem}."))
    return topics, found.problems


def _try_topics(
    config: "Config", topics: dict[str, "Topic"], args: argparse.Namespace
) -> list[str]:
    """Report on each input topic, and return those that have problems."""
    from streamcp.cli.sample_report import SampleReport
    from streamcp.formats.message import RegistryUnavailableError
    from streamcp.kafka.client.records import Oversized
    from streamcp.kafka.tools.sample import newest
    from streamcp.kafka.topics.own_topics import has_our_headers

    report, failed = SampleReport(config, list_all=args.all), []
    topics.pop(config.kafka.polled_topic, None)  # its queries have been tried
    for topic, found in topics.items():
        try:
            sample = newest(config.kafka, topic, args.messages)
            is_named = any(source.topic == topic for source in config.inputs)
            if not is_named and any(has_our_headers(records) for _, records in sample):
                lines = [f"Note: topic {topic} holds streamcp's own output, so it is not read."]
            else:
                lines = report.add(topic, found.partitions, sample)
            oversized = [(n, each) for n, each in sample if isinstance(each, Oversized)]
            for partition, batch in oversized[:_EXAMPLES]:
                lines.append(f"  Problem: in partition {partition}, {batch.detail}.")
                failed.append(topic)
        except (UserError, RegistryUnavailableError) as error:
            lines = report.give_up_on(topic, error)
        print("", *map(printable, lines), sep="\n", flush=True)
    for line in report.conclusions():
        print(printable(line))
    return list(dict.fromkeys(report.failed_topics + failed))


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError("must be a whole number, at least 1")
    return int(text)
