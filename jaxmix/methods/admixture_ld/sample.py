"""From genotypes to the matrix that is analysed: a row for each gamete or genotype, and a column for each marker."""

from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from jaxmix.data import HAPLOID, MISSING, Dropped, Genotypes, InputError, Markers, Provenance
from jaxmix.data.errors import some
from jaxmix.methods.admixture_ld.blocks import Blocks, linkage_warnings, thin
from jaxmix.methods.admixture_ld.canonical import block_slices

Unit = Literal["auto", "gametes", "genotypes"]
Missing = Literal["mean", "drop"]

_SINGULAR = 1e-8  # the share of a marker's variance that the markers before it must leave unexplained
_RARE = 5
_POORLY_CALLED = 0.1
_MOST_MARKERS = 2000


class Sample(NamedTuple):
    values: np.ndarray  # [units, markers], whose covariance is S
    person: np.ndarray  # int [units]: places in the genotypes
    markers: np.ndarray  # int [markers]: places in the genotypes
    block: np.ndarray  # int [markers]
    block_names: np.ndarray  # str [blocks]
    allele: np.ndarray  # int [markers]: the one that is counted
    freqs: np.ndarray  # [markers]
    missing: np.ndarray  # [markers]: the share of calls that were imputed
    gametes: bool
    provenance: Provenance

    @property
    def unit(self) -> str:
        return "gametes" if self.gametes else "genotypes"


def _without(genotypes: Genotypes, people: np.ndarray, gone: np.ndarray, reason: str) -> tuple[np.ndarray, Provenance]:
    if gone.all():
        raise InputError(f"nobody is left to analyse, for this reason: {reason}; choose other markers or options")
    if not gone.any():
        return people, Provenance()
    names = tuple(genotypes.ids[people[gone]].tolist())
    warning = f"People left out ({reason}): {some(names)}."
    return people[~gone], Provenance(warnings=(warning,), dropped=(Dropped("person", reason, names),))


def _drop(blocks: Blocks, gone: np.ndarray, reason: str, markers: Markers) -> Blocks:
    if gone.any():
        warning = f"Markers dropped ({reason}): {some(markers.names[blocks.markers[gone]], 10)}."
        blocks = blocks._replace(provenance=blocks.provenance + Provenance(warnings=(warning,)))
    return blocks.take(~gone, reason, markers)


def _choose_unit(genotypes: Genotypes, haploid: np.ndarray, unit: Unit) -> tuple[bool, np.ndarray, Provenance]:
    """Whether rows are gametes, and the people who can give none."""
    single = np.asarray(haploid.all(axis=1))
    resolved = single | (genotypes.phased & ~haploid.any(axis=1))
    if single.all() or (unit != "genotypes" and resolved.all()):
        return True, ~resolved, Provenance()
    if unit == "gametes" and not resolved.any():
        raise InputError(
            "nobody's gametes are known: that takes phased genotypes (--phased) or males typed on the X alone, since "
            "a male's X cannot be paired with one of his autosomes; use --unit genotypes"
        )
    if unit == "gametes":
        return True, ~resolved, Provenance()
    notes = ("Phase was not used, since males have one X and two of each autosome.",)
    return False, np.zeros_like(resolved), Provenance(notes=notes if unit == "auto" and genotypes.phased else ())


def _counted_alleles(calls: np.ndarray, n_alleles: np.ndarray) -> np.ndarray:
    """The second allele of a SNP; the commonest of more than two."""
    allele = np.ones(len(n_alleles), np.int8)
    for j in np.flatnonzero(n_alleles > 2):
        allele[j] = np.bincount(calls[:, j][calls[:, j] >= 0], minlength=1).argmax()
    return allele


def _duplicates(values: np.ndarray, called: np.ndarray) -> np.ndarray:
    """Markers in perfect correlation with an earlier one, over the units where both are called (half or more)."""
    both = called.T.astype(float) @ called
    sums, squares = values.T @ called, (values**2).T @ called
    spread = both * squares - sums**2
    varies = spread > _SINGULAR * both
    perfect = (both * (values.T @ values) - sums * sums.T) ** 2 > (1 - _SINGULAR) * spread * spread.T
    return np.triu(perfect & varies & varies.T & (2 * both >= len(values)), 1).any(axis=0)


def dependent_columns(values: np.ndarray) -> np.ndarray:
    """Columns that are constant, or linear in the earlier ones that are kept."""
    centred = values - values.mean(axis=0)
    gram = centred.T @ centred
    floor = _SINGULAR * np.maximum(np.diag(gram), _SINGULAR)
    root, dependent = np.zeros_like(gram), np.zeros(len(gram), bool)
    for j in range(len(gram)):
        left = gram[j:, j] - root[j:, :j] @ root[j, :j]
        dependent[j] = left[0] <= floor[j]
        if not dependent[j]:
            root[j:, j] = left / np.sqrt(left[0])
    return dependent


