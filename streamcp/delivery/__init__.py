"""Internal. Sending events to Alertmanager and to webhooks. Knows nothing of Kafka."""
