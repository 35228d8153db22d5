"""A study's genotypes and allele frequencies together, for each source of frequencies.

Each ``with_`` function places the markers on the map, chooses among them if that is called for,
and reads the calls of those that are left.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxmix.data import FreqPrior, Genotypes, InputError, Markers
from jaxmix.data.checks import warn_of_similar_sources
from jaxmix.data.errors import some
from jaxmix.data.freqs import JEFFREYS_COUNT, FreqKind
from jaxmix.data.genetic_map import place
from jaxmix.data.provenance import Log
from jaxmix.data.reference import AlleleCounts, Match, match
from jaxmix.data.reference_misses import worth_listing
from jaxmix.data.selection import NOT_THINNED, Selection, is_dense
from jaxmix.data.shrinkage import MIN_MARKERS, shrunk_freqs
from jaxmix.data.windows import is_dense_enough
from jaxmix.io.admixmap_freqs import read_freqs
from jaxmix.io.decode import FilePath
from jaxmix.io.formats import Files, genotype_files, open_genotypes
from jaxmix.io.labels import Ancestries, Labels, read_labels
from jaxmix.io.reference import read_panel_counts
from jaxmix.io.reference_freqs import read_reference_freqs
from jaxmix.io.source import GenotypeFile
from jaxmix.reading.choose import Candidates, PanelCopies
from jaxmix.reading.chromosomes import refuse_x_that_is_an_autosome, relabelled
from jaxmix.reading.dense_panel import seems_phased
from jaxmix.reading.opened import Opened

DENSE_SUGGESTION = (
    "The SNPs are dense and the panel is phased, so jaxmix fit --dense would infer local ancestry "
    "more accurately."
)


class LabelledPanel(NamedTuple):
    source: GenotypeFile
    groups: dict[str, np.ndarray]  # each ancestry's people, by their numbers in the source


class _Reference(NamedTuple):
    """A panel or a table of frequencies, with a row for each of the study's sites."""

    populations: tuple[str, ...]
    match: Match
    counts: AlleleCounts  # of the reference's own allele 1
    copies: PanelCopies | None = None  # a table has none

    def take(self, places: np.ndarray) -> _Reference:
        copies = self.copies
        return _Reference(
            self.populations,
            self.match.take(places),
            self.counts.take(places),
            copies=None if copies is None else lambda rows: copies(places[rows]),
        )


def _selection_to_make(selection: Selection, opened: Opened) -> Selection | None:
    """The selection, or None if every marker is to be kept. Dense ones then earn a warning."""
    markers = opened.sites.markers
    if selection.applies(markers, hand_made=opened.source.mapped):
        return selection
    if is_dense(markers):
        opened.log.warn(NOT_THINNED)
    return None


def _keep_snps(opened: Opened) -> None:
    markers = opened.sites.markers
    opened.sites.drop(
        {
            "more than two alleles": markers.n_alleles > 2,
            "in a compound locus": markers.in_compound_locus,
        }
    )


def _corrected_for_selection(counts: AlleleCounts, chosen: np.ndarray, log: Log) -> AlleleCounts:
    """The counts at the ``chosen`` rows, moved so as to undo the winner's curse.

    They keep their totals n, and are such that (ones + 1/2) / (n + 1) is the shrunk frequency.
    """
    raw = counts.take(chosen)
    if len(counts.total) < MIN_MARKERS:
        return raw
    shrunk = shrunk_freqs(counts)[chosen]
    ones = np.clip(shrunk * (raw.total + 1) - JEFFREYS_COUNT, 0, raw.total)
    delta_before = np.ptp(raw.freqs, axis=1).mean()
    delta_after = np.ptp((ones + JEFFREYS_COUNT) / (raw.total + 1), axis=1).mean()
    log.note(
        "Corrected for their selection, the chosen markers' frequencies differ by "
        f"{delta_after:.3f}, not {delta_before:.3f}."
    )
    return AlleleCounts(ones, raw.total)


def with_unknown_freqs(
    opened: Opened, n_populations: int, selection: Selection
) -> tuple[Genotypes, FreqPrior]:
    place(opened.sites, opened.genetic_map)
    if _selection_to_make(selection, opened) is None:
        genotypes, _ = opened.genotypes()
    else:
        _keep_snps(opened)
        genotypes = Candidates(opened).choose(selection, n_populations)
    return genotypes, FreqPrior.unknown(n_populations, genotypes.markers.loci)


