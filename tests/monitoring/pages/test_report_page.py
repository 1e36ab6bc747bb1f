import re

import numpy as np
import pytest

from streamcp.config.policy import Policy
from streamcp.monitoring.report import HtmlReport, document
from streamcp.pipeline import Pipeline
from streamcp.simulation import Simulation
from tests.support.browser import PHONE, drawn, expect, fits_the_width
from tests.support.console import AWKWARD_NAME, change_of, readings_of, steps


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    # At one address, Chromium compiles Plotly once, which is most of the cost of a visit.
    path = tmp_path_factory.mktemp("report") / "out.html"

    def write(*batches, title="plant.csv", made=(), **policy):
        policy = Policy.model_validate(policy)
        pipeline, report, outputs = Pipeline(policy), HtmlReport(path, title), []
        for batch in batches:
            report.add(batch)
            outputs.append(pipeline.feed(batch))
        outputs.append(pipeline.flush())
        events = [*made, *(event for output in outputs for event in output.events)]
        problems = [problem for output in outputs for problem in output.problems]

        def settings_of(name, labels):
            decision = policy.decide(name, labels)
            return None if decision.ignore else decision.settings

        report.write(events, problems, settings_of)
        return path.as_uri()

    return write


def test_a_million_readings_keep_their_spikes_and_zoom_to_single_readings(visit, report):
    values = steps((10, 600_000), (30, 400_000)).round(2)
    values[[123_457, 876_543]] = 99, -99
    page = visit(report(readings_of("long", values)))
    overview = drawn(page)["y"]
    assert len(overview) < 3000
    assert (min(overview), max(overview)) == (-99, 99)
    page.locator(".changes tr", has_text="reading 600,000").click()
    assert values[599_950:600_050].tobytes() in np.array(drawn(page)["y"], float).tobytes()


def test_dragging_zooms_and_a_double_click_shows_all(visit, report):
    page = visit(report(readings_of("flow", steps((50, 300), (70, 300)))))
    assert len(drawn(page)["x"]) == 600
    page.locator(".plot").scroll_into_view_if_needed()
    area = page.locator(".nsewdrag").bounding_box()
    x, y = area["x"] + area["width"] / 2, area["y"] + 50
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + area["width"] / 4, y, steps=3)
    page.mouse.up()
    expect(page.locator(".tools .active")).to_be_visible()
    assert drawn(page)["x"][0].startswith("2025-12-17T19:38:1")
    assert 148 <= len(drawn(page)["x"]) <= 154
    page.mouse.dblclick(x, y)
    expect(page.locator(".tools .active")).to_be_hidden()
    assert len(drawn(page)["x"]) == 600


def test_names_stay_text_and_fit_a_phone(visit, report):
    labels = {"unit": AWKWARD_NAME}
    awkward = readings_of(AWKWARD_NAME, steps((5, 100), (25, 100)), labels=labels, dated=False)
    url = report(awkward, readings_of("<!--<script>", [np.nan]), title=AWKWARD_NAME)
    page = visit(url, PHONE, color_scheme="dark")
    expect(page.locator("h1")).to_have_text(AWKWARD_NAME)
    expect(page.locator("#streams h2")).to_have_text([AWKWARD_NAME, "<!--<script>"])
    expect(page.locator("#changes .pick bdi")).to_have_text(AWKWARD_NAME)
    expect(page.get_by_text("no readings to draw")).to_be_visible()
    assert drawn(page, "place")["x"][0] == 100
    assert page.locator("img, b").count() == 0
    assert fits_the_width(page)


def test_many_streams_are_drawn_on_demand_and_reached_by_keyboard(visit, report):
    rules = [{"match": "boiler-*", "ignore": True}, {"match": "pump-*", "min_change": 0.25}]
    page = visit(report(Simulation(660).readings(0, 260), rules=rules))
    expect(page.locator("#summary")).to_contain_text("140,400 readings of 540 streams")
    expect(page.locator(".plot .scatterlayer")).to_have_count(8)
    expect(page.locator("#settings .card").first).to_contain_text("min_change0.25 (changed)")
    for _ in range(7):  # past five problems and the button for more
        page.keyboard.press("Tab")
    page.keyboard.type("-57/flow")
    expect(page.locator("#streams h2")).to_have_text(["pump-57/flow"])
    page.locator("#search").fill("")
    page.locator("#changes .more").press("Enter")
    far = page.locator("#changes .pick").last
    name = far.locator("bdi").inner_text()
    far.press("Enter")
    card = page.locator(".card:focus")
    expect(card.locator("h2")).to_have_text(name)
    expect(card.locator(".chart")).to_be_in_viewport()


