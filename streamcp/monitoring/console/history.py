"""The changes that this worker has published lately."""

import threading
from collections import OrderedDict
from collections.abc import Iterable

from streamcp.events import Event

FEED_LENGTH = 50
MOST_PER_STREAM = 50
MOST_CHANGES = 20_000


class History:
    """The latest event of each change, in bounded memory. Safe to use from any thread."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._feed: dict[str, Event] = {}
        self._by_stream: OrderedDict[str, dict[str, Event]] = OrderedDict()
        self._size = 0

    def record(self, events: Iterable[Event]) -> None:
        with self._lock:
            for event in events:
                changes = self._by_stream.setdefault(event.stream, {})
                if event.id not in changes:
                    self._by_stream.move_to_end(event.stream)
                self._size -= len(changes)
                _keep(changes, event, MOST_PER_STREAM)
                self._size += len(changes)
                _keep(self._feed, event, FEED_LENGTH)
                while self._size > MOST_CHANGES:
                    self._size -= len(self._by_stream.popitem(last=False)[1])

    def feed(self) -> list[Event]:
        """The latest changes of all streams, newest first."""
        with self._lock:
            return list(reversed(self._feed.values()))

    def changes_of(self, stream: str) -> list[Event]:
        """One stream's changes, newest first."""
        with self._lock:
            return list(reversed(self._by_stream.get(stream, {}).values()))

    def streams(self) -> list[str]:
        """The streams that have changed, the most recent first."""
        with self._lock:
            return list(reversed(self._by_stream))


def _keep(latest: dict[str, Event], event: Event, most: int) -> None:
    latest[event.id] = event
    if len(latest) > most:
        del latest[next(iter(latest))]
