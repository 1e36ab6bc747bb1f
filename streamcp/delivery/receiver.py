"""What Alertmanager and webhooks have in common."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from streamcp.events import Event


class Receiver(ABC):
    batch_size = 1

    @abstractmethod
    def send(self, events: Sequence[Event]) -> None:
        """Make one attempt with up to `batch_size` events, or raise `DeliveryError`."""

    def catch_up(self) -> None:  # noqa: B027
        """Called between batches, for work that should not hold up the next event."""
