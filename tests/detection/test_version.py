"""A crash is replayed by whichever detector then runs, so each detector needs its own number."""

import hashlib
import re

import pytest

from streamcp.detection import DETECTOR_VERSION
from tests.support.variety import SETTINGS, said

# The digest of a released version never changes.
DIGESTS = {2: "426445f059f3b99b", 3: "82d86d0f597667b8"}


def rounded(message):
    """The last digits depend on the platform's exp and log."""
    return re.sub(r"\d+\.\d{5,}", lambda number: f"{float(number[0]):.5g}", message.to_json())


@pytest.mark.filterwarnings("ignore:.*were dropped")
def test_other_output_needs_another_version():
    """If this version is released, raise `DETECTOR_VERSION`. Then put its digest above."""
    lines = [rounded(m) for each in SETTINGS.values() for k in range(4) for m in said(k, each)]
    assert hashlib.sha256("".join(lines).encode()).hexdigest()[:16] == DIGESTS[DETECTOR_VERSION]
