"""The fit proposes, the tests decide: picks the jump, if any, that is news."""

from typing import NamedTuple

from streamcp.compiled import kernel
from streamcp.detection.colour import tabulate
from streamcp.detection.desk import Desk
from streamcp.detection.evidence import (
    SHORTEST_BASELINE,
    WATCH_FROM,
    abruptness,
    best_score,
    is_promising,
    tail_allowance,
    unrest,
)
from streamcp.detection.noise import threshold
from streamcp.detection.state import Stream

ABRUPT = 0.67  # the share of the threshold that a follow-on step needs beyond its surroundings


class Verdict(NamedTuple):
    score: float  # signed; 0 if no jump passed
    start: int
    place: int
    wait: int  # readings that may pass before the next solve


@kernel
def examine(stream: Stream, desk: Desk) -> Verdict:
    """Test the fit's jumps in the newer half of the window, after the last known change."""
    ledger, tuning, n = stream.ledger, desk.tuning, desk.n
    floor = max(0, (ledger.place if ledger.sign else ledger.floor) - desk.first)
    earliest = max(floor + SHORTEST_BASELINE, n - tuning.window // 2)
    best, wait = Verdict(0.0, 0, 0, 1), float(tuning.hop)
    for j in range(1, desk.segments):
        place = desk.edges[j]
        if place < earliest or not is_promising(desk, floor, place):
            continue
        tabulate(stream.colour, desk)
        score, start = best_score(desk, floor, place, n)
        needed = threshold(stream.noise, tuning) * tail_allowance(n - place)
        if abs(score) < needed:
            if abs(score) > WATCH_FROM * needed:
                # The squared score grows in step with the readings: look again part way there.
                wait = min(wait, 0.4 * (n - place) * ((needed / score) ** 2 - 1))
        elif abs(score) > abs(best.score):
            found = Verdict(score, start, place, 1)
            if _is_news(stream, desk, floor, found, needed):
                best = found
            elif n - place < tuning.hop:
                wait = min(wait, 2.0)
    return best if best.score != 0 else Verdict(0.0, 0, 0, max(1, int(wait)))


@kernel
def _is_news(stream: Stream, desk: Desk, floor: int, found: Verdict, needed: float) -> bool:
    sign = 1 if found.score > 0 else -1
    follows = follows_on(stream, desk, sign)
    if follows and desk.first + found.place < stream.ledger.opened:
        return False
    needed *= unrest(desk, found.start, found.place, desk.n)
    if abs(found.score) < needed:
        return False
    return not follows or abruptness(desk, floor, found.place, sign) > ABRUPT * needed


@kernel
def follows_on(stream: Stream, desk: Desk, sign: int) -> bool:
    """Whether a jump this way could be more of a change that has been reported already."""
    ledger = stream.ledger
    is_recent = stream.cleared - ledger.opened < 2 * desk.tuning.window
    return sign == stream.band.trend or (is_recent and sign == (ledger.sign or ledger.floor_sign))
