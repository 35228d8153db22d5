"""The default engine is exact: it agrees with NUTS, passes simulation-based calibration, and finds a rare ancestry."""

import argparse
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special, stats

import jaxmix
from benchmarks.common.verdicts import verdict
from jaxmix.data import FreqPrior, Outcome
from jaxmix.inference.devices import compiled
from jaxmix.inference.gibbs import StructuredGibbs
from jaxmix.models import ModelData, prepare
from jaxmix.models.values import Values, starting_values

# name: arguments of the simulation, and of the fit. Together they have every option of the model.
VARIANTS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "prior frequencies, binary outcome, covariate": ({"covariate_effects": [0.5], "panel_size": 30}, {}),
    "dispersion, compound and multi-allelic loci, linear outcome, 3 ancestries": (
        {
            "freqs": "historic",
            "eta": 30,
            "compound": 2,
            "multiallelic": 2,
            "design": "quantitative",
            "alpha": (4, 3, 2),
        },
        {},
    ),
    "fixed frequencies, X, random mating, tau for each gamete": (
        {"freqs": "fixed", "x_loci": 10, "mating": "random", "tau_shape": 6, "design": "cases"},
        {"mating": "random", "gamete_tau": True},
    ),
    "unknown frequencies, phased": ({"freqs": "unknown", "phased": True, "design": "no-trait", "morgans": 0.6}, {}),
}


def disagreement(name: str, draws: int = 600) -> tuple[float, str]:
    """The largest gap between the engines' means or standard deviations, in Monte Carlo errors."""
    design, options = VARIANTS[name]
    small = {"people": 48, "loci": 30, "chromosomes": 2, "morgans": 2.0, "alpha": (3, 2), "missing_calls": 0.05}
    study = jaxmix.simulate_study(**small | design).study
    auto = jaxmix.fit(study, chains=2, draws=3 * draws // 2, **options).summary.set_index("parameter")
    nuts = jaxmix.fit(study, engine="nuts", chains=1, warmup=200, draws=draws, **options).summary.set_index("parameter")
    by_mean = (auto["mean"] - nuts["mean"]) / np.hypot(auto.mcse_mean, nuts.mcse_mean)
    # A Gamma of shape 4, about the most skewed posterior here, has Var[log sd] = 0.9 / effective draws.
    by_sd = np.log(auto.sd / nuts.sd) / np.sqrt(0.9 / auto.ess_bulk + 0.9 / np.minimum(nuts.ess_bulk, draws / 2))
    gaps = np.maximum(by_mean.abs(), by_sd.abs())
    return gaps.max(), gaps.idxmax()


def _tracked(values: Values) -> jax.Array:
    some = values.log_admixture[0, 0, 2], values.log_freqs[0, 0], values.log_freqs[5, 2]
    return jnp.concatenate([values.alpha, values.tau[None], values.beta[0], jnp.stack(some)])


TRACKED = ("alpha 1", "alpha 2", "alpha 3", "tau", "intercept", "beta 2", "beta 3", "a theta", "a frequency", "another")


@compiled
def _ranks(data: ModelData, start: Values, key: jax.Array, truth: jax.Array) -> jax.Array:
    """Of the truth among 19 draws, 12 sweeps apart, after 96 of warm-up."""
    kernel = StructuredGibbs()

    def sweep(state: Any, _: None) -> tuple[Any, jax.Array]:
        state = kernel.sample(state, (data,), {})
        return state, _tracked(state.z)

    trace = jax.lax.scan(sweep, kernel.init(key, 96, start, (data,), {}), length=96 + 19 * 12)[1]
    return (trace[107::12] < truth).sum(0)


def calibration(replicates: int) -> dict[str, float]:
    """Draw everything from the prior, and data from that. The truth's rank in the posterior must be uniform."""
    rng, n, k, ranks = np.random.default_rng(0), 24, 3, []
    markers = jaxmix.simulate_study(people=n, loci=16, chromosomes=2, morgans=1.5).study.genotypes.markers
    prior = np.where(np.arange(16)[:, None] % k == np.arange(k), 4.0, 0.7)
    prior = np.stack([prior, 4.7 - prior], axis=1)
    for seed in range(replicates):
        alpha, tau, beta = rng.exponential(size=k), rng.gamma(3, 2), rng.normal(0, 2, k)
        freq = rng.beta(prior[:, 0], prior[:, 1])
        freqs = np.stack([freq, 1 - freq], axis=1).reshape(-1, k)
        truth = jaxmix.simulate_study(
            people=n, loci=markers, alpha=alpha, tau=tau, allele_freqs=freqs, design="no-trait", seed=seed
        )
        theta, study = truth.admixture[:, 0], truth.study
        y = rng.random(n) < special.expit(beta[0] + (theta[:, 1:] - 1 / k) @ beta[1:])
        traits = replace(study.traits, outcomes=(Outcome("y", np.arange(n) % 2.0, True),))
        data = prepare(
            jaxmix.Study(study.genotypes, FreqPrior("prior", study.populations, prior.reshape(-1, k)), traits)
        )
        assert data.traits is not None
        # ``prepare`` centres on the data; here the prior must be the one drawn from.
        fixed = replace(data.traits, outcomes=y[:, None].astype(float), centre=np.full(k, 1 / k))
        data = replace(data, traits=fixed, rare_ancestry=True)
        with np.errstate(divide="ignore"):
            true = _tracked(Values(alpha, np.log(theta)[:, None], np.array(tau), np.log(freqs), beta=beta[None]))
        start = starting_values(data, np.full(k, 1 / k), prior.reshape(-1, k) / 4.7, rng)
        ranks.append(_ranks(data, start, jax.random.PRNGKey(seed), true))
    counts = (np.bincount(column // 2, minlength=10) for column in np.transpose(ranks))
    return {name: stats.chisquare(own).pvalue for name, own in zip(TRACKED, counts, strict=True)}


def rare_share(replicates: int) -> np.ndarray:
    """Each replicate's true share in the sample, and its posterior mean and sd."""
    design, rows = {"people": 446, "alpha": (9, 6, 0.2), "tau": 10, "design": "no-trait"}, []
    markers = jaxmix.simulate_study(loci=48, **design).study.genotypes.markers
    for seed in range(replicates):
        truth = jaxmix.simulate_study(loci=markers, seed=seed, **design)
        row = jaxmix.fit(truth.study, chains=1, warmup=128, draws=800).summary.iloc[5]
        rows.append((truth.admixture[..., 2].mean(), row["mean"], row.sd))
    return np.array(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--parts", nargs="+", choices=["nuts", "calibration", "rare"], default=["nuts", "calibration", "rare"]
    )
    parser.add_argument("--replicates", type=int, default=300, help="of the calibration")
    options = parser.parse_args()

    for name in VARIANTS if "nuts" in options.parts else ():
        gap, where = disagreement(name)
        verdict(gap < 4, f"{name}: largest gap from NUTS {gap:.1f} Monte Carlo errors, for {where}")
    if "calibration" in options.parts:
        with jax.enable_x64(True):
            p = calibration(options.replicates)
        found_p = ", ".join(f"{name} {x:.2f}" for name, x in p.items())
        verdict(min(p.values()) > 0.05 / len(p), f"uniform ranks, p: {found_p}")
    if "rare" in options.parts:
        rows = rare_share(10)
        (true, found, sd), error = rows.mean(0), stats.sem(rows[:, 1] - rows[:, 0])
        verdict(
            abs(found - true) < sd, f"true share {true:.4f}, found {found:.4f} (+/- {error:.4f}), posterior sd {sd:.4f}"
        )


if __name__ == "__main__":
    main()
