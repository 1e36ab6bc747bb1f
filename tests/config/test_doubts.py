from pathlib import Path

import pytest

from streamcp.config import Config, load_config
from streamcp.config.doubts import doubts_about


def doubts(**sections):
    return list(doubts_about(Config.model_validate(sections)))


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
    found = doubts(rules=[{"match": first, "name": "broad"}, {"match": second}])
    assert ["get rules[1], since broad" in doubt for doubt in found] == [True] * is_hidden


@pytest.mark.parametrize("pattern", ["^pump", ".*temp", "pump-.*", r"pump-\d", "pump-[0-9]"])
def test_a_regular_expression_in_a_rule(pattern):
    for match in (pattern, {"labels": {"id": pattern}}):
        (doubt,) = doubts(rules=[{"match": match}])
        assert "looks like a regular expression" in doubt


def test_a_bare_star_in_a_topic_pattern():
    (doubt,) = doubts(inputs=[{"pattern": "plant-*"}])
    assert "is .* and not *" in doubt


def test_ordinary_patterns_raise_no_doubt():
    inputs = [{"pattern": pattern} for pattern in ("plant-.*", r"ward\d*", "line[a-z]*")]
    rules = [{"match": pattern} for pattern in ("sensor.*", '*{unit="mm[Hg]"}', "*/data.*")]
    assert doubts(inputs=inputs, rules=rules) == []
    for path in (Path(__file__).parents[2] / "config").glob("*.yaml"):
        assert list(doubts_about(load_config(path))) == []


@pytest.mark.parametrize(
    ("status", "words"),
    [("detected", ["goes on firing"]), ("retracted", ["ever starts there"]), ("confirmed", [])],
)
def test_an_alertmanager_that_gets_half_of_a_change(status, words):
    receiver = {"urls": "http://127.0.0.1:9093", "match": {"status": status}}
    found = doubts(delivery={"alertmanagers": {"on-call": receiver}})
    assert [" ".join(doubt.split()[-3:]) for doubt in found] == words
