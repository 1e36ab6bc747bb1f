"""Internal. Kafka clients, the worker's transaction loop and its snapshots."""
