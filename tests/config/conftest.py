import os

import pytest

from streamcp.config import load_config
from streamcp.errors import UserError


@pytest.fixture(autouse=True)
def _no_stray_variables(monkeypatch):
    for name in [name for name in os.environ if name.startswith("STREAMCP_")]:
        monkeypatch.delenv(name)


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Load text or bytes as the file c.yaml, with flags and `STREAMCP_` variables."""
    monkeypatch.chdir(tmp_path)

    def load(content="", flags=None, **variables):
        (tmp_path / "c.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
        with monkeypatch.context() as patch:
            for name, text in variables.items():
                patch.setenv(f"STREAMCP_{name}", text)
            return load_config("c.yaml", flags)

    return load


@pytest.fixture
def refusal(load):
    """The message with which a configuration is refused."""

    def refusal(*args, **kwargs):
        with pytest.raises(UserError) as caught:
            load(*args, **kwargs)
        return str(caught.value)

    return refusal
