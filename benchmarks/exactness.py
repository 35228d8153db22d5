"""The default engine is exact: it agrees with NUTS, passes simulation-based calibration, and finds a rare ancestry."""

import argparse
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special, stats

import jaxmix
from benchmarks.common.verdicts import verdict
from jaxmix.data import FreqPrior, Markers, Outcome
from jaxmix.inference.devices import compiled
from jaxmix.inference.gibbs import GibbsState, StructuredGibbs
from jaxmix.models import ModelData, prepare
from jaxmix.models.values import Values, starting_values
from tests.inference.against_nuts import VARIANTS, disagreement

PARTS = ["nuts", "calibration", "rare"]

# The studies of the calibration.
PEOPLE = 24
LOCI = 16
POPULATIONS = 3
PRIOR_SIZE = 4.7  # the sum of each frequency's two Beta parameters

# Their chains, in sweeps.
WARMUP = 96
THINNING = 12
DRAWS = 19  # so there are 20 ranks, which are counted in pairs

TRACKED = (
    "alpha 1",
    "alpha 2",
    "alpha 3",
    "tau",
    "intercept",
    "beta 2",
    "beta 3",
    "a theta",
    "a frequency",
    "another",
)


def _tracked(values: Values) -> jax.Array:
    """The quantities that ``TRACKED`` names."""
    a_theta = values.log_admixture[0, 0, 2]
    others = jnp.stack([a_theta, values.log_freqs[0, 0], values.log_freqs[5, 2]])
    return jnp.concatenate([values.alpha, values.tau[None], values.beta[0], others])


@compiled
def _ranks(data: ModelData, start: Values, key: jax.Array, truth: jax.Array) -> jax.Array:
    """The rank of each true value among the thinned draws of one chain."""
    kernel = StructuredGibbs()

    def sweep(state: GibbsState, _: None) -> tuple[GibbsState, jax.Array]:
        state = kernel.sample(state, (data,), {})
        return state, _tracked(state.z)

    state = kernel.init(key, WARMUP, start, (data,), {})
    _, trace = jax.lax.scan(sweep, state, length=WARMUP + DRAWS * THINNING)
    draws = trace[WARMUP + THINNING - 1 :: THINNING]
    return (draws < truth).sum(0)


def _draw_from_prior(
    markers: Markers, freq_prior: np.ndarray, seed: int, rng: np.random.Generator
) -> tuple[Values, ModelData]:
    """Parameters from the default priors and ``freq_prior`` [loci, 2, populations]; and data from them."""
    alpha = rng.exponential(size=POPULATIONS)
    tau = rng.gamma(3, 2)
    beta = rng.normal(0, 2, POPULATIONS)
    first_allele = rng.beta(freq_prior[:, 0], freq_prior[:, 1])
    freqs = np.stack([first_allele, 1 - first_allele], axis=1).reshape(-1, POPULATIONS)
    simulation = jaxmix.simulate_study(
        people=PEOPLE,
        loci=markers,
        alpha=alpha,
        tau=tau,
        allele_freqs=freqs,
        design="no-trait",
        seed=seed,
    )
    theta = simulation.admixture[:, 0]
    risk = special.expit(beta[0] + (theta[:, 1:] - 1 / POPULATIONS) @ beta[1:])
    outcome = rng.random(PEOPLE) < risk

    # ``prepare`` centres the regression's prior on the data, and here it must be the one drawn from.
    # So it is given a balanced outcome, and the real one is put in afterwards.
    study = simulation.study
    balanced = replace(study.traits, outcomes=(Outcome("y", np.arange(PEOPLE) % 2.0, True),))
    prior = FreqPrior("prior", study.populations, freq_prior.reshape(-1, POPULATIONS))
    data = prepare(jaxmix.Study(study.genotypes, prior, balanced))
    assert data.traits is not None
    centre = np.full(POPULATIONS, 1 / POPULATIONS)
    traits = replace(data.traits, outcomes=outcome[:, None].astype(float), centre=centre)

    with np.errstate(divide="ignore"):
        truth = Values(alpha, np.log(theta)[:, None], np.array(tau), np.log(freqs), beta=beta[None])
    return truth, replace(data, traits=traits, rare_ancestry=True)


def calibration(replicates: int) -> dict[str, float]:
    """Draw everything from the prior, and data from that; the truth's rank must then be uniform.

    Returns the p-value of a chi-square test of that, for each quantity.
    """
    rng = np.random.default_rng(0)
    markers = jaxmix.simulate_study(
        people=PEOPLE, loci=LOCI, chromosomes=2, morgans=1.5
    ).study.genotypes.markers
    # At each locus the first allele is common in one population, and these take turns.
    is_common = np.arange(LOCI)[:, None] % POPULATIONS == np.arange(POPULATIONS)
    first_allele = np.where(is_common, 4.0, 0.7)
    freq_prior = np.stack([first_allele, PRIOR_SIZE - first_allele], axis=1)
    prior_mean = freq_prior.reshape(-1, POPULATIONS) / PRIOR_SIZE

    ranks = []
    for seed in range(replicates):
        truth, data = _draw_from_prior(markers, freq_prior, seed, rng)
        start = starting_values(data, np.full(POPULATIONS, 1 / POPULATIONS), prior_mean, rng)
        ranks.append(_ranks(data, start, jax.random.PRNGKey(seed), _tracked(truth)))
    return {
        name: stats.chisquare(np.bincount(column // 2, minlength=(DRAWS + 1) // 2)).pvalue
        for name, column in zip(TRACKED, np.transpose(ranks), strict=True)
    }


def rare_share(replicates: int) -> np.ndarray:
    """Each replicate's true share of the rare ancestry in the sample, and its posterior mean and sd."""
    design = {"people": 446, "alpha": (9, 6, 0.2), "tau": 10, "design": "no-trait"}
    markers = jaxmix.simulate_study(loci=48, **design).study.genotypes.markers
    rows = []
    for seed in range(replicates):
        truth = jaxmix.simulate_study(loci=markers, seed=seed, **design)
        summary = jaxmix.fit(truth.study, chains=1, warmup=128, draws=800).summary
        share = summary.set_index("parameter").loc[f"mean_admixture[{truth.study.populations[2]}]"]
        rows.append((truth.admixture[..., 2].mean(), share["mean"], share.sd))
    return np.array(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--replicates", type=int, default=300, help="of the calibration")
    options = parser.parse_args()

    if "nuts" in options.parts:
        for name in VARIANTS:
            gap, parameter = disagreement(name)
            verdict(
                gap < 4,
                f"{name}: largest gap from NUTS {gap:.1f} Monte Carlo errors, for {parameter}",
            )

    if "calibration" in options.parts:
        with jax.enable_x64(True):
            p_values = calibration(options.replicates)
        listed = ", ".join(f"{name} {p:.2f}" for name, p in p_values.items())
        verdict(min(p_values.values()) > 0.05 / len(p_values), f"uniform ranks, p: {listed}")

    if "rare" in options.parts:
        rows = rare_share(10)
        true, estimate, sd = rows.mean(0)
        error = stats.sem(rows[:, 1] - rows[:, 0])
        verdict(
            abs(estimate - true) < sd,
            f"true share {true:.4f}, found {estimate:.4f} (+/- {error:.4f}), posterior sd {sd:.4f}",
        )


if __name__ == "__main__":
    main()
