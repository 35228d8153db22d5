"""How long a default fit runs with a large drifted panel, where the scores' Monte Carlo error is last to pass.

Each study has 700 cases, 900 loci and panels of 2,000 gametes that have drifted with eta = 25. It
is fitted with default flags, and again for as many draws with a warm-up too short to hold a pilot,
and so with no control variates.
"""

import argparse

import numpy as np
import pandas as pd

import jaxmix
from benchmarks.common.processes import timed
from benchmarks.common.verdicts import verdict
from jaxmix.scores.moments import LITTLE_INFORMATION, MAX_Z_ERROR

DESIGN = {
    "people": 700,
    "loci": 900,
    "design": "cases",
    "freqs": "historic",
    "eta": 25,
    "panel_size": 2000,
}
CHAINS = 2
MOST_DRAWS = 4000  # over both chains: twice what the parameters need
PLAIN_WARMUP = 256


def figures(seed: int) -> dict[str, float]:
    study = jaxmix.simulate_study(**DESIGN, seed=seed).study
    fit, seconds = timed(jaxmix.fit, study, chains=CHAINS, progress=False)
    draws = fit.run["length"]["draws"]
    plain = jaxmix.fit(
        study, chains=CHAINS, warmup=PLAIN_WARMUP, draws=draws, seed=1, progress=False
    )
    assert fit.run["control_variates"] and not plain.run["control_variates"]

    gated = fit.affected_only.info_fraction >= LITTLE_INFORMATION
    ours = fit.affected_only[gated]
    theirs = plain.affected_only[gated]
    gaps = (ours.z - theirs.z) / np.hypot(ours.z_mcse, theirs.z_mcse)
    return {
        "converged": fit.converged,
        "draws": CHAINS * draws,
        "warm-up": CHAINS * fit.run["length"]["warmup"],
        "CPU s": seconds,
        "draws needed without": CHAINS * draws * (theirs.z_mcse.max() / MAX_Z_ERROR) ** 2,
        "variance ratio": ((theirs.z_mcse / ours.z_mcse) ** 2).median(),
        "rms gap in errors": np.sqrt((gaps**2).mean()),
        "information ratio": (ours.observed_info / theirs.observed_info).mean(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=6)
    parser.add_argument("--first-seed", type=int, default=11)
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.studies)
    table = pd.DataFrame({seed: figures(seed) for seed in seeds}).T.astype(float)
    print(pd.concat([table, table.agg(["median"])]).to_string(float_format="{:.3f}".format))

    short_enough = (table["draws"] <= MOST_DRAWS) & (table["converged"] == 1)
    verdict(
        short_enough.all(),
        f"{short_enough.sum()} of {len(table)} studies converge within {MOST_DRAWS:,} draws",
    )
    # A study's 900 gaps are worth about 200 independent ones, so their rms has an sd of 0.05.
    gap = table["rms gap in errors"].mean()
    verdict(gap < 1.15, f"z differs from the plain run's by {gap:.2f} Monte Carlo errors")


if __name__ == "__main__":
    main()
