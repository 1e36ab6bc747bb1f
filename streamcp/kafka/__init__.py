"""Internal. Everything that speaks to Kafka.

| files | job |
|---|---|
| `service`, `worker` | the process, and its loop |
| `membership`, `assigned_partitions`, `partition` | the group; its partitions; one of them |
| `committing`, `transactions`, `schedule` | what to commit; how; when to take a snapshot |
| `snapshot_draft` | a snapshot that is compressed between polls |
| `restoring`, `upgrade` | snapshot and replay; squaring a replay with another release's events |
| `repartition`, `lane`, `merging`, `blocks` | re-keying an input that has no keys |
| `inputs`, `own_topics`, `outputs` | the topics that are read, never read, and written |
| `reporting`, `failures` | metrics and the log; which errors need a person |
| `outbox`, `assignor`, `events_topic` | reading events, for delivery and the console |
| `preflight`, `sample`, `history`, `input_producer` | for `check`, `detect` and `simulate` |
| `cluster`, `offsets`, `reader` | topics; offsets; reading outside a group |
| `clients`, `network`, `connecting`, `security`, `oauth` | kafka-python's clients, and logins |
| `records`, `raw_batches`, `raw_records`, `compression` | fetched batches as columns |
"""
