from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from streamcp.pipeline import Pipeline
from streamcp.readings import SECOND
from tests.pipeline.traffic import START, feed, interleaved, message, policy, series


def test_an_overview_spans_tables_and_skips_unknown_names():
    pipeline = Pipeline(policy({"match": "b", "name": "short", "window": 64}))
    assert len(pipeline.overview().level) == 0
    output = feed(pipeline, interleaved(series("a", 150), series("b", 200, step_at=120)))

    overview = pipeline.overview(["b", "absent", "a"])
    assert overview.names == ["b", "a"]
    assert overview.readings.tolist() == [200, 150]
    assert overview.level == pytest.approx([10, 0], abs=0.5)
    assert (overview.record_time // SECOND - START).tolist() == [199, 149]
    assert output.alert_record_times == [(START + output.events[0].detected_index) * SECOND]

    assert pipeline.names() == ["a", "b"]
    ((_, rule, settings, view),) = pipeline.inspect_all(["absent", "b"]).values()
    assert (rule, settings.window, len(view.value)) == ("short", 64, 64)


def test_a_reader_never_sees_one_streams_values_under_anothers_name(monkeypatch):
    monkeypatch.setattr("streamcp.pipeline.pipeline._STREAMS_PER_LOCK", 64)

    def settings(window):
        return policy({"match": "*0", "window": window}, idle_timeout=1)

    pipeline = Pipeline(settings(32))

    def churn():
        for now in range(60):
            feed(pipeline, [message(str(i), now / 8, i) for i in range(now * 50, now * 50 + 100)])
            if now % 20 == 0:
                pipeline.reconfigure(settings(33 + now))

    with ThreadPoolExecutor(1) as pool:
        writer, finished = pool.submit(churn), False
        while not finished:
            finished = writer.done()
            overview = pipeline.overview()
            assert np.array_equal(overview.last_value, np.array(overview.names, float))
            for name, found in pipeline.inspect_all(overview.names[:3]).items():
                assert set(found.view.value) == {float(name)}
        writer.result()
    assert overview.names
