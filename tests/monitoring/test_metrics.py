import re
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from streamcp.config.metrics import MetricsConfig
from streamcp.config.policy import Policy
from streamcp.monitoring.metrics import Metrics
from streamcp.monitoring.process_metrics import ProcessMetrics
from streamcp.pipeline import Pipeline
from streamcp.readings import SECOND, Readings
from tests.support.receivers import make_event, program

START = 1_766_000_000
AWKWARD = 'cpu{host="a\\b"}\n'


def feed(pipeline, name, values, age=0):
    count = len(values)
    times = (START + np.arange(count)) * SECOND
    zeros = np.zeros(count, np.int64)
    readings = Readings([name], [{}], zeros, times, np.array(values, float), zeros)
    return pipeline.feed(readings, np.array([int((time.time() - age) * SECOND)]))


def worker(**config):
    """A partition with a stream that stepped, one that fell silent and one with no value yet."""
    metrics, pipeline = Metrics(MetricsConfig(**config)), Pipeline(Policy())
    step = np.repeat([10, 20], 300) + np.random.default_rng(0).normal(size=600)
    for name, values, age in [("Patient/1", [1], 600), (AWKWARD, step, 0), ("new", [np.nan], 0)]:
        output = feed(pipeline, name, values, age)
        metrics.count(output.counts)
        metrics.count_events(output.events)
    metrics.watch("readings", 3, pipeline)
    metrics.set_lag("readings", 3, 42)
    metrics.for_receiver("pager")
    return metrics, pipeline


def values(metrics, name):
    """The samples of a metric, by their label values in the order of the labels' names."""
    families = text_string_to_metric_families(metrics.render().decode())
    samples = [s for family in families for s in family.samples if s.name == f"streamcp_{name}"]
    return {tuple(v for _, v in sorted(s.labels.items())): s.value for s in samples}


def test_promtool_finds_no_fault():
    exposition = worker(streams="*")[0].render()
    command = [program("promtool"), "check", "metrics"]
    done = subprocess.run(command, input=exposition, capture_output=True, check=False)
    assert (done.returncode, done.stdout + done.stderr) == (0, b"")


def test_the_docs_list_every_metric():
    page = (Path(__file__).parents[2] / "docs/metrics.md").read_text()
    exported = re.findall(r"# TYPE (streamcp_\w+)", worker()[0].render().decode())
    assert set(re.findall(r"^\| `(streamcp_\w+)`", page, re.MULTILINE)) == set(exported)


def test_counts():
    metrics, _ = worker()
    assert values(metrics, "readings_total") == {(): 602}
    assert values(metrics, "readings_dropped_total")["missing",] == 1
    assert values(metrics, "mm_rounds_total")[()] >= values(metrics, "solves_total")[()] > 0
    events = values(metrics, "events_total")
    assert events["step", "warning", "detected"] == events["step", "warning", "confirmed"] == 1
    assert values(metrics, "streams") == {
        ("3", "active", "readings"): 2,
        ("3", "silent", "readings"): 1,
    }


def test_a_stream_whose_clock_is_slow_or_fast_is_silent_only_when_it_stops(monkeypatch):
    metrics, pipeline, start = Metrics(MetricsConfig()), Pipeline(Policy()), time.time()
    metrics.watch("t", 0, pipeline)

    def silent_at(second, **ages):
        monkeypatch.setattr(time, "time", lambda: start + second)
        for name, age in ages.items():
            feed(pipeline, name, [1], age)
        return values(metrics, "streams")["0", "silent", "t"]

    silent_at(0, slow=420, fast=-3600)
    assert silent_at(60, slow=420, fast=-3600, new=0) == 0
    assert silent_at(350) == 0
    assert silent_at(370, new=0) == 2


def test_known_series_start_at_zero():
    metrics = Metrics(MetricsConfig())
    assert list(values(metrics, "events_total").values()) == [0] * 45
    assert {("malformed",), ("too_many_streams",)} < values(metrics, "dead_letters_total").keys()
    assert values(metrics, "commits_total") == {("success",): 0, ("failure",): 0}


def test_routine_events_are_counted_among_all_and_by_themselves():
    metrics = Metrics(MetricsConfig())
    metrics.count_events([make_event(kind="stuck"), make_event(kind="stuck", routine=True)])
    assert values(metrics, "events_total")["stuck", "warning", "detected"] == 2
    assert values(metrics, "routine_events_total")["stuck", "warning", "detected"] == 1


def test_a_failed_reload_shows_until_one_succeeds():
    metrics = Metrics(MetricsConfig())
    for successful in (False, True):
        metrics.count_reload(successful)
        assert values(metrics, "config_last_reload_successful") == {(): successful}
    assert values(metrics, "config_reloads_total") == {("success",): 1, ("failure",): 1}


def test_names_appear_only_when_asked_for():
    assert b'stream="' not in worker()[0].render()
    metrics, _ = worker(streams=["cpu*", "new"])
    assert b"Patient" not in metrics.render()
    assert values(metrics, "stream_level") == {(AWKWARD,): pytest.approx(20, abs=0.5)}
    assert values(metrics, "stream_noise") == {(AWKWARD,): pytest.approx(1, abs=0.3)}
    assert values(metrics, "stream_last_change_timestamp_seconds") == {(AWKWARD,): START + 300}
    assert values(metrics, "stream_last_reading_timestamp_seconds")[AWKWARD,] == START + 599


def test_new_streams_do_not_displace_those_within_the_cap():
    metrics, earlier = Metrics(MetricsConfig(streams="*", max_streams=2)), Pipeline(Policy())
    later = Pipeline(Policy())
    metrics.watch("t", 0, earlier)
    metrics.watch("t", 1, later)
    for pipeline, names in [(later, "yz"), (earlier, "abc")]:
        for name in names:
            feed(pipeline, name, [1])
        assert values(metrics, "stream_last_reading").keys() == {("y",), ("z",)}
    assert values(metrics, "streams_omitted") == {(): 3}


@pytest.mark.parametrize("labels", [["kind"], ["a.b", "a_b"], ["__name__"]])
def test_labels_that_would_spoil_a_scrape_are_refused(labels):
    with pytest.raises(ValueError, match="must differ"):
        MetricsConfig(labels=labels)


def test_a_stream_on_two_partitions_has_one_series():
    metrics, pipeline = worker(streams="Patient/*")
    metrics.watch("readings", 4, pipeline)
    assert metrics.render().count(b"streamcp_stream_last_reading{") == 1


def test_series_go_with_their_partition():
    metrics, _ = worker(streams="*")
    assert values(metrics, "input_lag_messages") == {("3", "readings"): 42}
    metrics.forget("readings", 3)
    metrics.forget("readings", 4)
    assert not re.search(rb'partition="|stream="', metrics.render())


def test_a_process_that_only_delivers_does_not_look_like_stopped_input():
    assert b"streamcp_messages_total" not in ProcessMetrics().render()
