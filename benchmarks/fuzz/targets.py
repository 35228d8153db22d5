"""A sound file of every kind that is read, and how to read it."""

import gzip
import tempfile
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import openpyxl

import jaxmix
from jaxmix.admixmap import options
from jaxmix.admixmap.inputs import study_from
from jaxmix.ancestry.readers import read_ancestry
from jaxmix.data.provenance import Log
from jaxmix.design.panel_file import read_panel
from jaxmix.methods.admixture_ld.block_file import read_blocks
from jaxmix.methods.haplotypes.phase_file import read_phase_probabilities
from jaxmix.methods.reliability.estimate_files import read_estimates, read_ids, read_q_files
from jaxmix.methods.reliability.subset_file import read_subset_list
from tests.ancestry import programs
from tests.io import files, vcf_fields

STUDY, PANEL, LABELS, FREQS = files.make(12, 30, panel=8, chromosomes=("1", "2", "X"), fst=0.3)
_SHAPE = STUDY.calls.shape[:2]
_CASE = np.arange(12) // 6
_AGE = 30 + np.arange(12) * 7 % 40

# The kinds whose bytes htslib, bed-reader, pgenlib, zarr or openpyxl parse.
BY_LIBRARIES = {
    *("vcf", "vcf without declarations", "bcf", "bcf, uncompressed", "bed", "pgen", "zarr"),
    *("traits, xlsx", "traits, sheet"),
}


class Target(NamedTuple):
    path: Path  # the file to damage
    read: Callable[[], object]


def _genotype_files(folder: Path) -> dict[str, Target]:
    def alone(path: Path, damaged: Path | None = None, **arguments: object) -> Target:
        return Target(damaged or path, partial(jaxmix.read_study, path, populations=2, **arguments))

    fields = {
        "bar": "|",
        "by_call": {"DP": np.arange(360).reshape(_SHAPE) % 50, "PS": np.full(_SHAPE, 7)},
        "filters": ["PASS", "LowQual", "."] * 10,
        "info": {"R2": np.array(["0.9", "0.2", "."] * 10)},
    }
    bed = files.bed(STUDY, folder / "set", files.true_cm(STUDY.bp))
    pgen = vcf_fields.pgen(STUDY, folder / "set", filters=fields["filters"], info=fields["info"])
    bare = vcf_fields.undeclared_vcf(STUDY, folder / "bare", **fields)
    lines = bare.read_text().splitlines(keepends=True)
    bare.write_text("".join(line for line in lines if not line.startswith("##contig")))
    loci = files.loci(STUDY, folder / "loci.txt")
    table = files.admixmap(STUDY, folder / "table")
    zarr = vcf_fields.vcz(STUDY, folder / "store", **fields)
    # Damage to a compressed file seldom gets past its checksums.
    bcf = vcf_fields.bcf(STUDY, folder / "binary", **fields)
    uncompressed = folder / "uncompressed.bcf"
    uncompressed.write_bytes(gzip.decompress(bcf.read_bytes()))
    return {
        "vcf": alone(vcf_fields.vcf(STUDY, folder / "full", **fields), phased=True),
        "vcf without declarations": alone(bare, phased=True, pass_only=True),
        "bcf": alone(bcf),
        "bcf, uncompressed": alone(uncompressed, phased=True),
        **{suffix: alone(bed, bed.with_suffix(f".{suffix}")) for suffix in ("bed", "bim", "fam")},
        **{
            suffix: alone(pgen, pgen.with_suffix(f".{suffix}"))
            for suffix in ("pgen", "pvar", "psam")
        },
        "zarr": alone(zarr, zarr / "call_genotype" / ".zarray"),
        "structure": alone(files.structure(STUDY, folder / "two")),
        "structure, unnamed": alone(
            files.structure(STUDY, folder / "one", True, False).rename(folder / "project_data")
        ),
        "admixmap genotypes": alone(table, loci=loci),
        "admixmap loci": alone(table, loci, loci=loci),
    }


def _workbook(path: Path, rows: list[tuple[object, ...]]) -> Path:
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append([cell.item() if isinstance(cell, np.generic) else cell for cell in row])
    book.save(path)
    return path


def _sheet_of_workbook(workbook: Path, read: Callable[..., object]) -> Target:
    """Damage to the archive seldom gets past its checksums, so the sheet is damaged before it."""
    member = "xl/worksheets/sheet1.xml"
    with zipfile.ZipFile(workbook) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    sheet = workbook.with_name("sheet.xml")
    sheet.write_bytes(parts[member])

    def pack_and_read() -> object:
        packed = workbook.with_name("packed.xlsx")
        with zipfile.ZipFile(packed, "w") as archive:
            for name, contents in (parts | {member: sheet.read_bytes()}).items():
                archive.writestr(name, contents)
        return read(phenotypes=packed)

    return Target(sheet, pack_and_read)


