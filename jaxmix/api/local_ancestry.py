"""Ancestry at each locus, averaged over a fit's thinned draws."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import jax
import numpy as np
import xarray as xr

from jaxmix import hmm
from jaxmix.data.arguments import index_of
from jaxmix.inference.devices import compiled
from jaxmix.models.data import study_layout
from jaxmix.models.values import Values

if TYPE_CHECKING:
    from jaxmix.results.fit import Fit


def thinned_values(fit: Fit) -> Values:
    """Every field has a first axis of draws."""
    return Values(**{str(name): x.to_numpy() for name, x in fit.arrays["thinned_draws"].items()})


@compiled
def _copies(layout: hmm.Layout, draws: Values, loci: jax.Array) -> jax.Array:
    def one(values: Values) -> jax.Array:
        return hmm.ancestry_marginals(layout, values.parameters)[:, loci].sum(2)

    zero = jax.numpy.zeros((layout.n_people, len(loci), draws.alpha.shape[1]), np.float32)
    return jax.lax.scan(lambda total, values: (total + one(values), None), zero, draws)[0] / len(draws.tau)


def local_ancestry(fit: Fit, loci: Sequence[str] | None) -> xr.Dataset:
    study = fit.study
    names = study.loci.names.tolist()
    index = np.arange(len(names)) if loci is None else np.array([index_of("locus", name, names) for name in loci])
    copies = _copies(study_layout(study.genotypes, len(fit.populations)), thinned_values(fit), index)
    coords = {"id": study.ids, "locus": study.loci.names[index], "population": fit.populations}
    return xr.Dataset({"copies": (tuple(coords), np.asarray(copies))}, coords)
