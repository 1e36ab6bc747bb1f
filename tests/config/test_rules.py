import json

import pytest

from streamcp.config.patterns import matcher
from streamcp.config.policy import Policy, Rule
from streamcp.detection.settings import Settings
from streamcp.errors import UserError

RULES = """
defaults: {window: 1024, noise: 2, min_change: 1}
rules:
  - {match: "test/*", ignore: true}
  - name: oslo
    match: {stream: ["*/temp", "*/rpm"], labels: {site: oslo, line: [a, "b*"]}}
    hop: 500
    noise: null
    labels: {team: north, site: Oslo}
  - {match: "*/temp", min_change: 5}
"""


@pytest.mark.parametrize(
    ("name", "labels", "rule"),
    [
        ("test/temp", {"site": "oslo", "line": "a"}, "rules[0]"),
        ("p/temp", {"site": "oslo", "line": "a"}, "oslo"),
        ("p/rpm", {"site": "oslo", "line": "b2", "more": "x"}, "oslo"),
        ("p/temp", {"site": "oslo"}, "rules[2]"),
        ("p/temp", {"site": "oslo", "line": "c"}, "rules[2]"),
        ("p/temperature", {}, "defaults"),
    ],
)
def test_the_first_rule_that_matches_wins(load, name, labels, rule):
    decision = load(RULES).policy.decide(name, labels)
    assert (decision.rule, decision.ignore) == (rule, rule == "rules[0]")


def test_a_rule_is_laid_over_the_defaults_alone(load):
    own = {"site": "oslo", "line": "a"}
    decision = load(RULES).policy.decide("p/temp", own)
    assert decision.settings == Settings(window=1024, hop=500, min_change=1)
    assert decision.labels == {"site": "Oslo", "line": "a", "team": "north"}
    assert own == {"site": "oslo", "line": "a"}


def test_a_rule_takes_every_setting():
    assert Settings.model_fields.keys() <= Rule.model_fields.keys()


def test_a_policy_survives_json(load):
    policy = load(RULES).policy
    again = Policy.model_validate(json.loads(json.dumps(policy.to_dict())))
    assert again.to_dict() == policy.to_dict()
    for name in ("test/a", "p/temp", "p/rpm", "other"):
        labels = {"site": "oslo", "line": "a"}
        assert again.decide(name, labels) == policy.decide(name, labels)


@pytest.mark.parametrize(
    ("patterns", "text", "fits"),
    [
        (["a*"], "a/b\nc", True),
        (["a?"], "abc", False),
        (["a"], "a\n", False),
        (["a"], "A", False),
        (["mm[Hg]"], "mm[Hg]", True),
        (["mm[Hg]"], "mmH", False),
        (['cpu{host="a.b"}'], 'cpu{host="a.b"}', True),
        (["a.b"], "axb", False),
        (["*a*b", "*c*d"], "xcxd", True),
        ([], "", False),
        pytest.param(["*a*a*a*a*a*a*b"], "a" * 10_000, False, id="no backtracking"),
    ],
)
def test_patterns(patterns, text, fits):
    assert matcher(patterns)(text) is fits


def test_a_rule_starts_from_the_settings_and_labels_of_those_that_it_extends(load):
    config = load("""
        defaults: {hop: 4}
        rules:
          - {match: a, extends: middle, critical_below: null, labels: {team: a}}
          - {match: b, name: middle, extends: base, min_change: 2, ignore: true}
          - {match: c, name: base, min_change: 1, critical_below: 8, labels: {team: c, site: x}}
    """)
    _, settings, labels, ignore = config.decide("a", {})
    assert (settings.hop, settings.min_change, settings.critical_below) == (4, 2, None)
    assert (labels, ignore) == ({"team": "a", "site": "x"}, False)


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        ("name: c", "no rule is named .b."),
        ("name: b, extends: a", "extends itself"),
        ("name: b}, {match: c, name: b", "2 rules are named"),
        ("name: b, critical_below: 9", "must be under critical_above"),
    ],
)
def test_what_cannot_be_extended_is_refused(load, other, cause):
    with pytest.raises(UserError, match=cause):
        load(
            f"rules: [{{match: a, name: a, extends: b, critical_above: 5}}, {{match: b, {other}}}]"
        )
