"""The paper's proposed fine mapping: a trait joins a block, and Psi gives its association net of admixture."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtr

from jaxmix.data import InputError, Outcome
from jaxmix.methods.admixture_ld.canonical import Whitened, whiten
from jaxmix.methods.admixture_ld.decompose import Decomposition, decompose
from jaxmix.methods.admixture_ld.loadings import least_squares
from jaxmix.methods.admixture_ld.sample import Sample, dependent_columns

_GROUPS = 50


class TraitSample(NamedTuple):
    """The markers with the trait as one more variable, the last of its block."""

    data: Whitened
    freqs: np.ndarray | None
    trait: int  # its column
    markers: np.ndarray  # the columns of the other members of its block
    person: np.ndarray


class FineMapping(NamedTuple):
    fit: Decomposition
    se: np.ndarray  # of the trait's adjusted disequilibrium with each marker of its block; NaN if unidentified
    z: np.ndarray
    p: np.ndarray


def place_trait(sample: Sample, outcome: Outcome, covariates: np.ndarray, block: int) -> TraitSample:
    """Each gamete takes its person's trait, less what the covariates predict. The result is per copy of an allele."""
    trait, design = outcome.values[sample.person], covariates[sample.person]
    variance = trait.var()
    binary = outcome.binary and design.shape[1] == 0
    design, frequency, trait = design - design.mean(axis=0), trait.mean(), trait - trait.mean()
    trait = trait - design @ np.linalg.lstsq(design, trait, rcond=None)[0]
    if not sample.gametes:
        trait = trait / np.sqrt(2)  # S is half the covariance of genotypes
    members = np.flatnonzero(sample.block == block)
    if trait.var() <= 1e-12 * variance or dependent_columns(np.column_stack([sample.values, trait / trait.std()]))[-1]:
        raise InputError(
            f"the trait {outcome.name} is constant, or a linear function of the markers or covariates, among the "
            "people analysed; choose another outcome, or leave out what determines it"
        )
    column = int(members[-1]) + 1
    data = whiten(np.insert(sample.values, column, trait, axis=1), np.insert(sample.block, column, block))
    freqs = np.insert(sample.freqs, column, frequency if binary else np.nan) if sample.gametes else None
    return TraitSample(data, freqs, column, members, sample.person)


def _adjusted_without(placed: TraitSample, left_out: np.ndarray, loadings: np.ndarray) -> np.ndarray:
    """The trait's row of Psi without some units, refitted from the whole sample's whitened ``loadings``."""
    data, n_kept = placed.data, np.count_nonzero(~left_out)
    gone = data.scores[left_out]
    mean = -gone.sum(axis=0) / n_kept
    covariance = (len(left_out) * data.correlation - gone.T @ gone) / n_kept - np.outer(mean, mean)
    if loadings.shape[1]:
        root = np.linalg.cholesky(np.where(data.between, 0, covariance) + 1e-10 * np.eye(len(mean)))
        inverse = np.linalg.inv(root)
        rest = data._replace(correlation=inverse @ covariance @ inverse.T)
        refitted = root @ least_squares(rest, loadings.shape[1], start=loadings).loadings
        covariance = covariance - refitted @ refitted.T
    return data.root[placed.markers] @ (covariance @ data.root[placed.trait])


def fine_map(placed: TraitSample, rank: int, rng: np.random.Generator) -> FineMapping:
    """Standard errors are from a jackknife over random groups of people, which keeps a person's gametes together."""
    fit = decompose(placed.data, rank, placed.freqs)
    if not fit.identified:
        unknown = np.full(len(placed.markers), np.nan)
        return FineMapping(fit, unknown, unknown, unknown)
    people, person = np.unique(placed.person, return_inverse=True)
    n_groups = min(_GROUPS, len(people))
    group = (rng.permutation(len(people)) % n_groups)[person]
    loadings = np.linalg.solve(placed.data.root, fit.loadings)
    estimates = np.array([_adjusted_without(placed, group == each, loadings) for each in range(n_groups)])
    se = np.sqrt((n_groups - 1) * estimates.var(axis=0))
    t = fit.adjusted[placed.trait, placed.markers] / se
    tail = stdtr(n_groups - 1, -np.abs(t))
    return FineMapping(fit, se, -np.sign(t) * ndtri(tail), 2 * tail)
