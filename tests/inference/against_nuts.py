"""The default engine beside NUTS. A test runs one variant, and ``benchmarks.exactness`` all of them."""

from typing import NamedTuple

import numpy as np

import jaxmix


class Variant(NamedTuple):
    simulation: dict  # arguments of ``simulate_study``, beyond ``SMALL_STUDY``
    fit: dict  # arguments of ``fit``


SMALL_STUDY = {
    "people": 48,
    "loci": 30,
    "chromosomes": 2,
    "morgans": 2.0,
    "alpha": (3, 2),
    "missing_calls": 0.05,
}

# Together they have every option of the model.
VARIANTS = {
    "prior frequencies, binary outcome, covariate": Variant(
        simulation={"covariate_effects": [0.5], "panel_size": 30},
        fit={},
    ),
    "dispersion, compound and multi-allelic loci, linear outcome, 3 ancestries": Variant(
        simulation={
            "freqs": "historic",
            "eta": 30,
            "compound": 2,
            "multiallelic": 2,
            "design": "quantitative",
            "alpha": (4, 3, 2),
        },
        fit={},
    ),
    "fixed frequencies, X, random mating, tau for each gamete": Variant(
        simulation={
            "freqs": "fixed",
            "x_loci": 10,
            "mating": "random",
            "tau_shape": 6,
            "design": "cases",
        },
        fit={"mating": "random", "gamete_tau": True},
    ),
    "unknown frequencies, phased": Variant(
        simulation={"freqs": "unknown", "phased": True, "design": "no-trait", "morgans": 0.6},
        fit={},
    ),
}


def disagreement(name, draws=600):
    """The largest gap between the engines' means or standard deviations, and its parameter.

    The gap is in Monte Carlo errors.
    """
    variant = VARIANTS[name]
    study = jaxmix.simulate_study(**SMALL_STUDY | variant.simulation).study

    def summary(**options):
        return jaxmix.fit(study, **options, **variant.fit).summary.set_index("parameter")

    gibbs = summary(chains=2, draws=3 * draws // 2)
    nuts = summary(engine="nuts", chains=1, warmup=200, draws=draws)
    by_mean = (gibbs["mean"] - nuts["mean"]) / np.hypot(gibbs.mcse_mean, nuts.mcse_mean)
    # A Gamma of shape 4, about the most skewed posterior here, has Var[log sd] = 0.9 / effective draws.
    log_sd_variance = 0.9 / gibbs.ess_bulk + 0.9 / np.minimum(nuts.ess_bulk, draws / 2)
    by_sd = np.log(gibbs.sd / nuts.sd) / np.sqrt(log_sd_variance)
    gaps = np.maximum(by_mean.abs(), by_sd.abs())
    return gaps.max(), gaps.idxmax()
