"""False positives of tests adjusted for estimated ancestry, when ancestry affects both the trait and the SNP."""

from __future__ import annotations

import argparse

import numpy as np
import pandas as pd
from scipy import special, stats

from benchmarks.reliability_designs import allocate, draw_aims, draw_calls, estimate
from jaxmix.reliability.calibration import calibrated_tests, measure
from jaxmix.reliability.latent import sample_effect

LEVEL = 0.05
MARKERS = 110

# Dirichlet parameters, shares of the markers, whether the trait is binary, whether the latent model is run too.
DESIGNS = {
    "2 ancestries, 22 subsets, quantitative": ([10, 40], np.ones(22), False, True),
    "2 ancestries, 22 subsets, binary": ([10, 40], np.ones(22), True, True),
    "2 ancestries, 4 unequal subsets, quantitative": ([10, 40], np.arange(1, 5), False, False),
    "3 ancestries, 4 subsets, quantitative": ([4, 3, 3], np.ones(4), False, False),
    "3 ancestries, 22 subsets, binary": ([0.4, 0.3, 0.3], np.ones(22), True, False),
}


def replicate(
    rng: np.random.Generator, alpha: list[float], shares: np.ndarray, binary: bool, latent: bool, people: int
) -> list[float]:
    """Uncorrected, calibrated and latent z of a SNP with no effect, whose frequencies differ by 0.8.

    One standard deviation of the first ancestry moves the trait by 1 log odds, or by 1 residual standard deviation.
    """
    truth, aims = rng.dirichlet(alpha, people), draw_aims(rng, MARKERS, len(alpha))
    w, weights = estimate(draw_calls(rng, truth, aims), aims, allocate(MARKERS, shares))
    ancestry, none = measure(w[:, :, :-1], weights), np.zeros((people, 0))
    snp, risk = rng.binomial(2, 0.1 + 0.8 * truth[:, 0]).astype(float), stats.zscore(truth[:, 0])
    y = rng.binomial(1, special.expit(risk)).astype(float) if binary else risk + rng.normal(size=people)
    tests = calibrated_tests(snp[None], y, binary, none, ancestry)
    z = [
        np.sign(tests.uncorrected_beta[0]) * stats.norm.isf(tests.uncorrected_p[0] / 2),
        np.sign(tests.calibrated_beta[0]) * stats.norm.isf(tests.calibrated_p[0] / 2),
    ]
    if not latent:
        return [*z, np.nan]
    effect = sample_effect(snp, y, binary, none, ancestry, rng, chains=1, draws=400).effect
    return [*z, effect.mean() / effect.std()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--latent-replicates", type=int, default=200)
    parser.add_argument("--people", type=int, default=1000)
    args = parser.parse_args()
    rng, rows = np.random.default_rng(0), []
    for name, (alpha, shares, binary, latent) in DESIGNS.items():
        found = [
            replicate(rng, alpha, shares, binary, latent and r < args.latent_replicates, args.people)
            for r in range(args.replicates)
        ]
        for test, z in zip(("uncorrected", "calibrated", "latent"), np.array(found).T, strict=True):
            if len(z := z[~np.isnan(z)]):
                rejected = int((np.abs(z) > stats.norm.isf(LEVEL / 2)).sum())
                holds = stats.binomtest(rejected, len(z), LEVEL, alternative="greater").pvalue > 0.01
                rows.append((name, test, len(z), rejected / len(z), z.mean(), z.std(), holds))
    table = pd.DataFrame(
        rows, columns=["design", "test", "replicates", f"rejected at {LEVEL}", "mean z", "sd z", "holds"]
    )
    print(table.to_string(index=False, float_format="{:.3f}".format))
    plain, corrected = table["holds"][table["test"] == "uncorrected"], table["holds"][table["test"] != "uncorrected"]
    print(
        f"\nVerdict: the uncorrected test is inflated in {(~plain).sum()} of {len(plain)} designs; the corrected tests "
        f"hold their level in {corrected.sum()} of {len(corrected)} (one-sided binomial test at 1%)."
    )


if __name__ == "__main__":
    main()
