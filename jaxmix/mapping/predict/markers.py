"""New people's calls, read and put on a fit's markers and alleles."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxmix.data import HAPLOID, MALE, MISSING, Genotypes, InputError, Markers, Study
from jaxmix.data.checks import beyond_sources
from jaxmix.data.errors import some
from jaxmix.data.karyotype import Karyotype
from jaxmix.data.provenance import Log
from jaxmix.data.reference import AlleleCounts, match, settle_strands
from jaxmix.data.reference_misses import ANY_ALLELES
from jaxmix.data.sites import Sites
from jaxmix.reading.opened import open_study

_OTHER_STRAND = str.maketrans("ACGT", "TGCA")
_SAME_ON_BOTH_STRANDS = ({"A", "T"}, {"C", "G"})
_UNSEEN = "."  # the label of an allele that nobody in the file carries
_ABSENT = -1
# The share of markers at which frequencies may be beyond any mixture, without a warning.
_MOST_UNLIKE = 0.05


class Newcomers(NamedTuple):
    """The new people, at their own markers."""

    genotypes: Genotypes
    counterpart: np.ndarray  # for each of the fit's markers, its number among theirs, or -1
    path: str  # what messages call them


def read_newcomers(
    fitted: Markers,
    given: str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | Genotypes | Study,
    **file_options: Any,
) -> Newcomers:
    """From files, only the calls at the fit's markers are read. The options are ``open_study``'s."""
    if isinstance(given, Study | Genotypes):
        needless = [
            name for name, value in file_options.items() if value is not None and value is not False
        ]
        if needless:
            raise InputError(
                f"these say how to read a file: {some(needless)}; give them to read_genotypes instead"
            )
        genotypes = given.genotypes if isinstance(given, Study) else given
        path = "the new genotypes"
        return Newcomers(genotypes, _counterparts(fitted, genotypes.markers, path), path)

    opened = open_study(given, karyotype=Karyotype.of_study(fitted.chrom), **file_options)
    in_file = _counterparts(fitted, opened.sites.markers, opened.source.path)
    _warn_of_unnamed_x(fitted, in_file, opened.sites.markers, opened.log)
    wanted = np.unique(in_file[in_file != _ABSENT])
    opened.sites.take(wanted)
    genotypes, kept = opened.genotypes()
    # From a marker's number in the file to that among those read. -1 indexes the spare last entry.
    renumbered = np.full(wanted[-1] + 2, _ABSENT)
    renumbered[wanted[kept]] = np.arange(len(kept))
    return Newcomers(genotypes, renumbered[in_file], opened.source.path)


def _warn_of_unnamed_x(fitted: Markers, counterpart: np.ndarray, new: Markers, log: Log) -> None:
    """The fit calls its sex chromosome X, whatever label the files have for it."""
    on_x = fitted.chrom == "X"
    if fitted.bp is None or new.bp is None or (counterpart[on_x] != _ABSENT).any():
        return
    at_its_positions = np.isin(new.bp, fitted.bp[on_x]) & ~np.isin(new.chrom, fitted.chrom)
    for label, count in Counter(new.chrom[at_its_positions].tolist()).most_common(1):
        if 2 * count > on_x.sum():
            log.warn(
                f"Chromosome {label} has the markers of the fit's X, but is read as an autosome and "
                f"left out; give --sex-chromosomes {label} to use it."
            )


def aligned(
    newcomers: Newcomers, fitted: Markers, freqs: np.ndarray, *, same_strand: bool
) -> Genotypes:
    """Their genotypes at the ``fitted`` markers, with missing calls at those that they lack or cannot use.

    ``freqs`` [states, populations] are the fit's.
    """
    new = newcomers.genotypes
    log = Log(new.provenance)
    is_present = newcomers.counterpart != _ABSENT
    calls, is_mismatched = _recoded_calls(newcomers, fitted)
    is_unsettled = _settle_strands(
        calls, fitted, freqs, is_present & ~is_mismatched, same_strand=same_strand, log=log
    )
    calls[:, is_unsettled] = MISSING
    _put_in_standard_form(calls, new, on_x=fitted.chrom == "X")

    log.drop("marker", "of the fit, not in these genotypes", fitted.names[~is_present])
    log.drop("marker", "other alleles or chromosome than in the fit", fitted.names[is_mismatched])
    log.drop(
        "marker", "A/T or C/G of unknown strand (see --same-strand)", fitted.names[is_unsettled]
    )
    is_called = calls[..., 0] >= 0
    n_used = int(is_called.any(0).sum())
    if not n_used:
        raise InputError(
            f"no marker of the fit is called here (dropped: {log.dropped_markers()})",
            newcomers.path,
        )
    if n_used < len(fitted) / 2:
        log.warn(
            f"Only {n_used:,} of the fit's {len(fitted):,} markers could be used (dropped: {log.dropped_markers()})."
        )
    uncalled = new.ids[~is_called.any(1)]
    if len(uncalled):
        log.warn(
            f"No marker of the fit is called in {some(uncalled, 20)}; their admixture is the population's."
        )
    return Genotypes(new.ids, fitted, calls, new.sex, new.phased, log.provenance)


def _counterparts(fitted: Markers, new: Markers, path: str) -> np.ndarray:
    """The new marker for each of the fit's: by position, or by ID where that fails, as for a reference."""

    def without_alleles(markers: Markers) -> Markers:
        """Alleles are settled later: a fit may have many at a marker, and a few people may show only one."""
        return replace(
            markers, alleles=(ANY_ALLELES,) * len(markers), joined=np.zeros(len(markers), bool)
        )

    sites = Sites(path, without_alleles(fitted), np.arange(len(fitted)), Log())
    try:
        # This leaves in ``sites`` those that match.
        matched = match(sites, without_alleles(new), path)
    except InputError as error:
        cause = str(error).removeprefix(f"{path}: ")
        raise InputError(
            f"too few of the fit's {len(fitted):,} markers are here. With the fit as the study and "
            f"these genotypes as its reference, {cause}",
            path,
        ) from None
    counterpart = np.full(len(fitted), _ABSENT)
    counterpart[sites.index] = matched.number
    return counterpart


