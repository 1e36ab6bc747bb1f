"""A worker with all that surrounds it: the HTTP port, delivery and signals."""

import gc
import logging
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial

from kafka.errors import RetriableError

from streamcp.config import Config
from streamcp.config.policy import Policy
from streamcp.detection.table import warm_up
from streamcp.errors import UserError
from streamcp.formats import decoder_for
from streamcp.formats.templates import cache as templates
from streamcp.kafka.client.cluster import Cluster
from streamcp.kafka.client.failures import as_user_error
from streamcp.kafka.client.internals import raw_batches
from streamcp.kafka.controls import KafkaControls
from streamcp.kafka.delivery.events_topic import EventsTopic, ProblemsTopic
from streamcp.kafka.delivery.receivers import Delivery
from streamcp.kafka.open_record import OpenRecord
from streamcp.kafka.signals import Signals
from streamcp.kafka.stalls.watch import watching
from streamcp.kafka.worker.loop import Worker
from streamcp.kafka.worker.reporting import Reporter
from streamcp.monitoring.console import Console
from streamcp.monitoring.health import Health
from streamcp.monitoring.metrics import Metrics
from streamcp.monitoring.server import HttpServer
from streamcp.pipeline import silence

log = logging.getLogger(__name__)

_SECONDS_FOR_FAILOVER = 30
_OBJECTS_PER_COLLECTION = 20_000
_LARGEST_REUSED_BYTES = 24 * 2**20


def serve(load_config: Callable[[], Config], reload_config: Callable[[], Config]) -> None:
    """Work until SIGTERM or SIGINT, and reload the rules on SIGHUP."""
    signals = Signals()
    config = load_config()
    metrics, health = Metrics(config.metrics), Health()
    controls, record = KafkaControls(config.kafka), OpenRecord(config.kafka)
    logs = EventsTopic(config.kafka), ProblemsTopic(config.kafka)
    console = None
    if config.http.console:
        console = Console(
            config.http,
            *logs,
            config.policy,
            controls,
            record=record.open_problems,
            group_by=config.delivery.group_by,
        )
    delivery = Delivery(config, metrics, health, (controls, record))
    for source in config.inputs:
        decoder_for(source, config.limits)  # a missing extra should show now

    with ExitStack() as stack:
        server = stack.enter_context(HttpServer(config.http, metrics, health, console))
        cluster = stack.enter_context(Cluster(config.kafka))
        with as_user_error(cluster.address):
            reporter = Reporter(metrics, console)
            create = partial(Worker, config, cluster, controls, record, reporter, health)
            worker = _start_worker(create, reporter)
        stack.enter_context(controls)
        stack.enter_context(record)
        log.info("metrics at %s/metrics", server.url)
        if console:
            log.info("console at %s/", server.url)
        log.info("loading the detector; its first start compiles it, which can take a minute")
        load_kernels()
        _tune_interpreter()
        stack.enter_context(delivery)
        worker.caught_up = delivery.caught_up
        stack.enter_context(watching(config, metrics, delivery.caught_up, worker.route))

        def carry_on() -> bool:
            if signals.take_reload():
                metrics.count_reload(_reload(reload_config, config, worker))
            return not signals.stop

        log.info("joining group %s; events go to %s", config.kafka.group, config.kafka.alerts_topic)
        signals.catch_stop()
        worker.run(carry_on)
    log.info("stopped")


def _start_worker(create: Callable[[], Worker], reporter: Reporter) -> Worker:
    """A worker may well be started during a failover, so give the cluster time for one."""
    deadline = time.monotonic() + _SECONDS_FOR_FAILOVER
    while time.monotonic() < deadline:
        try:
            return create()
        except RetriableError as error:
            reporter.warn("outage", f"cannot use Kafka yet ({error}); trying again")
            time.sleep(1)
    return create()


def load_kernels() -> None:
    """Compile all that a worker runs, or load it from the cache. Needs no network."""
    warm_up()
    silence.warm_up()
    templates.warm_up()
    with suppress(Exception):  # the worker's own probe reports this, and falls back
        raw_batches.probe()


def _tune_interpreter() -> None:
    gc.freeze()  # or every full collection would walk the compiler's objects, delaying alerts
    gc.set_threshold(_OBJECTS_PER_COLLECTION)  # events die at the next commit, with no help
    # Once it has freed a block this large, glibc keeps such memory for reuse. Otherwise every copy
    # of a fetch is made in fresh pages.
    bytes(_LARGEST_REUSED_BYTES)
    # Under TLS the client's thread gives up the GIL for each 4 KB of a fetch, and sends no
    # heartbeat meanwhile. Waiting the usual 5 ms to get it back could outlast the session.
    sys.setswitchinterval(0.0005)


def _reload(load_config: Callable[[], Config], running: Config, worker: Worker) -> bool:
    try:
        config = load_config()
    except UserError as error:
        log.error("keeping the old rules: %s", error)
        return False
    worker.reconfigure(config.policy)
    log.info("reloaded defaults, rules and limits")
    for section in Config.model_fields.keys() - Policy.model_fields.keys():
        if getattr(config, section) != getattr(running, section):
            log.warning("the change to `%s` takes effect on restart", section)
    return True