def with_freq_file(
    opened: Opened, path: FilePath, kind: FreqKind, selection: Selection
) -> tuple[Genotypes, FreqPrior]:
    """A file in ADMIXMAP's layout, whose rows follow the genotype file's markers or name them."""
    sites = opened.sites
    file = read_freqs(
        path, kind, opened.source.markers, by_order=opened.source.mapped, log=opened.log
    )
    sites.drop({f"not in {path}": ~np.isin(sites.index, file.covered)})
    place(sites, opened.genetic_map)
    if _selection_to_make(selection, opened) is None:
        genotypes, kept = opened.genotypes()
        return genotypes, file.take(sites.index[kept])

    _keep_snps(opened)
    freqs = file.take(sites.index)
    # A prior is taken as counts plus a half. One that is weaker keeps a trace of each allele.
    added = JEFFREYS_COUNT if kind == "prior" else 0.0
    counts = AlleleCounts.from_states(np.maximum(freqs.values - added, 1e-9 * added))
    candidates = Candidates(opened, counts)
    genotypes = candidates.choose(selection, len(freqs.populations))
    if kind == "fixed":
        chosen = counts.take(candidates.rows)
    else:
        chosen = _corrected_for_selection(counts, candidates.rows, opened.log)
    return genotypes, replace(freqs, values=chosen.by_state() + added)


def _leave_out_reference_people(opened: Opened, panel_ids: np.ndarray) -> None:
    in_panel = np.isin(opened.ids, panel_ids)
    if in_panel.all():
        opened.log.warn("Everyone in the study is also in the reference, which flatters the fit.")
    else:
        opened.log.drop(
            "person", "in the study's file, but used as reference", opened.ids[in_panel]
        )
        opened.people = opened.people[~in_panel]


def open_panel(
    opened: Opened,
    files: Files,
    labels: Labels,
    *,
    loci: FilePath | None,
    ancestries: Ancestries | None,
    label_column: str | None,
) -> LabelledPanel:
    """Open and label a panel. If the study's own files hold it, its people leave the study."""
    log = opened.log
    paths = genotype_files(files, "reference")
    holds_study = {path.resolve() for path in paths} == {path.resolve() for path in opened.files}
    if holds_study:
        source = opened.source
    else:
        # The panel's own distances are never used, so none need be warned of.
        source = open_genotypes(
            paths, log, loci=loci, has_map=True, wanted=worth_listing(opened.sites.markers)
        )
        source = relabelled(source, opened.karyotype, log)
    groups = read_labels(
        labels, source, ancestries, log, holds_study=holds_study, column=label_column
    )
    panel_ids = source.ids[np.concatenate(list(groups.values()))]
    if holds_study:
        _leave_out_reference_people(opened, panel_ids)
    else:
        in_both = np.intersect1d(opened.ids, panel_ids)
        if len(in_both):
            log.note(
                f"{len(in_both):,} IDs are in both the study and the reference: {some(in_both, 3)}."
            )
    return LabelledPanel(source, groups)


def match_and_place(opened: Opened, theirs: Markers, path: str, unlisted: int = 0) -> Match:
    """Keep the sites that the reference shares and the map can place."""
    refuse_x_that_is_an_autosome(opened.sites.markers, theirs, path)
    matched = match(opened.sites, theirs, path, unlisted)
    other_bp = None
    if matched.other_build and theirs.bp is not None:
        other_bp = theirs.bp[matched.number]
    placed = place(opened.sites, opened.genetic_map, other_bp=other_bp)
    return matched.take(placed)


def match_with_panel(opened: Opened, panel: GenotypeFile) -> Match:
    """As ``match_and_place``, and without the markers of poor quality if the user asked for that."""
    matched = match_and_place(opened, panel.markers, panel.path, panel.unlisted)
    if panel is opened.source:
        return matched
    doubtful = opened.quality.reasons(panel, matched.number, " in the reference")
    matched = matched.take(opened.sites.drop(doubtful))
    opened.quality.warn_if_ignored(panel, matched.number, opened.log)
    return matched


def _suggest_dense(opened: Opened, panel: LabelledPanel, matched: Match) -> None:
    markers = opened.sites.markers
    if markers.bp is not None and is_dense_enough(markers.chrom, markers.cm):
        people = np.concatenate(list(panel.groups.values()))
        if seems_phased(panel.source, matched.number, people):
            opened.log.note(DENSE_SUGGESTION)


