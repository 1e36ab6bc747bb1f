"""Internal. Makes `python -m streamcp` the same as `streamcp`."""

from streamcp.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
