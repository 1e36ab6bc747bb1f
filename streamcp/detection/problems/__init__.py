"""What is normal for a stream, and what is wrong with it now. `docs/score.md` has the formulas.

watch        takes each reading through the rest
expectation  what a reading should be, and its band
baseline     the level, trend and spread behind that
calendar     the daily and weekly pattern behind it, kept as `codes`
score        how unusual the residuals are
limits       the history against which they are scored
departure    when the level leaves what is expected, and when it is back
segment      the convex program on the residuals, for a level, an onset and an end
level        problems of level, from departures and breaches
conditions   problems of noise, stuck sensors and silence
messages     opens and closes them all
"""
