"""The fast engine: its z, posterior, information and time beside the exact engine's."""

import argparse
import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxmix
from benchmarks.common.processes import run_fit, timed
from benchmarks.common.verdicts import mark
from jaxmix.results.notices import SlowEngineNotice
from jaxmix.scores.ancestry import GATED

_LARGEST_GAP = 0.1
_LARGEST_BIAS = 0.01
_CASES: dict[str, dict[str, Any]] = {
    "prior": {},
    "dispersion": {"freqs": "historic", "eta": 100},
    "rare": {"alpha": (9, 6, 0.2)},
}

_SMALL: dict[str, Any] = {"people": 200, "loci": 60, "chromosomes": 3, "morgans": 2.0, "effect": 1}
_SMALL_STUDIES: dict[str, dict[str, Any]] = {
    "binary, 1 covariate": {"covariate_effects": [0.5]},
    "binary, 8 covariates": {"covariate_effects": [0.3] * 8},
    "quantitative, 8 covariates": {"design": "quantitative", "covariate_effects": [0.3] * 8},
}
_SMALL_SEEDS = range(11, 21)

_RACES: dict[str, dict[str, Any]] = {
    "600x400-dispersion": {"people": 600, "loci": 400, **_CASES["dispersion"]},
    "2000x1500": {"people": 2000, "loci": 1500},
    "6000x1500-dispersion": {"people": 6000, "loci": 1500, **_CASES["dispersion"]},
    "12000x500-three-fixed": {"people": 12_000, "loci": 500, "alpha": (5, 3, 2), "freqs": "fixed"},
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


def information(quick: bool) -> bool:
    """Long runs of both engines on small studies, where terms of the order of 1 / people show."""
    shrink = 4 if quick else 1
    rows = []
    for name, design in _SMALL_STUDIES.items():
        for seed in _SMALL_SEEDS[: 1 if quick else None]:
            study = jaxmix.simulate_study(**_SMALL | design, seed=seed).study
            run = partial(jaxmix.fit, study, chains=2, progress=False)
            fast = run(engine="fast", draws=384 // shrink)
            exact = run(draws=6000 // shrink)
            for test in GATED:
                if test in exact.tables:
                    ratio = fast.tables[test].observed_info / exact.tables[test].observed_info
                    rows.append({"study": name, "test": test, "ratio": ratio.mean()})
    ratios = pd.DataFrame(rows).groupby(["study", "test"], sort=False).ratio.agg(["mean", "sem"])
    print("The fast engine's information over the exact one's")
    print(ratios.round(4).to_string())
    return bool(((ratios["mean"] - 1).abs() < _LARGEST_BIAS + 2 * ratios["sem"].fillna(0.01)).all())


def race(names: list[str]) -> bool:
    """Both engines through the command, with nothing compiled. A study that is not told must gain."""
    rows = {}
    for name in names:
        design = {"risk_ratio": 2, "missing_calls": 0.01, "seed": 1} | _RACES[name]
        with tempfile.TemporaryDirectory() as folder:
            inputs = jaxmix.simulate_study(**design).save(Path(folder) / "study")
            row = {}
            for engine in ("auto", "fast"):
                out = Path(folder) / engine
                row[engine] = round(
                    run_fit(inputs, out, "--engine", engine, "--chains", 2).cpu_seconds
                )
                fit = jaxmix.load(out)
                row[f"{engine} converged"] = fit.converged
            rows[name] = row | {
                "rounds": fit.run["length"]["rounds"],
                "told": "early_warnings" in fit.run,
            }
        print(name, rows[name], flush=True)
    return all(row["told"] or row["fast"] < row["auto"] for row in rows.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", choices=["agreement", "information", "race"], default="agreement")
    parser.add_argument("--case", choices=list(_CASES), default="prior", help="for agreement")
    parser.add_argument("--studies", nargs="+", choices=list(_RACES), help="for the race")
    parser.add_argument("--quick", action="store_true", help="smaller or fewer studies")
    options = parser.parse_args()
    warnings.simplefilter("ignore", SlowEngineNotice)
    if options.part == "agreement":
        shrink = 4 if options.quick else 1
        met = agreement(2000 // shrink, 1500 // shrink, options.case)
        target = f"converged; every z within {_LARGEST_GAP} of the exact engine's"
    elif options.part == "information":
        met = information(options.quick)
        target = f"within {_LARGEST_BIAS:.0%} of the exact engine's, beside Monte Carlo error"
    else:
        met = race(options.studies or list(_RACES)[: 1 if options.quick else None])
        target = "never the slower, unless it says so first"
    print(mark(met), f"(target: {target})")


if __name__ == "__main__":
    main()
