"""Everything that speaks to Kafka.

| part | job |
|---|---|
| `service`, `signals` | the process of `streamcp run`: a worker, delivery and the HTTP port |
| `worker` | the loop that polls, detects and commits |
| `state` | a partition's detectors, and how they are saved and restored |
| `repartition` | re-keying an input that has no keys |
| `poller` | copying the series of Prometheus to a topic |
| `delivery` | reading what was published, for receivers and the console |
| `controls` | mutes, acknowledgements and acceptances, shared through a topic |
| `open_record` | what is open, shared through another |
| `stalls` | noticing that work has stopped |
| `topics` | which topics are read and written |
| `tools` | what `check`, `detect` and `simulate` need of Kafka |
| `client` | kafka-python, made safe and fast |
"""
