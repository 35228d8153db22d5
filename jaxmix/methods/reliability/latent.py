"""The association of one SNP in a NumPyro model with true ancestry latent.

    X | SNP, covariates ~ Normal(linear in both, Sigma_X)
    W | X               ~ Normal(X, Sigma_U)
    y | X, SNP, covariates: linear or logistic

Each person's X is integrated out, exactly for a quantitative trait and by quadrature for a binary
one, so NUTS moves a dozen parameters however many people there are.
"""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.flatten_util import ravel_pytree
from numpyro.infer.hmc import HMCState, hmc
from numpyro.infer.util import potential_energy

from jaxmix.methods.reliability.calibration import Measured

WARMUP = 300
PRIOR_SD = 2.5
_LEAST_VARIANCE = 1e-12

_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(10)


class LatentData(NamedTuple):
    """Rescaled so that the priors suit any units, and do not depend on the order of populations."""

    exact: Any  # [terms, people]: the SNP, the intercept and the covariates, standardised
    w: Any  # [d, people], with unit covariance given the exact terms
    y: Any  # [people]; standardised if quantitative
    mask: Any  # bool [people]
    error_root: Any  # [d, d], a square root of the estimated error covariance
    error_df: Any  # degrees of freedom of a Wishart matrix as uncertain as that estimate


class LatentDraws(NamedTuple):
    # [chains, draws], for one unit of the SNP's code, in the trait's units or log odds
    effect: np.ndarray
    divergences: int


def model(data: LatentData, binary: bool) -> None:
    n_exact = len(data.exact)
    d = len(data.w)
    beta = numpyro.sample("beta", dist.Normal(0, PRIOR_SD).expand([n_exact]).to_event())
    beta_ancestry = numpyro.sample("beta_ancestry", dist.Normal(0, PRIOR_SD).expand([d]).to_event())
    gamma = numpyro.sample("gamma", dist.Normal(0, PRIOR_SD).expand([d, n_exact]).to_event())
    true_root = numpyro.sample(
        "true_root", dist.WishartCholesky(d + 1.0, scale_tril=jnp.eye(d) / np.sqrt(d + 1))
    )
    # Sigma_U is its estimate, made as uncertain as it is: Bartlett's decomposition of a Wishart
    # matrix, with a log-normal diagonal.
    standard_noise = numpyro.sample("error_noise", dist.Normal().expand([d, d]).to_event())
    noise = standard_noise / jnp.sqrt(data.error_df)
    bartlett_factor = jnp.tril(noise, -1) + jnp.diag(jnp.exp(jnp.diag(noise) / np.sqrt(2)))
    error_root = data.error_root @ bartlett_factor
    true_cov = true_root @ true_root.T  # Sigma_X
    error_cov = error_root @ error_root.T  # Sigma_U

    # W | exact ~ Normal(gamma exact, Sigma_W), where Sigma_W = Sigma_X + Sigma_U
    root = jnp.linalg.cholesky(true_cov + error_cov)
    whiten = jax.scipy.linalg.solve_triangular(root, jnp.eye(d), lower=True)
    expected = gamma @ data.exact
    surprise = whiten @ (data.w - expected)
    log_w = dist.Normal().log_prob(surprise).sum(axis=0) - jnp.log(jnp.diag(root)).sum()

    # X | W ~ Normal(expected + Sigma_X Sigma_W^-1 (W - expected), Sigma_X Sigma_W^-1 Sigma_U), so
    # the linear predictor beta . exact + beta_ancestry . X is normal too.
    gain = whiten @ true_cov @ beta_ancestry
    mean = beta @ data.exact + beta_ancestry @ expected + gain @ surprise
    variance = jnp.maximum(gain @ whiten @ error_cov @ beta_ancestry, _LEAST_VARIANCE)
    if binary:
        logits = (2 * data.y - 1) * mean + jnp.sqrt(variance) * _NODES[:, None]  # [nodes, people]
        log_y = jnp.log(_NODE_WEIGHTS / _NODE_WEIGHTS.sum() @ jax.nn.sigmoid(logits) + 1e-30)
    else:
        sigma = numpyro.sample("sigma", dist.HalfNormal(PRIOR_SD))
        log_y = dist.Normal(mean, jnp.sqrt(sigma**2 + variance)).log_prob(data.y)
    numpyro.factor("observed", jnp.where(data.mask, log_w + log_y, 0).sum())


