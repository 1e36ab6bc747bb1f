"""Keeping up with a log, only while somebody looks."""

import threading
from abc import ABC, abstractmethod

from streamcp.monitoring.console.event_log import LogUnavailableError

_SECONDS_TO_WAIT, _SECONDS_TO_FINISH = 0.25, 10


class Follower(ABC):
    def __init__(self) -> None:
        self.failure: str | None = None  # why what it holds may be out of date
        self.is_loaded = False
        self._starting = threading.Lock()
        self._reader = threading.Thread()

    def refresh(self) -> None:
        """Read on in the log. If that takes long, it goes on behind the caller's answer."""
        with self._starting:
            if is_idle := not self._reader.is_alive():
                self._reader = threading.Thread(target=self._try, name="console", daemon=True)
                self._reader.start()
        if is_idle:
            self._reader.join(_SECONDS_TO_WAIT)

    def catch_up(self) -> None:
        """Wait for all that the log holds now. A read that is under way may stop short of it."""
        for _ in range(2):
            self.refresh()
            with self._starting:
                reader = self._reader
            reader.join(_SECONDS_TO_FINISH)

    def _try(self) -> None:
        try:
            self._read_on()
        except LogUnavailableError as error:
            self.failure = str(error)
        else:
            self.failure, self.is_loaded = None, True

    @abstractmethod
    def _read_on(self) -> None:
        """Take in all that the log has gained."""
