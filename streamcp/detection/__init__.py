"""The streaming detector. `docs/detection.md` describes the method.

The path of a reading, which `engine` runs:

    intake, transforms    order, repeats and clocks; missing values, `rate` and `angle`
    window                the ring of recent readings, and the history of block means
    noise, outliers       the scale of the noise, sentinels, and the outlier filter
    sums, contrasts       the moving-sum (MOSUM) test at each horizon
    horizons, records     what a horizon learns: Allan variance, regression, past peaks
    envelope              the range of the level's wander, for slow drift
    alarms, second_look   from an alarm to a finding, if the `evidence` around it bears it out
    fit, placement        the convex program, and the place and levels of a change
    changes, trial        reconciliation, and confirmation on fresh readings
    moves, promises       moves that go on, and critical changes and bounds
    precedents, routine   what the stream often does
    loudness, stuck       the kinds `noise` and `stuck`, raised through `faults`
    reports, eventing     whether the operator hears of it, and the `Event`, with its `context`

Around it:

    thresholds            every constant
    settings, tuning      what an operator may say, and the same as the kernels need it
    state, workspace      what is kept for each stream, and what streams share (`layout` makes both)
    table, rows, views    many streams as arrays, and copies for metrics and pages
    lookahead             prefetching, for tables that do not fit in the cache
    storage, migration    state as bytes, in this format and from `format1`
    detector, arguments   `streamcp.Detector` and `streamcp.Fleet`, whose streams `names` finds
"""
