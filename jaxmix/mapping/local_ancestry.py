"""A fit's ancestry at each locus, averaged over its thinned draws."""

from __future__ import annotations

import math
import os
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial

import jax
import numpy as np
import xarray as xr

from jaxmix import hmm
from jaxmix.ancestry import LocalAncestry, Piece, Positions
from jaxmix.ancestry.files import chosen_variables
from jaxmix.data import HAPLOID, Genotypes, InputError, Markers
from jaxmix.data.arguments import whole_number
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log
from jaxmix.hmm.averaged import Averages, Marked, averages, blocks
from jaxmix.inference import devices
from jaxmix.inference.cache import remembered, use_compilation_cache
from jaxmix.io.filters import find_people, in_regions, parse_regions
from jaxmix.io.forks import refuse_forked_jax
from jaxmix.io.machine import machine_bytes
from jaxmix.mapping.dense_ancestry import gamete_probabilities, snps_in_windows
from jaxmix.mapping.fitted import FittedModel
from jaxmix.models.data import study_layout
from jaxmix.models.room import can_have_room, resized, with_every_slot

_averages = devices.compiled(remembered(averages, returns=[Averages]))


def fitted_ancestry(
    fitted: FittedModel,
    *,
    loci: Sequence[str | int] | None = None,
    samples: str | os.PathLike[str] | Sequence[str] | None = None,
    region: str | Sequence[str] | None = None,
    draws: int | None = None,
) -> LocalAncestry:
    """The arguments are those of ``Fit.local_ancestry``. Nothing is worked out until it is read."""
    refuse_forked_jax()
    study = fitted.study
    markers = study.genotypes.markers
    selection = _Selection(
        fitted,
        people=_chosen_people(study.ids, samples),
        draws=_evenly_spaced_draws(fitted.n_draws, draws),
        loci=_chosen_loci(markers, loci, region),
    )
    chosen = selection.loci
    bp = None if markers.bp is None else markers.bp[study.loci.first_marker[chosen]]
    variables = ["copies", "count_probability"]
    variables.append("dosage" if study.dense is None else "pair_probability")
    if study.genotypes.phased:
        variables.append("gamete_probability")
    snps = None
    if study.dense is not None and loci is None:
        snps = cache(partial(snps_in_windows, study.dense, selection.people, chosen))
    return LocalAncestry(
        ids=study.ids[selection.people],
        positions=Positions(
            study.loci.names[chosen], study.loci.chrom[chosen], study.loci.cm[chosen], bp
        ),
        populations=tuple(study.populations),
        variables=tuple(variables),
        read=selection.pieces,
        # Loci that were named can be in any order, and genotypes are always in the genome's.
        genotypes=selection.genotypes_at(chosen) if loci is None else None,
        snps=snps,
        attrs={"draws": len(selection.draws), "converged": int(fitted.converged)},
    )


def in_memory(ancestry: LocalAncestry, probabilities: bool) -> xr.Dataset:
    """The whole of it, unless that would take over half of the machine's memory."""
    names = chosen_variables(ancestry, probabilities)
    needed_bytes = 4 * sum(math.prod(ancestry.shape(name)) for name in names)
    if needed_bytes > machine_bytes() / 2:
        raise InputError(
            f"this needs {needed_bytes / 1e9:.1f} GB, over half of the memory; ask for fewer loci or "
            "samples, or use write_local_ancestry, which works in pieces"
        )
    return ancestry.to_dataset(names)


@dataclass(frozen=True)
class _Selection:
    """The people, thinned draws and loci that are wanted, each by number."""

    fitted: FittedModel
    people: np.ndarray
    draws: np.ndarray
    loci: np.ndarray

    def genotypes_at(self, loci: np.ndarray) -> Genotypes:
        """These people's calls at the markers of ``loci``, in the genome's order."""
        genotypes = self.fitted.study.genotypes
        markers = np.flatnonzero(np.isin(_locus_of_marker(genotypes.markers), loci))
        # Taking makes a copy, which for the whole of a large study is worth avoiding.
        if len(markers) < len(genotypes.markers):
            genotypes = genotypes.take_markers(markers)
        if len(self.people) < len(genotypes):
            genotypes = genotypes.take_people(self.people)
        return genotypes

    def pieces(self, names: Collection[str]) -> Iterator[Piece]:
        """These variables at all the loci, for a few hundred people at a time."""
        study = self.fitted.study
        # Ancestry at a locus depends on the whole of its chromosome, and on no other.
        is_run = np.isin(study.loci.chrom, study.loci.chrom[self.loci])
        genotypes = self.genotypes_at(np.flatnonzero(is_run))
        # The chosen loci's places among those that are run.
        wanted = (np.cumsum(is_run) - 1)[self.loci]
        first_markers = genotypes.markers.loci.first_marker[wanted]

        state_is_run = np.repeat(is_run, study.loci.n_states)
        freqs = np.exp(self.fitted.draws.log_freqs[self.draws][:, state_is_run])
        marked = _first_alternate(genotypes.markers) if "dosage" in names else None
        layout = study_layout(genotypes, len(study.populations))
        if can_have_room(layout):
            layout = with_every_slot(layout)
            n_states = 2 * layout.n_loci
            freqs = resized(freqs, (len(freqs), n_states))
            marked = jax.tree.map(lambda by_state: resized(by_state, (n_states,)), marked)
        freqs, marked = jax.device_put((freqs, marked))

        use_compilation_cache()
        for number, block in enumerate(blocks(layout)):
            start = number * block.n_people
            stop = min(start + block.n_people, len(self.people))
            if start >= stop:
                return
            # The last block is filled up with repeats, so that one compiled program serves them
            # all.
            people = np.resize(self.people[start:stop], block.n_people)
            padded = _averages(block, self._parameters(people, freqs), marked)
            means = _trimmed(padded, stop - start, wanted)
            haploid = genotypes.calls[start:stop, first_markers, 1] == HAPLOID
            if study.dense is not None and "gamete_probability" in names:
                people = self.people[start:stop]
                gametes = gamete_probabilities(study, means.pairs, people, self.loci)
                gametes[haploid, 1] = 0
                means = means._replace(gametes=gametes)  # type: ignore[arg-type]
            values = {name: _variable(name, means, haploid) for name in names}
            yield Piece(slice(start, stop), slice(0, len(self.loci)), values)

    def _parameters(self, people: np.ndarray, freqs: jax.Array) -> hmm.Parameters:
        """Of these people, with a first axis of draws."""
        values = self.fitted.draws
        draws_by_people = np.ix_(self.draws, people)
        admixture = jax.device_put(np.exp(values.log_admixture[draws_by_people]))
        tau = (
            values.tau[self.draws]
            if values.gamete_tau is None
            else values.gamete_tau[draws_by_people]
        )
        x_log_odds = None if values.x_log_odds is None else values.x_log_odds[self.draws]
        return hmm.Parameters(admixture, tau, freqs, x_log_odds)


