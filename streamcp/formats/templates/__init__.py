"""The quick way through messages, for every format that can say where their numbers are.

Most of a message repeats from one reading to the next. A template is that part, with a slot for
each value, time or unread field. The format's own parser says once what a template means, and
compiled code then reads every message that fits it. Whatever fits none goes to the parser.

| file | job |
|---|---|
| `learning` | a message to its template |
| `trie` | all templates, as arrays |
| `matching`, `scalars` | the compiled code |
| `naming` | streams that are named in slots |
| `store` | templates with their streams; what was matched, to readings |
| `cache` | when to learn and when to forget. Start here. |
"""
