"""The kernels of a cohort's scan and of its kinship, each on one tile of random numbers."""

from __future__ import annotations

import jax
import numpy as np
from jax import Array
from scipy.special import logit

from jaxmix.association.cumulants import case_cumulants, score_cumulants
from jaxmix.association.products import Weights, products
from jaxmix.association.saddlepoint import Risks, Tests
from jaxmix.association.score_tests import search_saddlepoints
from jaxmix.device_check.measuring import Run, timed, timed_program
from jaxmix.kinship.tiles import products_on_device

_PEOPLE = 4096
_LOCI = 256
_TRAITS = 32
_FREE_ANCESTRIES = 2
_TERMS = 6  # the intercept, admixture and covariates
_SADDLEPOINTS = 64
_KINSHIP_TILE = (1024, 2048)  # people and markers


def scan_products() -> Run:
    def kernel(copies: Array, weights: Weights) -> dict[str, Array]:
        return products(copies, weights)._asdict()

    rng = np.random.default_rng(4)
    first_siblings = np.arange(0, _PEOPLE // 2, 2, dtype=np.int32)
    fields = (
        rng.standard_normal((_TRAITS, 1 + _TERMS, _PEOPLE), np.float32),
        rng.random((_TRAITS, _PEOPLE), np.float32),
        -0.2 * rng.random((_TRAITS, len(first_siblings)), np.float32),
        first_siblings,
        first_siblings + 1,
    )
    return timed_program(kernel, _copies(rng), Weights(*jax.device_put(fields)))


def scan_cumulants() -> Run:
    def kernel(copies: Array, contrasts: Array, risk: Array) -> dict[str, Array]:
        return score_cumulants(copies, contrasts, case_cumulants(risk))._asdict()

    rng = np.random.default_rng(5)
    contrasts = np.eye(_FREE_ANCESTRIES, dtype=np.float32)
    # The fourth cumulant of a common ancestry is the small difference of two large terms.
    copies = _copies(rng, greatest_share=0.05)
    return timed_program(kernel, copies, contrasts, _risks(rng))


def scan_saddlepoints() -> Run:
    rng = np.random.default_rng(6)
    copies = _copies(rng)
    risk = _risks(rng)
    design = np.column_stack([np.ones(_PEOPLE), rng.standard_normal((_PEOPLE, _TERMS - 1))])
    risks = Risks.empty(_TRAITS, design, n_populations=1 + _FREE_ANCESTRIES)
    for slot, by_person in enumerate(risk):
        is_case = rng.random(_PEOPLE) < by_person
        risks.fill(slot, is_case.astype(float), logit(by_person), design)

    # Each test is of the first free ancestry, with a z from 2 to 5.
    trait = rng.integers(_TRAITS, size=_SADDLEPOINTS, dtype=np.int32)
    locus = rng.integers(_LOCI, size=_SADDLEPOINTS, dtype=np.int32)
    contrasts = np.tile(np.eye(1, _FREE_ANCESTRIES, dtype=np.float32), (_SADDLEPOINTS, 1, 1))
    variance = (risk[trait] * (1 - risk[trait]) * copies[locus, 0] ** 2).sum(axis=1)
    score = np.linspace(2, 5, _SADDLEPOINTS, dtype=np.float32) * np.sqrt(variance)
    tests = Tests(trait, locus, contrasts, score[:, None])  # type: ignore[arg-type]

    def kernel(tile: Array, terms: Array, risks: Risks) -> dict[str, Array]:
        return search_saddlepoints(tile, terms, risks, tests)._asdict()

    return timed(kernel, *jax.device_put((copies, design.T.astype(np.float32), risks)))


def kinship() -> Run:
    def kernel(rows: Array, columns: Array) -> dict[str, Array]:
        return {"products": products_on_device(rows, columns)}

    rng = np.random.default_rng(7)
    rows, columns = rng.integers(-127, 128, (2, *_KINSHIP_TILE), np.int8)
    return timed(kernel, *jax.device_put((rows, columns)))


def _copies(rng: np.random.Generator, greatest_share: float = 0.5) -> np.ndarray:
    """Copies of each free ancestry, less their expectation: [loci, ancestries, people]."""
    admixture = rng.uniform(0, greatest_share, (_FREE_ANCESTRIES, _PEOPLE))
    copies = rng.binomial(2, admixture, (_LOCI, *admixture.shape))
    return (copies - 2 * admixture).astype(np.float32)


def _risks(rng: np.random.Generator) -> np.ndarray:
    """Of traits that are rare enough to have skewed scores: [traits, people]."""
    return rng.uniform(0.01, 0.07, (_TRAITS, _PEOPLE)).astype(np.float32)
