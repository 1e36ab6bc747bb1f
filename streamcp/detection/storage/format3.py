"""The layouts of state format 3. They are released, so nothing here may change."""

import numpy as np

from streamcp.detection.storage import format2
from streamcp.detection.storage.format1 import HELD, SLOT, record

__all__ = ["HELD", "SLOT", "STREAM"]

_AS_BEFORE = format2.STREAM
_CHANGE = _AS_BEFORE["stay"]["change"]

# fmt: off
_HORIZON = record(
    peak="f8", notable="f8", peaks="(2,3)f4", xx="f4", xy="f4", yy="f4", x="f4", y="f4",
    gain="f4", error="f4", weight="f4", blocks="f4", swing="i4", least="f4", rest="u4",
)
_STORY = np.dtype([
    ("key", "u8"), ("index", "i8"), ("time", "i8"), ("expected", "f8"), ("level", "f8"),
    ("paged", "i8"), ("change_keys", "3u8"), ("change_indices", "3u4"), ("changes", "i1"),
    ("severity", "i1"), ("basis", "i1"), ("is_open", "?"),
])
_LADDER = record(
    steps="i8", stay="i4", total="f4", stays="i4", span="i4", due="i4", seconds="f4", periods="i1",
    is_grown="?", blocks="(4,4)f4", peak="(5,2)f4", usual="(5,2)u2", peaks="(5,2,12)u2",
)
_DAY = np.dtype([("origin", "f8"), ("number", "i4"), ("slots", "48u2")])
_HEALTH = record(
    due="i8", ticked="i8", time="i8", lead="f8", held="4f8", unrest="f4", calm="i4",
    baseline=record(
        level="f8", centre="f8", deviation="f8", variance="f8", covariance="f8", slope="f8",
        ticks="i4", crossings="i4", side="i1",
    ),
    course=record(
        began="i8", offset="f8", told="f8", worst="f8", extreme="f8", solved="i8", sign="i1",
        is_seasonal="?", was_accepted="?", has_breached="?", jumps="i1", ages="8i2", pulls="8i2",
    ),
    stories=(_STORY, 4), by_ticks=_LADDER, by_slots=_LADDER,
    calendar=record(
        slot="i8", total="f8", ticks="i4", today="i4", origin="f8", known="i4", resting="i4",
        error="f4", amplitude="f4", chosen="i1", has_pattern="?", lately="5f4", lasting="5f4",
        lean="5f4", profiles="(3,48)u2", scatter="48u2", days=(_DAY, 21),
    ),
)
STREAM = record(
    start="i8", cleared="i8", count="i8", solved="i8", block="f8",
    intake=record(
        arrivals="i8", index="i8", time="i8", prior_time="i8", late_time="i8", skipped="2i8",
        digest="u8", pace="f4", quick="i4", held="i4", late_run="i4", replaying="?",
    ),
    noise=_AS_BEFORE["noise"], outliers=_AS_BEFORE["outliers"],
    runs=record(value="f8", length="i4", needed="i4", moves="i4", repeats="f4", peaks="3f4"),
    gap=record(length="i8", since="i8", alerted_at="i8", peaks="3f4"),
    loudness=record(
        last="f8", prior="f8", roughness="f8", usual="f8", before="f8", total="f8", blocks="i4",
        cusum="f4", peak="f4", variance="f4", weight="f4", peaks="3f4",
    ),
    contrasts=record(
        since="i8", floor="i8", origin="f8", total="f8", crowding="f8",
        alarm=_AS_BEFORE["contrasts"]["alarm"], horizons=(_HORIZON, 12), sums="(3,64)f8",
    ),
    level="f8", sensitivity="f8", alerts="i8",
    transform=record(
        counter="f8", counter_time="i8", counter_index="i8", last="f8", falls="i4", wraps="?",
    ),
    quality=_AS_BEFORE["fault"], envelope=_AS_BEFORE["envelope"],
    move=record(
        state="i1", sign="i1", is_sharp="?", is_wander="?", is_recovery="?", duration="i4",
        change=_CHANGE,
        trial=record(opened="i8", deadline="i8", proved="?", announced="?", announced_kind="i1"),
        start="i8", place="i8", furthest="f8", advanced="i8", landing="f8", told="f8",
        last_time="i8",
    ),
    stay=_AS_BEFORE["stay"], promises=record(anchor="2f8", anchored="2i8"),
    bounds=record(sign="i1", run="i8", since="i8", total="f8", owed="i1", breach="i1", key="u8"),
    precedents=_AS_BEFORE["precedents"], history=(SLOT, 32), marks="64u4", health=_HEALTH,
)
# fmt: on