def _recoded_calls(newcomers: Newcomers, fitted: Markers) -> tuple[np.ndarray, np.ndarray]:
    """The calls with the fit's allele numbers, and the markers at which that cannot be done."""
    new, counterpart, path = newcomers
    present = np.flatnonzero(counterpart != _ABSENT)
    calls = np.full((len(new), len(fitted), 2), MISSING, np.int8)
    is_mismatched = np.zeros(len(fitted), bool)
    for marker in present.tolist():
        theirs = counterpart[marker]
        codes = _allele_codes(fitted.alleles[marker], new.markers.alleles[theirs])
        agree_on_x = (fitted.chrom[marker] == "X") == (new.markers.chrom[theirs] == "X")
        if codes is None or not agree_on_x:
            is_mismatched[marker] = True
            continue
        # HAPLOID and MISSING are -2 and -1, so they index themselves from the end.
        recode = np.array([*codes, HAPLOID, MISSING], np.int8)
        calls[:, marker] = recode[new.calls[:, theirs]]

    if is_mismatched.sum() > len(present) / 2:
        first = int(np.argmax(is_mismatched))
        raise InputError(
            f"the alleles differ from the fit's at {is_mismatched.sum():,} of {len(present):,} markers, "
            f"as at {fitted.names[first]} ({'/'.join(new.markers.alleles[counterpart[first]])} here, "
            f"{'/'.join(fitted.alleles[first])} in the fit); spell them as the fit's genotypes do",
            path,
        )
    return calls, is_mismatched


def _allele_codes(fitted: tuple[str, ...], new: tuple[str, ...]) -> list[int] | None:
    """The fit's number for each new allele, on the strand that suits; None if neither does."""
    code_of = {label.upper(): code for code, label in enumerate(fitted)}
    labels = [label.upper() for label in new]
    # If the fit saw one allele fewer, the one that is new here is the one that it did not see.
    unknown = set(labels) - set(code_of)
    if _UNSEEN in code_of and len(unknown) == 1 and set(code_of) <= {*labels, _UNSEEN}:
        code_of[unknown.pop()] = code_of[_UNSEEN]
    on_other_strand = [
        label.translate(_OTHER_STRAND) if len(label) == 1 else label for label in labels
    ]
    for spelling in (labels, on_other_strand):
        if all(label in code_of or label == _UNSEEN for label in spelling):
            return [MISSING if label == _UNSEEN else code_of[label] for label in spelling]
    return None


def _settle_strands(
    calls: np.ndarray,
    fitted: Markers,
    freqs: np.ndarray,
    usable: np.ndarray,
    *,
    same_strand: bool,
    log: Log,
) -> np.ndarray:
    """Flip in place the A/T and C/G sites whose frequencies show them to be on the other strand.

    Returns which markers are still in doubt.
    """
    in_doubt = np.zeros(len(fitted), bool)
    if not same_strand:
        alleles = [{allele.upper() for allele in labels} for labels in fitted.alleles]
        in_doubt = usable & [labels in _SAME_ON_BOTH_STRANDS for labels in alleles]

    # The fit gives an allele's frequency directly only where a SNP is a locus of its own.
    loci = fitted.loci
    is_called = calls >= 0
    is_comparable = (
        (loci.n_markers == 1)
        & (loci.n_states == 2)
        & (usable & is_called.any((0, 2)))[loci.first_marker]
    )
    snps = loci.first_marker[is_comparable]
    source_freqs = freqs[loci.offsets[:-1][is_comparable] + 1]  # of allele 1
    seen = AlleleCounts(
        ones=(calls[:, snps] == 1).sum((0, 2))[:, None].astype(float),
        total=is_called[:, snps].sum((0, 2))[:, None].astype(float),
    )
    strands = settle_strands(
        seen, AlleleCounts(source_freqs, np.ones_like(source_freqs)), in_doubt[snps]
    )
    flipped = snps[strands.flipped]
    calls[:, flipped] = np.where(is_called[:, flipped], 1 - calls[:, flipped], calls[:, flipped])
    in_doubt[snps] = strands.unsettled

    ones = seen.swap(strands.flipped).ones[:, 0]
    is_unlike = beyond_sources(ones, seen.total[:, 0], source_freqs)[~strands.unsettled]
    if is_unlike.sum() > _MOST_UNLIKE * len(is_unlike):
        log.warn(
            f"At {is_unlike.mean():.0%} of markers no mixture of the fit's populations gives these people's "
            "allele frequency: they may have another ancestry, or their alleles may be numbered otherwise."
        )
    return in_doubt


def _put_in_standard_form(calls: np.ndarray, new: Genotypes, on_x: np.ndarray) -> None:
    """Restore in place what ``Genotypes`` promises, which recoding and the absent markers have upset."""
    half_missing = (calls == MISSING).any(2)
    calls[half_missing] = MISSING
    if not new.phased:
        is_diploid = calls[..., 1:] >= 0
        calls[...] = np.where(is_diploid, np.sort(calls, axis=2), calls)
    wholly_haploid = (new.calls[:, new.markers.chrom != "X", 1] == HAPLOID).any(1)
    male_x = (new.sex == MALE)[:, None] & on_x
    calls[wholly_haploid[:, None] | male_x, 1] = HAPLOID
