"""What a short fit imports and compiles, since that is most of its time."""

import json
import os
import re
import subprocess
import sys
from collections import Counter

import pytest

import jaxmix
from tests.commands import input_flags

# It prints the modules that are loaded as the sampler starts, once it has compiled, and at the end.
WATCHED_COMMAND = """
import json, sys
from jaxmix.cli.main import main
from jaxmix.inference.runner import Sampler

loaded = {}
compile_programs = Sampler._compile

def watched(sampler):
    loaded["before"] = list(sys.modules)
    sums = compile_programs(sampler)
    loaded["after"] = list(sys.modules)
    return sums

Sampler._compile = watched
main(sys.argv[1:], standalone_mode=False)
print(json.dumps(loaded | {"end": list(sys.modules)}))
"""


def watched_fit(folder, **env):
    """The modules at each stage, and the log."""
    simulation = jaxmix.simulate_study(people=200, loci=60, chromosomes=3, morgans=2.0, seed=1)
    flags = [*input_flags(simulation.save(folder / "study")), f"--out={folder / 'fit'}"]
    length = ["--chains=2", "--warmup=5", "--draws=5"]
    process = subprocess.run(
        [sys.executable, "-c", WATCHED_COMMAND, "fit", *flags, *length],
        env=os.environ | env,
        capture_output=True,
        text=True,
    )
    assert process.returncode == 0, process.stderr[-3000:]
    return json.loads(process.stdout.splitlines()[-1]), process.stderr


@pytest.fixture(scope="module")
def with_report(tmp_path_factory):
    return watched_fit(tmp_path_factory.mktemp("start-up"), JAXMIX_REPORT="1", JAX_LOG_COMPILES="1")


def test_a_default_fit_never_imports_what_it_does_not_use(with_report):
    loaded, _ = with_report
    unused = {"arviz", "matplotlib.pyplot", "optax", "jaxmix.inference.fast.engine"}
    assert not unused & set(loaded["end"])


def test_slow_libraries_are_imported_while_the_programs_compile(with_report):
    loaded, _ = with_report
    meanwhile = set(loaded["after"]) - set(loaded["before"])
    assert {"arviz_stats", "scipy.stats", "matplotlib", "h5netcdf"} <= meanwhile


def test_no_program_is_compiled_twice_or_only_to_start_a_chain(with_report):
    _, log = with_report
    compiled = Counter(re.findall(r"Finished XLA compilation of jit\((\w+)\)", log))
    assert compiled["sweep"] == 1
    assert compiled["add_sums"] == compiled["observe_each"] > 0  # one of each for an observer
    assert "start" not in compiled


def test_without_a_report_matplotlib_is_not_imported(tmp_path):
    loaded, _ = watched_fit(tmp_path, JAXMIX_REPORT="0")
    assert "matplotlib" not in loaded["end"]
