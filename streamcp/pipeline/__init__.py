"""From readings to events and problems, for one partition or file.

pipeline.py       the path of every reading, and snapshots of it all
admission.py      whether a new name becomes a stream
streams.py        a slot for each stream, which leads to its row in a table
idle.py           when idle streams are evicted
silence.py        which streams have stopped
silence_event.py  the events for those
open_labels.py    the labels that open alerts and problems were raised with
snapshot.py       the stored records
output.py         what a pipeline returns
overview.py       copies of streams' state, for metrics and the console
comparing.py      which changes are the largest or the first, and what they share
grouping.py       which problems are worst, and which are one incident
open_problems.py  what the workers say is open
naming.py         what people call a stream's quantity
"""

from streamcp.pipeline.admission import REASONS
from streamcp.pipeline.output import Output
from streamcp.pipeline.overview import Inspection, Overview
from streamcp.pipeline.pipeline import Pipeline
from streamcp.pipeline.snapshot import SnapshotError

__all__ = ["REASONS", "Inspection", "Output", "Overview", "Pipeline", "SnapshotError"]
