"""Internal. One HTML file that shows what was found in a recording, and needs nothing else."""

from streamcp.monitoring.report.document import Report

__all__ = ["Report"]
