"""The CPU's side of the comparison, in a process of its own.

Tiles and loops are chosen by JAX's default back end, so one process cannot play both sides. The
child reads a check's name from each line of its input, and leaves what it measured in a file.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from jaxmix.device_check.catalogue import CHECKS
from jaxmix.device_check.measuring import Failure, Measured, measure

_DONE = "the reference is written"  # libraries may print other lines


class Reference:
    """It works only while it is waited for, so that neither side slows the other."""

    def __init__(self, folder: Path) -> None:
        """Nobody else may be able to write in ``folder``, since a file there is unpickled."""
        self._file = folder / "measured.pickle"
        self._child: subprocess.Popen[str] | None = None

    def measure(self, name: str) -> Measured | Failure:
        """If the child dies, this check has failed, and the next gets a new child."""
        child = self._child = self._child or self._start()
        assert child.stdin is not None and child.stdout is not None
        with suppress(BrokenPipeError):  # its output says why
            print(name, file=child.stdin, flush=True)
        last_words = ""
        for line in child.stdout:
            if line.rstrip().endswith(_DONE):
                return pickle.loads(self._file.read_bytes())
            last_words = line.strip() or last_words
        status = child.wait()
        self.close()
        return Failure(f"its process ended with status {status}. {last_words}".strip())

    def close(self) -> None:
        if self._child is not None:
            self._child.kill()
            self._child.communicate()
            self._child = None

    def _start(self) -> subprocess.Popen[str]:
        settings = {
            "JAX_PLATFORMS": "cpu",
            "JAX_PLATFORM_NAME": "cpu",  # the older setting, which a job may have set to its GPU
            "JAX_NUM_CPU_DEVICES": "1",
            # With -P, this gives it the same jaxmix as ours, whatever the working directory holds.
            "PYTHONPATH": os.pathsep.join(sys.path),
        }
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(self._file)],
            env=os.environ | settings,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
        )


def _serve(file: Path) -> None:
    for line in sys.stdin:
        file.write_bytes(pickle.dumps(measure(CHECKS[line.strip()])))
        print(_DONE, flush=True)


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
