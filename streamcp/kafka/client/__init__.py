"""kafka-python, made safe and fast.

| files | job |
|---|---|
| `clients`, `connecting` | its clients, and why a first connection failed |
| `security`, `oauth`, `aws` | TLS and logins |
| `cluster`, `offsets` | asking about topics and offsets |
| `reader`, `transactions` | reading outside a group; writing all or nothing |
| `following` | keeping a whole topic in memory |
| `records`, `raw_records`, `compression` | fetched batches as columns |
| `failures` | which errors need a person |
| `internals` | all that relies on its private parts |
"""
