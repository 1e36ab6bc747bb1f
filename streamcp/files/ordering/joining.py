"""Several files or tables as one recording: one after another, or side by side under own names."""

import re
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

from streamcp.files.ordering.recording import Recording, renamed
from streamcp.files.summary import ReadSummary
from streamcp.readings import NO_TIME

_OPENING = 20  # readings that show whether two exports of a period are of one sensor
_DATE = re.compile(
    r"[-_ .]*(19|20)\d\d[-_.]?[01]\d([-_.]?[0-3]\d([T_ -]?\d\d([-_:.]?\d\d){0,2})?)?"
)

_Reading = tuple[int, float]


class Part(NamedTuple):
    folder: str
    file: str
    table: str
    recording: Recording


class _Span:
    """One stream in one part."""

    def __init__(self) -> None:
        self.first, self.last = 2**63, NO_TIME
        self.opening: list[_Reading] = []
        self.shared: set[_Reading] = set()  # of any part's opening

    def clashes_with(self, earlier: "_Span") -> bool:
        if NO_TIME in (self.first, earlier.first):
            return True
        overlap = [reading for reading in self.opening if reading[0] < earlier.last]
        return sum(reading in earlier.shared for reading in overlap) < 0.9 * len(overlap)


# What may tell sensors apart, from the least to the most.
_NAMINGS: list[Callable[[Part], tuple[str, ...]]] = [
    lambda part: (),
    lambda part: (part.table,),
    lambda part: (part.folder,),
    lambda part: (part.folder, _DATE.sub("", part.file).strip("-_ .")),
    lambda part: (part.folder, part.file),
    lambda part: (part.folder, _DATE.sub("", part.file).strip("-_ ."), part.table),
    lambda part: (part.folder, part.file, part.table),
]


def joined(parts: list[Part], summary: ReadSummary) -> Recording:
    """Streams of one name are one, unless they have different readings over the same period."""
    spans = _spans(parts)
    for naming in [*_NAMINGS, None]:
        prefixes = [
            "/".join(filter(None, naming(part))) if naming else f"{part.file} {number}".strip()
            for number, part in enumerate(parts, 1)
        ]
        if not any(_clash(each, prefixes) for each in spans.values()):
            break
    if any(prefixes):
        summary.notes["Names start with their file or table, as several cover one period"] = None
    in_turn = sorted(zip(parts, prefixes, strict=True), key=lambda each: each[0].recording.start)
    return Recording(renamed(batch, prefix) for part, prefix in in_turn for batch in part.recording)


def _clash(spans: dict[int, _Span], prefixes: list[str]) -> bool:
    longest: dict[str, _Span] = {}
    for part, span in sorted(spans.items(), key=lambda each: each[1].first):
        earlier = longest.setdefault(prefixes[part], span)
        if earlier is not span and span.clashes_with(earlier):
            return True
        if span.last > earlier.last:
            longest[prefixes[part]] = span
    return False


def _spans(parts: list[Part]) -> dict[str, dict[int, _Span]]:
    spans: dict[str, dict[int, _Span]] = defaultdict(dict)
    for number, part in enumerate(parts):
        for name, times, values in part.recording.by_stream():
            span = spans[name].setdefault(number, _Span())
            span.first, span.last = min(span.first, *times), max(span.last, *times)
            span.opening += zip(times[: _OPENING - len(span.opening)], values, strict=False)
    shared = {name: each.values() for name, each in spans.items() if len(each) > 1}
    openings = {name: {r for span in each for r in span.opening} for name, each in shared.items()}
    for number, part in enumerate(parts if openings else []):
        for name, times, values in part.recording.by_stream():
            if name in openings:
                spans[name][number].shared |= openings[name] & set(zip(times, values, strict=True))
    return spans
