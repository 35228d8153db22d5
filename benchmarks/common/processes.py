"""Running a program to its end, and what that cost."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from tests.commands import input_flags


class Cost(NamedTuple):
    cpu_seconds: float
    wall_seconds: float
    peak_gb: float


def peak_gb(usage: resource.struct_rusage | None = None) -> float:
    """The most memory that was held at once; by default, by this process."""
    usage = usage or resource.getrusage(resource.RUSAGE_SELF)
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def run_program(command: Sequence[Any], folder: Path | None = None, env: Mapping[str, str] | None = None) -> Cost:
    began = time.perf_counter()
    with tempfile.TemporaryFile("w+", errors="replace") as log:
        child = subprocess.Popen(
            list(map(str, command)), cwd=folder, env={**os.environ, **(env or {})}, stdout=log, stderr=log
        )
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
        if child.returncode:
            log.seek(0)
            raise RuntimeError(f"{command[0]} ended with status {child.returncode}:\n{log.read()[-2000:]}")
    return Cost(usage.ru_utime + usage.ru_stime, time.perf_counter() - began, peak_gb(usage))


def run_fit(inputs: Mapping[str, Any], out: Path, *flags: Any) -> Cost:
    """``jaxmix fit`` as on its first use: with nothing compiled yet."""
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-m", "jaxmix", "fit", *input_flags(inputs), *flags, "--out", out]
        return run_program(command, env={"JAX_COMPILATION_CACHE_DIR": cache})


def run_admixmap(program: Path, inputs: Mapping[str, Any], folder: Path, burnin: int, samples: int) -> Cost:
    """ADMIXMAP with both tests on. It empties ``folder / "admixmap"`` and writes its results there."""
    options = {
        "genotypesfile": inputs["genotypes"],
        "locusfile": inputs["loci"],
        "priorallelefreqfile": inputs["prior_freqs"],
        "resultsdir": "admixmap",
        "affectedsonlytest": 1,
        "burnin": burnin,
        "samples": samples,
        "every": 1,
        "numannealedruns": 0,
        "displaylevel": 0,
    }
    if "phenotypes" in inputs:
        options |= {"outcomevarfile": inputs["phenotypes"], "ancestryassociationtest": 1}
    (folder / "options.txt").write_text("".join(f"{name} = {value}\n" for name, value in options.items()))
    return run_program([program.resolve(), "options.txt"], folder, {"OMP_NUM_THREADS": "1"})
