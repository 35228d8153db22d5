"""What a fit costs before it samples: one of five draws, with nothing cached and with everything.

It is timed as a command, from start to exit with its report, and as a call of ``jaxmix.fit`` in a
new interpreter, with the imports that the call brings. "similar" is a first fit of a study with a
few people and markers fewer. Another version of jaxmix takes turns with this one.
"""

import argparse
import compileall
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxmix
from benchmarks.common.processes import run_program
from benchmarks.common.verdicts import verdict
from tests.commands import fit_command

PEOPLE = 600
LOCI = 400
LENGTH = {"chains": 2, "warmup": 5, "draws": 5}
TARGET = 0.5  # of the other version's time

_CALL = """
import json, sys, time, jaxmix
inputs, length = map(json.loads, sys.argv[1:])
study = jaxmix.read_study(**inputs)
began = time.perf_counter()
jaxmix.fit(study, progress=False, **length)
print(time.perf_counter() - began)
"""

Inputs = dict[str, Any]


def command_seconds(inputs: Inputs, code: Path, env: dict[str, str]) -> float:
    flags = [f"--{name}={value}" for name, value in LENGTH.items()]
    with tempfile.TemporaryDirectory() as out:
        return run_program(fit_command(inputs, out, *flags), code, env).wall_seconds


def call_seconds(inputs: Inputs, code: Path, env: dict[str, str]) -> float:
    arguments = [json.dumps(inputs, default=str), json.dumps(LENGTH)]
    printed = subprocess.check_output(
        [sys.executable, "-c", _CALL, *arguments], cwd=code, env=os.environ | env
    )
    return float(printed)


def one_round(code: Path, study: Inputs, similar: Inputs) -> dict[tuple[str, str], float]:
    """Seconds on the clock. Python finds the package in the folder ``code``, in which it is run."""
    seconds = {}
    for name, measure in (("command", command_seconds), ("call", call_seconds)):
        with tempfile.TemporaryDirectory() as cache:
            env = {
                "JAX_COMPILATION_CACHE_DIR": cache,
                "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0.05",
            }
            for state, inputs in (("first", study), ("cached", study), ("similar", similar)):
                seconds[name, state] = measure(inputs, code, env)
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--against", type=Path, required=True, help="a checkout of the version to compare with"
    )
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    versions = {"this": Path(jaxmix.__file__).parents[1], "other": args.against}
    for code in versions.values():  # an installed package has its bytecode, and a checkout may not
        compileall.compile_dir(code / "jaxmix", quiet=1)

    with tempfile.TemporaryDirectory() as scratch:
        simulation = jaxmix.simulate_study(people=PEOPLE, loci=LOCI, seed=1)
        fewer_markers = simulation.study.genotypes.take_markers(np.arange(3, LOCI)).markers
        smaller = jaxmix.simulate_study(people=PEOPLE - 5, loci=fewer_markers, seed=2)
        inputs = (simulation.save(Path(scratch, "study")), smaller.save(Path(scratch, "similar")))
        rounds = [
            pd.DataFrame({name: one_round(code, *inputs) for name, code in versions.items()})
            for _ in range(args.rounds)
        ]

    table = pd.concat(rounds).groupby(level=[0, 1], sort=False).median()
    table["ratio"] = table["this"] / table["other"]
    print(table.to_string(float_format="{:.2f}".format))
    for (name, state), ratio in table["ratio"].items():
        verdict(ratio <= TARGET, f"{name}, {state}: {ratio:.2f} of the other version's time")


if __name__ == "__main__":
    main()
