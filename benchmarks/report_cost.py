"""The CPU time and size of a fit's report, after a run just long enough to have every table."""

import argparse
import tempfile
from pathlib import Path

import jax

import jaxmix
from benchmarks.common.processes import cpu_seconds
from benchmarks.common.verdicts import mark

_MOST_SECONDS = 5
_MOST_BYTES = 10_000_000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out the study of 20,000 people")
    options = parser.parse_args()
    sizes = [2000] if options.quick else [2000, 20_000]
    print(f"{'people':>8}{'loci':>7}{'first s':>9}{'again s':>9}{'MB':>6}")
    passed = True
    with tempfile.TemporaryDirectory() as folder:
        jax.config.update("jax_compilation_cache_dir", folder)  # an empty one, as on a first run
        for seed, people in enumerate(sizes):
            study = jaxmix.simulate_study(people=people, loci=1500, risk_ratio=3, seed=seed).study
            fit = jaxmix.fit(study, chains=1, warmup=1, draws=8)
            path = Path(folder) / "report.html"
            first = cpu_seconds(fit.write_report, path)
            again = cpu_seconds(fit.write_report, path)
            size = path.stat().st_size
            print(f"{people:8,}{1500:7,}{first:9.1f}{again:9.1f}{size / 1e6:6.1f}")
            passed &= first < _MOST_SECONDS and size < _MOST_BYTES
    print(
        mark(passed), f"(target: under {_MOST_SECONDS} CPU seconds with compiling, and under 10 MB)"
    )


if __name__ == "__main__":
    main()