def _tables_of_a_study(folder: Path) -> dict[str, Target]:
    genotypes = files.bed(STUDY, folder / "study")

    def target(argument: str, path: Path, **others: object) -> Target:
        has_freqs = "freqs" in argument or {"reference", "historic_freqs"} & set(others)
        arguments = {argument: path, **others} | ({} if has_freqs else {"populations": 2})
        return Target(path, partial(jaxmix.read_study, genotypes, **arguments))

    def table(name: str, *rows: tuple[object, ...], separator: str = "\t") -> Path:
        return files.table(folder / name, rows, separator)

    sexes = np.where(STUDY.sex == 1, "M", "F")
    traits = [("id", "case", "age", "sex"), *zip(STUDY.ids, _CASE, _AGE, sexes, strict=True)]
    with_covariates = {"outcome": "case", "covariate_names": ["age", "sex"]}
    workbook = _workbook(folder / "traits.xlsx", traits)
    pairs = [("F", name, case + 1) for name, case in zip(STUDY.ids, _CASE, strict=True)]
    oxford = [("ID_1", "ID_2", "missing", "case"), (0, 0, 0, "B")]
    oxford += [("F", name, 0, case) for name, case in zip(STUDY.ids, _CASE, strict=True)]

    sites = list(zip(STUDY.names, STUDY.chrom, STUDY.bp, *STUDY.alleles.T, strict=True))
    rounded = FREQS.round(3)
    wide = [(*site, afr, 80, eur, 90) for site, (afr, eur) in zip(sites, rounded, strict=True)]
    stratified = [
        (chrom, name, population, alt, ref, freq, round(80 * freq), 80)
        for (name, chrom, _, ref, alt), freqs in zip(sites, rounded, strict=True)
        for population, freq in zip(("AFR", "EUR"), freqs, strict=True)
    ]
    intervals = [
        (chrom, j * 10**6, (j + 1) * 10**6, 1.5, 1.5 * (j + 1))
        for chrom in "12X"
        for j in range(15)
    ]
    prior = files.prior_freqs(STUDY, rounded, folder / "prior.txt", 50)
    panel = files.bed(PANEL, folder / "panel")
    labels = [("sample", "pop", "sex"), *((*item, "male") for item in LABELS.items())]
    maps = {
        f"map, {layout}": target("map", files.genetic_map(folder / layout, layout, "12X", last=15))
        for layout in ("hapmap", "plink", "rfmix")
    }
    return maps | {
        "map, intervals": target(
            "map", table("intervals", ("Chr", "Begin", "End", "cMperMb", "cM"), *intervals)
        ),
        "traits": target("phenotypes", table("t.csv", *traits, separator=","), **with_covariates),
        "traits, gzip": target("phenotypes", table("t.gz", *traits), **with_covariates),
        "traits, plink": target("phenotypes", table("t.pheno", *pairs, separator=" ")),
        "traits, oxford": target("phenotypes", table("t.sample", *oxford, separator=" ")),
        "traits, xlsx": target("phenotypes", workbook, **with_covariates),
        "traits, sheet": _sheet_of_workbook(
            workbook, partial(jaxmix.read_study, genotypes, populations=2, **with_covariates)
        ),
        "sex": target("sex", table("sex.tsv", *traits)),
        "samples": target("samples", table("keep.txt", *(pair[:2] for pair in pairs[2:]))),
        "snps": target("snps", table("snps.txt", *zip(STUDY.names[3:]))),
        "labels": target("reference_labels", table("labels.tsv", *labels), reference=panel),
        "frequencies": target(
            "reference_freqs",
            table("f.tsv", ("id", "chrom", "bp", "ref", "alt", "A", "A_n", "B", "B_n"), *wide),
        ),
        "frequencies, plink": target(
            "reference_freqs",
            table(
                "f.strat", ("CHR", "SNP", "CLST", "A1", "A2", "MAF", "MAC", "NCHROBS"), *stratified
            ),
        ),
        "admixmap frequencies": target("prior_freqs", prior),
        "eta priors": target(
            "eta_priors", table("eta.txt", (4, 0.04), (5, 0.1)), historic_freqs=prior
        ),
    }


