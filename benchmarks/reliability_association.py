"""False positives of tests adjusted for estimated ancestry, when ancestry affects both the trait and the SNP."""

from __future__ import annotations

import argparse
import time
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from benchmarks.common.reliability_designs import allocate, draw_aims, draw_calls, estimate
from benchmarks.common.verdicts import verdict
from jaxmix.methods.reliability.calibration import calibrated_tests, measure
from jaxmix.methods.reliability.latent import sample_effect

LEVEL = 0.05
PEOPLE = 1000
MARKERS = 110


class Design(NamedTuple):
    alpha: tuple[float, ...]  # Dirichlet parameters of ancestry
    shares: tuple[float, ...]  # of the markers, for each subset
    binary: bool
    latent: bool = False  # whether that model is sampled too
    effect: float = 0.0  # of the SNP; the tests are of this value


DESIGNS = {
    "2 ancestries, 22 subsets, quantitative": Design(
        (10, 40), (1,) * 22, binary=False, latent=True
    ),
    "2 ancestries, 22 subsets, binary": Design((10, 40), (1,) * 22, binary=True, latent=True),
    "2 ancestries, 4 unequal subsets, effect 0.3": Design(
        (10, 40), (1, 2, 3, 4), binary=False, effect=0.3
    ),
    "3 ancestries, 4 subsets, quantitative": Design((4, 3, 3), (1,) * 4, binary=False),
    "3 ancestries, 22 subsets, binary": Design((4, 3, 3), (1,) * 22, binary=True),
}


def replicate(rng: np.random.Generator, design: Design, latent: bool = False) -> list[float]:
    """Uncorrected, calibrated and latent z, against its true effect, of a SNP whose frequencies differ by 0.8.

    One standard deviation of the first ancestry moves the trait by 1 log odds, or by 1 residual
    standard deviation.
    """
    truth = rng.dirichlet(design.alpha, PEOPLE)
    aims = draw_aims(rng, MARKERS, len(design.alpha))
    w, weights = estimate(draw_calls(rng, truth, aims), aims, allocate(MARKERS, design.shares))
    ancestry = measure(w[:, :, :-1], weights)
    no_covariates = np.zeros((PEOPLE, 0))
    snp = rng.binomial(2, 0.1 + 0.8 * truth[:, 0]).astype(float)
    risk = (truth[:, 0] - truth[:, 0].mean()) / truth[:, 0].std() + design.effect * snp
    y = (
        rng.binomial(1, special.expit(risk)).astype(float)
        if design.binary
        else risk + rng.normal(size=PEOPLE)
    )
    tests = calibrated_tests(snp[None], y, design.binary, no_covariates, ancestry)
    found = [
        (tests.uncorrected_beta[0], tests.uncorrected_se[0]),
        (tests.calibrated_beta[0], tests.calibrated_se[0]),
    ]
    if latent:
        draws = sample_effect(
            snp, y, design.binary, no_covariates, ancestry, rng, chains=1, draws=300
        ).effect
        found.append((draws.mean(), draws.std()))
    else:
        found.append((np.nan, np.nan))
    return [(beta - design.effect) / se for beta, se in found]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--quick", action="store_true", help="100 replicates, not 1,000, and no latent model"
    )
    quick = parser.parse_args().quick
    replicates = 100 if quick else 1000
    sampled = 0 if quick else 200
    rng = np.random.default_rng(0)
    rows = []
    start = time.process_time()
    for name, design in DESIGNS.items():
        found = [
            replicate(rng, design, latent=design.latent and number < sampled)
            for number in range(replicates)
        ]
        for test, z in zip(("uncorrected", "calibrated", "latent"), np.array(found).T, strict=True):
            z = z[~np.isnan(z)]
            if len(z) > 0:
                rejected = int((np.abs(z) > stats.norm.isf(LEVEL / 2)).sum())
                holds = (
                    stats.binomtest(rejected, len(z), LEVEL, alternative="greater").pvalue > 0.01
                )
                rows.append((name, test, len(z), rejected / len(z), z.mean(), z.std(), holds))
    table = pd.DataFrame(
        rows, columns=["design", "test", "replicates", "rejected", "mean z", "sd z", "holds"]
    )
    print(table.to_string(index=False, float_format="{:.3f}".format))
    print(
        f"\nLevel {LEVEL}, judged by a one-sided binomial test at 1%; {time.process_time() - start:.0f} CPU seconds"
    )
    plain = table["holds"][table["test"] == "uncorrected"]
    corrected = table["holds"][table["test"] != "uncorrected"]
    verdict(
        not plain.any(),
        f"the uncorrected test is inflated in {(~plain).sum()} of {len(plain)} designs",
    )
    verdict(
        corrected.all(),
        f"the corrected tests hold their level in {corrected.sum()} of {len(corrected)}",
    )


if __name__ == "__main__":
    main()
