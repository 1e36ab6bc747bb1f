"""Starts and stops a thread for each receiver."""

import threading
import time
from contextlib import ExitStack
from typing import Self

from streamcp.config import Config
from streamcp.delivery.sender import Sender
from streamcp.kafka.controls import KafkaControls
from streamcp.kafka.delivery.consumers import EventConsumer
from streamcp.kafka.delivery.problem_consumer import ProblemConsumer
from streamcp.kafka.delivery.receiver_thread import Surroundings, prepare_parking
from streamcp.kafka.open_record import OpenRecord
from streamcp.monitoring.health import Health
from streamcp.monitoring.process_metrics import ProcessMetrics

_SECONDS_TO_STOP = 20


class Delivery:
    """Delivers inside a `with` block. With no receivers it does nothing.

    A `standalone` one may run under any group's name, so it does not take that for the workers'
    when it delivers events. Given no topics that are `followed`, it follows them if it needs them.
    """

    def __init__(
        self,
        config: Config,
        metrics: ProcessMetrics,
        health: Health,
        followed: tuple[KafkaControls, OpenRecord] | None = None,
        *,
        standalone: bool = False,
    ) -> None:
        self.caught_up: dict[str, float] = {}  # by consumer group; `stalls.watch` fills it in
        self._kafka = config.kafka
        self._stop = threading.Event()
        self._stack = ExitStack()
        senders = [Sender(name, receiver) for name, receiver in config.delivery.receivers.items()]
        controls, record = followed or (KafkaControls(config.kafka), OpenRecord(config.kafka))
        self._own = (controls, record) if config.delivery.sends_problems and not followed else ()
        groups = config.delivery.groups or ("*" if standalone else config.kafka.group,)
        surroundings = Surroundings(config, metrics, health, self._stop)
        self._consumers = [
            ProblemConsumer(sender, controls, record, self.caught_up, surroundings)
            if sender.config.send == "problems"
            else EventConsumer(sender, groups, surroundings)
            for sender in senders
        ]

    def __enter__(self) -> Self:
        if self._consumers:
            prepare_parking(self._kafka)
        for follower in self._own:
            self._stack.enter_context(follower)
        for consumer in self._consumers:
            consumer.start()
        return self

    def __exit__(self, *_: object) -> None:
        """Let requests under way finish and commit, so that a restart repeats nothing."""
        self._stop.set()
        deadline = time.monotonic() + _SECONDS_TO_STOP
        for consumer in self._consumers:
            consumer.join(max(0, deadline - time.monotonic()))
        self._stack.close()
