"""Ancestry at each locus, averaged over a fit's thinned draws."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import xarray as xr

from jaxmix import hmm
from jaxmix.ancestry.netcdf import DIMS, shape_of
from jaxmix.data import HAPLOID, Genotypes, InputError, Markers
from jaxmix.data.arguments import whole_number
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log
from jaxmix.hmm.averaged import Averages, Marked, averages, blocks
from jaxmix.inference import devices
from jaxmix.inference.memory import machine_bytes
from jaxmix.io.filters import chosen_people, in_regions, parse_regions
from jaxmix.models.data import study_layout
from jaxmix.models.values import Values

if TYPE_CHECKING:
    from jaxmix.mapping.result import Fit

_averages = devices.compiled(averages)


def thinned_values(fit: Fit) -> Values:
    """Every field has a first axis of draws."""
    fields: dict[str, Any] = {str(name): x.to_numpy() for name, x in fit.arrays["thinned_draws"].items()}
    return Values(**fields)


@dataclass(frozen=True)
class Request:
    """The people, loci and thinned draws that are wanted, each by number."""

    fit: Fit
    people: np.ndarray
    loci: np.ndarray
    draws: np.ndarray

    @classmethod
    def of(cls, fit: Fit, loci: Any, samples: Any, region: Any, draws: int | None) -> Request:
        study, log, kept = fit.study, Log(), fit.arrays["thinned_draws"].sizes["sample"]
        people = chosen_people(samples, study.ids, "the fit", log)
        for absent in log.provenance.warnings:
            if "are not in the fit" in absent:
                raise InputError(f"{absent} Leave them out; dropped.tsv lists the people who were not fitted")
        wanted = kept if draws is None else min(whole_number("draws", draws, 1), kept)
        evenly = ((np.arange(wanted) + 0.5) * kept / wanted).astype(int)
        return cls(fit, people, _chosen_loci(study.genotypes.markers, loci, region), evenly)

    def variables(self, probabilities: bool) -> list[str]:
        by_gamete = ["gamete_probability"] if self.fit.study.genotypes.phased else []
        return ["copies", "count_probability", *by_gamete] if probabilities else ["copies"]

    def genotypes(self, loci: np.ndarray) -> Genotypes:
        """These people's calls at the markers of ``loci``, in the genome's order."""
        genotypes = self.fit.study.genotypes
        markers = np.flatnonzero(np.isin(np.cumsum(~genotypes.markers.joined) - 1, loci))
        if len(markers) < len(genotypes.markers):
            genotypes = genotypes.take_markers(markers)
        return genotypes if len(self.people) == len(genotypes) else genotypes.take_people(self.people)

    @cached_property
    def labels(self) -> xr.Dataset:
        """Every coordinate, and no variable."""
        study, loci = self.fit.study, self.fit.study.loci
        coords: dict[str, Any] = {"id": study.ids[self.people].astype(str), "locus": loci.names[self.loci].astype(str)}
        coords |= {"population": self.fit.populations, "count": [0, 1, 2], "gamete": [0, 1]}
        coords |= {"chrom": ("locus", loci.chrom[self.loci].astype(str)), "cm": ("locus", loci.cm[self.loci])}
        if (bp := study.genotypes.markers.bp) is not None:
            coords["bp"] = ("locus", bp[loci.first_marker[self.loci]])
        return xr.Dataset(coords=coords, attrs={"draws": len(self.draws), "converged": int(self.fit.converged)})

    def labels_of(self, names: Collection[str]) -> xr.Dataset:
        used = {dim for name in names for dim in DIMS[name]}
        return self.labels.drop_vars([dim for dim in self.labels.dims if dim not in used])

    def pieces(self, names: Collection[str]) -> Iterator[tuple[slice, dict[str, np.ndarray]]]:
        """The variables ``names``, for a few hundred people at a time. Only the loci's own chromosomes are run."""
        loci, k = self.fit.study.loci, len(self.fit.populations)
        needed = np.isin(loci.chrom, loci.chrom[self.loci])
        genotypes, place = self.genotypes(np.flatnonzero(needed)), (np.cumsum(needed) - 1)[self.loci]
        values, own = thinned_values(self.fit), genotypes.markers.loci
        freqs = jax.device_put(np.exp(values.log_freqs[self.draws][:, np.repeat(needed, loci.n_states)]))
        marked = _first_alternate(genotypes.markers) if "dosage" in names else None
        x_log_odds = None if values.x_log_odds is None else values.x_log_odds[self.draws]
        devices.use_compilation_cache()
        for b, block in enumerate(blocks(study_layout(genotypes, k))):
            part = slice(b * block.n_people, min((b + 1) * block.n_people, len(self.people)))
            if part.start >= part.stop:
                return
            cells = np.ix_(self.draws, np.resize(self.people[part], block.n_people))
            tau = values.tau[self.draws] if values.gamete_tau is None else values.gamete_tau[cells]
            draws = hmm.Parameters(jax.device_put(np.exp(values.log_admixture[cells])), tau, freqs, x_log_odds)
            found = _averages(block, draws, marked)
            found = jax.tree.map(lambda x, n=part.stop - part.start: np.asarray(x)[:n].take(place, axis=1), found)
            haploid = genotypes.calls[part, own.first_marker[place], 1] == HAPLOID
            yield part, {name: _variable(name, found, haploid) for name in names}


