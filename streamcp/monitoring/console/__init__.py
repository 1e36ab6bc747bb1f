"""Internal. The read-only page that shows a worker's streams and the whole group's changes.

routes.py      its paths
access.py      who may see it
budget.py      the processor time that viewers get
directory.py   finds streams among the worker's partitions
event_log.py   the group's events, as the console reads them
recent.py      the latest changes, in memory
archive.py     any change that the log still holds, read on demand
quiet_rule.py  the rule that would have kept a change quiet
answers.py     what the page is told
index.html     the page, with console.css and icon.svg
console.js     polls and follows the address; lists.js, detail.js, change.js and history.js draw
"""

from streamcp.monitoring.console.event_log import EventLog, LoggedEvent, MemoryLog
from streamcp.monitoring.console.routes import Console

__all__ = ["Console", "EventLog", "LoggedEvent", "MemoryLog"]
