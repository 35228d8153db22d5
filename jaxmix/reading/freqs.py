"""A study's genotypes and allele frequencies together, for each source of frequencies."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxmix.data import FreqPrior, Genotypes, InputError, Markers
from jaxmix.data.checks import warn_of_similar_sources
from jaxmix.data.errors import some
from jaxmix.data.freqs import FreqKind
from jaxmix.data.genetic_map import place
from jaxmix.data.provenance import Log
from jaxmix.data.reference import AlleleCounts, Match, match
from jaxmix.data.selection import NOT_THINNED, Selection, is_dense
from jaxmix.data.shrinkage import MIN_MARKERS, shrunk_freqs
from jaxmix.io.admixmap_freqs import read_freqs
from jaxmix.io.decode import FilePath
from jaxmix.io.formats import genotype_files, open_genotypes
from jaxmix.io.reference import Ancestries, read_labels, read_panel_counts
from jaxmix.io.reference_freqs import read_reference_freqs
from jaxmix.io.source import GenotypeFile, Wanted
from jaxmix.reading.choose import Candidates
from jaxmix.reading.opened import Opened

_Panel = tuple[GenotypeFile, dict[str, np.ndarray]]
_KINDS: dict[str, FreqKind] = {"dispersion": "historic", "prior": "prior", "fixed": "fixed"}


def _active(selection: Selection, opened: Opened) -> Selection | None:
    """The selection, if one is to be made."""
    markers = opened.sites.markers
    if selection.applies(markers, hand_made=opened.source.mapped):
        return selection
    if is_dense(markers):
        opened.log.warn(NOT_THINNED)
    return None


def _keep_snps(opened: Opened) -> None:
    markers = opened.sites.markers
    compound = markers.joined | np.append(markers.joined[1:], False)
    opened.sites.drop({"more than two alleles": markers.n_alleles > 2, "in a compound locus": compound})


def _interleaved(ones: np.ndarray, total: np.ndarray) -> np.ndarray:
    return np.stack([total - ones, ones], axis=1).reshape(-1, ones.shape[1])


def _corrected(candidates: Candidates, log: Log) -> AlleleCounts:
    """The chosen markers' counts, moved so that adding a half to each gives the frequency corrected for selection."""
    assert candidates.counts is not None
    raw, row = candidates.counts.take(candidates.row), candidates.row
    if len(candidates.rank) < MIN_MARKERS:
        return raw
    ones = np.clip(shrunk_freqs(candidates.counts)[row] * (raw.total + 1) - 0.5, 0, raw.total)
    before, after = (np.ptp(freqs, axis=1).mean() for freqs in (raw.freqs, (ones + 0.5) / (raw.total + 1)))
    log.note(f"Corrected for their selection, the chosen markers' frequencies differ by {after:.3f}, not {before:.3f}.")
    return AlleleCounts(ones, raw.total)


def with_unknown_freqs(opened: Opened, n_populations: int, selection: Selection) -> tuple[Genotypes, FreqPrior]:
    place(opened.sites, opened.genetic_map)
    if _active(selection, opened) is None:
        genotypes = opened.genotypes()[0]
    else:
        _keep_snps(opened)
        genotypes = Candidates(opened).choose(selection, n_populations)
    return genotypes, FreqPrior.unknown(n_populations, genotypes.markers.loci)


def with_freq_file(opened: Opened, path: FilePath, kind: FreqKind, selection: Selection) -> tuple[Genotypes, FreqPrior]:
    """A file in ADMIXMAP's layout, whose rows follow the markers of the genotype file or name them."""
    sites, source = opened.sites, opened.source
    file = read_freqs(path, kind, source.markers, source.mapped, opened.log)
    sites.drop({f"not in {path}": ~np.isin(sites.index, file.covered)})
    place(sites, opened.genetic_map)
    if _active(selection, opened) is None:
        genotypes, kept = opened.genotypes()
        return genotypes, file.take(sites.index[kept])
    _keep_snps(opened)
    freqs = file.take(sites.index)
    half = 0.5 * (kind == "prior")
    values = np.maximum(freqs.values - half, 1e-9 * half)
    candidates = Candidates(opened, AlleleCounts(values[1::2], values[::2] + values[1::2]))
    genotypes = candidates.choose(selection, len(freqs.populations))
    counts = candidates.reference() if kind == "fixed" else _corrected(candidates, opened.log)
    return genotypes, replace(freqs, values=_interleaved(counts.ones, counts.total) + half)


def _wanted(markers: Markers) -> Wanted:
    """Spares the memory of listing every site of a sequenced panel."""
    names, positions = set(markers.names.tolist()), set(() if markers.bp is None else markers.bp.tolist())
    return lambda name, _, bp: bp in positions or name in names


