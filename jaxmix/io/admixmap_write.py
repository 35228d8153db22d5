"""Writing a study, or a frequency table, in ADMIXMAP's formats."""

import re
from collections.abc import Iterable, Iterator
from itertools import product
from pathlib import Path

import numpy as np

from jaxmix.data import HAPLOID, FreqPrior, Genotypes, Markers, Study
from jaxmix.io.atomic import replacing_file, replacing_files
from jaxmix.io.decode import FilePath
from jaxmix.io.tsv import neutralise

_FILES = {
    "genotypes": "genotypes.txt",
    "loci": "loci.txt",
    "prior_freqs": "priorallelefreqs.txt",
    "fixed_freqs": "fixedallelefreqs.txt",
    "historic_freqs": "historicallelefreqs.txt",
    "eta_priors": "etapriors.txt",
    "phenotypes": "outcome.txt",
    "covariates": "covariates.txt",
}
# A distance of 0 would join two loci.
_LEAST_CM = 1e-8


def _name(name: str) -> str:
    name = neutralise(str(name))
    return '"' + name.replace('"', '""') + '"' if re.search(r'[\s"#,;]', name) else name


def _numbers(values: Iterable[float]) -> list[str]:
    return ["NA" if np.isnan(value) else repr(float(value)).removesuffix(".0") for value in values]


def _write(path: Path, rows: Iterable[Iterable[str]]) -> None:
    with path.open("w", encoding="utf-8", newline="\n") as stream:
        stream.writelines("\t".join(row) + "\n" for row in rows)


def _locus_rows(markers: Markers) -> Iterator[list[str]]:
    starts = np.concatenate([[True], markers.chrom[1:] != markers.chrom[:-1]])
    steps = np.where(markers.joined, 0, np.maximum(np.diff(markers.cm, prepend=0), _LEAST_CM))
    labels = markers.chrom
    if not all(label == "X" or label.isdigit() for label in labels):
        labels = np.where(labels == "X", "X", np.cumsum(starts).astype(str))
    yield ["Locus", "NumAlleles", "cM", "Chromosome"]
    for j, name in enumerate(markers.names):
        yield [_name(name), str(markers.n_alleles[j]), "NA" if starts[j] else f"{steps[j]:.12g}", labels[j]]


def _call(first: int, second: int) -> str:
    """ADMIXMAP refuses a haploid call in quotes, and takes only a pair of zeros for a missing one."""
    if first < 0:
        return '"0,0"'
    return str(first + 1) if second == HAPLOID else f'"{first + 1},{second + 1}"'


def _genotype_rows(genotypes: Genotypes) -> Iterator[list[str]]:
    span = range(HAPLOID, int(genotypes.markers.n_alleles.max()))
    spelling = np.array([[_call(a, b) for b in span] for a in span], object)
    has_sex = bool(genotypes.sex.any())
    yield ["id", *["sex"] * has_sex, *map(_name, genotypes.markers.names)]
    for name, sex, calls in zip(genotypes.ids, genotypes.sex, genotypes.calls, strict=True):
        first, second = calls.astype(int).T - HAPLOID
        yield [_name(name), *[str(sex)] * has_sex, *spelling[first, second]]


def _freq_rows(freqs: FreqPrior, markers: Markers, with_alleles: bool) -> Iterator[list[str]]:
    loci, rows = markers.loci, iter(freqs.values)
    yield ["Locus", *["allele"] * with_alleles, *map(_name, freqs.populations)]
    for name, first, count in zip(loci.names, loci.first_marker, loci.n_markers, strict=True):
        for state in product(*markers.alleles[first : first + count]):
            yield [_name(name), *[_name("".join(state))] * with_alleles, *_numbers(next(rows))]


def write_freqs(freqs: FreqPrior, markers: Markers, path: FilePath, *, with_alleles: bool | None = None) -> None:
    """Write ``freqs.values`` as a file that ``--prior-freqs`` (or the flag of its kind) reads.

    Markers from PLINK or VCF files get a column ``allele`` by default, since the next study's file may order its
    alleles otherwise. ADMIXMAP itself needs ``with_alleles=False``.
    """
    with replacing_file(Path(path)) as partial:
        _write(partial, _freq_rows(freqs, markers, markers.bp is not None if with_alleles is None else with_alleles))


def write_admixmap_study(study: Study, directory: FilePath) -> dict[str, Path]:
    """Write a study's files, and return their paths under the names of ``read_study``'s arguments.

    The files cannot hold ``all_affected``, ``phased``, allele labels or where a chromosome's first marker lies.
    """
    markers, freqs, traits = study.genotypes.markers, study.freqs, study.traits
    tables: dict[str, Iterable[Iterable[str]]] = {
        "genotypes": _genotype_rows(study.genotypes),
        "loci": _locus_rows(markers),
    }
    if freqs.kind != "unknown":
        tables[f"{freqs.kind}_freqs"] = _freq_rows(freqs, markers, False)
    if freqs.eta_prior is not None:
        tables["eta_priors"] = map(_numbers, freqs.eta_prior)
    if traits.outcomes:
        values = np.column_stack([outcome.values for outcome in traits.outcomes])
        tables["phenotypes"] = [[_name(outcome.name) for outcome in traits.outcomes], *map(_numbers, values)]
    if traits.covariate_names:
        tables["covariates"] = [map(_name, traits.covariate_names), *map(_numbers, traits.covariates)]
    with replacing_files(Path(directory), obsolete=list(_FILES.values())) as staging:
        for argument, rows in tables.items():
            _write(staging / _FILES[argument], rows)
    return {argument: Path(directory) / _FILES[argument] for argument in tables}
