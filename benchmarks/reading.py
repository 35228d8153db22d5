"""Reading dense genotypes: a large bed file from end to end, and VCF and BCF beside a bare cyvcf2 loop."""

from __future__ import annotations

import argparse
import multiprocessing
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import cyvcf2
import numpy as np

from benchmarks.common.processes import peak_gb
from benchmarks.common.verdicts import mark
from jaxmix.reading.run import read_genotypes, read_study

PANEL, FST, CHROMOSOMES, LENGTH_BP = 200, 0.15, 22, 160_000_000
LABELS = {f"panel{i}": "AFR" if i < PANEL else "EUR" for i in range(2 * PANEL)}


def _copies(rng: np.random.Generator, freqs: np.ndarray, n: int) -> Iterator[np.ndarray]:
    """Blocks of copies of ALT [markers, n], with 3 for the 1% that are missing."""
    for block in np.array_split(freqs[:, None], len(freqs) // 200 + 1):
        draw = rng.integers(0, 2**16, (len(block), n), dtype=np.uint16)
        one, two = ((65_000 * bound).astype(np.uint16) for bound in ((1 - block) ** 2, 1 - block**2))
        yield (draw >= one).view(np.uint8) + (draw >= two).view(np.uint8) + (draw >= 65_000).view(np.uint8)


def _sites(m: int, spacing: int) -> list[tuple[int, int]]:
    return [(j // (LENGTH_BP // spacing + 1) + 1, j % (LENGTH_BP // spacing + 1) * spacing + 1) for j in range(m)]


def _write_bed(path: Path, blocks: Iterator[np.ndarray], ids: list[str], sites: list[tuple[int, int]]) -> None:
    with path.open("wb") as stream:
        stream.write(b"\x6c\x1b\x01")
        for copies in blocks:
            four = ((3 - copies) ^ (copies >> 1)).view("<u4")
            stream.write((four | four >> 6 | four >> 12 | four >> 18).astype(np.uint8).tobytes())
    path.with_suffix(".bim").write_text("".join(f"{c} v{j} 0 {bp} G A\n" for j, (c, bp) in enumerate(sites)))
    path.with_suffix(".fam").write_text("".join(f"0 {name} 0 0 0 -9\n" for name in ids))


def _write_vcfs(path: Path, blocks: Iterator[np.ndarray], ids: list[str], sites: list[tuple[int, int]]) -> list[Path]:
    spelling, numbered = np.array([b"\t0/0", b"\t0/1", b"\t1/1", b"\t./."]), enumerate(sites)
    with path.open("wb") as stream:
        contigs = "".join(f"##contig=<ID={c + 1}>\n" for c in range(CHROMOSOMES))
        columns = "\t".join(["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *ids])
        form = '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">'
        stream.write(f"##fileformat=VCFv4.2\n{contigs}{form}\n{columns}\n".encode())
        for copies in blocks:
            for calls, (j, (c, bp)) in zip(spelling[copies], numbered, strict=False):
                stream.write(f"{c}\t{bp}\tv{j}\tA\tG\t.\t.\t.\tGT".encode() + calls.tobytes() + b"\n")
    others = [path.with_suffix(".vcf.gz"), path.with_suffix(".bcf")]
    for other, mode in zip(others, ("wz1", "wb1"), strict=True):
        reader = cyvcf2.VCF(str(path))
        writer = cyvcf2.Writer(str(other), reader, mode=mode)
        for record in reader:
            writer.write_record(record)
        writer.close()
    return [path, *others]


def _make(folder: Path, n: int, m: int, as_vcf: bool) -> list[Path]:
    """A study as dense as 500,000 SNPs over the genome, and its panel."""
    rng = np.random.default_rng(0)
    middle = rng.uniform(0.05, 0.95, m)
    freqs = rng.beta(middle * (1 - FST) / FST, (1 - middle) * (1 - FST) / FST, (2, m))
    sites, ids = _sites(m, CHROMOSOMES * LENGTH_BP // 500_000), [f"s{i}" for i in range(n)]
    panel = (np.hstack(pair) for pair in zip(*(_copies(rng, own, PANEL) for own in freqs), strict=True))
    _write_bed(folder / "panel.bed", panel, list(LABELS), sites)
    study = _copies(rng, [0.8, 0.2] @ freqs, n)
    if as_vcf:
        return _write_vcfs(folder / "study.vcf", study, ids, sites)
    _write_bed(folder / "study.bed", study, ids, sites)
    return [folder / "study.bed"]


def _select(path: Path) -> int:
    return len(read_study(path, reference=path.with_name("panel.bed"), reference_labels=LABELS).loci)


def _select_alone(path: Path) -> tuple[int, float, float]:
    """In a new process: the markers chosen, CPU seconds from its start, and its peak memory in GB."""
    return _select(path), time.process_time(), peak_gb()


def _bare_loop(path: Path) -> None:
    for record in cyvcf2.VCF(str(path)):
        record.genotype.array()


def _seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tenth of the markers")
    parser.add_argument("--only", choices=["bed", "vcf"])
    parser.add_argument("--scratch", type=Path, help="folder for about 1 GB of temporary files")
    args = parser.parse_args()
    scale, verdicts = 10 if args.quick else 1, []
    with tempfile.TemporaryDirectory(dir=args.scratch) as name:
        if args.only != "vcf":
            (path,) = _make(Path(name), 5000, 500_000 // scale, as_vcf=False)
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                chosen, seconds, peak = pool.apply(_select_alone, (path,))
            print("people  markers  chosen  CPU seconds  peak GB")
            print(f"{5000:6}  {500_000 // scale:7}  {chosen:6}  {seconds:11.1f}  {peak:7.2f}\n")
            verdicts += [
                (seconds < 60 / scale + 2, "bed: about a minute for 500,000 SNPs"),
                (peak < 2, "bed: under 2 GB"),
            ]
        if args.only != "bed":
            print(f"5,000 people x {20_000 // scale:,} SNPs, CPU seconds")
            print("file          bare loop  every call  ratio  with selection  ratio")
            for path in _make(Path(name), 5000, 20_000 // scale, as_vcf=True):
                bare, whole, picked = (_seconds(partial(work, path)) for work in (_bare_loop, read_genotypes, _select))
                print(
                    f"{path.name:12}  {bare:9.2f}  {whole:10.2f}  {whole / bare:5.2f}  "
                    f"{picked:14.2f}  {picked / bare:5.2f}"
                )
                verdicts.append((max(whole, picked) < 2 * bare, f"{path.name}: within twice a bare cyvcf2 loop"))
    print("", *(f"{mark(met)}  {target}" for met, target in verdicts), sep="\n")


if __name__ == "__main__":
    main()
