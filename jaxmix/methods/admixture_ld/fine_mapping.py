"""The paper's proposed fine mapping: a trait joins a block, and Psi gives its association net of admixture."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtr

from jaxmix.data import InputError, Outcome
from jaxmix.methods.admixture_ld.canonical import Whitened, whiten
from jaxmix.methods.admixture_ld.decompose import Decomposition, decompose
from jaxmix.methods.admixture_ld.loadings import least_squares
from jaxmix.methods.admixture_ld.sample import Sample, dependent_columns

_JACKKNIFE_GROUPS = 50


class TraitSample(NamedTuple):
    """The markers with the trait as one more variable, the last of its block."""

    data: Whitened
    freqs: np.ndarray | None  # for gametes; NaN for a trait that is not binary
    trait: int  # its column
    markers: np.ndarray  # the columns of the other members of its block
    person: np.ndarray  # of each unit


class FineMapping(NamedTuple):
    fit: Decomposition
    # Of the trait's adjusted disequilibrium with each marker of its block; NaN if unidentified.
    se: np.ndarray
    z: np.ndarray
    p: np.ndarray


def place_trait(
    sample: Sample, outcome: Outcome, covariates: np.ndarray, block: int
) -> TraitSample:
    """Each unit takes its person's trait, less what the covariates predict. Results are per copy of an allele."""
    observed = outcome.values[sample.person]
    design = covariates[sample.person]
    design = design - design.mean(axis=0)
    centred = observed - observed.mean()
    coefficients, *_ = np.linalg.lstsq(design, centred, rcond=None)
    trait = centred - design @ coefficients
    if not sample.gametes:
        trait = trait / np.sqrt(2)  # S is half the covariance of genotypes

    is_constant = trait.var() <= 1e-12 * observed.var()
    if is_constant or dependent_columns(np.column_stack([sample.values, trait / trait.std()]))[-1]:
        raise InputError(
            f"the trait {outcome.name} is constant, or a linear function of the markers or covariates, "
            "among the people analysed; choose another outcome, or leave out what determines it"
        )

    members = np.flatnonzero(sample.block == block)
    column = int(members[-1]) + 1
    data = whiten(
        np.insert(sample.values, column, trait, axis=1), np.insert(sample.block, column, block)
    )
    freqs = None
    if sample.gametes:
        still_binary = outcome.binary and design.shape[1] == 0
        freqs = np.insert(sample.freqs, column, observed.mean() if still_binary else np.nan)
    return TraitSample(data, freqs, trait=column, markers=members, person=sample.person)


def fine_map(placed: TraitSample, rank: int, rng: np.random.Generator) -> FineMapping:
    """Standard errors are from a jackknife over random groups of people, which keeps their gametes together."""
    fit = decompose(placed.data, rank, placed.freqs)
    if not fit.identified:
        unknown = np.full(len(placed.markers), np.nan)
        return FineMapping(fit, se=unknown, z=unknown, p=unknown)

    people, person = np.unique(placed.person, return_inverse=True)
    n_groups = min(_JACKKNIFE_GROUPS, len(people))
    group_of_unit = (rng.permutation(len(people)) % n_groups)[person]
    loadings = np.linalg.solve(placed.data.root, fit.loadings)
    estimates = np.array(
        [_adjusted_without(placed, group_of_unit == group, loadings) for group in range(n_groups)]
    )
    se = np.sqrt((n_groups - 1) * estimates.var(axis=0))

    # The ratio is Student's t, and z is the normal deviate with the same tail.
    t = fit.adjusted[placed.trait, placed.markers] / se
    tail = stdtr(n_groups - 1, -np.abs(t))
    return FineMapping(fit, se, z=-np.sign(t) * ndtri(tail), p=2 * tail)


def _adjusted_without(
    placed: TraitSample, left_out: np.ndarray, loadings: np.ndarray
) -> np.ndarray:
    """The trait's row of Psi without some units, refitted from the whole sample's whitened ``loadings``."""
    data = placed.data
    # The scores sum to 0, so the moments of the rest follow from those of the few that are left
    # out.
    n_kept = np.count_nonzero(~left_out)
    removed = data.scores[left_out]
    mean = -removed.sum(axis=0) / n_kept
    mean_products = (len(left_out) * data.correlation - removed.T @ removed) / n_kept
    covariance = mean_products - np.outer(mean, mean)

    rank = loadings.shape[1]
    if rank:
        # The rest are no longer quite white within blocks, so they are whitened again for the
        # refit.
        root = np.linalg.cholesky(np.where(data.between, 0, covariance) + 1e-10 * np.eye(len(mean)))
        inverse = np.linalg.inv(root)
        rest = data._replace(correlation=inverse @ covariance @ inverse.T)
        refitted = root @ least_squares(rest, rank, start=loadings).loadings
        covariance = covariance - refitted @ refitted.T
    return data.root[placed.markers] @ (covariance @ data.root[placed.trait])
