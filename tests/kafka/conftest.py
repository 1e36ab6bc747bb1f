import pytest

from tests.support.harness import Harness


@pytest.fixture
def harness(broker, tmp_path):
    with Harness(broker.bootstrap, tmp_path) as harness:
        yield harness
