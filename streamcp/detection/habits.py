"""How long a stream's excursions usually last, and so how long a new level has to.

Bursts are learned from the second one on, and the screen removes them. Longer swings are real
changes until a stream has made many; from then on a change alerts only if it outlasts them.
"""

from streamcp.compiled import kernel
from streamcp.detection.desk import Tuning
from streamcp.detection.state import Habits

SHORTEST_LEVEL = 5  # readings; anything shorter is a spike
LONGEST_WAIT = 32
MANY_SWINGS = 8
MEMORY = 8192  # readings
FADE_EVERY = 64


@kernel
def patience(habits: Habits, sign: int, window_size: int) -> int:
    """How many more readings a leap in this direction has to last to pass the screen."""
    usual = int(3 * (habits.second_burst[int(sign > 0)] - 1))
    return max(SHORTEST_LEVEL - 1, min(usual, LONGEST_WAIT, window_size // 8))


@kernel
def required_duration(habits: Habits, tuning: Tuning) -> int:
    """How many readings a new level has to last to alert."""
    usual = int(2 * habits.longest_swing) if habits.swings >= MANY_SWINGS else 0
    return max(tuning.min_duration, min(usual, tuning.window // 2))


@kernel
def note_burst(habits: Habits, sign: int, length: int) -> None:
    longest, second, side = habits.longest_burst, habits.second_burst, int(sign > 0)
    second[side] = max(second[side], min(longest[side], length))
    longest[side] = max(longest[side], length)


@kernel
def note_swing(habits: Habits, length: int) -> None:
    habits.swings = min(habits.swings + 1, 2 * MANY_SWINGS)
    habits.longest_swing = max(habits.longest_swing, length)


@kernel
def fade(habits: Habits) -> None:
    kept = 1 - FADE_EVERY / MEMORY
    habits.swings *= kept
    habits.longest_swing *= kept
    for side in range(2):
        habits.longest_burst[side] *= kept
        habits.second_burst[side] *= kept
