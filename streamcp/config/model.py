"""The whole configuration."""

from typing import Any, Self

from pydantic import Field, model_validator

from streamcp.config.base import MisfitError
from streamcp.config.delivery import DeliveryConfig
from streamcp.config.http import HttpConfig
from streamcp.config.inputs import Input, Inputs
from streamcp.config.kafka import KafkaConfig
from streamcp.config.metrics import MetricsConfig
from streamcp.config.policy import Policy
from streamcp.config.prometheus import PrometheusConfig


class Config(Policy, Inputs):
    """Every section is optional."""

    kafka: KafkaConfig = Field(default=KafkaConfig(), description="The cluster.")
    prometheus: PrometheusConfig | None = Field(default=None, description="Queries to poll.")
    http: HttpConfig = Field(default=HttpConfig(), description="The HTTP port.")
    metrics: MetricsConfig = Field(default=MetricsConfig(), description="Metrics per stream.")
    delivery: DeliveryConfig = Field(default=DeliveryConfig(), description="Receivers of events.")

    @model_validator(mode="before")
    @classmethod
    def _prometheus_needs_no_topic(cls, given: Any) -> Any:
        is_polling = isinstance(given, dict) and given.get("prometheus")
        return {**given, "inputs": given.get("inputs") or ()} if is_polling else given

    @model_validator(mode="after")
    def _reads_each_topic_once(self) -> Self:
        if not (self.inputs or self.prometheus):
            raise MisfitError("should not be empty, unless `prometheus` is set", "inputs")
        topics = [source.topic for source in self.inputs]
        for position, topic in enumerate(topics):
            if topic and topic in topics[:position]:
                raise MisfitError(f"{topic} is listed twice", "inputs", position)
            if topic and self.kafka.writes_to(topic, bool(self.prometheus)):
                message = f"streamcp writes to {topic}, so it cannot be an input"
                raise MisfitError(message, "inputs", position)
        return self

    @property
    def policy(self) -> Policy:
        return Policy(defaults=self.defaults, rules=self.rules, limits=self.limits)

    def input_for(self, topic: str) -> Input | None:
        if self.prometheus and topic == self.kafka.polled_topic:
            return Input(topic=topic)
        is_ours = self.kafka.writes_to(topic, bool(self.prometheus))
        return None if is_ours else super().input_for(topic)
