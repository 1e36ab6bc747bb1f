"""What one receiver is sent, when to try again, and when to give up."""

import logging
import random
import time
from collections.abc import Sequence

from streamcp.config.delivery import AlertmanagerConfig, WebhookConfig
from streamcp.config.patterns import labels_matcher
from streamcp.delivery.alertmanager import Alertmanager
from streamcp.delivery.bodies import webhook_class
from streamcp.delivery.endpoint import DeliveryError, FailureKind
from streamcp.delivery.receiver import Clock, Notification, Receiver
from streamcp.errors import UserError
from streamcp.events import Event

log = logging.getLogger(__name__)

_FIRST_DELAY = 0.5
_LONGEST_DELAY = 30
_LONGEST_RETRY_AFTER = 3600


class RefusedError(Exception):
    """The receiver will not take this event: park it and go on."""


class Sender:
    """Never sleeps: its caller asks whether it is `resting`, and stays free to poll or stop."""

    def __init__(
        self,
        name: str,
        config: AlertmanagerConfig | WebhookConfig,
        clock: Clock = time.monotonic,
    ) -> None:
        try:
            self.receiver: Receiver = (
                webhook_class(config.body)(config, clock)
                if isinstance(config, WebhookConfig)
                else Alertmanager(config, clock)
            )
        except UserError as error:
            raise UserError(f"receiver {name}: {error}") from None
        self.name = name
        self._config = config
        self._labels_fit = labels_matcher(config.match.labels)
        self._clock = clock
        self._delay = _FIRST_DELAY
        self._resume_at = clock()
        self._unclear_since: float | None = None
        self._suspects = 0  # of a refused batch, the events that are yet to be sent
        self._gone: DeliveryError | None = None

    def wants(self, event: Event) -> bool:
        match = self._config.match
        return (
            event.status in match.status
            and event.kind in match.kind
            and event.severity in match.severity
            and self._labels_fit(event.labels)
        )

    def skips_as_routine(self, event: Event) -> bool:
        return event.routine and not self._config.match.routine

    @property
    def batch_size(self) -> int:
        """A refused batch is halved until the event at fault is alone."""
        return (self._suspects + 1) // 2 or self.receiver.batch_size

    @property
    def resting(self) -> bool:
        return self._clock() < self._resume_at

    def attempt(self, notices: Sequence[Notification]) -> bool:
        """Send the oldest events once, and say whether they arrived.

        Raises `RefusedError` only for a batch of one.
        """
        error = self._gone or self._send(notices)
        if error and not self._is_final(error):
            self._rest(error)
            return False
        if error and len(notices) > 1:
            self._suspects = len(notices)
            return False
        self._suspects = 0 if error else max(0, self._suspects - len(notices))
        self._delay, self._unclear_since = _FIRST_DELAY, None
        if error:
            raise RefusedError(str(error))
        return True

    def _send(self, notices: Sequence[Notification]) -> DeliveryError | None:
        try:
            self.receiver.send(notices)
        except DeliveryError as error:
            if error.fault is FailureKind.GONE:
                log.error("receiver %s is gone; its events are parked until a restart", self.name)
                self._gone = error
            return error
        return None

    def _is_final(self, error: DeliveryError) -> bool:
        if error.fault is not FailureKind.UNCLEAR:
            self._unclear_since = None
            return error.fault is not FailureKind.UNAVAILABLE
        if self._unclear_since is None:
            self._unclear_since = self._clock()
        return self._clock() - self._unclear_since >= self._config.give_up_after

    def _rest(self, error: DeliveryError) -> None:
        backoff = self._delay * random.uniform(0.5, 1)
        pause = max(backoff, min(error.retry_after, _LONGEST_RETRY_AFTER))
        log.warning("receiver %s: %s; trying again in %.1f s", self.name, error, pause)
        self._resume_at = self._clock() + pause
        self._delay = min(2 * self._delay, _LONGEST_DELAY)
