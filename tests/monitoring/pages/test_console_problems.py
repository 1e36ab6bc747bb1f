"""The console's first screen, a problem's plot, and the buttons."""

import numpy as np
import pytest

from streamcp.monitoring.console.event_log import LogUnavailableError
from streamcp.pipeline import Pipeline
from streamcp.readings import SECOND
from tests.support.browser import PHONE, drawn, expect, fits_the_width
from tests.support.console import AWKWARD_NAME, START, problem_of, readings_of, steps

TOKEN = "open-sesame-open-now"
HOUR, DAY = 3600, 86_400


def at(worker, second):
    worker.now = START / SECOND + second


def test_it_opens_on_what_is_wrong_with_the_worst_first_and_a_group_in_one_row(visit, served):
    served.start_afresh()
    at(served, 7 * DAY)
    page = visit(served.url, PHONE)
    expect(page.locator("#verdict")).to_have_text("Nothing is open")

    for number in range(200):
        fields = {"labels": {"hall": AWKWARD_NAME}, "score": 100.0 + number}
        began, until = 7 * DAY - HOUR + number % 9, 7 * DAY - 60 if number < 50 else None
        served.problems.append(problem_of(f"rack-{number}", f"r{number}", began, until, **fields))
    bound = {"severity": "critical", "basis": "bound", "expected": 88.0, "level": 81.0}
    served.problems.append(
        problem_of(
            AWKWARD_NAME, "low", 7 * DAY - 960, score=5.0, labels={"code": "2708-6"}, **bound
        )
        + problem_of("web", "small", 4 * DAY, basis="season", expected=950.0)
        + problem_of("pump", "today", 7 * DAY - 5 * HOUR, 7 * DAY - 5 * HOUR + 720)
        + problem_of("boiler", "earlier", 2 * DAY, 2 * DAY + HOUR, severity="critical")
    )
    expect(page.locator("#verdict")).to_have_text("1 critical, 151 warnings")
    rows = page.locator("#open .problem")
    expect(rows.locator(".name")).to_have_text([AWKWARD_NAME, "rack-199", "web"])
    expect(rows.locator(".age")).to_have_text(["16 min", "60 min", "3 d"])
    expect(rows).to_contain_text(
        ["81, below the bound of 88", "and 199 more", "20, usually 950 at this hour"]
    )
    expect(rows.nth(1)).to_contain_text(f"150 of 200 still open · hall {AWKWARD_NAME}")
    expect(rows.first).to_contain_text("oxygen saturation")
    expect(rows.last).to_be_in_viewport()
    shapes = rows.locator(".severity path")
    assert shapes.first.get_attribute("d") != shapes.last.get_attribute("d")
    assert fits_the_width(page)

    ended = page.locator("#past .problem")
    expect(ended).to_contain_text(["Recovered after 12 min"])
    expect(page.locator(".bins span").last).to_have_attribute(
        "title", "12-24 19:18: 1 critical, 201 warnings"
    )
    expect(page.locator(".bins .critical")).to_have_count(2)
    page.get_by_role("button", name="Week").click()
    expect(ended.locator(".name")).to_have_text(["boiler", "pump"])

    rows.nth(1).click()
    expect(page.locator("#group h2")).to_have_text("200 began together")
    expect(page.locator("#open")).to_be_hidden()
    assert fits_the_width(page)
    assert page.locator("img, b").count() == 0
    page.goto(f"{served.url}/#stream=web&problem=unknown")
    expect(page.get_by_text("No such problem")).to_be_visible()


def test_a_plot_has_the_band_the_bound_and_the_whole_problem_with_means_apart(visit, served):
    served.start_afresh(defaults={"critical_below": 30})
    values = steps((50, 3000), (10, 4 * HOUR))
    served.feed(readings_of("pulse", values))
    at(served, len(values))
    page = visit(served.url)
    expect(page.locator("#detail .headline")).to_contain_text("below the bound of 30")
    assert drawn(page, "bound below")["y"] == [30, 30]
    assert 45 < min(drawn(page, "band")["y"]) < 49 < 51 < max(drawn(page, "band")["y"]) < 55
    readings, means = drawn(page), drawn(page, "means")
    onset = drawn(page, "critical problems")["x"][0]
    assert readings["x"][0] < onset == "2025-12-17T20:23:20.000Z" < means["x"][0]
    assert means["y"][1:] == pytest.approx([10] * (len(means["y"]) - 1), abs=1)
    assert len(means["y"]) > 5
    assert means["mode"] == "markers"
    before, after = np.split(np.array(readings["y"]), [readings["y"].index(None)])
    assert after[1:] == pytest.approx(values[-256:], abs=1e-4)
    assert all(np.abs(values - y).min() < 1e-4 for y in before)

    served.console.watch("readings", 0, Pipeline(served.pipeline.policy))
    expect(page.locator("#detail .note")).to_contain_text("Another worker has this stream")
    assert drawn(page)["y"] == before.tolist()


