"""Each person's outcomes for ArviZ: their log-likelihood, their replicates and their values.

It is all NumPy on the kept draws, so that it compiles nothing.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import expit

from jaxmix.data import Study
from jaxmix.inference.devices import to_host
from jaxmix.mapping.kept_draws import KeptDraws
from jaxmix.models.data import TraitData
from jaxmix.scores.base import Findings

# A group holds draws x observed values. Draws are halved to keep to the first, but not below the
# second.
_MOST_VALUES = 10_000_000
_FEWEST_DRAWS = 64
_REPLICATES_STREAM = 1 << 20  # of the seed; the chains take the first few


def pointwise_groups(
    study: Study, traits: TraitData, kept: KeptDraws, groups: Mapping[str, xr.Dataset], seed: int
) -> Findings:
    """What posterior.nc gains beside the ``groups`` that it has: a variable for each outcome."""
    traits = to_host(traits)
    n_observed = int(traits.observed.sum())
    while kept.size * n_observed > _MOST_VALUES and _can_halve(kept):
        kept = kept.halved()

    # A group has one axis of draws, so replicates must follow any predictive checks that are in it.
    checks = groups.get("posterior_predictive", xr.Dataset())
    replicate_numbers = checks["draw"].to_numpy() if checks else kept.numbers
    n_replicates = kept.n_chains * len(replicate_numbers)
    has_room = n_replicates <= max(kept.size, _MOST_VALUES / n_observed)

    rng = np.random.default_rng([seed, _REPLICATES_STREAM])
    taken = {"chain", "draw", *map(str, checks.variables)}
    findings = Findings()
    for index, outcome in enumerate(study.traits.outcomes):
        name = _unused_name(outcome.name, taken)
        dim = _unused_name("id" if len(study.traits.outcomes) == 1 else f"{name}_id", taken)
        regression = _Regression(traits, index, kept)
        people = {dim: study.ids[regression.rows]}
        added = {
            "log_likelihood": _by_draw(name, regression.log_likelihood(), kept.numbers, people)
        }
        if has_room:
            replicates = regression.replicates(len(replicate_numbers), rng)
            added["posterior_predictive"] = _by_draw(name, replicates, replicate_numbers, people)
            added["observed_data"] = xr.Dataset({name: (dim, regression.observed)}, people)
        findings += Findings(groups=added)
    return findings


def _can_halve(kept: KeptDraws) -> bool:
    return kept.n_chains * (len(kept.numbers) // 2) >= _FEWEST_DRAWS


def _unused_name(wanted: str, taken: set[str]) -> str:
    """A name that netCDF allows and nothing else in the group has. It is added to ``taken``."""
    name = wanted.replace("/", "_")
    while name in taken or name == ".":
        name += "_"
    taken.add(name)
    return name


def _by_draw(
    name: str, values: np.ndarray, draw_numbers: np.ndarray, people: Mapping[str, np.ndarray]
) -> xr.Dataset:
    coords = {"chain": np.arange(len(values)), "draw": draw_numbers, **people}
    return xr.Dataset({name: (list(coords), values)}, coords)


@dataclass(frozen=True)
class _Regression:
    """One outcome's part of ``trait_model``, for the people who have that outcome."""

    traits: TraitData  # on the host
    outcome: int
    kept: KeptDraws

    @property
    def rows(self) -> np.ndarray:
        return np.flatnonzero(self.traits.observed[:, self.outcome])

    @property
    def binary(self) -> bool:
        return self.traits.binary[self.outcome]

    @property
    def observed(self) -> np.ndarray:
        """Whole numbers if binary, which is how ArviZ knows not to smooth them."""
        values = np.asarray(self.traits.outcomes[self.rows, self.outcome])
        return values.astype(np.int8) if self.binary else values

    def log_likelihood(self) -> np.ndarray:
        """[chains, kept, people], given each draw's coefficients and the person's admixture."""
        y = self.observed
        n_kept = len(self.kept.numbers)
        table = np.empty((self.kept.n_chains, n_kept, len(y)), np.float32)
        for place, predictor, precision in self._predictions(n_kept):
            if self.binary:
                table[place] = y * predictor - np.logaddexp(0, predictor)
            else:
                log_constant = np.log(precision / (2 * np.pi))
                table[place] = (log_constant - precision * (y - predictor) ** 2) / 2
        return table

    def replicates(self, n_draws: int, rng: np.random.Generator) -> np.ndarray:
        """[chains, n_draws, people]: new outcomes of the same people."""
        n_people = len(self.rows)
        dtype = np.int8 if self.binary else np.float32
        table = np.empty((self.kept.n_chains, n_draws, n_people), dtype)
        for place, predictor, precision in self._predictions(n_draws):
            if self.binary:
                table[place] = rng.random(n_people) < expit(predictor)
            else:
                table[place] = predictor + rng.standard_normal(n_people) / np.sqrt(precision)
        return table

    def _predictions(self, n_draws: int) -> Iterator[tuple[tuple[int, int], np.ndarray, float]]:
        """Each (chain, draw) with its linear predictor and precision, from evenly spread kept draws.

        One draw at a time, so that a large study needs no more memory than the result takes.
        """
        fields = self.kept.fields
        rows = self.rows
        covariates = np.asarray(self.traits.covariates[rows])
        later_centre = np.asarray(self.traits.centre[1:])
        for chain, draw in np.ndindex(self.kept.n_chains, n_draws):
            source = chain, draw * len(self.kept.numbers) // n_draws
            beta = fields["beta"][source][self.outcome].astype(float)
            intercept, by_covariate, by_share = np.split(beta, [1, 1 + covariates.shape[1]])
            later_shares = np.exp(fields["log_admixture"][source][rows, :, 1:]).mean(axis=1)
            predictor = intercept + covariates @ by_covariate
            predictor += (later_shares - later_centre) @ by_share
            yield (chain, draw), predictor, float(fields["precision"][source][self.outcome])
