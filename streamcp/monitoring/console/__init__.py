"""Internal. The read-only page that shows a worker's streams and why each alert fired."""

from streamcp.monitoring.console.routes import Console

__all__ = ["Console"]