def _chosen_loci(markers: Markers, names: Any, region: Any) -> np.ndarray:
    locus_of = np.cumsum(~markers.joined) - 1
    if names is not None and region is not None:
        raise InputError("give either loci or region, not both")
    if region is not None:
        return np.unique(locus_of[in_regions(markers, parse_regions(region), "the fit")])
    if names is None:
        return np.arange(len(markers.loci))
    known = dict(zip(markers.names.tolist(), locus_of.tolist(), strict=True))
    names = [names] if isinstance(names, str | int) else list(names)
    if absent := [name for name in names if isinstance(name, str) and name not in known]:
        raise InputError(f"the fit has no locus {some(absent)}; loci.tsv lists those that were kept")
    if not names:
        raise InputError("the list of loci is empty; name some, or give None for all")
    return np.array([known[x] if isinstance(x, str) else whole_number("locus", x, 0, locus_of[-1]) for x in names])


def _first_alternate(markers: Markers) -> Marked:
    """The states in which a locus's first marker has allele 1."""
    loci = markers.loci
    locus = np.repeat(np.arange(len(loci)), loci.n_states)
    states_an_allele = loci.n_states // markers.n_alleles[loci.first_marker]
    counted = (np.arange(len(locus)) - loci.offsets[locus]) // states_an_allele[locus] == 1
    return Marked(jax.device_put(locus), jax.device_put(counted))


def _variable(name: str, found: Averages, haploid: np.ndarray) -> np.ndarray:
    if name == "dosage":
        return np.clip(found.dosage, 0, 2)
    gametes = np.minimum(found.gametes, 1)
    if name == "gamete_probability":
        gametes[haploid, 1] = np.nan
        return gametes
    copies = gametes[:, :, 0] + gametes[:, :, 1]
    if name == "copies":
        return copies
    both = np.asarray(found.both)
    return np.clip(np.stack([1 - copies + both, copies - 2 * both, both], axis=-1), 0, 1)


def local_ancestry(
    fit: Fit, loci: Sequence[str] | None, samples: Any, region: Any, probabilities: bool, draws: int | None
) -> xr.Dataset:
    request = Request.of(fit, loci, samples, region, draws)
    names = request.variables(probabilities)
    shapes = {name: shape_of(name, request.labels) for name in names}
    if (needed := 4 * sum(np.prod(shape, dtype=float) for shape in shapes.values())) > machine_bytes() / 2:
        raise InputError(
            f"this needs {needed / 1e9:.1f} GB, over half of the memory; ask for fewer loci or samples, or use "
            "write_local_ancestry, which works in pieces"
        )
    arrays = {name: np.empty(shape, np.float32) for name, shape in shapes.items()}
    for part, piece in request.pieces(names):
        for name in names:
            arrays[name][part] = piece[name]
    return request.labels_of(names).assign({name: (DIMS[name], arrays[name]) for name in names})
