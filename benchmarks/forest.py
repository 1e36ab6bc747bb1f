"""Amazon's Random Cut Forest as a peer. It needs Java and Maven; `Forest.java` has its settings."""

import hashlib
import subprocess
from pathlib import Path

import numpy as np

from tests.support.broker import fetch_jars

DRIVER, POM = (Path(__file__).with_name(name) for name in ("Forest.java", "forest-pom.xml"))
APART = 25  # readings within which an anomaly belongs to the one before


def anomaly_scores(series, cache):
    """For each series, the score of every anomaly and 0 elsewhere. The cache is by content."""
    recipe, paths, missing = DRIVER.read_bytes() + POM.read_bytes(), [], set()
    cache.mkdir(parents=True, exist_ok=True)
    for values in series:
        readings = values.astype(">f8").tobytes()
        path = cache / hashlib.sha256(recipe + readings).hexdigest()[:20]
        paths.append(path.with_suffix(".scores"))
        if not paths[-1].exists():
            path.write_bytes(readings)
            missing.add(path)
    if missing:
        jars = fetch_jars("forest", POM.read_text(), "Random Cut Forest with Maven")
        command = ["java", "-XX:+UseSerialGC", "-cp", f"{jars}/*", DRIVER, *missing]
        subprocess.run(command, check=True)
    return [np.fromfile(path, ">f8") for path in paths]


def pages(scores, threshold):
    at = np.flatnonzero(scores > threshold)
    return at[np.diff(at, prepend=-APART) >= APART]
