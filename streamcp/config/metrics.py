"""The `metrics` section."""

import re
from typing import Self

from pydantic import Field, model_validator

from streamcp.config.base import Duration, MisfitError, Section, Strings


class MetricsConfig(Section):
    """What `/metrics` says about streams."""

    streams: Strings = Field(
        default=(),
        description="Name patterns of the streams that get series of their own. "
        "None by default, since a name can identify a patient.",
    )
    labels: Strings = Field(
        default=(), description="Labels of a stream to copy onto its series, so that they join."
    )
    max_streams: int = Field(
        default=1000, ge=1, description="Most streams with series of their own, per worker."
    )
    silent_after: Duration = Field(
        default=300, gt=0, description="A stream with no reading for this long counts as silent."
    )

    @property
    def label_names(self) -> list[str]:
        """As Prometheus allows them."""
        return [re.sub(r"^\d|\W", "_", name, flags=re.ASCII) for name in self.labels]

    @model_validator(mode="after")
    def _labels_are_free(self) -> Self:
        names = ["stream", "kind", "severity", "", *self.label_names]
        if len(set(names)) < len(names) or any(name.startswith("__") for name in names):
            cause = "each must differ from the others and from stream, kind, severity and __*"
            raise MisfitError(cause, "labels")
        return self
