"""Reading dense genotypes: a large bed file, and VCF and BCF beside a bare cyvcf2 loop."""

from __future__ import annotations

import argparse
import multiprocessing
import tempfile
import time
from pathlib import Path

import cyvcf2

from benchmarks.common.dense_files import PANEL_LABELS, write_dense_study
from benchmarks.common.processes import cpu_seconds, peak_gb
from benchmarks.common.verdicts import mark
from jaxmix.reading.run import read_genotypes, read_study

PEOPLE = 5000

Verdicts = list[tuple[bool, str]]


def select(path: Path) -> int:
    """Read the study beside its panel, and count the markers that are chosen."""
    return len(
        read_study(path, reference=path.with_name("panel.bed"), reference_labels=PANEL_LABELS).loci
    )


def select_alone(path: Path) -> tuple[int, float, float]:
    """In a new process: the markers chosen, CPU seconds from its start, and peak memory in GB."""
    return select(path), time.process_time(), peak_gb()


def bare_loop(path: Path) -> None:
    for record in cyvcf2.VCF(str(path)):
        record.genotype.array()


def large_bed(folder: Path, shrink: int) -> Verdicts:
    n_markers = 500_000 // shrink
    (path,) = write_dense_study(folder, PEOPLE, n_markers, as_vcf=False)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        chosen, seconds, peak = pool.apply(select_alone, (path,))
    print("people  markers  chosen  CPU seconds  peak GB")
    print(f"{PEOPLE:6}  {n_markers:7}  {chosen:6}  {seconds:11.1f}  {peak:7.2f}\n")
    return [
        (seconds < 60 / shrink + 2, "bed: about a minute for 500,000 SNPs"),
        (peak < 2, "bed: under 2 GB"),
    ]


def vcf_and_bcf(folder: Path, shrink: int) -> Verdicts:
    n_markers = 20_000 // shrink
    print(f"{PEOPLE:,} people x {n_markers:,} SNPs, CPU seconds")
    print("file          bare loop  every call  ratio  with selection  ratio")
    verdicts = []
    for path in write_dense_study(folder, PEOPLE, n_markers, as_vcf=True):
        bare = cpu_seconds(bare_loop, path)
        whole = cpu_seconds(read_genotypes, path)
        chosen = cpu_seconds(select, path)
        print(
            f"{path.name:12}  {bare:9.2f}  {whole:10.2f}  {whole / bare:5.2f}  {chosen:14.2f}  {chosen / bare:5.2f}"
        )
        verdicts.append(
            (max(whole, chosen) < 2 * bare, f"{path.name}: within twice a bare cyvcf2 loop")
        )
    return verdicts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tenth of the markers")
    parser.add_argument("--only", choices=["bed", "vcf"])
    parser.add_argument("--scratch", type=Path, help="folder for about 1 GB of temporary files")
    options = parser.parse_args()
    shrink = 10 if options.quick else 1
    verdicts: Verdicts = []
    with tempfile.TemporaryDirectory(dir=options.scratch) as folder:
        if options.only != "vcf":
            verdicts += large_bed(Path(folder), shrink)
        if options.only != "bed":
            verdicts += vcf_and_bcf(Path(folder), shrink)
    print()
    for met, target in verdicts:
        print(f"{mark(met)}  {target}")


if __name__ == "__main__":
    main()
