"""Going round the scenarios, a replicate at a time, and doing only what is not yet saved."""

import json
import multiprocessing
import sys
import time
import zlib
from collections.abc import Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from pathlib import Path

from benchmarks.comparison import store, worker
from benchmarks.comparison.scenarios import SCENARIOS
from jaxmix.data import InputError
from jaxmix.io.atomic import replacing_file

METHODS = {
    name: f"benchmarks.comparison.{module}:{name}"
    for module, names in (
        ("regression", ["true_ancestry"]),
        ("engines", ["exact", "fast"]),
        ("regression", ["best_guess", "dosage", "single_marker"]),
        ("programs", ["admixmap", "flare"]),
    )
    for name in names
}


@dataclass(frozen=True)
class Settings:
    """What must stay the same when a run is resumed."""

    people: int
    draws: int
    seed: int

    def claim(self, out: Path) -> None:
        path = out / "settings.json"
        if not path.exists():
            with replacing_file(path) as partial:
                partial.write_text(json.dumps(asdict(self)))
        elif (saved := json.loads(path.read_text())) != asdict(self):
            flags = " ".join(f"--{name} {value}" for name, value in saved.items())
            raise InputError(f"this run was made with {flags}; give those again, or another --out", out)

    def seed_of(self, scenario: str, number: int) -> int:
        """It does not depend on which other scenarios are run."""
        return zlib.crc32(f"{self.seed} {scenario} {number}".encode()) % 2**31


def run(
    out: Path,
    settings: Settings,
    scenarios: Sequence[str],
    methods: Mapping[str, str],
    replicates: int,
    programs: Mapping[str, Path],
    minutes: float,
) -> None:
    """A method that fails is recorded as having failed, and is tried again when the run is resumed."""
    deadline = time.monotonic() + 60 * minutes
    spawn = multiprocessing.get_context("spawn")
    warm = set()
    with ExitStack() as stack:
        pools = {name: stack.enter_context(ProcessPoolExecutor(1, spawn, worker.rest)) for name in methods}
        for number in range(1, replicates + 1):
            if time.monotonic() >= deadline:
                return
            for scenario in scenarios:
                data = store.data_file(out, scenario, number)
                seed = settings.seed_of(scenario, number)
                if not data.exists():
                    store.save(data, vars(SCENARIOS[scenario](settings.people, seed)))
                for name, source in methods.items():
                    path = store.answer_file(data, name)
                    if path.exists() and "error" not in store.load(path):
                        continue
                    record = pools[name].submit(worker.answer, source, data, seed, settings.draws, programs).result()
                    record["first"] = record.get("first") or (name, scenario) not in warm
                    warm.add((name, scenario))
                    store.save(path, record)
                    outcome = record.get("error") or f"{record['cpu_seconds']:.1f} CPU-seconds"
                    print(f"replicate {number}, {scenario}, {name}: {outcome}", file=sys.stderr)