def _files_of_other_commands(folder: Path) -> dict[str, Target]:
    def table(name: str, *rows: tuple[object, ...], separator: str = "\t") -> Path:
        return files.table(folder / name, rows, separator)

    region = jaxmix.read_genotypes(files.vcf(STUDY.markers(np.arange(3)), folder / "region"))
    spelt = [
        ["".join(STUDY.alleles[np.arange(3), np.maximum(gamete, 0)]) for gamete in calls[:3].T]
        for calls in STUDY.calls
    ]
    pairs = [(name, *pair, 1.0) for name, pair in zip(STUDY.ids, spelt, strict=True)]
    phases = table("phases.tsv", ("id", "haplotype1", "haplotype2", "probability"), *pairs)
    phase_lines = [line for name, *pair in pairs for line in ((f"IND: {name}",), pair)]
    phase_output = table("phase_pairs", *phase_lines, separator=" , ")

    shares = [(0.05 * j, round(1 - 0.05 * j, 2)) for j in range(12)]
    estimates = [
        (name, part, *q) for part in "ab" for name, q in zip(STUDY.ids, shares, strict=True)
    ]
    estimates_path = table("estimates.tsv", ("id", "subset", "AFR", "EUR"), *estimates)
    q_files = [table(name, *shares, separator=" ") for name in ("a.Q", "b.Q")]
    ids = table("ids.txt", *zip(STUDY.ids))
    groups = list(zip(STUDY.names, STUDY.chrom, strict=True))
    subsets = table("subsets.tsv", ("marker", "subset"), *groups)
    blocks = table("blocks.tsv", ("locus", "block"), *groups)
    markers = zip(STUDY.names, STUDY.chrom, STUDY.bp / 1e6, *FREQS.round(3).T, strict=True)
    panel = table("panel.tsv", ("marker", "chrom", "cm", "AFR", "EUR"), *markers)

    outcomes = table("outcomes.txt", ("case",), *zip(_CASE))
    arguments = table(
        "args.txt",
        ("genotypesfile", files.admixmap(STUDY, folder / "genotypes")),
        ("locusfile", files.loci(STUDY, folder / "locus.txt")),
        ("outcomevarfile", outcomes),
        *(("populations", 2), ("samples", 200), ("burnin", 50), ("every", 1)),
        separator=" = ",
    )

    def admixmap() -> object:
        return study_from(options.parse([str(arguments)]))

    return {
        "phases": Target(phases, lambda: read_phase_probabilities(phases, region, np.arange(3))),
        "phases of PHASE": Target(
            phase_output, lambda: read_phase_probabilities(phase_output, region, np.arange(3))
        ),
        "estimates": Target(estimates_path, lambda: read_estimates(estimates_path, Log())),
        "Q files": Target(q_files[0], lambda: read_q_files(q_files, None, Log())),
        "IDs": Target(ids, lambda: read_ids(ids, Log())),
        "subsets": Target(subsets, lambda: read_subset_list(subsets, Log())),
        "blocks": Target(blocks, lambda: read_blocks(blocks)),
        "marker panel": Target(panel, lambda: read_panel(panel, "panel")),
        "admixmap options": Target(arguments, admixmap),
        "admixmap outcomes": Target(outcomes, admixmap),
    }


def _read_and_check_ancestry(path: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        ancestry = read_ancestry([path], Path(scratch), Log())
        copies = ancestry.to_dataset()["copies"].values
    positions = ancestry.positions
    assert len(set(ancestry.ids)) == ancestry.n_people
    assert len(set(positions.names)) == ancestry.n_positions
    assert np.isfinite(positions.cm).all()
    assert (np.diff(positions.cm)[positions.chrom[1:] == positions.chrom[:-1]] >= 0).all()
    assert np.isfinite(ancestry.attrs.get("window_cm", 0)).all()
    assert not (copies < 0).any()
    assert not (copies.sum(-1) > 2.1).any()


def _files_of_local_ancestry(folder: Path) -> dict[str, Target]:
    def target(path: Path, damaged: Path | None = None) -> Target:
        return Target(damaged or path, partial(_read_and_check_ancestry, path))

    truth = programs.make(chromosomes=("1", "2", "X"))
    paths = {
        name: layout.write(truth, folder / f"ancestry{number}")
        for number, (name, layout) in enumerate(programs.LAYOUTS.items())
    }
    named = programs.tractor(truth, folder / "named")[0]
    names = [("code", "population"), *enumerate(truth.populations)]
    return {name: target(path) for name, path in paths.items()} | {
        "flare, gzip": target(programs.flare(truth, folder / "packed.anc.vcf.gz")),
        "tractor names": target(named, programs.write(folder / "named.ancestries.tsv", names)),
        "lanc pvar": target(paths["lanc"], paths["lanc"].with_suffix(".pvar")),
    }


def write_targets(folder: Path) -> dict[str, Target]:
    return (
        _genotype_files(folder)
        | _tables_of_a_study(folder)
        | _files_of_other_commands(folder)
        | _files_of_local_ancestry(folder)
    )
