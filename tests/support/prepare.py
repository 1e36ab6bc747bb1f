"""Compiles every kernel into the disk cache, once, before the tests start."""

import streamcp
from streamcp.kafka.service import load_kernels

if __name__ == "__main__":
    load_kernels()
    streamcp.segment([0.0, 1.0, 0.5, 9.0, 10.0, 9.5] * 10)
