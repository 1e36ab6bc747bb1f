"""Sending events and problems to Alertmanager, webhooks and chat tools. Knows nothing of Kafka.

sender.py        one receiver as it is configured
retries.py       when to try again, and when to give up
paging/          all that is for `send: problems` alone
receiver.py      what every receiver implements
alertmanager.py  an alert per change
members.py       the members of a cluster, each at its own pace
inhibition.py    finds Alertmanager inhibit rules that would mute changes
webhook.py       a signed POST
chat.py          a webhook that gathers a burst into one message
bodies/          a file for each value of a webhook's `body`
incidents.py     which changes came together
wording.py       one change or a burst in words
endpoint.py      an HTTP request, and what its failure means
cloudevents.py   an event as a Kafka message
backlog.py       tells the changes in a new group's backlog from live ones
probe.py         what `streamcp check` says of the receivers
"""
