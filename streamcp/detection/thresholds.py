"""Every constant on which the detector's judgement rests.

Each is *derived* (it follows from a definition, a promise or Gaussian theory) or *fitted* (chosen
on recordings and simulations). A heading names the tests in `tests/detection` that guard its group;
`python -m benchmarks.field` measures them all together on real recordings.
"""

# The noise in one reading: test_awkward, test_quality.
FIRST_READINGS = 16  # fitted: readings behind a fresh measure of the scale
NOISE_MEMORY = 512.0  # fitted: readings
CLIP = 9.0  # derived: no sample counts for more than three standard deviations
QUANTUM = 0.41  # derived: the least scale is 1 / √6 steps of the sensor's resolution
TOO_QUIET = 0.0625  # fitted: recent over learned variance at which the scale is measured afresh
TOO_LOUD = 3.5  # fitted: likewise
SETTLING_RATE = 0.03  # fitted: the share by which the settled scale can rise in a reading
NEW_REGIME = 3.0  # fitted: a scale that moves by this factor outdates the Allan variances
FASTER = 4.0  # fitted: so does sampling this much faster
SENTINEL_DISTANCE = 2.0  # fitted: from the other readings, in multiples of their range
SENTINEL_MEMORY = 1024  # fitted: readings for which the extremes are kept

# The outlier filter: test_awkward, and the spikes and bursts of test_quality.
GATE = 4.2  # derived: three standard deviations of a difference, in noise units
SHORTEST_LEVEL = 5  # derived: readings; anything shorter is a spike by definition
BURST_WAIT = 3.0  # fitted: times the second longest burst
LONGEST_WAIT = 32  # fitted: readings
BURST_MEMORY = 8192.0  # fitted: readings

# The z-score that a contrast needs: test_quality.
CALIBRATION = -2.5  # fitted: so that Gaussian noise alerts once per `false_alarm_interval`
WHITE_TAIL = 8.0  # fitted: z² grows by this over h², as a mean of few readings has heavy tails
COLOURED_TAIL = 1.5  # fitted: and by this over h where the noise is correlated
COLOURED_Z = 0.93  # fitted: the share of z that correlated noise needs, records aside
FEW_SAMPLES = 6.0  # fitted: over its samples, what such a limit grows by, as Student's t does
FEWEST_QUANTA = 8.0  # fitted: readings that must be a step of the resolution away
CALM = 0.6  # derived: what one clipped difference adds to the recent variance

# The regression at each horizon: the young streams and cycles of test_behaviours.
MOMENT_MEMORY = 512.0  # fitted: samples
PRIOR_SAMPLES = 2.0  # fitted: the weight of the guess that a horizon goes on as the last one did
YOUNG_LAG = 2  # fitted: readings by which a new stream's learning trails its tests
COLOUR_BY_CHANCE = 1.7  # fitted: over √samples, the excess in Allan variance that chance explains
STEEPEST_GAIN = 0.6  # fitted: a straight line's is 0.4

# Records: test_behaviours.
RECORD_MARGIN = 1.8  # fitted: by how much a contrast must beat the record
YOUNG_MARGIN = 6.0  # fitted: and by this share more, over the lengths of the horizon seen
WHITE_ALLOWANCE = 0.72  # fitted: white limits taken off, so that Gaussian records ask nothing more
LONE_PEAK = 1.5  # fitted: the record is at most this times the third largest peak
RECORD_CAP = 5.0  # fitted: times the z-score's limit, so that records of louder times give way
RECORD_MEMORY = 40000.0  # fitted: readings in which a record fades by e
HEAVY_TAILS = 256.0  # fitted: lengths of a short horizon seen, for records to ask twice the z-score
SWING_OVER = 0.2  # fitted: the share of its peak under which a swing has ended
SHORTEST_SWING = 12  # fitted: readings for which a peak waits, in case it was part of a step
LONGEST_SWING = 8  # fitted: horizons

# The test on the readings around an alarm: test_behaviours, test_awkward.
FIRST_BASELINE = 14  # fitted: readings before a stream's first change
WARM_UP = FIRST_BASELINE + SHORTEST_LEVEL  # derived: readings by which it can alert
STILL_THERE = 0.4  # fitted: the share of the contrast that the newest readings must keep
ROUGH = 2.0  # fitted: the variance of the new readings, in noise units, that makes them rough
ROUGH_Z = 3.0  # fitted: the z-score that a change needs against such readings
FEW_ROUGH = 8.0  # fitted: over their number, the share by which that grows
T_MARGIN = 1.15  # fitted: thresholds that the t-test asks of a horizon that has learned nothing
MATURE_SAMPLES = 12.0  # fitted: with these behind a horizon, the t-test asks half as much
PROMISING = 0.7  # fitted: the share of that t-score with which an alarm waits for more readings
LONGEST_SECOND_LOOK = 96  # fitted: readings for which it may
FREEDOM = 40.0  # fitted: the least degrees of freedom of that test
BATCH_GROWTH = 1.3  # fitted: a power, since wander that shows in a batch goes on beyond it
CORRELATION_BY_CHANCE = 1.1  # fitted: over √readings, the autocorrelation that chance explains

# The fit and the place: test_fit, and the ranges of test_quality.
STRENGTH = 4.0  # fitted: λn in noise units, low enough to propose any jump that could alert
PLACE_CORRELATION = 4.0  # fitted: the most readings that count as one in placing a change
SLOPE_MARGIN_AT_FIRST = 7.0  # fitted: noise variances by which a slope must beat a step
SLOPE_MARGIN_AT_LAST = 2.0  # fitted: the same at confirmation
SHARP = 8  # fitted: readings in the range of a change that is plainly a step

