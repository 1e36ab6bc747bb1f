"""Paging for problems: what a receiver with `send: problems` is told, and when.

triage.py      what is open, what the receiver has heard of it, and so what it is owed
comparison.py  squares that with the workers' record
records.py     what is stored
budget.py      which incidents fit into a day
forecast.py    the pages that a recording would have caused
channel.py     what every kind of receiver implements, in alerts.py, chat.py and webhook.py
wording.py     problems in words
"""
