"""Imported once by the fork server, so that each worker starts with its kernels loaded."""

from streamcp.kafka.service import load_kernels

load_kernels()
