"""A stored snapshot, which every later release must open and carry on from.

    python -m tests.support.snapshot_fixture

writes the file for the present format, and the pickled detector of `tests/detection`.
Once a format is released, its files never change.
"""

import json
import pickle
from pathlib import Path

import msgspec
import numpy as np

from streamcp import Detector
from streamcp.config.policy import Policy
from streamcp.detection import DETECTOR_VERSION
from streamcp.detection.storage.packing import FORMAT
from streamcp.formats import decoder_for
from streamcp.formats.options import FormatOptions
from streamcp.kafka.state.partition import Bookmark
from streamcp.pipeline import Pipeline, snapshot
from streamcp.readings import SECOND, Records

FOLDER = Path(__file__).parents[1] / "kafka"
TAKEN_AT = 300
STEPS = {"settled": 150, "open": TAKEN_AT - 8, "soon": TAKEN_AT + 2, "short-window": TAKEN_AT + 2}
RULES = [{"match": "short-*", "window": 64, "reorder_tolerance": 2, "labels": {"team": "a"}}]
START = 1_766_000_000


def messages(first, stop):
    # RandomState, since numpy promises that its numbers never change.
    noise = np.random.RandomState(0).normal(size=(stop, len(STEPS)))
    for index in range(first, stop):
        for (name, step), wobble in zip(STEPS.items(), noise[index], strict=True):
            value = round(20 + 12 * (index >= step) + wobble, 2)
            body = {"timestamp": START + index, "value": value, "labels": {"unit": "°C"}}
            yield name.encode(), json.dumps(body).encode()


def write_detector():
    detector = Detector(stream="pump-7/temp", labels={"unit": "Cel"}, watch="all")
    detector.update([20.1, 19.9] * 150 + [25.1, 24.9] * 5)
    (FOLDER.parent / f"detection/detector-v{FORMAT}.pickle").write_bytes(pickle.dumps(detector))


def main():
    write_detector()
    keys, values = zip(*messages(0, TAKEN_AT), strict=True)
    records = Records(keys, values, np.arange(len(keys)), np.full(len(keys), START * SECOND))
    pipeline = Pipeline(Policy(rules=RULES))
    events = pipeline.feed(
        decoder_for(FormatOptions()).decode(records).readings, records.times
    ).events
    assert [event.stream for event in events] == ["settled", "settled", "open"], events
    bookmark = Bookmark(
        offset=len(keys),
        topic_id="the topic it was taken from",
        format={},
        detector=DETECTOR_VERSION,
    )
    stored = {"records": list(pipeline.snapshot(bookmark)), "open_id": events[-1].id}
    path = FOLDER / f"snapshot-v{snapshot.VERSION}.msgpack"
    path.write_bytes(msgspec.msgpack.encode(stored))
    print("wrote", path)


if __name__ == "__main__":
    main()
