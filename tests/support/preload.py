"""Imported once by the fork server, so that each worker starts with its kernels loaded."""

import streamcp.kafka.service  # noqa: F401
from streamcp.detection.fleet import warm_up
from streamcp.kafka import raw_batches

warm_up()
raw_batches._probe()
