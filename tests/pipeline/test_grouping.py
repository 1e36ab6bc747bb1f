from streamcp.monitoring.pages.board import Board, continued
from streamcp.readings import SECOND, rfc3339
from tests.support.console import START, problem_of


def groups(*stories, group_by=()):
    """As the pages show them. Receivers go by the same class."""
    cases = {}
    for message in (message for story in stories for message in story):
        cases[message.id] = continued(cases.get(message.id), message)
    board = Board(cases.values(), group_by)
    return sorted({"".join(case.page.id for case in board.group_of(id_)) for id_ in cases})


def test_those_of_a_kind_that_begin_together_are_a_group_with_the_worst_first():
    assert groups(
        problem_of("s", "a", 100),
        problem_of("s", "b", 120, score=90.0),
        problem_of("s", "c", 130),
        problem_of("s", "d", 131),  # near the last, but not the first
        problem_of("s", "e", 132),
        problem_of("s", "f", 100, severity="critical"),
        problem_of("s", "g", 100, kind="silence"),
        problem_of("s", "h", 100, time=None),
        problem_of("s", "i", 100, level=80.0),
    ) == ["bac", "de", "f", "g", "h", "i"]


def test_slow_sensors_may_begin_a_few_readings_apart():
    def slow(id, second):
        return problem_of("s", id, second, detected_time=rfc3339(START + (second + 1200) * SECOND))

    assert groups(slow("a", 0), slow("b", 300), slow("c", 600), slow("d", 3600)) == ["abc", "d"]


def test_those_that_share_labels_are_one_for_as_long_as_any_is_open_and_others_never():
    web = {"labels": {"host": "web"}}
    assert groups(
        problem_of("s", "a", 0, 5000, **web),
        problem_of("s", "b", 4000, 9000, kind="noise", severity="critical", **web),
        problem_of("s", "c", 8000, 9500, **web),
        problem_of("s", "d", 9600, **web),
        problem_of("s", "e", 0, labels={"host": "db"}),
        problem_of("s", "f", 0),
        problem_of("s", "g", 0),
        group_by=["host"],
    ) == ["bac", "d", "e", "f", "g"]