def test_rates_resends_and_thinning_leave_marks_on_their_readings(visit, report, monkeypatch):
    monkeypatch.setattr(document, "MOST_POINTS", 508)
    rate = steps((100, 3000), (200, 2000))
    rate[777] = 900
    sent = [readings_of("bytes", rate.cumsum()[:stop]) for stop in (80, None)]
    page = visit(report(*sent, defaults={"transform": "rate"}))
    expect(page.locator("#summary")).to_contain_text("lowest and highest of every 20 readings")
    expect(page.locator(".facts")).to_contain_text("Late or repeated80")
    readings = drawn(page)
    assert max(readings["y"]) == pytest.approx(900)
    at = readings["x"].index(drawn(page, "place")["x"][0])
    assert readings["y"][at - 1 : at + 1] == pytest.approx(rate[2999:3001])


def test_a_report_of_nothing_says_so(visit, report):
    page = visit(report())
    expect(page.get_by_text("No streams")).to_be_visible()


def test_the_largest_come_first_and_routine_is_counted_but_left_out(visit, report):
    calm = [readings_of(name, steps((5, 300)), labels={"unit": "V"}) for name in "abc"]
    made = [
        *change_of("a", "small", 100, delta=2.0, labels={"unit": "V"}),
        *change_of("b", "large", 200, delta=-9.0, score=6.0, labels={"unit": "V"}),
        *change_of("a", "stuck", 150, kind="stuck", labels={"unit": "V"}),
        *change_of("c", "cycle", 120, delta=50.0, routine=True, labels={"unit": "V"}),
    ]
    page = visit(report(*calm, made=made))
    expect(page.locator("#summary")).to_contain_text(
        "3 changes in 900 readings of 3 streams. 1 routine"
    )
    expect(page.locator("#changes .pick")).to_have_text(["bStep down", "aStep up", "aStuck"])
    expect(page.locator("#streams h2")).to_have_text(["b", "a", "c"])
    expect(page.locator("#streams .calm")).to_contain_text("No changes but routine. A lasting step")
    expect(page.locator("#meanings dt")).to_contain_text(["Range", "Score"])
    page.locator("#changes").get_by_role("button", name="Show").click()
    expect(page.locator("#changes .pick").last).to_have_text("cStep up, routine")


def test_no_changes_says_what_size_would_have_been_heard(visit, report):
    page = visit(report(readings_of("calm", 100 * steps((5, 900)), labels={"unit": "Pa"})))
    text = page.locator("#summary").inner_text()
    assert 50 < float(re.search(r"No changes .* step of about (\d+)\sPa would", text)[1]) < 600
    expect(page.locator(".facts")).to_contain_text("Sensitivity")
    expect(page.locator("#settings")).not_to_contain_text("changed")


def test_the_first_screen_has_the_problems_and_a_row_leads_to_its_band(visit, report):
    racks = [
        readings_of(f"rack-{n}", steps((20, 600), (45, 200), (20, 700), seed=n)) for n in range(9)
    ]
    pulse = readings_of("pulse", steps((75, 1400), (20, 100)))
    page = visit(
        report(
            *racks, pulse, rules=[{"match": "pulse", "critical_below": 40, "warning_below": 45}]
        ),
        PHONE,
    )
    expect(page.locator("#verdict-note")).to_contain_text("Open at the end: 1 critical")
    rows = page.locator("#problems .problem")
    expect(rows).to_contain_text(["pulse", "and 8 more"])
    expect(rows.last).to_contain_text("Recovered after 3")
    for part in (page.locator(".timeline"), rows.first):
        expect(part).to_be_in_viewport()
    assert fits_the_width(page)
    rows.first.click()
    card = page.locator(".card:focus")
    expect(card.locator("h2")).to_have_text("pulse")
    assert drawn(card, "bound below")["y"] == [40, 40]
    assert drawn(card, "bound warning below")["y"] == [45, 45]
    expect(card).to_contain_text("Warning below 45")
    assert drawn(card, "expected")["y"][-1] == pytest.approx(75, abs=2)
    assert drawn(card, "critical problems")["x"][0] == "2025-12-17T19:56:40.000Z"


@pytest.mark.parametrize("setting", [{"missing_values": [-999]}, {"valid_range": [0, 100]}])
def test_readings_that_count_as_missing_are_not_drawn(visit, report, setting):
    values = steps((50, 600))
    values[300:340] = -999
    page = visit(report(readings_of("probe", values), defaults=setting))
    assert drawn(page)["y"] == pytest.approx(values[values > 0], abs=1e-4)
    expect(page.locator(".facts")).to_contain_text("Missing40")
