"""The published schema and the CloudEvents headers, against events from the detector."""

import json
from dataclasses import fields, replace
from pathlib import Path
from typing import get_args

import numpy as np
import pytest
from cloudevents.core.bindings.kafka import KafkaMessage, from_binary_event
from jsonschema import Draft202012Validator

from streamcp import Detector, Event
from streamcp.delivery.cloudevents import Origin, cloudevents_headers, parse_event
from streamcp.events import Kind
from tests.support.receivers import make_event

DOCS = Path(__file__).parents[2] / "docs"
SCHEMA = json.loads((DOCS / "event.schema.json").read_text())


@pytest.fixture(scope="module")
def events():
    random = np.random.default_rng(0)
    steps = np.repeat([0, 8, 0], 300) + random.normal(size=900)
    drift = np.maximum(np.arange(3000) - 500, 0) / 50 + random.normal(size=3000)
    timed = Detector(stream="Kühlraum/°C", labels={"unit": "°C"})
    jumpy = Detector(false_alarm_interval=100)
    found = [
        *timed.update(steps, 1_766_000_000.25 + np.arange(900)),
        *Detector().update(drift),
        *jumpy.update(random.normal(size=20_000)),
    ]
    assert {event.status for event in found} == {"detected", "confirmed", "retracted"}
    assert {event.kind for event in found} == {"step", "drift"}
    return found


def test_real_events_fit_the_schema(events):
    Draft202012Validator.check_schema(SCHEMA)
    names = [field.name for field in fields(Event)]
    assert list(SCHEMA["properties"]) == names
    assert SCHEMA["required"] == names[: names.index("routine")]  # those of the first release
    assert SCHEMA["properties"]["kind"]["enum"] == list(get_args(Kind))
    validator = Draft202012Validator(SCHEMA)
    for event in events:
        validator.validate(json.loads(event.to_json()))
    assert not validator.is_valid(json.loads(replace(events[0], status="open").to_json()))


@pytest.mark.parametrize(
    "odd",
    [
        {},
        {"context": {"index": [1], "time": None, "value": [0.5]}, "continues": "c0", "time": None},
        {"stream": 'Kühlraum "1"\n'},
        {"labels": {"lone": "\ud800"}},
        {"before": 1e-5, "after": 0.0},
        {"delta": -1e16},
        {"score": np.float64(2.5)},
    ],
)
def test_an_event_is_spelled_as_the_standard_library_spells_it(odd):
    event = make_event(**odd)
    assert event.to_json() == json.dumps(event.to_dict(), separators=(",", ":"))


@pytest.mark.parametrize(
    "odd", [{"score": np.nan}, {"context": {"index": [1], "time": None, "value": [np.inf]}}]
)
def test_a_number_that_json_lacks_is_refused(odd):
    with pytest.raises(ValueError, match="not JSON compliant"):
        make_event(**odd).to_json()


def test_the_example_in_the_docs_fits_the_schema():
    example = (DOCS / "events.md").read_text().split("```")[1].removeprefix("json")
    assert Draft202012Validator(SCHEMA).is_valid(json.loads(example))


def test_delivery_reads_back_what_was_published(events):
    assert [parse_event(event.to_json().encode()) for event in events] == events
    brief = [parse_event(event.to_json().encode(), with_context=False) for event in events]
    assert brief == [replace(event, context=None) for event in events]


def test_the_cloudevents_library_reads_each_event_under_an_id_of_its_own(events):
    origin = Origin("plant", 60)
    messages = [
        KafkaMessage(
            dict(cloudevents_headers(event, origin)), event.stream, event.to_json().encode()
        )
        for event in events
    ]
    read = list(map(from_binary_event, messages))
    assert len({(event.get_source(), event.get_id()) for event in read}) == len(events)
    assert read[0].get_type() == "streamcp.change.detected"
    assert read[0].get_extension("streamcpgroup") == "plant"
    assert read[0].get_time().timestamp() == 1_766_000_000.25 + events[0].detected_index
    assert read[0].get_data() == json.loads(events[0].to_json())