# The envelope: test_drift.
LEVEL_READINGS = 16  # fitted: in the mean that stands for the level
ENVELOPE_START = 64  # fitted: readings that give its first width
ENVELOPE_MARGIN = 0.43  # fitted: widths by which the level must leave it
YOUNG_ENVELOPE = 400.0  # fitted: the age in readings at which that is one width more
SLOW_DEPARTURE = 2.0  # fitted: times that age; a quicker departure pays a share of that caution
ENVELOPE_ERRORS = 3.6  # fitted: and the standard errors of the level that it must be
ENVELOPE_GROWTH = 0.7  # fitted: the share of a trip beyond the edge by which the edge follows
ENVELOPE_MEMORY = 100000.0  # fitted: readings
COLLAPSE = 0.2  # fitted: the share of its lowest level under which a positive stream is down

# Confirmation: test_confirmation.
SHORTEST_TRIAL = 32  # fitted: fresh readings
LONGEST_TRIAL = 128  # derived: with LONGEST_WAIT, the 160 readings within which a change closes
KEPT_SIZE = 0.5  # derived: fresh readings must be nearer to the new level than to the old
EARLY_PROOF = 4.0  # fitted: their z-score, at any time in the trial
FINAL_PROOF = 2.8  # fitted: or at its end
SHORTEST_OUTAGE = 8  # fitted: readings; a level that comes back sooner was a burst
RETURNED = 0.35  # fitted: a level that keeps less than this share of a change has come back

# Moves that go on or follow each other: test_drift, test_promises, test_awkward.
FURTHER = 3.5  # derived: a move is announced again at about four times its distance
STEEPER = 4.0  # fitted: times the pace of a move, for a slope on top of it to be news
PROGRESS = 1.05  # fitted: the factor by which a move must grow to have gained new ground
REST = 2.0  # fitted: times its length without new ground, for a move to have ended
SHORTEST_REST = 128  # fitted: readings without new ground that end a move
CROWD_MEMORY = 256.0  # fitted: readings over which changes are counted
CROWDED = 2.0  # fitted: that count

# Bounds: test_promises.
LONGEST_DELAY = 60.0  # derived: seconds that an alert may wait for more readings
WELL_INSIDE = 7.2  # fitted: standard errors of the level, for a breach to be over at once
LONG_INSIDE = 256  # fitted: readings in a row after which it is over anyway
LONG_INSIDE_SECONDS = 3600.0  # fitted: or so long
FAR_INSIDE = 16.0  # fitted: standard errors, for the next to page in the same problem
REST_SECONDS = 1800.0  # fitted: or so long inside
REST_DEPTH = 3.0  # fitted: by so many times the noise
UNTIMED_PACE = 60.0  # derived: seconds that a reading without a time stands for

# Routine: test_behaviours, test_routine.
OCCURRENCES = 3  # derived: so many page
AS_LARGE = 2.0  # fitted: times smaller that a precedent may be
AS_FAST = 10.0  # fitted: times slower
SAME_LEVEL = 0.01  # fitted: the share of a move's size within which two ends are alike
SCATTER = 7.0  # fitted: median absolute deviations of past ends within which one is familiar
WANDER = 0.3  # fitted: with a smaller share of precedents alike, a stream has no states
NEW_GROUND = 0.4  # fitted: the share of a move that must be beyond every level seen
REJUDGE = 1.1  # fitted: a routine move that grows by this factor is judged again
AFTERMATH = 64  # fitted: readings within which a return, or some settling, belongs to an alert
RECOVERED = 0.2  # fitted: how near to the old level a return must come, as a share of that change
WITHIN_STATE = 4.0  # fitted: times smaller than a step, for a move not to end its state
STATE_MEMORY = 8192  # fitted: readings after which any move may begin a new state
SCHEDULE_CHANCE = 0.001  # fitted: that precedents keep to their hours by chance
OVERSTAY = 3.0  # fitted: times the longest stay
SHORTEST_OVERSTAY = 48  # fitted: readings
HOME = 8.0  # fitted: times longer than the trips from it, for a state to be home
PRECEDENT_MEMORY = 200000  # fitted: readings

# Louder noise, stuck sensors and missing readings: test_quality_alerts, test_behaviours.
USUAL_BLOCKS = 64.0  # fitted: of 8 readings, behind the usual roughness
LOUDER_QUANTUM = 0.35  # fitted: the least roughness, in roots of the resolution
LOUDER_DRIFT = 0.45  # fitted: the log of the rise in scale that the CUSUM lets pass
LOUDER_CLIP = 1.7  # fitted: the most that one block adds, so that a spike cannot alert
LOUDER_SUM = 3.5  # fitted: the CUSUM's least limit
LOUDER_RATIO = 3.0  # fitted: the least rise in scale that alerts
LOUDER_MARGIN = 1.3  # fitted: by how much it must beat its record
YOUNG_LOUDER = 6.0  # fitted: and by this share more, over the blocks seen
SHORTEST_STUCK = 24  # fitted: equal readings
SELDOM = 0.1  # derived: the share of repeats under which five in a row are suspect
STUCK_MARGIN = 3.0  # fitted: times the record run
FEWEST_MOVES = 32  # fitted: changes of value before a sensor can be called stuck
SHORTEST_GAP = 48  # fitted: missing readings in a row, for a silence
SHORTEST_SILENCE = 30  # fitted: seconds that those must take, so that a restart does not page
LONG_SILENCE = 3600  # fitted: seconds after which five are enough
GAP_MARGIN = 3.0  # fitted: times the record gap
