"""Whether a stream is silent now, since when and why. `Gap` holds the answer.

A silence begins at the deadline that `silent_after` sets. Without one, it begins with the alert
for missing readings, or when a caller with a clock says so. The next usable reading ends it.
"""

from streamcp.compiled import kernel
from streamcp.detection import thresholds as th
from streamcp.detection.readings.window import slot_at
from streamcp.detection.state.health import MISSING_READINGS, NO_MESSAGES
from streamcp.detection.state.stream import Gap, Stream, Window
from streamcp.detection.state.workspace import Parameters
from streamcp.readings import NO_TIME, SECOND


@kernel
def begin_silence(gap: Gap, cause: int, index: int, time: int) -> None:
    if not gap.is_silent:
        gap.is_silent, gap.cause, gap.onset_index, gap.onset_time = True, cause, index, time


@kernel
def watch_deadline(stream: Stream, window: Window, time: int, is_missing: bool, limit: int) -> None:
    """For a reading that has its index, but is in neither the window nor the gap yet."""
    gap, intake, heard = stream.gap, stream.intake, _last_usable(stream, window)
    index = intake.index - 1 - gap.length
    heard = time if heard == NO_TIME and stream.count == stream.start else heard
    if NO_TIME in (time, heard):
        if is_missing and (gap.length + 1) * th.UNTIMED_PACE * SECOND >= limit:
            begin_silence(gap, MISSING_READINGS, index, gap.since if gap.length else time)
    elif time - limit > heard - is_missing:  # a usable one at the very deadline is in time
        if is_missing and time - limit - limit // 2 < heard:
            begin_silence(gap, MISSING_READINGS, index, gap.since if gap.length else time)
        else:
            _lapse(stream, window, index, intake.prior_time, limit)


@kernel
def hear_nothing(stream: Stream, window: Window, params: Parameters) -> None:
    """The caller's clock says that it has been too long."""
    intake = stream.intake
    if params.silent_after:
        _lapse(stream, window, intake.index - stream.gap.length, intake.time, params.silent_after)
    else:
        begin_silence(stream.gap, NO_MESSAGES, intake.index, intake.time)


@kernel
def _lapse(stream: Stream, window: Window, index: int, last_message: int, limit: int) -> None:
    """The messages have stopped, unless one came in the latter half of the wait."""
    gap, heard = stream.gap, _last_usable(stream, window)
    if gap.length and (heard == NO_TIME or last_message - limit // 2 > heard):
        begin_silence(gap, MISSING_READINGS, index, gap.since)
    else:
        begin_silence(gap, NO_MESSAGES, index, heard)


@kernel
def _last_usable(stream: Stream, window: Window) -> int:
    """Its time. A stream that has had none is waited for from its first reading."""
    if stream.count > stream.start:
        return slot_at(window, stream.count - 1).time
    return stream.gap.since if stream.gap.length else NO_TIME
