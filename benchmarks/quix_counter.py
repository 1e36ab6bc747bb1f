"""The peer in `benchmarks.service`: Quix Streams, exactly once, with a stateful count per key.

It runs in an environment of its own, and prints its CPU seconds per message.
"""

import sys
import tempfile
import time

from quixstreams import Application

bootstrap, topic, warm_up, measured = *sys.argv[1:3], *map(int, sys.argv[3:5])
seen, started = 0, 0.0


def count(message, state):
    global seen, started
    total = state.get("count", 0) + 1
    state.set("count", total)
    seen += 1
    if seen == warm_up:
        started = time.process_time()
    elif seen == warm_up + measured:
        print((time.process_time() - started) / measured)
        application.stop()
    return {"stream": message["stream"], "count": total} if total % 500 == 0 else None


with tempfile.TemporaryDirectory() as state_folder:
    application = Application(
        broker_address=bootstrap,
        consumer_group=f"{topic}-quix",
        auto_offset_reset="earliest",
        processing_guarantee="exactly-once",
        state_dir=state_folder,
        loglevel="ERROR",
    )
    frame = application.dataframe(application.topic(topic)).apply(count, stateful=True)
    frame.filter(bool).to_topic(application.topic(f"{topic}-quix"))
    application.run()
