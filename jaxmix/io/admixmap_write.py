"""Writing a study, or a frequency table, in ADMIXMAP's formats."""

import re
from collections.abc import Iterable, Iterator
from itertools import product
from pathlib import Path

import numpy as np

from jaxmix.data import HAPLOID, FreqPrior, Genotypes, Markers, Study
from jaxmix.data.markers import chromosome_starts
from jaxmix.io.atomic import replacing_file, replacing_files
from jaxmix.io.decode import FilePath
from jaxmix.io.tsv import neutralise

# Each argument of ``read_study``, and the name of the file that is written for it.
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
_LEAST_CM = 1e-8  # a distance of 0 would join two loci
_NEEDS_QUOTES = re.compile(r'[\s"#,;]')

_Rows = Iterable[Iterable[str]]


def _name(name: str) -> str:
    """A name as a cell that reads back whole."""
    name = neutralise(str(name))
    if _NEEDS_QUOTES.search(name):
        return '"' + name.replace('"', '""') + '"'
    return name


def _numbers(values: Iterable[float]) -> list[str]:
    """The shortest cells that read back exactly."""
    return ["NA" if np.isnan(value) else repr(float(value)).removesuffix(".0") for value in values]


def _write(path: Path, rows: _Rows) -> None:
    with path.open("w", encoding="utf-8", newline="\n") as stream:
        stream.writelines("\t".join(row) + "\n" for row in rows)


def _locus_rows(markers: Markers) -> Iterator[list[str]]:
    starts = chromosome_starts(markers.chrom)
    gaps = np.maximum(np.diff(markers.cm, prepend=0), _LEAST_CM)
    steps = np.where(markers.joined, 0, gaps)
    labels = markers.chrom
    if not all(label == "X" or label.isdigit() for label in labels):
        # Labels such as 7_2 or a contig's name give way to the chromosomes' order.
        labels = np.where(labels == "X", "X", np.cumsum(starts).astype(str))
    yield ["Locus", "NumAlleles", "cM", "Chromosome"]
    for j, name in enumerate(markers.names):
        distance = "NA" if starts[j] else f"{steps[j]:.12g}"
        yield [_name(name), str(markers.n_alleles[j]), distance, labels[j]]


def _call(first: int, second: int) -> str:
    """ADMIXMAP refuses a haploid call in quotes, and takes only two zeros for a missing one."""
    if first < 0:
        return '"0,0"'
    if second == HAPLOID:
        return str(first + 1)
    return f'"{first + 1},{second + 1}"'


def _genotype_rows(genotypes: Genotypes) -> Iterator[list[str]]:
    # The cell for every possible call, indexed from the lowest code, HAPLOID.
    codes = range(HAPLOID, int(genotypes.markers.n_alleles.max()))
    spelling = np.array([[_call(first, second) for second in codes] for first in codes], object)
    has_sex = genotypes.sex.any()
    leading = ["id", "sex"] if has_sex else ["id"]
    yield [*leading, *map(_name, genotypes.markers.names)]
    for name, sex, calls in zip(genotypes.ids, genotypes.sex, genotypes.calls, strict=True):
        leading = [_name(name), str(sex)] if has_sex else [_name(name)]
        first, second = calls.astype(int).T - HAPLOID
        yield [*leading, *spelling[first, second]]


def _freq_rows(freqs: FreqPrior, markers: Markers, *, with_alleles: bool) -> Iterator[list[str]]:
    loci = markers.loci
    leading = ["Locus", "allele"] if with_alleles else ["Locus"]
    yield [*leading, *map(_name, freqs.populations)]
    values = iter(freqs.values)
    for name, first, count in zip(loci.names, loci.first_marker, loci.n_markers, strict=True):
        for state in product(*markers.alleles[first : first + count]):
            leading = [name, "".join(state)] if with_alleles else [name]
            yield [*map(_name, leading), *_numbers(next(values))]


def write_freqs(
    freqs: FreqPrior, markers: Markers, path: FilePath, *, with_alleles: bool | None = None
) -> None:
    """Write ``freqs.values`` as a file that ``--prior-freqs`` (or the flag of its kind) reads.

    Markers from PLINK or VCF files get a column ``allele`` by default, since the next study's file
    may order its alleles otherwise. ADMIXMAP itself needs ``with_alleles=False``.
    """
    if with_alleles is None:
        with_alleles = markers.bp is not None
    with replacing_file(Path(path)) as partial:
        _write(partial, _freq_rows(freqs, markers, with_alleles=with_alleles))


def _study_tables(study: Study) -> dict[str, _Rows]:
    markers = study.genotypes.markers
    freqs = study.freqs
    traits = study.traits
    tables: dict[str, _Rows] = {
        "genotypes": _genotype_rows(study.genotypes),
        "loci": _locus_rows(markers),
    }
    if freqs.kind != "unknown":
        tables[f"{freqs.kind}_freqs"] = _freq_rows(freqs, markers, with_alleles=False)
    if freqs.eta_prior is not None:
        tables["eta_priors"] = map(_numbers, freqs.eta_prior)
    if traits.outcomes:
        header = [_name(outcome.name) for outcome in traits.outcomes]
        values = np.column_stack([outcome.values for outcome in traits.outcomes])
        tables["phenotypes"] = [header, *map(_numbers, values)]
    if traits.covariate_names:
        header = [_name(name) for name in traits.covariate_names]
        tables["covariates"] = [header, *map(_numbers, traits.covariates)]
    return tables


def write_admixmap_study(study: Study, directory: FilePath) -> dict[str, Path]:
    """Write a study's files, and return their paths under the names of ``read_study``'s arguments.

    The files cannot hold ``all_affected``, ``phased``, allele labels or where a chromosome's first
    marker lies.
    """
    tables = _study_tables(study)
    with replacing_files(Path(directory), obsolete=list(_FILES.values())) as staging:
        for argument, rows in tables.items():
            _write(staging / _FILES[argument], rows)
    return {argument: Path(directory) / _FILES[argument] for argument in tables}
