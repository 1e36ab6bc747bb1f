import pytest

from tests.support.registry import FakeRegistry


@pytest.fixture
def registry():
    with FakeRegistry() as running:
        yield running
