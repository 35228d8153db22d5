"""The fast engine: its z and posterior beside the exact engine's, and its time and memory at biobank size."""

import argparse
from typing import Any

import numpy as np
import pandas as pd

import jaxmix
from benchmarks.common.processes import peak_gb, timed
from benchmarks.common.verdicts import mark
from jaxmix.scores.ancestry import GATED

_LARGEST_GAP = 0.1
_MOST_MINUTES = 10
_MOST_GB = 4
_CORES = 2
_CASES: dict[str, dict[str, Any]] = {
    "prior": {},
    "dispersion": {"freqs": "historic", "eta": 100},
    "rare": {"alpha": (9, 6, 0.2)},
}


def _timed_fit(study: jaxmix.Study, engine: str) -> tuple[jaxmix.Fit, float]:
    return timed(jaxmix.fit, study, engine=engine, chains=2, progress=False)


def _simulated(people: int, loci: int, case: str) -> jaxmix.Study:
    return jaxmix.simulate_study(
        people=people, loci=loci, risk_ratio=2, missing_calls=0.01, seed=1, **_CASES[case]
    ).study


def _gaps_in_scan(fast: pd.DataFrame, exact: pd.DataFrame) -> dict[str, float]:
    """Both engines have Monte Carlo error; "expected" is the gap that it alone would leave."""
    gap = fast.z - exact.z
    error = np.hypot(fast.z_mcse, exact.z_mcse)
    return {
        "largest gap in z": gap.abs().max(),
        "root mean square": (gap**2).mean() ** 0.5,
        "expected": (error**2).mean() ** 0.5,
        "ratio of information": (fast.observed_info / exact.observed_info).mean(),
    }


def _gaps_in_posterior(fast: pd.DataFrame, exact: pd.DataFrame) -> pd.DataFrame:
    fast = fast.set_index("parameter")
    exact = exact.set_index("parameter")
    return pd.DataFrame(
        {
            "exact": exact["mean"],
            "fast": fast["mean"],
            "gap in sd": (fast["mean"] - exact["mean"]) / exact.sd,
            "ratio of sd": fast.sd / exact.sd,
        }
    )


def agreement(people: int, loci: int, case: str) -> bool:
    study = _simulated(people, loci, case)
    fast, fast_seconds = _timed_fit(study, "fast")
    exact, exact_seconds = _timed_fit(study, "auto")
    gaps = pd.DataFrame(
        {name: _gaps_in_scan(fast.tables[name], exact.tables[name]) for name in GATED}
    ).T
    print(
        f"{people:,} people x {loci:,} loci, {case}: fast {fast_seconds:.0f} CPU s, exact {exact_seconds:.0f} CPU s"
    )
    print(gaps.round(3).to_string())
    print(_gaps_in_posterior(fast.summary, exact.summary).round(3).to_string())
    return (
        fast.converged and exact.converged and bool(gaps["largest gap in z"].max() <= _LARGEST_GAP)
    )


def biobank(people: int, loci: int, case: str) -> bool:
    """The verdict takes CPU time spread over two cores, since other jobs inflate wall time."""
    fit, seconds = _timed_fit(_simulated(people, loci, case), "fast")
    peak = peak_gb()
    print(
        f"{people:,} people x {loci:,} loci, {case}: {seconds:.0f} CPU s, peak {peak:.2f} GB with the simulation"
    )
    print("wall seconds:", fit.run["timings"])
    print("length:", fit.run["length"], "last step in sd:", fit.run["last_step_in_sd"])
    print(fit.summary[["parameter", "mean", "sd"]].to_string(index=False), fit.headline(), sep="\n")
    for name in GATED:
        table = fit.tables[name]
        print(
            f"{name}: sd of z {table[table.chrom != '1'].z.std():.3f} off the risk locus's chromosome,",
            end=" ",
        )
        print(
            f"largest z_mcse {table.z_mcse.max():.3f}, mean info_fraction {table.info_fraction.mean():.2f}"
        )
    return fit.converged and seconds / _CORES <= 60 * _MOST_MINUTES and peak < _MOST_GB


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", choices=["agreement", "biobank"], default="agreement")
    parser.add_argument("--case", choices=list(_CASES), default="prior")
    parser.add_argument(
        "--quick", action="store_true", help="a study a quarter as long and a quarter as wide"
    )
    options = parser.parse_args()
    shrink = 4 if options.quick else 1
    if options.part == "agreement":
        met = agreement(2000 // shrink, 1500 // shrink, options.case)
        target = f"every z within {_LARGEST_GAP} of the exact engine's"
    else:
        met = biobank(20_000 // shrink, 5000 // shrink, options.case)
        target = f"{_MOST_MINUTES} minutes on {_CORES} cores, under {_MOST_GB} GB"
    print(mark(met), f"(target: converged; {target})")


if __name__ == "__main__":
    main()
