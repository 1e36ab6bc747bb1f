"""The `delivery` section: who is told of events."""

from pydantic import BaseModel, ConfigDict, Field


class DeliveryConfig(BaseModel):
    """Receivers of events."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    alertmanagers: dict[str, str] = Field(default={}, description="Alertmanager clusters by name.")
    webhooks: dict[str, str] = Field(default={}, description="Webhooks by name.")
