"""Marks the tests that start Kafka, Prometheus or a browser, and runs their files first.

`make quick` leaves them out.
"""

from collections import defaultdict

import pytest

# What starts them, all from tests/support. The first take longest.
_SLOWEST = {"Broker", "Controller", "Trio", "ReleasedWorker"}
_OTHERS = {"any_broker", "alarms_on", "alertmanager", "prometheus", "program", "chromium"}
LAUNCHERS = _SLOWEST | _OTHERS


def pytest_configure(config):
    config.addinivalue_line("markers", "real_parts: needs Java, Prometheus or a browser")


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(items):
    launched = defaultdict(set)  # by file
    for item in items:
        definitions = item._fixtureinfo.name2fixturedefs.values()
        functions = [item.function, *(overrides[-1].func for overrides in definitions)]
        if launchers := set().union(*map(_launchers_in, functions)):
            item.add_marker("real_parts")
            launched[item.path] |= launchers
    # So that no process is left with a long file when the others have finished.
    items.sort(key=lambda item: (not launched[item.path] & _SLOWEST, not launched[item.path]))


def _launchers_in(function):
    names = LAUNCHERS & {*function.__code__.co_names}
    homes = {name: getattr(function.__globals__.get(name), "__module__", "") for name in names}
    return {name for name, home in homes.items() if home.startswith("tests.support.")}
