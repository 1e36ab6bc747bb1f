import pytest
from pydantic import ValidationError

from streamcp.formats.options import FormatOptions
from tests.support.messages import START, Format

PUMP = {
    "device": {"site": "north", "id": 7, "fw": "1.2b"},
    "ts": START * 1000,
    "data": {"temp": "71.5", "rpm": 1450, "state": "on", "ok": True, "flow": None},
    "axes": [0.1, 0.2],
    "a.b": 3,
}
AT = {"stream": "device.id", "time": "ts"}


@pytest.mark.parametrize(
    ("paths", "rows"),
    [
        (AT | {"value": "data.temp"}, [("7", 0, 71.5)]),
        ({"value": "$.axes[1]"}, [("key", 777, 0.2)]),
        ({"value": r"a\.b", "stream": ["device.site", "device.id"]}, [("north/7", 777, 3)]),
        (AT | {"value": "data.ok"}, [("7", 0, 1)]),
        (AT | {"value": "data.flow.litres"}, [("7", 0, None)]),
        (AT | {"values": ["data.rpm", "data.absent"]}, [("7/data.rpm", 0, 1450)]),
        (
            AT | {"values": ["data.*", "data.rpm"]},
            [("7/data.temp", 0, 71.5), ("7/data.rpm", 0, 1450), ("7/data.flow", 0, None)],
        ),
        (AT | {"values": "axes[*]"}, [("7/axes.0", 0, 0.1), ("7/axes.1", 0, 0.2)]),
        (AT | {"values": ["*", "device.*"]}, [("7/a.b", 0, 3)]),
    ],
)
def test_paths(paths, rows):
    assert Format("json", paths=paths).rows(PUMP) == rows
    assert Format("json", paths=paths).rows([PUMP, PUMP]) == rows * 2


def test_labels_that_are_there():
    paths = {"value": "data.rpm", "labels": {"site": "device.site", "room": "device.room"}}
    assert Format("json", paths=paths).readings(PUMP).labels == [{"site": "north"}]


def test_items_of_a_list_inherit_names_and_times_but_not_values():
    paths = {"each": "points", "stream": ["gateway", "id"], "time": "ts", "value": "v"}
    points = [{"id": "a", "v": 1}, {"id": "b", "v": 2, "ts": START + 1}]
    message = {"gateway": "g", "ts": START, "v": 9, "points": points}
    json = Format("json", paths=paths)
    assert json.rows(message) == [("g/a", 0, 1), ("g/b", 1, 2)]
    assert json.refusal(message | {"points": [{"id": "a"}]}).startswith("bad_value")
    assert json.refusal({"gateway": "g"}) == "malformed: there is no list at `points`"


def test_pairs_and_parallel_lists():
    pairs = Format("json", paths={"each": "points", "time": 0, "value": 1})
    assert pairs.rows({"points": [[START, 5], [START + 1, 6]]}) == [("key", 0, 5), ("key", 1, 6)]
    lists = Format("json", paths={"time": "t", "value": "y"})
    assert lists.rows({"t": [START, START + 1], "y": [5, 6]}) == [("key", 0, 5), ("key", 1, 6)]
    assert "lists 2 times" in lists.refusal({"t": [START, START + 1], "y": [5]})


@pytest.mark.parametrize(
    ("paths", "refusal"),
    [
        ({"value": "data.tmp"}, "bad_value: there is no value at `data.tmp`"),
        ({"values": ["x", "y.*"]}, "bad_value: there is no value at `x` or `y.*`"),
        ({"value": "data.state"}, "bad_value: the value 'on' is not a number"),
        ({"value": "axes"}, "bad_value: the value [0.1, 0.2] is not a number"),
        ({"value": "data.rpm", "time": "when"}, "bad_time: there is no time at `when`"),
        ({"value": "data.rpm", "stream": "id"}, "no_stream: there is no stream name at `id`"),
        ({"value": "data.rpm", "stream": "device"}, "malformed: a name or label must be text"),
    ],
)
def test_a_wrong_path_is_named(paths, refusal):
    assert Format("json", paths=paths).refusal(PUMP).startswith(refusal)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"format": "json"}, "needs `paths`"),
        ({"paths": {"value": "v"}}, "not native"),
        ({"format": "json", "paths": {}}, "either `value`"),
        ({"format": "json", "paths": {"value": "v", "values": ["w"]}}, "either `value`"),
        ({"format": "json", "paths": {"value": "a..b"}}, "is not a path"),
        ({"format": "json", "paths": {"value": "a[*].b"}}, "only in `values`"),
        ({"format": "avro"}, "needs `registry`"),
        ({"registry": {"url": "http://127.0.0.1"}}, "is for format avro"),
        ({"format": "fhir", "time_unit": "ms"}, "defines its own times"),
    ],
)
def test_options_that_cannot_work_are_refused(options, complaint):
    with pytest.raises(ValidationError, match=complaint):
        FormatOptions(**options)
