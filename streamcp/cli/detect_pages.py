"""How many pages a day each receiver would have had, for `streamcp detect --problems`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TextIO

from streamcp.config.delivery import ReceiverConfig
from streamcp.delivery.paging.budget import DAY
from streamcp.delivery.paging.forecast import forecast
from streamcp.problems import Problem
from streamcp.readings import NO_TIME, SECOND, Readings
from streamcp.text import counted


class Span:
    """From the earliest reading to the latest."""

    def __init__(self) -> None:
        self.days = 0.0
        self._ends: tuple[int, ...] = ()

    def add(self, readings: Readings) -> None:
        if len(times := readings.time[readings.time != NO_TIME]):
            ends = [*self._ends, int(times.min()), int(times.max())]
            self._ends, self.days = (min(ends), max(ends)), (max(ends) - min(ends)) / SECOND / DAY


class PageForecast:
    """With no receivers it does nothing."""

    def __init__(self, receivers: Mapping[str, ReceiverConfig], span: Span) -> None:
        self._receivers = receivers
        self._problems: list[Problem] = []
        self._span = span

    def add(self, problems: Sequence[Problem]) -> None:
        if self._receivers:
            self._problems += (replace(problem, context=None) for problem in problems)

    def print(self, file: TextIO) -> None:
        if self._receivers:
            print(*self._lines(), sep="\n", file=file)

    def _lines(self) -> Iterator[str]:
        if not (days := self._span.days):
            yield "Pages a day cannot be counted for readings without times."
            return
        for name, receiver in self._receivers.items():
            _, counts = forecast(receiver, self._problems)
            proviso = "" if receiver.send == "problems" else ", given `send: problems`,"
            # A budget's first day is its most generous, so no rate is made of less.
            rate = f"{counts['pages'] / days:,.1f} a day" if days >= 1 else "in less than a day"
            held = f", and {counts['budget']:,} more in digests" * bool(counts["budget"])
            pages = counted(counts["pages"], "page")
            yield f"Receiver {name}{proviso} would have had {pages}, {rate}{held}."
