"""One receiver as it is configured: what it is sent, by which means, and its retries."""

import time
from collections.abc import Sequence
from functools import partial

from streamcp.config.delivery import AlertmanagerConfig, WebhookConfig
from streamcp.config.patterns import labels_matcher
from streamcp.delivery.alertmanager import Alertmanager
from streamcp.delivery.bodies import webhook_class
from streamcp.delivery.chat import Chat
from streamcp.delivery.paging.alerts import ProblemAlerts
from streamcp.delivery.paging.channel import Channel
from streamcp.delivery.paging.chat import ProblemChat
from streamcp.delivery.paging.triage import Triage
from streamcp.delivery.paging.webhook import ProblemWebhook
from streamcp.delivery.receiver import Clock, Notification, Receiver
from streamcp.delivery.retries import Retries
from streamcp.delivery.webhook import Webhook
from streamcp.errors import UserError
from streamcp.events import Event


class Sender:
    """Events go to its `receiver`, and problems through its `channel`."""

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
        self.config = config
        self.retries = Retries(name, config.give_up_after, clock)
        self._labels_fit = labels_matcher(config.match.labels)

    def channel(self, triage: Triage) -> Channel:
        if isinstance(self.config, AlertmanagerConfig):
            return ProblemAlerts(self.config, triage)
        hook = self.receiver
        assert isinstance(hook, Webhook)
        return ProblemChat(hook, triage) if isinstance(hook, Chat) else ProblemWebhook(hook, triage)

    def wants(self, event: Event) -> bool:
        match = self.config.match
        return (
            event.status in match.status
            and event.kind in match.kind
            and event.severity in match.severity
            and self._labels_fit(event.labels)
        )

    def skips_as_routine(self, event: Event) -> bool:
        return event.routine and not self.config.match.routine

    @property
    def batch_size(self) -> int:
        return self.retries.batch_size(self.receiver.batch_size)

    @property
    def resting(self) -> bool:
        return self.retries.resting

    def attempt(self, notices: Sequence[Notification]) -> bool:
        """Send the oldest events once, as `Retries.attempt` describes."""
        return self.retries.attempt(partial(self.receiver.send, notices), len(notices))