def prepare(
    snp: np.ndarray, y: np.ndarray, binary: bool, covariates: np.ndarray, ancestry: Measured
) -> tuple[LatentData, float]:
    """The model's data, and the factor that takes its first coefficient back to the input's units."""
    mask = ~np.isnan(snp) & ~np.isnan(y) & ancestry.usable

    def standardise(x: np.ndarray) -> np.ndarray:
        return np.where(mask, (x - x[mask].mean()) / x[mask].std(), 0.0)

    exact = np.array([standardise(snp), mask, *map(standardise, covariates.T)])
    w = ancestry.values[mask] - ancestry.values[mask].mean(axis=0)
    slopes, *_ = np.linalg.lstsq(exact.T[mask], w)
    residual = w - exact.T[mask] @ slopes
    whiten = np.linalg.inv(np.linalg.cholesky(residual.T @ residual / (len(w) - len(exact))))
    whitened = np.zeros((len(whiten), len(y)))
    whitened[:, mask] = whiten @ w.T

    error_root, error_df = _error_as_wishart(whiten @ ancestry.error_terms[mask] @ whiten.T)
    data = LatentData(
        exact=exact,
        w=whitened,
        y=np.where(mask, y, 0.0) if binary else standardise(y),
        mask=mask,
        error_root=error_root,
        error_df=error_df,
    )
    outcome_unit = 1.0 if binary else y[mask].std()
    return data, outcome_unit / snp[mask].std()


def _error_as_wishart(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A root of the mean S of ``terms`` [people, d, d], and degrees of freedom for its uncertainty."""
    values, vectors = np.linalg.eigh(terms.mean(axis=0))
    values = np.maximum(values, 1e-8)
    # The trace of a Wishart matrix with mean S has the variance 2 tr(S^2) / df.
    trace_variance = np.einsum("ikk->i", terms).var() / len(terms)
    df = 2 * (values**2).sum() / max(trace_variance, 1e-30)
    return vectors * np.sqrt(values), np.minimum(df, 1e12)


def _rough_sds(data: LatentData, binary: bool) -> dict[str, jax.Array]:
    """Of each unconstrained parameter. The sampler works in these units, for a good first mass matrix."""
    n_exact = len(data.exact)
    d = len(data.w)
    shapes = {
        "beta": n_exact,
        "beta_ancestry": d,
        "gamma": (d, n_exact),
        "true_root": d * (d + 1) // 2,
    }
    if not binary:
        shapes["sigma"] = ()
    from_data = 2 / jnp.sqrt(data.mask.sum())
    sds = {name: jnp.zeros(shape) + from_data for name, shape in shapes.items()}
    return sds | {"error_noise": jnp.ones((d, d))}  # which the data hardly move from its prior


@partial(jax.jit, static_argnames=("binary", "warmup", "draws"))
def chain(
    seed: jax.Array, data: LatentData, binary: bool, warmup: int, draws: int
) -> tuple[jax.Array, jax.Array]:
    """Draws of the SNP's coefficient, and the number of divergences.

    One compiled program serves every chain of every SNP.
    """
    # A GPU would otherwise round float32 factors to 10 bits, which can move the log density by more
    # than 1. This reaches NumPyro's products too: those of its priors and of the dense mass matrix.
    with jax.default_matmul_precision("highest"):
        return _run_nuts(seed, data, binary, warmup, draws)


def _run_nuts(
    seed: jax.Array, data: LatentData, binary: bool, warmup: int, draws: int
) -> tuple[jax.Array, jax.Array]:
    sds, unravel = ravel_pytree(_rough_sds(data, binary))

    def potential(z: jax.Array) -> jax.Array:
        return potential_energy(model, (data, binary), {}, unravel(z * sds))

    start_key, key = jax.random.split(jax.random.wrap_key_data(seed))
    init, step = hmc(potential, algo="NUTS")
    start = jax.random.uniform(start_key, sds.shape, minval=-2, maxval=2)
    state = init(
        start,
        warmup,
        step_size=0.1,
        dense_mass=True,
        target_accept_prob=0.9,
        max_tree_depth=8,
        rng_key=key,
    )

    def advance(state: HMCState, _: None) -> tuple[HMCState, tuple[jax.Array, jax.Array]]:
        state = step(state)
        return state, (unravel(state.z * sds)["beta"][0], state.diverging)

    _, (effect, diverging) = jax.lax.scan(advance, state, length=warmup + draws)
    return effect[warmup:], diverging[warmup:].sum()


def sample_effect(
    snp: np.ndarray,
    y: np.ndarray,
    binary: bool,
    covariates: np.ndarray,
    ancestry: Measured,
    rng: np.random.Generator,
    *,
    chains: int = 4,
    draws: int = 1000,
) -> LatentDraws:
    """Posterior draws of the SNP's effect. NaN in ``snp`` or ``y`` leaves a person out."""
    data, unit = prepare(snp, y, binary, covariates, ancestry)
    seeds = rng.integers(2**32, size=(chains, 2), dtype=np.uint32)
    runs = [chain(seed, data, binary, WARMUP, draws) for seed in seeds]
    effect = np.array([drawn for drawn, _ in runs], float) * unit
    return LatentDraws(effect, divergences=sum(int(count) for _, count in runs))
