"""The demo's worker: what `streamcp run` does, with a simulation in the place of Kafka."""

import secrets
import time
from collections import Counter

import numpy as np
from pydantic import SecretStr
from rich.console import Console as Terminal
from rich.text import Text

from streamcp.cli.demo_scene import LEARNED, PERIOD, POLICY, SENSORS, Plant
from streamcp.config.http import HttpConfig
from streamcp.config.metrics import MetricsConfig
from streamcp.controls import Controls
from streamcp.delivery.paging.wording import summary
from streamcp.detection.table import warm_up
from streamcp.errors import UserError
from streamcp.events import Event
from streamcp.formats import decoder_for
from streamcp.formats.options import FormatOptions
from streamcp.hosts import is_loopback
from streamcp.monitoring.console import Console, MemoryLog
from streamcp.monitoring.health import Health
from streamcp.monitoring.metrics import Metrics
from streamcp.monitoring.server import HttpServer
from streamcp.pipeline import Output, Pipeline, silence
from streamcp.problems import Problem
from streamcp.readings import SECOND, Records

RATE = 3  # readings a second from each sensor

_READINGS_PER_LESSON = 120
_STYLES = {"critical": "bold red", "warning": "bold yellow", "info": "bold", "closed": "green"}


class Demo:
    """Takes the port, compiles the detector and learns the plant when made."""

    def __init__(self, host: str, port: int | None, actions: bool = False) -> None:
        # Made for this run, and guarding only simulated readings, so it may be printed.
        token = None if is_loopback(host) and not actions else SecretStr(secrets.token_hex(8))
        self._http = HttpConfig(host=host, token=token, console=True, actions=actions)
        self._metrics = Metrics(MetricsConfig(streams=("*",)))
        self._health = Health()
        self._plant, self._taken = Plant(), 0
        self._events: MemoryLog[Event] = MemoryLog(clock=self._now)
        self._problems: MemoryLog[Problem] = MemoryLog(clock=self._now)
        logs, self._controls = (self._events, self._problems), Controls()
        self._console = Console(self._http, *logs, POLICY, self._controls, self._now)
        self.server = self._listen(port)
        warm_up()
        silence.warm_up()
        self._decoder = decoder_for(FormatOptions())
        self._pipeline = Pipeline(POLICY)
        self._metrics.watch("demo", 0, self._pipeline)
        self._console.watch("demo", 0, self._pipeline)
        self._terminal = Terminal(highlight=False, soft_wrap=True)
        self._statuses: Counter[str] = Counter()
        self._stopped = False
        self._learn()

    def stop(self) -> None:
        self._stopped = True

    def run(self, seconds: float) -> None:
        with self.server:
            self._introduce()
            began = time.monotonic()
            while not self._stopped and (shown := (self._taken - LEARNED) / RATE) <= seconds:
                time.sleep(max(0, began + shown - time.monotonic()))
                self.step()
                self._health.beat()
                self._health.set_ready()
        readings, statuses = (self._taken - LEARNED) * SENSORS, self._statuses
        self._terminal.print(
            f"\nStopped after {readings:,} readings. "
            f"Problems: {statuses['opened']} opened, {statuses['closed']} closed."
        )

    def step(self) -> None:
        """Decode, detect and publish one reading of every sensor."""
        index = self._taken
        keys, values = zip(*self._plant.messages(index, index + 1), strict=True)
        times = self._plant.times(index, index + 1).repeat(SENSORS)
        records = Records(keys, values, index * SENSORS + np.arange(SENSORS), times)
        readings = self._decoder.decode(records).readings
        with self._metrics.solve_duration.time():
            output = self._pipeline.feed(readings, records.times)
        for each in self._controls.to_accept():
            if each.problem in self._pipeline.open_problems():
                accepted = self._pipeline.accept(each.stream, each.kind)
                output.extend([*accepted.events, *accepted.problems])
                if not accepted.problems:
                    self._controls.refuse(each)
        self._metrics.messages.inc(len(records))
        self._metrics.count(output.counts)
        self._metrics.count_events(output.events)
        self._publish(output, index + 1)
        for problem in output.problems:
            self._statuses[problem.status] += 1
            self._terminal.print(_line(problem))

    def _learn(self) -> None:
        for first in range(0, LEARNED, _READINGS_PER_LESSON):
            stop = min(first + _READINGS_PER_LESSON, LEARNED)
            readings = self._plant.readings(first, stop)
            self._publish(self._pipeline.feed(readings, readings.time), stop)

    def _publish(self, output: Output, taken: int) -> None:
        self._taken = taken
        self._events.append(output.events)
        self._problems.append(output.problems)

    def _now(self) -> float:
        """The plant's clock."""
        return float(self._plant.times(self._taken - 1, self._taken)[0] / SECOND)

    def _listen(self, port: int | None) -> HttpServer:
        config = self._http if port is None else self._http.model_copy(update={"port": port})
        try:
            return HttpServer(config, self._metrics, self._health, self._console)
        except UserError:
            if port is not None:
                raise
            return self._listen(0)

    def _introduce(self) -> None:
        self._terminal.print(
            f"\nWatching a simulated plant of {SENSORS} sensors, learned from two weeks of "
            f"readings.\nIts clock runs {RATE * PERIOD // 60} minutes a second from 04:00. "
            "Trouble starts within half a minute. Ctrl-C stops.\n"
        )
        self._terminal.print(Text.assemble("  Console  ", (f"{self.server.url}/", "bold cyan")))
        if token := self._http.read_token():
            self._terminal.print(f"  Token    {token}")
        self._terminal.print(Text.assemble("  Metrics  ", (f"{self.server.url}/metrics\n", "cyan")))


def _line(problem: Problem) -> Text:
    """Such as "05:38  warning   pump-1/flow is at 78 m³/h, usually 118"."""
    tag = "closed" if problem.outcome else problem.severity
    words = summary(problem).replace("`", "").partition(" since ")[0].rstrip(",")
    clock = (problem.detected_time or "")[11:16]
    return Text.assemble((f"{clock}  ", "dim"), (f"{tag:<10}", _STYLES[tag]), words)