def _trimmed(means: Averages, n_people: int, loci: np.ndarray) -> Averages:
    return jax.tree.map(lambda array: np.asarray(array)[:n_people].take(loci, axis=1), means)


def _variable(name: str, means: Averages, haploid: np.ndarray) -> np.ndarray:
    """One variable of ``ancestry.local.DIMS``. Rounding can leave a mean just outside its range."""
    if name == "dosage":
        return np.clip(means.dosage, 0, 2)
    if name == "pair_probability":
        return means.pairs
    gametes = np.minimum(means.gametes, 1)  # [people, loci, 2, populations]
    if name == "gamete_probability":
        gametes[haploid, 1] = np.nan
        return gametes
    copies = gametes[:, :, 0] + gametes[:, :, 1]
    if name == "copies":
        return copies
    # E[copies] = P(1) + 2 P(2), and the three probabilities sum to 1.
    two = np.asarray(means.both)
    one = copies - 2 * two
    none = 1 - copies + two
    return np.clip(np.stack([none, one, two], axis=-1), 0, 1)


def _first_alternate(markers: Markers) -> Marked:
    """The states in which a locus's first marker has allele 1."""
    loci = markers.loci
    locus = np.repeat(np.arange(len(loci)), loci.n_states)  # of each state
    state_in_locus = np.arange(len(locus)) - loci.offsets[locus]
    # The first marker's allele is the leading digit of a state's number.
    states_per_allele = loci.n_states // markers.n_alleles[loci.first_marker]
    allele = state_in_locus // states_per_allele[locus]
    return Marked(locus, allele == 1)  # type: ignore[arg-type]


def _locus_of_marker(markers: Markers) -> np.ndarray:
    return np.cumsum(~markers.joined) - 1


def _chosen_people(
    ids: np.ndarray, samples: str | os.PathLike[str] | Sequence[str] | None
) -> np.ndarray:
    people = find_people(samples, ids, "the fit", Log())
    if people.absent:
        raise InputError(
            f"{people.absence_message('the fit')} Leave them out; dropped.tsv lists the people who were not fitted"
        )
    return people.rows


def _evenly_spaced_draws(n_kept: int, draws: int | None) -> np.ndarray:
    n_wanted = n_kept if draws is None else min(whole_number("draws", draws, 1), n_kept)
    return ((np.arange(n_wanted) + 0.5) * n_kept / n_wanted).astype(int)


def _chosen_loci(
    markers: Markers, loci: Sequence[str | int] | None, region: str | Sequence[str] | None
) -> np.ndarray:
    """Their numbers. A locus is given by its number, or by the name of any of its markers."""
    locus_of_marker = _locus_of_marker(markers)
    if loci is not None and region is not None:
        raise InputError("give either loci or region, not both")
    if region is not None:
        inside = in_regions(markers, parse_regions(region), "the fit")
        return np.unique(locus_of_marker[inside])
    if loci is None:
        return np.arange(len(markers.loci))

    listed = [loci] if isinstance(loci, str | int) else list(loci)
    locus_named = dict(zip(markers.names.tolist(), locus_of_marker.tolist(), strict=True))
    absent = [locus for locus in listed if isinstance(locus, str) and locus not in locus_named]
    if absent:
        raise InputError(
            f"the fit has no locus {some(absent)}; loci.tsv lists those that were kept"
        )
    if not listed:
        raise InputError("the list of loci is empty; name some, or give None for all")
    last = locus_of_marker[-1]
    return np.array(
        [
            locus_named[locus] if isinstance(locus, str) else whole_number("locus", locus, 0, last)
            for locus in listed
        ]
    )
