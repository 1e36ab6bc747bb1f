"""Every constant on which problems rest. `docs/detection.md` gives the formulas that they are in.

All were chosen on recordings and simulations.
`tests/detection/test_problem_cases.py` guards them, and `benchmarks/oncall.py` measures them.
A *spread* is the standard deviation of ordinary readings, a *unit* the usual residual of a slot.
"""

# The baseline.
MEMORY = 21 * 86400.0  # seconds
FEWEST_REMEMBERED = 200.0  # ticks, however slow the stream
FORGET = 1.7  # over the steps so far, the weight of the newest: a rough start is soon forgotten
CLIP = 3.0  # spreads or units that one tick or slot can count for
TREND_FROM = 0.6  # the share of the variance that a slope must explain to count at all
TREND_BY = 0.8  # and to count in full

# The calendar.
LATELY = 5400.0  # seconds behind a forecast's recent error
LASTING = 7 * 86400.0  # and behind its lasting one
LASTING_WEIGHT = 0.6  # of that in the choice of a forecast
LIVE = 3.0  # times the recent error of the chosen one, beyond which another cannot take over
BETTER = 0.45  # the share of its miss that the other must be under
SWITCH = 1.8  # units that its miss must pass, unless the other has the smaller lasting error
LEAN = 39600.0  # seconds in which a forecast can follow the level by one unit
LEAK = 0.2  # the share of that lean that it loses meanwhile
SCATTER_DAYS = 14.0  # behind the residual at each time of day
POOLED = 0.42  # the share of the residual at all times that is added to it
PATTERN = 1.4  # times that residual, for the amplitude of a pattern

# The ladders. A limit is a margin times the usual peak, plus a least departure.
MARGIN = 1.05
BRIEF_BY_TICKS = 2.0  # spreads, at the first rung
BRIEF_BY_SLOTS = 2.1  # units
LEAST = 1.22  # of either, at the other rungs
OF_BRIEF = 0.4  # or this share of the first rung's usual peak, if that is more
LONE_PEAK = 1.6  # the usual peak is at most this times the third largest
DRIFT = 0.9  # units that the CUSUM of slots takes off each
MARGIN_SUM = 1.3  # its margin
LEAST_SUM = 3.7  # and its least departure
LONGEST_PERIOD = 2 * 86400.0  # seconds
OVERSTAY = 3.5  # times the usual stay on one side of the baseline
ASIDE = 0.2  # spreads: nearer to the baseline than this is on neither side, and no problem
TRIFLE = 0.5  # and nearer to the calendar than this is no departure

# Caution while little has been seen.
FEWEST_STEPS = 24.0  # before a ladder may speak
FIRST_DAYS = 3.0  # of forecasts, before their residual is a unit
YOUNG_LADDER = 17.0  # lengths of a rung, at which its limit is doubled
YOUNG_STAYS = 40.0  # stays, likewise
YOUNG_DAYS = 20.0  # days of the calendar, likewise
MOST_YOUTH = 5.0  # the most that this adds
YOUNG_CROSSINGS = 3.0  # of the baseline, likewise
YOUNG_DRIFT = 11.0  # and so many more for a slow change

# Caution after pages.
UNREST = 0.4  # the share by which limits rise for each recent page but one
MOST_UNREST = 4.0  # such pages
UNREST_READINGS = 6000.0  # in which a page fades by e
UNREST_SECONDS = 10 * 86400.0  # or this, if sooner

# From a change to a problem.
LEAST_STEP = 1.6  # spreads
SEASON_GATE = 2.5  # or units, if that is less
BRIEF = 3.0  # readings at which a change needs twice that
SLOW = 24.0  # readings at which a gradual move is half slow
AWAY_DRIFT = 2.0  # times the size needed, that a slow move must be from the baseline
AWAY_SEASON = 0.7  # and any move from the calendar
LOUDER = 1.7  # times the growth in scatter that is usual at that hour, or the unrest
NOISE_SLOTS = 8  # before its onset, and before now, that show that growth
LEAST_NOISE = 0.03  # spreads, for louder noise
SAME_STORY = 256.0  # readings from a problem's onset within which noise or sticking is part of it

# Paging again.
WORSE = 4.0  # times the distance last told
PAUSE = 16.0  # ticks after a page, in which the distance reached counts as told
PAUSE_SECONDS = 4000.0  # or this, if sooner
BACKOFF = 8.0  # times the problem's age at that page, before the next
FRESH = 0.4  # the share of the worst distance that makes a further change news at once

# Ending.
HOLD_TICKS = 3  # for which it must be back
RETURNED = 0.3  # the share of the distance that may be left
NEAR = 2.5  # but no more than so many spreads
NEARLY = 0.1  # unless that is under this share
TELLING = 0.4  # the share of the worst distance that trouble would show at this hour
RELAX = 150.0  # readings in which the level before a change gives way to the baseline
ACCEPT_AFTER = 86400.0  # seconds
ACCEPT_READINGS = 100.0
STILL_MOVING = 1.1  # times the worst distance, for that time to begin again
RETURN_READINGS = 100.0  # after a problem, in which a move the other way may be its return
RETURN_LENGTHS = 3.0  # or so many times its length
OVERSHOOT = 0.6  # the share of its worst distance by which a return may go past, up to NEAR
