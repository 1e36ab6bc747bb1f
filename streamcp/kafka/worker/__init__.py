"""The loop that polls, detects and commits.

| file | job |
|---|---|
| `loop` | one turn after another |
| `membership` | the worker's place in its consumer group |
| `assigned_partitions` | its partitions, from assigned through replaying to live |
| `committing` | when to commit, and what |
| `audit` | keeping the record of what is open true |
| `reporting` | metrics, the console and the log |
"""
