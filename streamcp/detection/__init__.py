"""The streaming detector. `docs/detection.md` describes the method.

`engine` takes each reading through these packages, in order:

    readings    order, missing values, noise, outliers, and the convex program
    alarms      tests that something may have changed
    changes     from an alarm to one story about a change in level
    quality     louder noise, stuck sensors and missing readings
    problems    what is normal, and what is wrong now
    output      what callers get

Around them:

    settings, thresholds    what an operator may say, and every constant
    state, storage          what is remembered, and the same as bytes
    table, prefetching      many streams as arrays
    detector                `streamcp.Detector` and `streamcp.Fleet`, where pickles look for them
"""

# Raise this whenever the same readings may give other output than in the last release.
DETECTOR_VERSION = 4