def _check_size(blocks: Blocks, n: int, unit: str) -> None:
    names, n_markers = list(dict.fromkeys(blocks.labels)), len(blocks.labels)
    if len(names) < 2:
        found = f"only one block ({names[0]}) has" if names else "no block has"
        raise InputError(
            f"{found} markers that vary, and admixture shows only between blocks; give two or more unlinked blocks "
            "with --blocks or --block-region"
        )
    most = max(min(int(0.9 * n), n - 4), 0)
    if n_markers > most:
        each = min(n // 3 // len(names), 20)
        mend = f"thin them with --markers-per-block {each}" if each else "use fewer blocks or more people"
        raise InputError(
            f"{n_markers:,} markers are more than {n:,} {unit} can bear: at most {most:,} can be fitted, and "
            f"{min(n // 3, most):,} or fewer are advised; {mend}, or choose markers with --snps"
        )
    if n_markers > _MOST_MARKERS:
        raise InputError(
            f"{n_markers:,} markers are too many: the work grows as their cube, and at most {_MOST_MARKERS:,} are "
            "fitted; thin them with --markers-per-block, or choose markers with --snps"
        )


def _cautions(sample: Sample, minor_copies: np.ndarray, markers: Markers) -> Provenance:
    names, (n, n_markers) = markers.names[sample.markers], sample.values.shape
    warnings, notes = [], []
    if 2 * n_markers > n:
        warnings.append(
            f"{n_markers} markers are many for {n} {sample.unit}: the matrices are noisy, and tests after the first "
            "are approximate. Use --markers-per-block."
        )
    if (rare := minor_copies < _RARE).any():
        warnings.append(f"Alleles seen under {_RARE} times make the tests and intervals rough: {some(names[rare])}.")
    if (poor := sample.missing > _POORLY_CALLED).any():
        warnings.append(
            f"Over {_POORLY_CALLED:.0%} of calls are missing at {some(names[poor])}. Imputing the mean shrinks "
            "their disequilibrium towards zero by as much."
        )
    if sample.missing.any():
        notes.append(f"{sample.missing.mean():.2%} of calls were missing, and were replaced by the marker's mean.")
    if (many := markers.n_alleles[sample.markers] > 2).any():
        notes.append(f"The commonest allele was set against the rest at {some(names[many])}.")
    if sample.gametes and n > len(set(sample.person)) and len(set(markers.chrom[sample.markers])) > 1:
        notes.append("A person's first haplotypes on all chromosomes were taken as one gamete.")
    return Provenance(warnings=tuple(warnings), notes=tuple(notes))


def prepare_sample(
    genotypes: Genotypes,
    blocks: Blocks,
    *,
    unit: Unit = "auto",
    missing: Missing = "mean",
    markers_per_block: int | None = None,
    lacks_trait: np.ndarray | None = None,
) -> Sample:
    """Choose the people and markers that can be used, and say why the others cannot.

    A genotype's value is its deviation from the expected count over the root of its ploidy. S is then half the
    covariance of diploid genotypes (composite disequilibrium), and males on the X are on the same scale.
    """
    markers, people = genotypes.markers, np.arange(len(genotypes))
    gametes, unphased, record = _choose_unit(genotypes, genotypes.calls[:, blocks.markers, 1] == HAPLOID, unit)
    people, gone = _without(genotypes, people, unphased, "their gametes are not known")
    record += gone
    if lacks_trait is not None:
        people, gone = _without(genotypes, people, lacks_trait[people], "no value of the trait")
        record += gone

    def calls_in_use() -> tuple[np.ndarray, np.ndarray]:
        calls = genotypes.calls[np.ix_(people, blocks.markers)]
        return calls, _counted_alleles(calls, markers.n_alleles[blocks.markers])

    def drop_monomorphic() -> Blocks:
        calls, allele = calls_in_use()
        counted = calls == allele[:, None]
        varies = counted.any(axis=(0, 2)) & (~counted & (calls >= 0)).any(axis=(0, 2))
        return _drop(blocks, ~varies, "monomorphic or never called", markers)

    blocks = drop_monomorphic()
    if markers_per_block is not None:
        blocks = thin(blocks, markers_per_block, markers)
    if len(blocks.markers):
        absent = calls_in_use()[0][:, :, 0] == MISSING
        if missing == "drop":
            people, gone = _without(genotypes, people, absent.any(axis=1), "a missing call, with --missing drop")
            blocks = drop_monomorphic()
        else:
            people, gone = _without(genotypes, people, absent.all(axis=1), "no calls")
        record += gone

    calls, allele = calls_in_use()
    if gametes:
        row, copy = np.nonzero((calls != HAPLOID).all(axis=1))
        calls, people = calls[row, :, copy][:, :, None], people[row]
    _check_size(blocks, len(people), "gametes" if gametes else "genotypes")
    ploidy, counts = (calls >= 0).sum(axis=2, dtype=np.int8), (calls == allele[:, None]).sum(axis=2, dtype=np.int8)
    copies, total = counts.sum(axis=0), ploidy.sum(axis=0)
    values = (counts - ploidy * (copies / total)) / np.sqrt(np.maximum(ploidy, 1), dtype=float)

    singular = np.zeros(len(allele), bool)
    for part in block_slices(pd.factorize(blocks.labels)[0]):
        singular[part] = _duplicates(values[:, part], ploidy[:, part] > 0)
        singular[part] |= dependent_columns(values[:, part] * ~singular[part])
    blocks = _drop(blocks, singular, "a duplicate or a linear function of others in its block", markers)
    kept = np.flatnonzero(~singular)
    across = dependent_columns(values[:, kept])
    blocks = _drop(blocks, across, "a duplicate or a linear function of markers in other blocks", markers)
    kept = kept[~across]
    _check_size(blocks, len(people), "gametes" if gametes else "genotypes")

    block, block_names = pd.factorize(blocks.labels)
    record = blocks.provenance + record + Provenance(warnings=linkage_warnings(blocks, markers))
    sample = Sample(
        values=values[:, kept],
        person=people,
        markers=blocks.markers,
        block=block,
        block_names=np.asarray(block_names, str),
        allele=allele[kept],
        freqs=(copies / total)[kept],
        missing=(ploidy == 0).mean(axis=0)[kept],
        gametes=gametes,
        provenance=record,
    )
    return sample._replace(provenance=record + _cautions(sample, np.minimum(copies, total - copies)[kept], markers))
