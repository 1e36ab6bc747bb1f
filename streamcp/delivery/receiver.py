"""What Alertmanager, webhooks and chat tools have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

from streamcp.config.delivery import EventFilter
from streamcp.events import Event

Clock = Callable[[], float]
Fact = TypeVar("Fact")

_REMEMBERED = 20_000


class Notification(NamedTuple):
    """An event on its way out."""

    event: Event
    link: str | None = None  # to its change in the console


class Receiver(ABC):
    batch_size = 1
    # Whether it must see all of the group's events, to tell which came together.
    groups_changes = False

    @abstractmethod
    def send(self, notices: Sequence[Notification]) -> None:
        """Make one attempt with up to `batch_size` events, or raise `DeliveryError`."""

    @abstractmethod
    def probe(self) -> list[str]:
        """Reach the receiver and send no alert. Return warnings, or raise `DeliveryError`."""

    def is_gathering(self, waiting: Sequence[Notification]) -> bool:
        """Whether these should wait for others that may come with them."""
        return False

    def catch_up(self) -> int:
        """Repeat what the far end may lack. Returns how often that failed."""
        return 0


def announces(event: Event, match: EventFilter) -> bool:
    """Whether this is the first that a receiver with this filter hears of a change."""
    # A drift may look like a step until it is confirmed.
    must_wait = "detected" not in match.status or (
        event.kind == "drift" and "step" not in match.kind
    )
    return event.status == (
        "confirmed" if must_wait and "confirmed" in match.status else "detected"
    )


def remember(memory: dict[str, Fact], change_id: str, fact: Fact) -> None:
    """Note something about a change, and forget the oldest once there are many."""
    memory[change_id] = fact
    if len(memory) > _REMEMBERED:
        del memory[next(iter(memory))]
