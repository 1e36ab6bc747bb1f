"""A sensor that still sends, but nothing usable: far more missing readings in a row than usual."""

import math

from streamcp.compiled import kernel
from streamcp.detection import thresholds as th
from streamcp.detection.quality.alerts import close_quality_alert, raise_quality_alert
from streamcp.detection.quality.loudness import judge_quality_alert
from streamcp.detection.quality.silence import begin_silence
from streamcp.detection.readings.window import raw, slot_at
from streamcp.detection.state.health import MISSING_READINGS
from streamcp.detection.state.peaks import note_peak, record
from streamcp.detection.state.stream import Stream, Window
from streamcp.detection.state.workspace import Workspace
from streamcp.kinds import SILENCE
from streamcp.readings import NO_TIME, SECOND


@kernel
def watch_missing(stream: Stream, window: Window, time: int, work: Workspace) -> None:
    gap = stream.gap
    gap.length += 1
    if gap.length == 1:
        gap.since, gap.alerted_at = time, 0
    if gap.length == 2 * gap.alerted_at:
        close_quality_alert(stream, work, True)
    if gap.alerted_at or gap.length < th.SHORTEST_LEVEL or not work.params.watches_silence:
        return
    is_long = gap.length >= th.SHORTEST_GAP
    if NO_TIME not in (time, gap.since):
        is_long = time - gap.since >= (th.SHORTEST_SILENCE if is_long else th.LONG_SILENCE) * SECOND
    if is_long and gap.length > th.GAP_MARGIN * record(gap.peaks):
        _take_up(stream, window, work)


@kernel
def _take_up(stream: Stream, window: Window, work: Workspace) -> None:
    gap, change = stream.gap, stream.quality.change
    judge_quality_alert(stream, work)
    stream.runs.value = math.nan  # no run goes on across a silence, whose alert takes its place
    gap.alerted_at = gap.length
    if not work.params.silent_after:
        begin_silence(gap, MISSING_READINGS, stream.intake.index - gap.length, gap.since)
    change.index = change.earliest = change.latest = stream.intake.index - gap.length
    change.time, change.kind, change.score = gap.since, SILENCE, 0.0
    change.before = change.after = last_level(stream, window)
    change.routine, change.continued_index = False, -1
    raise_quality_alert(stream, window, work)


@kernel
def last_level(stream: Stream, window: Window) -> float:
    """0 for a stream that has never had a usable reading."""
    if stream.count == stream.start:
        return 0.0
    return raw(slot_at(window, stream.count - 1)) if math.isnan(stream.level) else stream.level


@kernel
def end_gap(stream: Stream, work: Workspace) -> None:
    gap = stream.gap
    if gap.alerted_at:
        close_quality_alert(stream, work, False)
    note_peak(gap.peaks, gap.length)
    gap.length = gap.alerted_at = 0
