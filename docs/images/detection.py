"""Redraw detection.png from the real detector: `python -m docs.images.detection`."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import streamcp


def readings():
    rng, index = np.random.default_rng(3), np.arange(2400)
    y = 40 + rng.standard_normal(len(index))
    y += 6 * (index >= 900) + 2 * (index >= 1250) - 0.02 * np.maximum(index - 1600, 0)
    y[[110, 190]] += 14, -9
    for start, length in [(320, 3), (370, 4), (440, 6), (520, 9), (680, 10)]:
        y[start : start + length] += 12
    return y


def main():
    y = readings()
    detector = streamcp.Detector()
    _, axes = plt.subplots(figsize=(10, 3.4), layout="constrained")
    streamcp.plot(y, detector.update(y) + detector.flush(), ax=axes)
    plt.savefig(Path(__file__).with_suffix(".png"), dpi=110)


if __name__ == "__main__":
    main()
