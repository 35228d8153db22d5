"""Large genotype files, written a block at a time. Their markers are not in LD."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import cyvcf2
import numpy as np

_PANEL = 200  # people from each source
_FST = 0.15
_CHROMOSOMES = 22
_LENGTH_BP = 160_000_000
_SPACING_BP = _CHROMOSOMES * _LENGTH_BP // 500_000
_CALLED = 65_000  # of the 65,536 values of a draw; the rest, about 1%, are missing calls

PANEL_LABELS = {f"panel{i}": "AFR" if i < _PANEL else "EUR" for i in range(2 * _PANEL)}

Blocks = Iterator[np.ndarray]  # each is uint8 [markers, people]: copies of ALT, or 3 if missing
Sites = list[tuple[int, int]]  # chromosome and base pair


def write_dense_study(folder: Path, n_people: int, n_markers: int, *, as_vcf: bool) -> list[Path]:
    """A study as dense as 500,000 SNPs over the genome, with its panel in panel.bed."""
    rng = np.random.default_rng(0)
    ancestral = rng.uniform(0.05, 0.95, n_markers)
    freqs = rng.beta(
        ancestral * (1 - _FST) / _FST, (1 - ancestral) * (1 - _FST) / _FST, (2, n_markers)
    )
    sites = _sites(n_markers)
    panels = [_draw_blocks(rng, of_source, _PANEL) for of_source in freqs]
    write_bed(
        folder / "panel.bed", map(np.hstack, zip(*panels, strict=True)), list(PANEL_LABELS), sites
    )

    study = _draw_blocks(rng, [0.8, 0.2] @ freqs, n_people)
    ids = [f"s{i}" for i in range(n_people)]
    if not as_vcf:
        return [write_bed(folder / "study.bed", study, ids, sites)]
    vcf = _write_vcf(folder / "study.vcf", study, ids, sites)
    return [vcf, _convert(vcf, ".vcf.gz", mode="wz1"), _convert(vcf, ".bcf", mode="wb1")]


def _draw_blocks(rng: np.random.Generator, freqs: np.ndarray, n_people: int) -> Blocks:
    for p in np.array_split(freqs[:, None], len(freqs) // 200 + 1):
        draw = rng.integers(0, 2**16, (len(p), n_people), dtype=np.uint16)
        from_one = (_CALLED * (1 - p) ** 2).astype(np.uint16)
        from_two = (_CALLED * (1 - p**2)).astype(np.uint16)
        yield (
            (draw >= from_one).view(np.uint8)
            + (draw >= from_two).view(np.uint8)
            + (draw >= _CALLED).view(np.uint8)
        )


def _sites(n_markers: int) -> Sites:
    per_chromosome = _LENGTH_BP // _SPACING_BP + 1
    places = [divmod(marker, per_chromosome) for marker in range(n_markers)]
    return [(chrom + 1, place * _SPACING_BP + 1) for chrom, place in places]


def write_bed(path: Path, blocks: Blocks, ids: list[str], sites: Sites) -> Path:
    """The number of people must be a multiple of four."""
    with path.open("wb") as stream:
        stream.write(b"\x6c\x1b\x01")
        for copies in blocks:
            codes = (3 - copies) ^ (copies >> 1)  # PLINK's 11, 10, 00 and 01
            four = codes.view("<u4")  # four people's codes, which then go into its low byte
            stream.write((four | four >> 6 | four >> 12 | four >> 18).astype(np.uint8).tobytes())
    markers = [f"{chrom} v{number} 0 {bp} G A\n" for number, (chrom, bp) in enumerate(sites)]
    path.with_suffix(".bim").write_text("".join(markers))
    path.with_suffix(".fam").write_text("".join(f"0 {name} 0 0 0 -9\n" for name in ids))
    return path


def _write_vcf(path: Path, blocks: Blocks, ids: list[str], sites: Sites) -> Path:
    header = [
        "##fileformat=VCFv4.2",
        *(f"##contig=<ID={chrom + 1}>" for chrom in range(_CHROMOSOMES)),
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">',
        "\t".join(["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *ids]),
    ]
    spelling = np.array([b"\t0/0", b"\t0/1", b"\t1/1", b"\t./."])
    rows = chain.from_iterable(spelling[copies] for copies in blocks)
    with path.open("wb") as stream:
        stream.write("\n".join(header).encode() + b"\n")
        for number, ((chrom, bp), calls) in enumerate(zip(sites, rows, strict=True)):
            stream.write(
                f"{chrom}\t{bp}\tv{number}\tA\tG\t.\t.\t.\tGT".encode() + calls.tobytes() + b"\n"
            )
    return path


def _convert(vcf: Path, suffix: str, *, mode: str) -> Path:
    path = vcf.with_suffix(suffix)
    reader = cyvcf2.VCF(str(vcf))
    writer = cyvcf2.Writer(str(path), reader, mode=mode)
    for record in reader:
        writer.write_record(record)
    writer.close()
    return path
