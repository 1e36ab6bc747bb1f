"""Internal. One strict model, read from YAML, then `STREAMCP_*` variables, then flags."""

from streamcp.config.loading import load_config
from streamcp.config.model import Config

__all__ = ["Config", "load_config"]
