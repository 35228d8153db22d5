"""What a call, or a whole program, costs in time and memory."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from tests.commands import fit_command

Value = TypeVar("Value")


class Cost(NamedTuple):
    cpu_seconds: float
    wall_seconds: float
    peak_gb: float


def timed(function: Callable[..., Value], *args: Any, **kwargs: Any) -> tuple[Value, float]:
    """The result of a call, and the CPU seconds that it took."""
    began = time.process_time()
    result = function(*args, **kwargs)
    return result, time.process_time() - began


def cpu_seconds(function: Callable[..., object], *args: Any, **kwargs: Any) -> float:
    _, seconds = timed(function, *args, **kwargs)
    return seconds


def peak_gb(usage: resource.struct_rusage | None = None) -> float:
    """The most memory that was held at once; by default, by this process."""
    usage = usage or resource.getrusage(resource.RUSAGE_SELF)
    bytes_a_unit = 1 if sys.platform == "darwin" else 1024
    return usage.ru_maxrss * bytes_a_unit / 1e9


def run_program(
    command: Sequence[Any], folder: Path | None = None, env: Mapping[str, str] | None = None
) -> Cost:
    began = time.perf_counter()
    environment = {**os.environ, **(env or {})}
    with tempfile.TemporaryFile("w+", errors="replace") as log:
        child = subprocess.Popen(
            list(map(str, command)), cwd=folder, env=environment, stdout=log, stderr=log
        )
        _, status, usage = os.wait4(child.pid, 0)  # unlike ``child.wait``, this gives its usage
        child.returncode = os.waitstatus_to_exitcode(status)
        if child.returncode:
            log.seek(0)
            raise RuntimeError(
                f"{command[0]} ended with status {child.returncode}:\n{log.read()[-2000:]}"
            )
    return Cost(usage.ru_utime + usage.ru_stime, time.perf_counter() - began, peak_gb(usage))


def run_fit(inputs: Mapping[str, Any], out: Path, *flags: Any) -> Cost:
    """``jaxmix fit`` as on its first use: with nothing compiled yet."""
    with tempfile.TemporaryDirectory() as cache:
        command = fit_command(inputs, out, *flags)
        return run_program(command, env={"JAX_COMPILATION_CACHE_DIR": cache})
