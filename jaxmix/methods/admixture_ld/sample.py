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

# The share of a marker's variance that the markers before it must leave unexplained.
_SINGULAR = 1e-8
_RARE = 5  # copies of an allele
_POORLY_CALLED = 0.1  # a share of calls that are missing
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

    A genotype's value is its deviation from the expected count over the root of its ploidy. S is
    then half the covariance of diploid genotypes (composite disequilibrium), and males on the X are
    on the same scale. A missing call has the value 0, which is its marker's mean.
    """
    markers = genotypes.markers
    chosen = _Selection(genotypes, blocks)
    gametes = chosen.choose_unit(unit)
    if lacks_trait is not None:
        chosen.drop_people(lacks_trait[chosen.people], "no value of the trait")
    chosen.drop_monomorphic()
    if markers_per_block is not None:
        chosen.blocks = thin(chosen.blocks, markers_per_block, markers)
    chosen.drop_uncalled_people(missing)

    calls = chosen.calls()
    allele = chosen.counted_alleles(calls)
    person = chosen.people
    if gametes:
        # A row for each copy that a person has: [gametes, markers, 1].
        row, copy = np.nonzero((calls != HAPLOID).all(axis=1))
        calls = calls[row, :, copy][:, :, None]
        person = person[row]
    unit_name = "gametes" if gametes else "genotypes"
    _check_size(chosen.blocks, len(person), unit_name)

    ploidy = (calls >= 0).sum(axis=2, dtype=np.int8)
    counts = (calls == allele[:, None]).sum(axis=2, dtype=np.int8)
    copies = counts.sum(axis=0)
    called = ploidy.sum(axis=0)
    freqs = copies / called
    values = (counts - ploidy * freqs) / np.sqrt(np.maximum(ploidy, 1), dtype=float)
    kept = chosen.drop_dependent(values, is_called=ploidy > 0)
    _check_size(chosen.blocks, len(person), unit_name)

    blocks = chosen.blocks
    block, block_names = pd.factorize(blocks.labels)
    provenance = (
        blocks.provenance
        + chosen.about_people
        + Provenance(warnings=linkage_warnings(blocks, markers))
    )
    sample = Sample(
        values=values[:, kept],
        person=person,
        markers=blocks.markers,
        block=block,
        block_names=np.asarray(block_names, str),
        allele=allele[kept],
        freqs=freqs[kept],
        missing=(ploidy == 0).mean(axis=0)[kept],
        gametes=gametes,
        provenance=provenance,
    )
    minor_copies = np.minimum(copies, called - copies)[kept]
    return sample._replace(provenance=provenance + _cautions(sample, minor_copies, markers))


def dependent_columns(values: np.ndarray) -> np.ndarray:
    """Columns that are constant, or linear in the earlier ones that are kept.

    It is a Cholesky factorisation that skips each column whose pivot vanishes.
    """
    centred = values - values.mean(axis=0)
    gram = centred.T @ centred
    floor = _SINGULAR * np.maximum(np.diag(gram), _SINGULAR)
    root = np.zeros_like(gram)
    dependent = np.zeros(len(gram), bool)
    for j in range(len(gram)):
        unexplained = gram[j:, j] - root[j:, :j] @ root[j, :j]
        dependent[j] = unexplained[0] <= floor[j]
        if not dependent[j]:
            root[j:, j] = unexplained / np.sqrt(unexplained[0])
    return dependent


class _Selection:
    """The people and markers that are still in use, and the record of those that are not."""

    def __init__(self, genotypes: Genotypes, blocks: Blocks) -> None:
        self.genotypes = genotypes
        self.blocks = blocks  # it keeps the record of the markers
        self.people = np.arange(len(genotypes))
        self.about_people = Provenance()

    def calls(self) -> np.ndarray:
        return self.genotypes.calls[np.ix_(self.people, self.blocks.markers)]

    def counted_alleles(self, calls: np.ndarray) -> np.ndarray:
        """The second allele of a SNP; the commonest of more than two."""
        n_alleles = self.genotypes.markers.n_alleles[self.blocks.markers]
        allele = np.ones(len(n_alleles), np.int8)
        for marker in np.flatnonzero(n_alleles > 2):
            seen = calls[:, marker]
            allele[marker] = np.bincount(seen[seen >= 0], minlength=1).argmax()
        return allele

    def choose_unit(self, unit: Unit) -> bool:
        """Whether the rows are to be gametes. If so, people whose gametes are not known are dropped."""
        phased = self.genotypes.phased
        haploid = self.genotypes.calls[:, self.blocks.markers, 1] == HAPLOID
        is_one_gamete = haploid.all(axis=1)
        has_gametes = is_one_gamete | (phased & ~haploid.any(axis=1))
        if is_one_gamete.all() or (unit != "genotypes" and has_gametes.all()):
            return True
        if unit == "gametes":
            if not has_gametes.any():
                raise InputError(
                    "nobody's gametes are known: that takes phased genotypes (--phased) or males typed on the "
                    "X alone, since a male's X cannot be paired with one of his autosomes; use --unit genotypes"
                )
            self.drop_people(~has_gametes, "their gametes are not known")
            return True
        if unit == "auto" and phased:
            note = "Phase was not used, since males have one X and two of each autosome."
            self.about_people += Provenance(notes=(note,))
        return False

    def drop_people(self, dropped: np.ndarray, reason: str) -> None:
        if dropped.all():
            raise InputError(
                f"nobody is left to analyse, for this reason: {reason}; choose other markers or options"
            )
        if dropped.any():
            names = tuple(self.genotypes.ids[self.people[dropped]].tolist())
            warning = f"People left out ({reason}): {some(names)}."
            self.about_people += Provenance(
                warnings=(warning,), dropped=(Dropped("person", reason, names),)
            )
            self.people = self.people[~dropped]

    def drop_markers(self, dropped: np.ndarray, reason: str) -> None:
        markers = self.genotypes.markers
        blocks = self.blocks
        if dropped.any():
            warning = (
                f"Markers dropped ({reason}): {some(markers.names[blocks.markers[dropped]], 10)}."
            )
            blocks = blocks._replace(provenance=blocks.provenance + Provenance(warnings=(warning,)))
        self.blocks = blocks.take(~dropped, reason, markers)

    def drop_monomorphic(self) -> None:
        calls = self.calls()
        is_counted = calls == self.counted_alleles(calls)[:, None]
        is_other = ~is_counted & (calls >= 0)
        varies = is_counted.any(axis=(0, 2)) & is_other.any(axis=(0, 2))
        self.drop_markers(~varies, "monomorphic or never called")

    def drop_uncalled_people(self, missing: Missing) -> None:
        if not len(self.blocks.markers):
            return  # the lack of markers is the better thing to report
        is_missing = self.calls()[:, :, 0] == MISSING
        if missing == "drop":
            self.drop_people(is_missing.any(axis=1), "a missing call, with --missing drop")
            self.drop_monomorphic()  # they may have been an allele's only carriers
        else:
            self.drop_people(is_missing.all(axis=1), "no calls")

    def drop_dependent(self, values: np.ndarray, is_called: np.ndarray) -> np.ndarray:
        """Drop the markers that would make S singular. Returns the columns of ``values`` that are left."""
        block, _ = pd.factorize(self.blocks.labels)
        within = np.zeros(values.shape[1], bool)
        for members in block_slices(block):
            duplicate = _duplicates(values[:, members], is_called[:, members])
            within[members] = duplicate | dependent_columns(values[:, members] * ~duplicate)
        self.drop_markers(within, "a duplicate or a linear function of others in its block")
        kept = np.flatnonzero(~within)
        across = dependent_columns(values[:, kept])
        self.drop_markers(across, "a duplicate or a linear function of markers in other blocks")
        return kept[~across]


def _duplicates(values: np.ndarray, is_called: np.ndarray) -> np.ndarray:
    """Markers in perfect correlation with an earlier one, over the units where both are called.

    Those must be half of the units or more. Entry [i, j] of each matrix is a sum over them.
    """
    n_both = is_called.T.astype(float) @ is_called
    sums = values.T @ is_called
    squares = (values**2).T @ is_called
    # n^2 times the variance of marker i, and times the covariance.
    variance = n_both * squares - sums**2
    covariance = n_both * (values.T @ values) - sums * sums.T
    varies = variance > _SINGULAR * n_both
    perfect = covariance**2 > (1 - _SINGULAR) * variance * variance.T
    is_pair = perfect & varies & varies.T & (n_both >= len(values) / 2)
    return np.triu(is_pair, 1).any(axis=0)


def _check_size(blocks: Blocks, n_units: int, unit: str) -> None:
    names = list(dict.fromkeys(blocks.labels))
    n_markers = len(blocks.labels)
    if len(names) < 2:
        which = f"only one block ({names[0]}) has" if names else "no block has"
        raise InputError(
            f"{which} markers that vary, and admixture shows only between blocks; give two or more unlinked "
            "blocks with --blocks or --block-region"
        )
    most = max(min(int(0.9 * n_units), n_units - 4), 0)
    if n_markers > most:
        advised = n_units // 3
        per_block = min(advised // len(names), 20)
        mend = (
            f"thin them with --markers-per-block {per_block}"
            if per_block
            else "use fewer blocks or more people"
        )
        raise InputError(
            f"{n_markers:,} markers are more than {n_units:,} {unit} can bear: at most {most:,} can be fitted, "
            f"and {min(advised, most):,} or fewer are advised; {mend}, or choose markers with --snps"
        )
    if n_markers > _MOST_MARKERS:
        raise InputError(
            f"{n_markers:,} markers are too many: the work grows as their cube, and at most {_MOST_MARKERS:,} "
            "are fitted; thin them with --markers-per-block, or choose markers with --snps"
        )


def _cautions(sample: Sample, minor_copies: np.ndarray, markers: Markers) -> Provenance:
    names = markers.names[sample.markers]
    n_units, n_markers = sample.values.shape
    warnings = []
    if n_markers > n_units / 2:
        warnings.append(
            f"{n_markers} markers are many for {n_units} {sample.unit}: the matrices are noisy, and tests "
            "after the first are approximate. Use --markers-per-block."
        )
    rare = names[minor_copies < _RARE]
    if len(rare):
        warnings.append(
            f"Alleles seen under {_RARE} times make the tests and intervals rough: {some(rare)}."
        )
    poorly_called = names[sample.missing > _POORLY_CALLED]
    if len(poorly_called):
        warnings.append(
            f"Over {_POORLY_CALLED:.0%} of calls are missing at {some(poorly_called)}. Imputing the mean "
            "shrinks their disequilibrium towards zero by as much."
        )

    notes = []
    if sample.missing.any():
        notes.append(
            f"{sample.missing.mean():.2%} of calls were missing, and were replaced by the marker's mean."
        )
    multiallelic = names[markers.n_alleles[sample.markers] > 2]
    if len(multiallelic):
        notes.append(f"The commonest allele was set against the rest at {some(multiallelic)}.")
    has_pairs_of_gametes = sample.gametes and n_units > len(set(sample.person))
    if has_pairs_of_gametes and len(set(markers.chrom[sample.markers])) > 1:
        notes.append("A person's first haplotypes on all chromosomes were taken as one gamete.")
    return Provenance(warnings=tuple(warnings), notes=tuple(notes))