def _matched(opened: Opened, theirs: Markers, path: str, unlisted: int = 0) -> Match:
    found = match(opened.sites, theirs, path, unlisted)
    other_bp = theirs.bp[found.number] if found.other_build and theirs.bp is not None else None
    return found.take(place(opened.sites, opened.genetic_map, other_bp=other_bp))


def _leave_out_reference_people(opened: Opened, panel_ids: np.ndarray) -> None:
    """One file may hold both the panel and the study."""
    shared = np.isin(opened.ids, panel_ids)
    if shared.all():
        opened.log.warn("Everyone in the study is also in the reference, which flatters the fit.")
    else:
        opened.log.drop("person", "in the study's file, but used as reference", opened.ids[shared])
        opened.people = opened.people[~shared]


def open_panel(opened: Opened, files: Any, labels: Any, loci: FilePath | None, ancestries: Ancestries | None) -> _Panel:
    """The panel's files, and each ancestry's people in them."""
    paths, log, source = genotype_files(files, "reference"), opened.log, opened.source
    if {path.resolve() for path in paths} != {path.resolve() for path in opened.files}:
        source = open_genotypes(paths, log, loci=loci, has_map=True, wanted=_wanted(opened.sites.markers))
    groups = read_labels(labels, source, ancestries, log, holds_study=source is opened.source)
    panel_ids = source.ids[np.concatenate(list(groups.values()))]
    if source is opened.source:
        _leave_out_reference_people(opened, panel_ids)
    elif len(both := np.intersect1d(opened.ids, panel_ids)):
        log.note(f"{len(both):,} IDs are in both the study and the reference: {some(both, 3)}.")
    return source, groups


def with_panel(
    opened: Opened, panel: _Panel, model: str, same_strand: bool, selection: Selection
) -> tuple[Genotypes, FreqPrior]:
    source, groups = panel
    found = _matched(opened, source.markers, source.path, source.unlisted)
    read = read_panel_counts(source, found.number, list(groups.values()), opened.log)
    same_strand = same_strand or source is opened.source
    return _with_counts(opened, found, read.counts, tuple(groups), read.copies, model, same_strand, selection)


def with_freq_table(
    opened: Opened, path: FilePath, ancestries: Ancestries | None, model: str, same_strand: bool, selection: Selection
) -> tuple[Genotypes, FreqPrior]:
    markers, populations, counts = read_reference_freqs(path, ancestries, opened.log)
    found = _matched(opened, markers, str(path))
    return _with_counts(opened, found, counts.take(found.number), populations, None, model, same_strand, selection)


def _with_counts(
    opened: Opened,
    found: Match,
    counts: AlleleCounts,
    populations: tuple[str, ...],
    copies: Callable[[np.ndarray], Sequence[np.ndarray]] | None,
    model: str,
    same_strand: bool,
    selection: Selection,
) -> tuple[Genotypes, FreqPrior]:
    sites, log = opened.sites, opened.log
    for k in np.flatnonzero(~counts.total.any(axis=0))[:1]:
        raise InputError(f"the reference has no calls for {populations[k]} at the study's markers; check its people")
    active = _active(selection, opened)
    # Against the usual count on its kind of chromosome, since tables do not say how many people were typed.
    on_x, usual = sites.markers.chrom == "X", np.zeros_like(counts.total)
    for kind in (on_x, ~on_x):
        usual[kind] = np.median(counts.total[kind], axis=0) if kind.any() else 0
    poor = (counts.total < (0 if active is None else active.min_call_rate) * usual - 1e-9) | (counts.total == 0)
    left = sites.drop({"poorly called in the reference": poor.any(axis=1)})
    found = found.take(left)
    counts = counts.take(left).swap(found.swapped)
    if active is not None:  # once chosen for their differences, markers would hide a likeness
        before = FreqPrior("historic", populations, _interleaved(counts.ones, counts.total))
        warn_of_similar_sources(before, sites.markers, log)
    panel = None if copies is None else lambda rows: copies(left[rows])
    candidates = Candidates(opened, counts, found.ambiguous & (not same_strand), panel)
    genotypes = candidates.choose(active, len(populations))
    row = candidates.row
    log.note(
        f"Of {len(left):,} markers shared with the reference, {found.swapped[~found.ambiguous].sum():,} have REF and "
        f"ALT swapped, {found.flipped.sum():,} are on the other strand (flipped), and {found.ambiguous.sum():,} are "
        f"A/T or C/G. Of those last, {found.ambiguous[row].sum():,} were kept"
        + ("." if same_strand else f", {candidates.flipped[row].sum():,} of them on the other strand.")
    )
    chosen = (counts.take(row) if active is None else _corrected(candidates, log)).swap(candidates.flipped[row])
    values = _interleaved(chosen.ones, chosen.total)
    if model != "dispersion":
        values = (values + 0.5) / (np.repeat(chosen.total + 1, 2, axis=0) if model == "fixed" else 1)
    return genotypes, FreqPrior(_KINDS[model], populations, values)
