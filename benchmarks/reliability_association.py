"""False positives of tests adjusted for estimated ancestry, when ancestry affects both the trait and the SNP."""

from __future__ import annotations

import argparse
import time

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.common.verdicts import verdict
from tests.methods.reliability.designs import Design, replicate

LEVEL = 0.05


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
