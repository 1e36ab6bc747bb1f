"""The first release, as the repository's history has it, for tests of an upgrade."""

import subprocess
import sys
import tarfile
import tempfile
from io import BytesIO
from pathlib import Path

from tests.support.broker import CACHE

COMMIT = "931c20c"


def checkout():
    """Kept between runs, with the kernels that it compiles."""
    folder = CACHE / f"release-{COMMIT}"
    if not folder.exists():
        command = ["git", "archive", COMMIT, "streamcp"]
        done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True)
        assert not done.returncode, f"this test needs commit {COMMIT}: run `git fetch --unshallow`"
        CACHE.mkdir(parents=True, exist_ok=True)
        with tarfile.open(fileobj=BytesIO(done.stdout)) as archive:
            archive.extractall(partial := tempfile.mkdtemp(dir=CACHE), filter="data")
        Path(partial).rename(folder)
    return folder


class ReleasedWorker(subprocess.Popen):
    """`streamcp run` of that release, as one of a harness's workers."""

    def __init__(self, harness):
        self._log_path = harness.folder / f"{harness.group}-{len(harness.workers)}.log"
        command = [sys.executable, "-m", "streamcp", "run", "-c", harness.config_path]
        with self._log_path.open("w") as log:  # -m looks in the working folder first
            super().__init__(command, cwd=checkout(), stdout=log, stderr=log)
        harness.workers.append(self)

    @property
    def log(self):
        return self._log_path.read_text()

    @property
    def is_running(self):
        return self.poll() is None
