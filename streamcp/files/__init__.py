"""Files, as people save them, turned into readings. Start at `reader`.

| stage | job |
|---|---|
| `sources` | bytes to lines |
| `tables` | lines, sheets or Parquet to rows of `cells` under a header |
| `columns` | what each column is for |
| `conversion` | tables to readings, by the `spelling` of their cells |
| `messages` | JSON and line protocol to readings, or to tables |
| `ordering` | readings to one recording in order of time, on disk by `spool` |

Every stage passes on a batch at a time. What it had to assume or leave out goes to the `summary`,
and what it cannot know is a `UserError` that names the flag, one of `options`, to give.
"""
