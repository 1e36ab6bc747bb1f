"""Every constant on which problems rest. `docs/score.md` gives the formulas that they are in.

They were chosen together, on recordings and simulations. `tests/detection/test_problem_cases.py`
guards them, and `benchmarks/incidents.py` and `oncall.py` measure them.
"""

# The expectation.
MEMORY = 21 * 86400.0  # seconds behind the baseline
FORGET = 2.1  # over the samples so far, the weight of the newest
CLIP = 4.0  # standard deviations that one reading can count for
TREND = 0.6  # the share of the variance that a slope must explain
PATTERN = 0.85  # the share of the baseline's error that a forecast must be under
LATELY = 5400.0  # seconds behind a forecast's recent error
LASTING_WEIGHT = 0.038  # of its error over a week, beside that
PLAUSIBLE = 2.1  # times the least error, within which a forecast excuses readings
POOLING = 1.3  # the weight of the whole day in each slot's scale

# The score.
COLLAPSE = 3.4  # how many times more a fall to nothing counts
HABIT = 1.8  # times the score that is usual at a time of day, for it to count as 1
MEAN_MARGIN = 2.05  # times the peaks of earlier blocks
BEND_MARGIN = 4.2
STEP_MARGIN = 5.0
NOISE_MARGIN = 3.4
RARE = 3.4  # times the typical peak, the most that a rare one counts for in those
LEAST_SPREAD = 0.29  # spreads that a mean's limit has besides
LEAST_DROPOUTS = 0.1  # for each reading
PEAK_MEMORY = 2600.0  # readings in which a peak fades by e
SLOW = 99.0  # seconds between readings, beyond which it is fewer
LONGER = 2.2  # times that, for the typical peak and the count of departures
PER_DEPARTURE = 0.23  # the share by which limits rise for each of those but one

# Caution while little has been seen.
YOUNG_SECONDS = 360.0  # the age at which limits are doubled
YOUNG_CROSSINGS = 11.0  # spreads added to them, over the crossings of the baseline

# A departure.
HYSTERESIS = 0.67  # the share of its distance, and of `min_score`, within which it is back
CALM = 15.0  # readings for which it must be
CALM_SECONDS = 21600.0  # or this, if sooner
WORSE = 5.0  # times the distance at its last page, for another
BACKOFF = 6.0  # times its age at that page, before the next
STILL_MOVING = 1.05  # times the furthest that it has been
SETTLING = 100.0  # readings before a new normal, and in which a move back is only a return
OUTLAST = 6.0  # times all that came before, for a young stream's new normal
