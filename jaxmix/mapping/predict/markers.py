"""New people's calls, put on a fit's markers and alleles."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from jaxmix.data import HAPLOID, MALE, MISSING, Genotypes, InputError, Markers
from jaxmix.data.checks import beyond_sources
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log
from jaxmix.data.reference import AlleleCounts, match, settle_strands
from jaxmix.data.sites import Sites

_OTHER_STRAND = str.maketrans("ACGT", "TGCA")
_UNSEEN = "."  # the label of an allele that nobody in the file carries


def counterparts(fitted: Markers, new: Markers, path: str) -> np.ndarray:
    """The new marker for each of the fit's, or -1: by position, or by ID where that fails, as for a reference."""

    def plain(markers: Markers) -> Markers:
        """Alleles are settled later: a fit may have many at a marker, and a few people may show only one."""
        return replace(markers, alleles=(("A", "C"),) * len(markers), joined=np.zeros(len(markers), bool))

    sites, number = Sites(path, plain(fitted), np.arange(len(fitted)), Log()), np.full(len(fitted), -1)
    try:
        found = match(sites, plain(new), path)
    except InputError:
        raise InputError(
            f"too few of the fit's {len(fitted):,} markers are here (the fit has {some(fitted.names[:2])}; this has "
            f"{some(new.names[:2])}); give genotypes with the fit's marker IDs, or of its genome build",
            path,
        ) from None
    number[sites.index] = found.number
    return number


def _recoding(fitted: tuple[str, ...], new: tuple[str, ...]) -> list[int] | None:
    """The fit's number for each new allele, on the strand that suits; None if neither does."""
    known = {label.upper(): i for i, label in enumerate(fitted)}
    labels = [label.upper() for label in new]
    if _UNSEEN in known and len(extra := set(labels) - set(known)) == 1 and set(known) <= {*labels, _UNSEEN}:
        known[extra.pop()] = known[_UNSEEN]
    for written in (labels, [label.translate(_OTHER_STRAND) if len(label) == 1 else label for label in labels]):
        if all(label in known or label == _UNSEEN for label in written):
            return [MISSING if label == _UNSEEN else known[label] for label in written]
    return None


def aligned(
    fitted: Markers, freqs: np.ndarray, new: Genotypes, number: np.ndarray, same_strand: bool, path: str
) -> Genotypes:
    """``freqs`` [states, populations] are the fit's. Markers that the new people lack, or cannot use, are missing."""
    log, on_x = Log(new.provenance), fitted.chrom == "X"
    calls = np.full((len(new), len(fitted), 2), MISSING, np.int8)
    odd = np.zeros(len(fitted), bool)
    for j in np.flatnonzero(number >= 0).tolist():
        codes = _recoding(fitted.alleles[j], new.markers.alleles[number[j]])
        if codes is None or on_x[j] != (new.markers.chrom[number[j]] == "X"):
            odd[j] = True
        else:
            calls[:, j] = np.array([*codes, HAPLOID, MISSING], np.int8)[new.calls[:, number[j]]]
    if 2 * odd.sum() > (number >= 0).sum():
        j = int(np.argmax(odd))
        raise InputError(
            f"the alleles differ from the fit's at {odd.sum():,} of {(number >= 0).sum():,} markers, as at "
            f"{fitted.names[j]} ({'/'.join(new.markers.alleles[number[j]])} here, {'/'.join(fitted.alleles[j])} in the "
            "fit); spell them as the fit's genotypes do",
            path,
        )
    unsettled = _settle(fitted, freqs, calls, (number >= 0) & ~odd, same_strand, log)
    calls[:, unsettled] = MISSING
    calls[(calls == MISSING).any(2)] = MISSING
    if not new.phased:
        calls[..., :] = np.where(calls[..., 1:] >= 0, np.sort(calls, axis=2), calls)
    haploid = (new.calls[:, new.markers.chrom != "X", 1] == HAPLOID).any(1)
    calls[..., 1][haploid[:, None] | ((new.sex == MALE)[:, None] & on_x)] = HAPLOID

    log.drop("marker", "of the fit, not in these genotypes", fitted.names[number < 0])
    log.drop("marker", "other alleles or chromosome than in the fit", fitted.names[odd])
    log.drop("marker", "A/T or C/G of unknown strand (see --same-strand)", fitted.names[unsettled])
    used = int((calls[..., 0] >= 0).any(0).sum())
    if not used:
        raise InputError(f"no marker of the fit is called here (dropped: {log.dropped_markers()})", path)
    if 2 * used < len(fitted):
        log.warn(
            f"Only {used:,} of the fit's {len(fitted):,} markers could be used (dropped: {log.dropped_markers()})."
        )
    if len(uncalled := new.ids[(calls[..., 0] < 0).all(1)]):
        log.warn(f"No marker of the fit is called in {some(uncalled, 20)}; their admixture is the population's.")
    return Genotypes(new.ids, fitted, calls, new.sex, new.phased, log.provenance)


def _settle(
    fitted: Markers, freqs: np.ndarray, calls: np.ndarray, usable: np.ndarray, same_strand: bool, log: Log
) -> np.ndarray:
    """Flip in place the A/T and C/G sites that frequencies show to be on the other strand. Returns those in doubt."""
    loci = fitted.loci
    ambiguous = (
        usable & (not same_strand) & [{a.upper() for a in own} in ({"A", "T"}, {"C", "G"}) for own in fitted.alleles]
    )
    single = (loci.n_markers == 1) & (loci.n_states == 2) & usable[loci.first_marker]
    snps, sources = loci.first_marker[single], freqs[loci.offsets[:-1][single] + 1]
    seen = AlleleCounts(*((test[:, snps].sum((0, 2)))[:, None].astype(float) for test in (calls == 1, calls >= 0)))
    called = seen.total[:, 0] > 0
    snps, sources, seen = snps[called], sources[called], seen.take(np.flatnonzero(called))
    strands = settle_strands(seen, AlleleCounts(sources, np.ones_like(sources)), ambiguous[snps])
    flipped = snps[strands.flipped]
    calls[:, flipped] = np.where(calls[:, flipped] >= 0, 1 - calls[:, flipped], calls[:, flipped])
    ambiguous[snps] = strands.unsettled
    unlike = beyond_sources(seen.swap(strands.flipped).ones[:, 0], seen.total[:, 0], sources)[~strands.unsettled]
    if unlike.sum() > 0.05 * len(unlike):
        log.warn(
            f"At {unlike.mean():.0%} of markers no mixture of the fit's populations gives these people's allele "
            "frequency: they may have another ancestry, or their alleles may be numbered otherwise."
        )
    return ambiguous
