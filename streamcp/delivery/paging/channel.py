"""What Alertmanager, chat and webhooks have in common, as receivers of problems."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

from streamcp.delivery.paging.records import Digest, Notice


class Channel(ABC):
    """Carries a triage's outbox. Sending makes one attempt, or raises `DeliveryError`."""

    @abstractmethod
    def due(self, now: float) -> list[Notice]:
        """Those that should go together now: critical ones first, and each problem's in order."""

    @abstractmethod
    def send(self, notices: Sequence[Notice]) -> None: ...

    @abstractmethod
    def send_digest(self, digest: Digest) -> None: ...

    def catch_up(self, fence: Callable[[], None]) -> int:
        """Repeat what the far end may lack once `fence` returns. Returns how often that failed."""
        return 0

    def close(self) -> None:  # noqa: B027
        """Another process may go on, so send no more."""


def urgency(unheard: Sequence[Notice]) -> tuple[bool, int]:
    """A sorting key for one problem's notices. A critical page takes those before it along."""
    return not any(notice.is_critical for notice in unheard), unheard[0].number
