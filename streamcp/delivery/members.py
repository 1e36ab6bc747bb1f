"""The members of an Alertmanager cluster. Each has a thread, so a slow one holds up no other."""

import logging
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, as_completed, wait
from itertools import islice
from typing import Generic, TypeVar
from urllib.parse import urlsplit

from streamcp.config.delivery import AlertmanagerConfig
from streamcp.delivery.endpoint import DeliveryError, Endpoint, FailureKind

log = logging.getLogger(__name__)

Item = TypeVar("Item")
_Request = Future[DeliveryError | None]

_SECONDS_TO_KEEP_STEP = 0.25  # for which one that has no earlier request under way is awaited
_SECONDS_TO_RETRY = 5
_MOST_OWED = 200_000


class Members(Generic[Item]):
    """`send` makes one request, on a member's thread."""

    def __init__(
        self, config: AlertmanagerConfig, send: Callable[[Endpoint, Sequence[Item]], None]
    ) -> None:
        self._members = [_Member(endpoint, send) for endpoint in endpoints(config, "alerts")]

    def post(self, items: Sequence[Item], owed: Mapping[str, Item]) -> None:
        """One that accepts is enough, as any can page. The others will get what is `owed`."""
        self.owe(owed)
        idle = [member for member in self._members if member.is_idle]
        requests = {member: member.submit(items, owed) for member in self._members}
        wait([requests[member] for member in idle], _SECONDS_TO_KEEP_STEP)
        errors = []
        for request in as_completed(requests.values()):
            if not (error := request.result()):
                return
            errors.append(error)
        raise min(errors, key=lambda error: (error.fault.value, error.retry_after))

    def owe(self, items: Mapping[str, Item]) -> None:
        """An item replaces any other of its key."""
        for member in self._members:
            with member.lock:
                member.owed.update(items)
                for key in list(islice(member.owed, max(0, len(member.owed) - _MOST_OWED))):
                    del member.owed[key]

    def owes(self, key: str) -> bool:
        return any(key in member.owed for member in self._members)

    def catch_up(self, batch_size: int, fence: Callable[[], None] = lambda: None) -> int:
        """Send some of what is owed. Returns how many requests have failed since the last call."""
        deadline = time.monotonic() + _SECONDS_TO_KEEP_STEP
        while (left := deadline - time.monotonic()) > 0 and (
            behind := [member for member in self._members if member.is_due]
        ):
            fence()
            wait([member.catch_up(batch_size) for member in behind], left)
        return sum(member.take_failures() for member in self._members)

    def close(self) -> None:
        for member in self._members:
            member.thread.shutdown(wait=False, cancel_futures=True)


class _Member(Generic[Item]):
    def __init__(
        self, endpoint: Endpoint, send: Callable[[Endpoint, Sequence[Item]], None]
    ) -> None:
        self.owed: dict[str, Item] = {}
        self.lock, self.thread = threading.Lock(), ThreadPoolExecutor(1)
        self._endpoint, self._send = endpoint, send
        self._last: _Request | None = None
        self._error: DeliveryError | None = None
        self._failures, self._failed_at, self._retry_at = 0, 0.0, 0.0

    @property
    def is_idle(self) -> bool:
        return self._last is None or self._last.done()

    @property
    def is_due(self) -> bool:
        return self.is_idle and bool(self.owed) and time.monotonic() >= self._retry_at

    def submit(self, items: Sequence[Item], owed: Mapping[str, Item]) -> _Request:
        self._last = self.thread.submit(self._attempt, items, owed, time.monotonic())
        return self._last

    def catch_up(self, batch_size: int) -> _Request:
        batch = dict(islice(self.owed.items(), batch_size))
        self._retry_at = time.monotonic() + _SECONDS_TO_RETRY
        return self.submit(list(batch.values()), batch)

    def take_failures(self) -> int:
        with self.lock:
            count, self._failures = self._failures, 0
        return count

    def _attempt(
        self, items: Sequence[Item], owed: Mapping[str, Item], queued: float
    ) -> DeliveryError | None:
        if queued < self._failed_at:  # it has waited behind a failure, and would fare no better
            return self._error
        self._error = None
        try:
            self._send(self._endpoint, items)
        except DeliveryError as error:
            log.warning("Alertmanager %s", error)
            self._error = error
        with self.lock:
            self._failures += bool(self._error)
            if self._error and self._error.fault is not FailureKind.REFUSED:
                self._failed_at = time.monotonic()
                return self._error
            self._retry_at = 0
            for key in [key for key, item in owed.items() if self.owed.get(key) is item]:
                del self.owed[key]
        return self._error


def endpoints(config: AlertmanagerConfig, resource: str) -> list[Endpoint]:
    parts = [urlsplit(url.get_secret_value()) for url in config.urls]
    bases = [(each, each.path.removesuffix("/api/v2/alerts").rstrip("/")) for each in parts]
    return [Endpoint(u._replace(path=f"{b}/api/v2/{resource}").geturl(), config) for u, b in bases]
