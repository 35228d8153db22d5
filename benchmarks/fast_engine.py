"""The fast engine: its z and posterior beside the exact engine's, and its time and memory at biobank size."""

import argparse
import time

import numpy as np
import pandas as pd

import jaxmix
from benchmarks.common.processes import peak_gb
from benchmarks.common.verdicts import mark
from jaxmix.scores.ancestry import GATED

_LARGEST_GAP = 0.1
_MOST_MINUTES = 10
_MOST_GB = 4
_CORES = 2
_CASES = {
    "prior": {},
    "dispersion": {"freqs": "historic", "eta": 100},
    "rare": {"alpha": (9, 6, 0.2)},
}


def _timed(study: jaxmix.Study, engine: str) -> tuple[jaxmix.Fit, float]:
    began = time.process_time()
    fit = jaxmix.fit(study, engine=engine, chains=2, progress=False)
    return fit, time.process_time() - began


def _simulated(people: int, loci: int, case: str) -> jaxmix.Study:
    options = {"risk_ratio": 2, "missing_calls": 0.01, "seed": 1}
    return jaxmix.simulate_study(people=people, loci=loci, **options, **_CASES[case]).study


def agreement(people: int, loci: int, case: str) -> bool:
    """Both engines have Monte Carlo error; the column "expected" is the gap that it alone would leave."""
    study = _simulated(people, loci, case)
    (fast, fast_seconds) = _timed(study, "fast")
    (exact, exact_seconds) = _timed(study, "auto")
    print(f"{people:,} people x {loci:,} loci, {case}: fast {fast_seconds:.0f} CPU s, exact {exact_seconds:.0f} CPU s")
    rows = {}
    for name in GATED:
        ours = fast.tables[name]
        theirs = exact.tables[name]
        gap = ours.z - theirs.z
        error = np.hypot(ours.z_mcse, theirs.z_mcse)
        rows[name] = {
            "largest gap in z": gap.abs().max(),
            "root mean square": (gap**2).mean() ** 0.5,
            "expected": (error**2).mean() ** 0.5,
            "ratio of information": (ours.observed_info / theirs.observed_info).mean(),
        }
    gaps = pd.DataFrame(rows).T
    ours, theirs = (fit.summary.set_index("parameter") for fit in (fast, exact))
    columns = {"exact": theirs["mean"], "fast": ours["mean"], "gap in sd": (ours["mean"] - theirs["mean"]) / theirs.sd}
    print(gaps.round(3).to_string())
    print(pd.DataFrame(columns | {"ratio of sd": ours.sd / theirs.sd}).round(3).to_string())
    return fast.converged and exact.converged and bool(gaps["largest gap in z"].max() <= _LARGEST_GAP)


def biobank(people: int, loci: int, case: str) -> bool:
    """The verdict takes CPU time spread over two cores, since other jobs inflate wall time."""
    fit, seconds = _timed(_simulated(people, loci, case), "fast")
    peak = peak_gb()
    print(f"{people:,} people x {loci:,} loci, {case}: {seconds:.0f} CPU s, peak {peak:.2f} GB with the simulation")
    print("wall seconds:", fit.run["timings"])
    print("length:", fit.run["length"], "last step in sd:", fit.run["last_step_in_sd"])
    print(fit.summary[["parameter", "mean", "sd"]].to_string(index=False), fit.headline(), sep="\n")
    for name in GATED:
        table = fit.tables[name]
        print(f"{name}: sd of z {table[table.chrom != '1'].z.std():.3f} off the risk locus's chromosome,", end=" ")
        print(f"largest z_mcse {table.z_mcse.max():.3f}, mean info_fraction {table.info_fraction.mean():.2f}")
    return fit.converged and seconds / _CORES <= 60 * _MOST_MINUTES and peak < _MOST_GB


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", choices=["agreement", "biobank"], default="agreement")
    parser.add_argument("--case", choices=list(_CASES), default="prior")
    parser.add_argument("--quick", action="store_true", help="a study a quarter as long and a quarter as wide")
    options = parser.parse_args()
    part, size, target = {
        "agreement": (agreement, (2000, 1500), f"every z within {_LARGEST_GAP} of the exact engine's"),
        "biobank": (biobank, (20_000, 5000), f"{_MOST_MINUTES} minutes on {_CORES} cores, under {_MOST_GB} GB"),
    }[options.part]
    people, loci = (n // 4 if options.quick else n for n in size)
    print(mark(part(people, loci, options.case)), f"(target: converged; {target})")


if __name__ == "__main__":
    main()
