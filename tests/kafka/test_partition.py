"""A partition, with no broker."""

from types import SimpleNamespace

import pytest
from kafka import TopicPartition

from streamcp.config.inputs import Input
from streamcp.formats.options import FormatOptions
from streamcp.kafka.state.partition import Partition
from streamcp.pipeline import Pipeline
from tests.pipeline.traffic import feed, policy, series


@pytest.mark.parametrize(
    ("then", "options", "is_kept"),
    [
        (policy({"match": "a", "ignore": True}, max_streams=5), {}, True),
        (policy(max_nesting=5), {}, False),
        (policy(), {"time_unit": "ms"}, False),
    ],
)
def test_the_decoder_is_kept_unless_its_own_settings_change(then, options, is_kept):
    key, restored = TopicPartition("t", 0), FormatOptions()
    partition = Partition(key, "t", "id", Pipeline(policy()), restored, None, range(0))
    before = partition._decoder
    partition.configure(then, Input(topic="t", **options))
    after = partition._decoder
    assert (after is before, after.parser.topic) == (is_kept, "t")
    assert after.limits.max_nesting == then.limits.max_nesting
    assert after.options.time_unit == partition.options.time_unit


@pytest.mark.parametrize(("has_topic", "outcomes"), [(True, ["gone"]), (False, [])])
def test_new_rules_at_a_restart_close_no_problem_on_a_topic_that_is_lost(has_topic, outcomes):
    pipeline, outputs = Pipeline(policy()), SimpleNamespace(has_problems_topic=has_topic)
    key, options = TopicPartition("t", 0), FormatOptions()
    partition = Partition(key, "t", "id", pipeline, options, outputs, range(0))
    partition.ledger.set_publishing(True)
    assert partition.ledger.apply(feed(pipeline, series("a", 340, step_at=300)).problems)
    partition.end_replay()
    partition.configure(policy({"match": "a", "ignore": True}), options)
    partition.follow_problems_topic()
    assert [problem.outcome for problem in partition.pending.problems] == outcomes
