"""Fixtures for every test that needs Kafka."""

import os
from types import SimpleNamespace

import pytest

from tests.support.broker import Broker


@pytest.fixture(scope="session")
def broker():
    """A shared broker at `broker.bootstrap`. Use topics and groups of your own, and leave it up.

    TEST_KAFKA=host:port names one that is already running.
    """
    if address := os.environ.get("TEST_KAFKA"):
        yield SimpleNamespace(bootstrap=address)
    else:
        with Broker() as started:
            yield started
