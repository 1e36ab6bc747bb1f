from pathlib import Path

import pytest

from streamcp.config import Config, load_config
from streamcp.config.warnings import warnings_about


def warnings(**sections):
    return list(warnings_about(Config.model_validate(sections)))


@pytest.mark.parametrize(
    ("first", "second", "is_hidden"),
    [
        ("*", {"labels": {"site": "oslo"}}, True),
        ("pump-*", ["pump-7/*", "pump-?/flow"], True),
        ("pump-?", "pump-?", True),
        ({"labels": {"site": "*"}}, {"stream": "a", "labels": {"site": "oslo"}}, True),
        ("pump-7/*", "pump-*", False),
        ("pump-?", "pump-*", False),
        ("pump-*", ["pump-7", "fan-1"], False),
        ({"labels": {"site": "oslo"}}, "pump-7", False),
    ],
)
def test_a_rule_that_an_earlier_one_hides(first, second, is_hidden):
    found = warnings(rules=[{"match": first, "name": "broad"}, {"match": second}])
    assert ["get rules[1], since broad" in warning for warning in found] == [True] * is_hidden


@pytest.mark.parametrize("pattern", ["^pump", ".*temp", "pump-.*", r"pump-\d", "pump-[0-9]"])
def test_a_regular_expression_in_a_rule(pattern):
    for match in (pattern, {"labels": {"id": pattern}}):
        (warning,) = warnings(rules=[{"match": match}])
        assert "looks like a regular expression" in warning


def test_a_bare_star_in_a_topic_pattern():
    (warning,) = warnings(inputs=[{"pattern": "plant-*"}])
    assert "is .* and not *" in warning


def test_ordinary_patterns_raise_no_warning():
    inputs = [{"pattern": pattern} for pattern in ("plant-.*", r"ward\d*", "line[a-z]*")]
    rules = [{"match": pattern} for pattern in ("sensor.*", '*{unit="mm[Hg]"}', "*/data.*")]
    assert warnings(inputs=inputs, rules=rules) == []
    for path in (Path(__file__).parents[2] / "config").glob("*.yaml"):
        assert list(warnings_about(load_config(path))) == []


@pytest.mark.parametrize(
    ("status", "words"),
    [("detected", ["goes on firing"]), ("retracted", ["ever starts there"]), ("confirmed", [])],
)
def test_an_alertmanager_that_gets_half_of_a_change(status, words):
    receiver = {"urls": "http://127.0.0.1:9093", "match": {"status": status}}
    found = warnings(delivery={"alertmanagers": {"on-call": receiver}})
    assert [" ".join(warning.split()[-3:]) for warning in found] == words
