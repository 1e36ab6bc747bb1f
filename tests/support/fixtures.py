"""Fixtures for every test that needs Kafka."""

import pytest

from tests.support.broker import any_broker


@pytest.fixture(scope="session")
def broker():
    """A shared broker at `broker.bootstrap`. Use topics and groups of your own, and leave it up."""
    with any_broker() as running:
        yield running
