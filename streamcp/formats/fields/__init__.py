"""Finding and reading the fields of a message, in any format.

| file | job |
|---|---|
| `documents`, `times`, `connect` | parsing JSON; parsing times; Kafka Connect's decimals |
| `paths` | readings by field paths, and `where` |
| `slots`, `json_slots`, `avro_slots` | where a message may differ from the last, for templates |
"""
