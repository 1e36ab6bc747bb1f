"""The `inputs` section."""

import re
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from streamcp.config.base import Section
from streamcp.config.kafka import KafkaName
from streamcp.formats.options import FormatOptions


class Input(FormatOptions):
    """A topic of readings, or a family of them, and the format of its messages."""

    topic: KafkaName | None = Field(default=None, description="The topic's name.")
    pattern: str | None = Field(
        default=None,
        min_length=1,
        description="In place of `topic`: a regular expression for whole topic names.",
    )
    repartition: bool = Field(
        default=False,
        description="For a topic that spreads a stream over its partitions, as one without keys "
        "does: merge them by time, and re-key the readings through a topic of streamcp's own.",
    )

    @model_validator(mode="before")
    @classmethod
    def _text_alone_is_a_topic(cls, given: Any) -> Any:
        return {"topic": given} if isinstance(given, str) else given

    @field_validator("pattern")
    @classmethod
    def _compiles(cls, pattern: str | None) -> str | None:
        try:
            re.compile(pattern or "")
        except re.error as error:
            raise ValueError(f"not a regular expression, such as plant-.*: {error.msg}") from None
        return pattern

    @model_validator(mode="after")
    def _names_its_topics(self) -> Self:
        if (self.topic is None) == (self.pattern is None):
            raise ValueError("set either `topic` or `pattern`")
        return self

    def matches(self, topic: str) -> bool:
        return bool(re.fullmatch(self.pattern, topic)) if self.pattern else topic == self.topic


class Inputs(Section):
    """The list of inputs, which a flag for the topic consults before the rest is validated."""

    inputs: tuple[Input, ...] = Field(
        default=(Input(topic="readings"),),
        description="Where readings come from. With `prometheus`, none unless it is set.",
    )

    def input_for(self, topic: str) -> Input | None:
        """The input that names a topic, or else the first whose pattern fits it."""
        named_first = sorted(self.inputs, key=lambda source: source.topic is None)
        return next((source for source in named_first if source.matches(topic)), None)
