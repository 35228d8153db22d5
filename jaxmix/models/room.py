"""A study padded to a round size, so that studies of nearly one size share compiled programs.

The people who are added have no calls and no outcome, and the loci that are added are on no
chromosome. Neither changes the posterior of the rest. They come last, and are cut off the results.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

import jax
import numpy as np
from jax import Array

from jaxmix.hmm import Layout
from jaxmix.models.data import ModelData
from jaxmix.models.simplex import Simplexes
from jaxmix.models.values import Values

# As a share of the study. The admixture of added people is unknown, which slows alpha's mixing.
_MOST_ADDED_PEOPLE = 1 / 8
# Each entry of an added SNP in the table of frequencies. A panel has no count of it.
_ADDED_ENTRY = {"fixed": 0.5, "prior": 1.0, "historic": 0.0}
_SNP_STATES = 2

AnyArray = TypeVar("AnyArray", np.ndarray, Array)


def can_have_room(layout: Layout) -> bool:
    """Tables of patterns have sizes that no other study shares. Devices do their own padding."""
    return layout.mesh is None and all(track.patterns is None for track in layout.tracks)


def with_every_slot(layout: Layout) -> Layout:
    """The same tiles, with as many loci as they have rows."""
    n_slots = sum(track.locus.size for track in layout.tracks)
    tracks = []
    for track in layout.tracks:
        locus = np.asarray(track.locus)
        renumbered = np.where(locus < layout.n_loci, locus, n_slots).astype(locus.dtype)
        tracks.append(replace(track, locus=jax.device_put(renumbered)))
    return replace(layout, tracks=tuple(tracks), n_loci=n_slots)


def layout_with_room(layout: Layout) -> Layout:
    """The same tiles, with every row a locus and, unless that adds many, every lane a person."""
    n_lanes = layout.tracks[0].diploid.size
    adds_few = n_lanes <= layout.n_people * (1 + _MOST_ADDED_PEOPLE)
    return replace(with_every_slot(layout), n_people=n_lanes if adds_few else layout.n_people)


def with_room(data: ModelData) -> ModelData:
    """The data with sizes that depend only on the shape of their tiles, or else as they are."""
    if not can_have_room(data.layout) or data.loci.width != _SNP_STATES:
        return data
    layout = layout_with_room(data.layout)

    def padded(array: Array, length: int, fill: float = 0) -> Array:
        widths = [(0, length - len(array))] + [(0, 0)] * (array.ndim - 1)
        return jax.device_put(np.pad(np.asarray(array), widths, constant_values=fill))

    traits = data.traits
    if traits is not None:
        traits = replace(
            traits,
            outcomes=padded(traits.outcomes, layout.n_people),
            observed=padded(traits.observed, layout.n_people),
            covariates=padded(traits.covariates, layout.n_people),
        )
    n_states = _SNP_STATES * layout.n_loci
    return replace(
        data,
        layout=layout,
        loci=jax.device_put(Simplexes.of([_SNP_STATES] * layout.n_loci)),
        freq_table=padded(data.freq_table, n_states, _ADDED_ENTRY[data.freq_kind]),
        traits=traits,
        in_study=padded(data.in_study, layout.n_people),
    )


def resized(array: AnyArray, shape: tuple[int, ...]) -> AnyArray:
    """The array cut to this shape, or lengthened to it by repeating its first rows."""
    for axis, length in enumerate(shape):
        if array.shape[axis] > length:
            array = array[(slice(None),) * axis + (slice(length),)]
        elif array.shape[axis] < length:
            array = array.take(np.arange(length) % array.shape[axis], axis)
    return array


def values_for(data: ModelData, values: Values) -> Values:
    """The values with a row for each person and each state of ``data``."""
    lengths = {
        "log_admixture": data.n_people,
        "gamete_tau": data.n_people,
        "log_freqs": len(data.freq_table),
        "log_mean_freqs": len(data.freq_table),
    }
    fields = values._asdict()
    present = [name for name in lengths if fields[name] is not None]
    return values._replace(**{name: resized(fields[name], (lengths[name],)) for name in present})
