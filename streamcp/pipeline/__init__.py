"""Internal. From readings to events: limits, rules, detection, eviction and snapshots."""

from streamcp.pipeline.admission import REASONS
from streamcp.pipeline.pipeline import Output, Pipeline
from streamcp.pipeline.snapshot import SnapshotError
from streamcp.pipeline.streams import Inspection, Overview

__all__ = ["REASONS", "Inspection", "Output", "Overview", "Pipeline", "SnapshotError"]
