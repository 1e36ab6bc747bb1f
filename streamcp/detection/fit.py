"""The convex program on the window, started from the last solve's weights."""

from streamcp.compiled import kernel
from streamcp.detection.desk import Desk
from streamcp.detection.state import Stream, Window
from streamcp.detection.window import slot_at
from streamcp.solver.reweighting import minimise

FULL_PULL = 32767
TOLERANCE = 1e-3
MAX_ROUNDS = 50


@kernel
def solve(stream: Stream, window: Window, desk: Desk) -> None:
    n, tuning = desk.n, desk.tuning
    strength = tuning.k[18]
    for k in range(n):
        pull = slot_at(window, desk.first + k).pull
        desk.weights[k] = abs(pull) / FULL_PULL if pull else 1.0
    rounds, converged = minimise(
        desk.y[:n], desk.weights[:n], strength, strength * tuning.convexity, tuning.penalty,
        TOLERANCE, MAX_ROUNDS, desk.x[:n], desk.work[:],
    )
    desk.jump_count = 0
    for k in range(n - 1):
        pull = 0
        if desk.x[k + 1] != desk.x[k]:
            pull = max(1, int(desk.weights[k] * FULL_PULL + 0.5))
            pull = pull if desk.x[k + 1] > desk.x[k] else -pull
            desk.jumps[desk.jump_count] = k + 1
            desk.jump_count += 1
        slot_at(window, desk.first + k).pull = pull
    stream.level = desk.centre + desk.unit * desk.x[n - 1]
    stream.strength = strength * desk.unit
    desk.tally.solves += 1
    desk.tally.rounds += rounds
    desk.tally.unconverged += not converged
