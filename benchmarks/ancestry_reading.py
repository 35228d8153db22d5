"""Time and memory of reading each layout of local ancestry, for two ancestries."""

from __future__ import annotations

import argparse
import multiprocessing
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.common.processes import peak_gb
from jaxmix.ancestry.readers import read_ancestry
from jaxmix.data.provenance import Log
from tests.ancestry import programs

STEP_BP = 200_000

# For each layout, the columns of a row that hold base pairs, and those that hold cM.
POSITION_COLUMNS = {
    "tractor": ([1], []),
    "tractor, three decimals": ([1], []),
    "rfmix msp": ([1, 2], [3, 4]),
    "rfmix fb": ([1], [2]),
    "flare calls": ([1], []),
    "flare probabilities": ([1], []),
}


def one_locus(n_people: int) -> programs.Truth:
    truth = programs.make(n_people, n_loci=1, chromosomes=("1",))
    first = truth.probabilities[..., :1]
    both = np.concatenate([first, (1 - first).round(2)], axis=-1)
    return replace(truth, populations=truth.populations[:2], probabilities=both)


def repeat_row(path: Path, layout: str, n_loci: int) -> None:
    """Copy a file's one row along the chromosome, since formatting each cell would take hours."""
    bp_columns, cm_columns = POSITION_COLUMNS[layout]
    cells = path.read_text().splitlines(keepends=True)[-1].split("\t", 5)
    with path.open("a") as file:
        for _ in range(n_loci - 1):
            for column in bp_columns:
                cells[column] = str(int(cells[column]) + STEP_BP)
            for column in cm_columns:
                cells[column] = f"{float(cells[column]) + STEP_BP / 1e6:.2f}"
            file.write("\t".join(cells))


def measure(path: Path) -> tuple[int, float, float]:
    """In a new process: the loci, the CPU seconds to parse and yield them, and peak memory in GB."""
    start = time.process_time()
    ancestry = read_ancestry([path], path.parent, Log())
    n_loci = sum(piece.values["copies"].shape[1] for piece in ancestry.pieces())
    return n_loci, time.process_time() - start, peak_gb()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, default=10_000)
    parser.add_argument("--loci", type=int, default=2000)
    parser.add_argument("--only", nargs="+", choices=POSITION_COLUMNS, metavar="LAYOUT")
    parser.add_argument("--scratch", type=Path, help="folder for 40 bytes a person and locus")
    options = parser.parse_args()

    truth = one_locus(options.people)
    print(f"{'layout':<24}{'loci':>6}{'CPU seconds':>13}{'peak GB':>9}")
    for layout in options.only or POSITION_COLUMNS:
        with tempfile.TemporaryDirectory(dir=options.scratch) as folder:
            path = programs.LAYOUTS[layout].write(truth, Path(folder) / "cohort")
            for file in list(Path(folder).iterdir()):
                repeat_row(file, layout, options.loci)
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                n_loci, seconds, peak = pool.apply(measure, (path,))
        print(f"{layout:<24}{n_loci:6}{seconds:13.2f}{peak:9.2f}", flush=True)


if __name__ == "__main__":
    main()
