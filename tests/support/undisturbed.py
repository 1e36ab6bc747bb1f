"""The events that a simulated fleet must give, worked out with no Kafka involved."""

import json

from streamcp import Detector
from streamcp.readings import SECOND


def undisturbed(fleet, stop, first=0, **settings):
    """By stream, as `Harness.events` gives them: what a `Detector` per stream reports."""
    times, expected = fleet.times(first, stop) / SECOND, {}
    for name, labels, values in zip(
        fleet.names, fleet.labels, fleet.values(first, stop).T, strict=True
    ):
        if events := Detector(stream=name, labels=labels, **settings).update(values, times):
            expected[name] = [json.loads(event.to_json()) for event in events]
    assert expected, "a comparison of nothing with nothing would prove nothing"
    return expected
