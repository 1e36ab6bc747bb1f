"""A crash is replayed by whichever detector then runs, so each detector needs its own number."""

import hashlib
import re

import pytest

from streamcp import Event
from streamcp.detection import DETECTOR_VERSION
from tests.support.variety import SETTINGS, said

pytestmark = pytest.mark.filterwarnings("ignore:.*were dropped")

# The digest of a released version never changes.
DIGESTS = {2: "426445f059f3b99b", 3: "82d86d0f597667b8", 4: "0603173f40d1c78a"}


def rounded(message):
    """The last digits depend on the platform's exp and log."""
    return re.sub(r"\d+\.\d{5,}", lambda number: f"{float(number[0]):.5g}", message.to_json())


def digest(messages):
    return hashlib.sha256("".join(map(rounded, messages)).encode()).hexdigest()[:16]


@pytest.fixture(scope="module")
def output():
    return {name: [m for k in range(4) for m in said(k, each)] for name, each in SETTINGS.items()}


def test_other_output_needs_another_version(output):
    """If this version is released, raise `DETECTOR_VERSION`. Then put its digest above."""
    assert digest(m for each in output.values() for m in each) == DIGESTS[DETECTOR_VERSION]


def test_events_at_the_settings_of_version_3_are_as_they_were(output):
    released = [output[name] for name in list(SETTINGS)[:12]]
    assert (
        digest(m for each in released for m in each if isinstance(m, Event)) == "41eb9602b3270268"
    )
