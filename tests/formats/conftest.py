import pytest

from tests.support.registry import FakeRegistry


@pytest.fixture(autouse=True)
def _no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")


@pytest.fixture
def registry():
    with FakeRegistry() as running:
        yield running
