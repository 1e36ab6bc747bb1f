"""Earlier releases, as the repository's history has them, for tests of an upgrade."""

import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from io import BytesIO
from pathlib import Path

from tests.support.broker import CACHE

FIRST, LATEST = "931c20c", "3342e28"
_COMPILE = "from streamcp.kafka.service import load_kernels; load_kernels()"
_LIGHTLY = {"NUMBA_OPT": "1", "NUMBA_LOOP_VECTORIZE": "0"}  # sooner compiled


def checkout(commit):
    """Kept between runs, with its compiled kernels."""
    folder = CACHE / f"release-{commit}"
    if not folder.exists():
        assert shutil.which("git"), f"this test needs git, to read commit {commit}"
        command = ["git", "archive", commit, "streamcp"]
        done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True)
        assert not done.returncode, (
            f"this test needs commit {commit} from git's history: run it in a clone, "
            "after `git fetch --unshallow` if that is a shallow one"
        )
        CACHE.mkdir(parents=True, exist_ok=True)
        with tarfile.open(fileobj=BytesIO(done.stdout)) as archive:
            archive.extractall(partial := tempfile.mkdtemp(dir=CACHE), filter="data")
        # Now, and not while a test is waiting for the worker.
        subprocess.run(
            [sys.executable, "-c", _COMPILE], cwd=partial, env=os.environ | _LIGHTLY, check=True
        )
        Path(partial).rename(folder)
    return folder


class ReleasedWorker(subprocess.Popen):
    """`streamcp run` of a release, as one of a harness's workers."""

    def __init__(self, harness, commit):
        self._log_path = harness.folder / f"{harness.group}-{len(harness.workers)}.log"
        command = [sys.executable, "-m", "streamcp", "run", "-c", harness.config_path]
        with self._log_path.open("w") as log:  # -m looks in the working folder first
            super().__init__(command, cwd=checkout(commit), stdout=log, stderr=log)
        harness.workers.append(self)

    @property
    def log(self):
        return self._log_path.read_text()

    @property
    def is_running(self):
        return self.poll() is None
