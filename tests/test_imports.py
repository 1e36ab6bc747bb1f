"""Every module imports. `make lowest` runs this with the oldest dependencies that we declare."""

from importlib import import_module
from pkgutil import walk_packages

import streamcp


def test_every_module_imports():
    names = [module.name for module in walk_packages(streamcp.__path__, "streamcp.")]
    names.remove("streamcp.__main__")  # which would run the command
    assert "streamcp.formats.parsers.otlp" in names
    assert [import_module(name).__name__ for name in names] == names