def test_a_probe_that_is_off_shows_the_age_of_its_last_value(visit, served):
    served.start_afresh(defaults={"watch": "all", "missing_values": [0]})
    values = [*steps((97, 300)).round()[:-1], 97, *[0] * 960]
    served.feed(readings_of("spo2", values, labels={"unit": "%"}))
    at(served, len(values))
    page = visit(served.url)
    expect(page.locator("#open")).to_contain_text("No usable readings")
    expect(page.locator(".facts")).to_contain_text("97 %, 16 min ago")
    page.keyboard.press("/")
    expect(page.locator("#search")).to_be_focused()
    expect(page.locator("#streams a")).to_contain_text("97 %, 16 min agowarning")


def test_it_does_not_say_that_all_is_well_when_it_cannot_know(visit, served, monkeypatch):
    def unavailable():
        raise LogUnavailableError("Cannot read topic p")

    served.start_afresh()
    page = visit(served.url)
    with monkeypatch.context() as patch:
        patch.setattr(served.problems, "offsets", unavailable)
        expect(page.get_by_role("alert")).to_contain_text("Cannot read topic p")
        expect(page.locator("#verdict")).to_have_text("Not known")
        # As if the topic no longer kept its message.
        served.pipeline.feed(readings_of("old", steps((50, 300), (10, 50))))
        with page.expect_response("**/api/state*"):
            page.get_by_role("button", name="Week").click()
    at(served, DAY)
    expect(page.locator("#board-notes")).to_contain_text("is open in 1 stream: old")
    expect(page.locator("#verdict")).to_have_text("Not known")


def test_a_person_acknowledges_mutes_and_accepts(visit, served):
    served.start_afresh(token=TOKEN, actions=True)
    [low] = problem_of("spo2*", "low", 10, severity="critical", basis="bound")
    racks = [problem_of(f"rack-{number}", f"r{number}")[0] for number in range(3)]
    served.problems.append([low, *racks])
    page, controls = visit(served.url), served.controls
    page.get_by_label("Token").fill(TOKEN)
    page.keyboard.press("Enter")

    def press(*names):
        for name in names:
            page.get_by_role("button", name=name, exact=True).click()

    expect(page.locator("#detail .actions button")).to_have_text(["Acknowledge", "Mute…"])
    page.get_by_label("Your name").fill("<b>Night shift")
    page.get_by_label("Note").fill("on my way")
    press("Acknowledge")
    expect(page.locator("#detail")).to_contain_text("Acknowledged by <b>Night shift: on my way")
    page.reload()
    press("Unacknowledge", "Acknowledge", "Mute…", "8 h")
    expect(page.locator("#open .held")).to_have_text(["Acknowledged, Muted"])
    [mute] = controls.mutes()
    assert (mute.streams, mute.match, round(mute.until - mute.since)) == (("spo2*",), (), 8 * HOUR)
    assert (mute.by, mute.note) == ("<b>Night shift", "from the console")
    press("End mute")
    expect(page.locator("#open .held")).to_have_text(["Acknowledged"])

    page.locator("#open .problem").last.click()
    press("Acknowledge all 3", "Accept…")
    assert all(map(controls.acknowledgement_of, racks))
    assert not controls.acceptances
    press("Accept")
    expect(page.locator(".headline .held")).to_contain_text("Being accepted")
    assert list(controls.acceptances) == ["r0"]
    controls.refuse(controls.acceptances["r0"])
    expect(page.locator("#detail")).to_contain_text("Past a bound, so not accepted when asked by")
    page.context.set_offline(True)
    press("Mute…", "1 h")
    expect(page.locator(".refused")).to_have_text("Not done: the worker is not answering")


def test_another_page_in_the_same_browser_cannot_act(served, tab):
    served.start_afresh(token=TOKEN, actions=True)
    served.problems.append(problem_of("pump", "p1"))
    tab.request.get(f"{served.url}/api/state", headers={"Authorization": f"Bearer {TOKEN}"})
    attempt = """async (url) => {
        const body = JSON.stringify({ action: "mute", id: "p1", seconds: 60 });
        const plain = { method: "POST", credentials: "include", body };
        const json = { ...plain, headers: { "Content-Type": "application/json" } };
        for (const options of [{ ...plain, mode: "no-cors" }, json]) {
            await fetch(`${url}/api/act`, options).catch(() => {});
        }
    }"""
    with type(served)().serving() as neighbour:  # on another port, to which the cookie also goes
        tab.goto(f"{neighbour.url}/healthz")
        tab.evaluate(attempt, served.url)
    assert served.controls.mutes() == []
    tab.goto(f"{served.url}/healthz")
    tab.evaluate(attempt, served.url)
    assert len(served.controls.mutes()) == 1
