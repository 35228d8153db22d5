"""The association of one SNP in a NumPyro model with true ancestry latent.

    X | SNP, covariates ~ Normal(linear in both, Sigma_X)
    W | X               ~ Normal(X, Sigma_U)
    y | X, SNP, covariates: linear or logistic

Each person's X is integrated out, exactly for a quantitative trait and by quadrature for a binary one, so NUTS moves
a dozen parameters however many people there are.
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
from numpyro.infer.hmc import hmc
from numpyro.infer.util import potential_energy

from jaxmix.methods.reliability.calibration import Measured

WARMUP = 300
PRIOR_SD = 2.5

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
    effect: np.ndarray  # [chains, draws], for one unit of the SNP's code, in the trait's units or log odds
    divergences: int


def model(data: LatentData, binary: bool) -> None:
    q, d = len(data.exact), len(data.w)
    beta = numpyro.sample("beta", dist.Normal(0, PRIOR_SD).expand([q]).to_event())
    beta_ancestry = numpyro.sample("beta_ancestry", dist.Normal(0, PRIOR_SD).expand([d]).to_event())
    gamma = numpyro.sample("gamma", dist.Normal(0, PRIOR_SD).expand([d, q]).to_event())
    true_root = numpyro.sample("true_root", dist.WishartCholesky(d + 1.0, scale_tril=jnp.eye(d) / np.sqrt(d + 1)))
    noise = numpyro.sample("error_noise", dist.Normal().expand([d, d]).to_event()) / jnp.sqrt(data.error_df)
    # Bartlett's decomposition of a Wishart matrix, with a log-normal diagonal.
    error_root = data.error_root @ (jnp.tril(noise, -1) + jnp.diag(jnp.exp(jnp.diag(noise) / np.sqrt(2))))
    true_cov, error_cov = true_root @ true_root.T, error_root @ error_root.T

    root = jnp.linalg.cholesky(true_cov + error_cov)
    whiten = jax.scipy.linalg.solve_triangular(root, jnp.eye(d), lower=True)
    expected = gamma @ data.exact
    surprise = whiten @ (data.w - expected)
    log_w = dist.Normal().log_prob(surprise).sum(axis=0) - jnp.log(jnp.diag(root)).sum()

    # Given W, the ancestry term beta_ancestry . X of the linear predictor is normal.
    gain = whiten @ true_cov @ beta_ancestry
    mean = beta @ data.exact + beta_ancestry @ expected + gain @ surprise
    variance = jnp.maximum(gain @ whiten @ error_cov @ beta_ancestry, 1e-12)
    if binary:
        logits = (2 * data.y - 1) * mean + jnp.sqrt(variance) * _NODES[:, None]
        log_y = jnp.log(_NODE_WEIGHTS / _NODE_WEIGHTS.sum() @ jax.nn.sigmoid(logits) + 1e-30)
    else:
        sigma = numpyro.sample("sigma", dist.HalfNormal(PRIOR_SD))
        log_y = dist.Normal(mean, jnp.sqrt(sigma**2 + variance)).log_prob(data.y)
    numpyro.factor("observed", jnp.where(data.mask, log_w + log_y, 0).sum())


def prepare(
    snp: np.ndarray, y: np.ndarray, binary: bool, covariates: np.ndarray, ancestry: Measured
) -> tuple[LatentData, float]:
    """The model's data, and the factor that takes its first coefficient back to the units of the input."""
    mask = ~np.isnan(snp) & ~np.isnan(y) & ancestry.usable

    def standardise(x: np.ndarray) -> np.ndarray:
        return np.where(mask, (x - x[mask].mean()) / x[mask].std(), 0.0)

    exact = np.array([standardise(snp), mask, *map(standardise, covariates.T)])
    w = ancestry.values[mask] - ancestry.values[mask].mean(axis=0)
    residual = w - exact.T[mask] @ np.linalg.lstsq(exact.T[mask], w)[0]
    whiten = np.linalg.inv(np.linalg.cholesky(residual.T @ residual / (len(w) - len(exact))))
    whitened = np.zeros((len(whiten), len(y)))
    whitened[:, mask] = whiten @ w.T

    terms = whiten @ ancestry.error_terms[mask] @ whiten.T
    values, vectors = np.linalg.eigh(terms.mean(axis=0))
    values = np.maximum(values, 1e-8)
    df = 2 * (values**2).sum() / max(np.einsum("ikk->i", terms).var() / len(terms), 1e-30)
    outcome = np.where(mask, y, 0.0) if binary else standardise(y)
    data = LatentData(exact, whitened, outcome, mask, vectors * np.sqrt(values), np.minimum(df, 1e12))
    return data, (1.0 if binary else y[mask].std()) / snp[mask].std()


@partial(jax.jit, static_argnames=("binary", "warmup", "draws"))
def _chain(seed: jax.Array, data: LatentData, binary: bool, warmup: int, draws: int) -> tuple[jax.Array, jax.Array]:
    """One compiled program serves every chain of every SNP."""
    q, d = len(data.exact), len(data.w)
    shapes = {"beta": q, "beta_ancestry": d, "gamma": (d, q), "true_root": d * (d + 1) // 2, "error_noise": (d, d)}
    origin, unravel = ravel_pytree(
        {name: jnp.zeros(s) for name, s in (shapes | ({} if binary else {"sigma": ()})).items()}
    )
    # Coefficients are known to about 1 / sqrt(people), and the noise to 1: start the mass matrix there.
    spread = ravel_pytree(
        {
            name: x + (1 if name == "error_noise" else 2 / jnp.sqrt(data.mask.sum()))
            for name, x in unravel(origin).items()
        }
    )[0]
    start_key, key = jax.random.split(jax.random.wrap_key_data(seed))
    init, step = hmc(lambda z: potential_energy(model, (data, binary), {}, unravel(z * spread)), algo="NUTS")
    start = jax.random.uniform(start_key, origin.shape, minval=-2, maxval=2)
    state = init(start, warmup, step_size=0.1, dense_mass=True, target_accept_prob=0.9, max_tree_depth=8, rng_key=key)

    def advance(state: Any, _: None) -> tuple[Any, tuple[jax.Array, jax.Array]]:
        state = step(state)
        return state, (unravel(state.z * spread)["beta"][0], state.diverging)

    effect, diverging = jax.lax.scan(advance, state, length=warmup + draws)[1]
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
    runs = [
        _chain(seed, data, binary, WARMUP, draws) for seed in rng.integers(2**32, size=(chains, 2), dtype=np.uint32)
    ]
    return LatentDraws(np.array([effect for effect, _ in runs], float) * unit, sum(int(count) for _, count in runs))
