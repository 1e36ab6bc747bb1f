"""The `metrics` section."""

from pydantic import Field

from streamcp.config.base import Duration, Section, Strings


class MetricsConfig(Section):
    """What `/metrics` says about streams."""

    streams: Strings = Field(
        default=(),
        description="Name patterns of the streams that get series of their own. "
        "None by default, since a name can identify a patient.",
    )
    max_streams: int = Field(
        default=1000, ge=1, description="Most streams with series of their own, per worker."
    )
    silent_after: Duration = Field(
        default=300, gt=0, description="A stream with no reading for this long counts as silent."
    )