def with_panel(
    opened: Opened, panel: LabelledPanel, selection: Selection, *, model: str, same_strand: bool
) -> tuple[Genotypes, FreqPrior]:
    source, groups = panel
    matched = match_with_panel(opened, source)
    _suggest_dense(opened, panel, matched)
    counted = read_panel_counts(source, matched.number, list(groups.values()), opened.log)
    reference = _Reference(tuple(groups), matched, counted.counts, counted.copies)
    in_one_file = source is opened.source
    return _with_reference(
        opened, reference, selection, model=model, same_strand=same_strand or in_one_file
    )


def with_freq_table(
    opened: Opened,
    path: FilePath,
    ancestries: Ancestries | None,
    selection: Selection,
    *,
    model: str,
    same_strand: bool,
) -> tuple[Genotypes, FreqPrior]:
    table = read_reference_freqs(path, ancestries, opened.log)
    theirs = replace(table.markers, chrom=opened.karyotype.relabel(table.markers.chrom))
    matched = match_and_place(opened, theirs, str(path))
    reference = _Reference(table.populations, matched, table.counts.take(matched.number))
    return _with_reference(opened, reference, selection, model=model, same_strand=same_strand)


def poorly_called(gametes: np.ndarray, on_x: np.ndarray, min_call_rate: float) -> np.ndarray:
    """Marks the sites where some population has too few of its ``gametes`` [sites, populations].

    A table does not say how many people were typed, so the standard is the median count, on the X
    and on the autosomes apart.
    """
    usual = np.zeros_like(gametes)
    for sites in (on_x, ~on_x):
        if sites.any():
            usual[sites] = np.median(gametes[sites], axis=0)
    too_few = (gametes < min_call_rate * usual - 1e-9) | (gametes == 0)
    return too_few.any(axis=1)


def require_reference_calls(populations: tuple[str, ...], counts: AlleleCounts) -> None:
    for population, gametes in zip(populations, counts.total.T, strict=True):
        if not gametes.any():
            raise InputError(
                f"the reference has no calls for {population} at the study's markers; check its people"
            )


def harmonising_note(
    matched: Match, kept: np.ndarray, turned: np.ndarray, same_strand: bool
) -> str:
    """``turned`` marks those of the ``kept`` rows whose frequencies showed the other strand."""
    n_swapped = matched.swapped[~matched.ambiguous].sum()
    note = (
        f"Of {len(matched.number):,} markers shared with the reference, {n_swapped:,} have REF and "
        f"ALT swapped, {matched.flipped.sum():,} are on the other strand (flipped), and "
        f"{matched.ambiguous.sum():,} are A/T or C/G. Of those last, "
        f"{matched.ambiguous[kept].sum():,} were kept"
    )
    if same_strand:
        return f"{note}."
    return f"{note}, {turned.sum():,} of them on the other strand."


def as_prior(counts: AlleleCounts, populations: tuple[str, ...], model: str) -> FreqPrior:
    """What one of ``REFERENCE_MODELS`` makes of the counts."""
    if model == "dispersion":
        return FreqPrior("historic", populations, counts.by_state())
    dirichlet = counts.by_state() + JEFFREYS_COUNT
    if model == "prior":
        return FreqPrior("prior", populations, dirichlet)
    return FreqPrior("fixed", populations, dirichlet / np.repeat(counts.total + 1, 2, axis=0))


def _with_reference(
    opened: Opened, reference: _Reference, settings: Selection, *, model: str, same_strand: bool
) -> tuple[Genotypes, FreqPrior]:
    sites = opened.sites
    populations = reference.populations
    require_reference_calls(populations, reference.counts)
    selection = _selection_to_make(settings, opened)
    min_call_rate = 0 if selection is None else selection.min_call_rate
    poor = poorly_called(reference.counts.total, sites.markers.chrom == "X", min_call_rate)
    reference = reference.take(sites.drop({"poorly called in the reference": poor}))
    counts = reference.counts.swap(reference.match.swapped)
    if selection is not None:
        # Once chosen for their differences, the markers would hide a likeness.
        warn_of_similar_sources(
            as_prior(counts, populations, "dispersion"), sites.markers.loci, opened.log
        )

    in_doubt = np.zeros(len(sites), bool) if same_strand else reference.match.ambiguous
    candidates = Candidates(opened, counts, ambiguous=in_doubt, panel=reference.copies)
    genotypes = candidates.choose(selection, len(populations))
    turned = candidates.flipped[candidates.rows]
    opened.log.note(harmonising_note(reference.match, candidates.rows, turned, same_strand))

    if selection is None:
        chosen = counts.take(candidates.rows)
    else:
        chosen = _corrected_for_selection(counts, candidates.rows, opened.log)
    on_study_strand = chosen.swap(turned)
    return genotypes, as_prior(on_study_strand, populations, model)
