"""What the liveness and readiness probes report."""

import time
from collections.abc import Callable


class Health:
    """Written by the worker's loop and read by the HTTP server."""

    def __init__(
        self, stuck_after_seconds: float = 120, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._stuck_after = stuck_after_seconds
        self._clock = clock
        self._beats: dict[str, float] = {}
        self.not_ready_because: str | None = "starting"

    def beat(self, loop: str = "detection") -> None:
        """Note that a loop has turned. It is watched from its first beat, not while it compiles."""
        self._beats[loop] = self._clock()

    def set_ready(self) -> None:
        self.not_ready_because = None

    def set_not_ready(self, because: str) -> None:
        self.not_ready_because = because

    @property
    def unhealthy_because(self) -> str | None:
        now = self._clock()
        for loop, beat in self._beats.copy().items():
            if now - beat > self._stuck_after:
                return f"the {loop} loop has been stuck for {now - beat:.0f} s"
        return None
