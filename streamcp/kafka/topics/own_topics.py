"""Knowing the topics of other streamcp groups, which no pattern may take in.

Two groups that read each other's output would feed each other for ever.
"""

import re
from collections.abc import Collection

from streamcp.readings import Records

_DERIVED = re.compile(r"(?=\.(?:state|repartition)\.(.+))")
_MARKS = ({"reason", "detail", "topic", "partition", "offset"}, {"receiver", "reason", "source"})


def has_our_name(topic: str, topics: Collection[str]) -> bool:
    """`plant.state.pumps` is the user's, unless there is a `pumps` or a group called `plant`."""
    if topic.endswith((".problems", ".open", ".controls", ".paging", ".prometheus")):
        states = f"{topic.rpartition('.')[0]}.state."
        if any(other.startswith(states) for other in topics):
            return True
    return topic.endswith((".dead-letters", ".undelivered")) or any(
        found[1] in topics or f"{topic[: found.start()]}.dead-letters" in topics
        for found in _DERIVED.finditer(topic)
    )


def has_our_headers(records: Records) -> bool:
    """Events and dead letters go to topics of any name."""
    headers = dict(records.headers.get(0, ()))
    is_event = (headers.get("ce_type") or b"").startswith(b"streamcp.")
    return is_event or any(marks <= headers.keys() for marks in _MARKS)
