"""Reading what was published, for receivers and the console.

| file | job |
|---|---|
| `receivers`, `receiver_thread` | a thread and a consumer group for each receiver |
| `consumers` | reading events for one |
| `problem_consumer`, `inbox` | reading problems for one, the critical first |
| `paging_store` | storing what it has been told |
| `assignor` | giving one member all partitions, for a receiver that groups changes |
| `events_topic` | any stretch of events on demand, for the console |
"""
