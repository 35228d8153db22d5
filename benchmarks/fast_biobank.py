"""The fast engine on a biobank, from its files to its report: time, memory, and the simulated truth."""

import argparse
import multiprocessing
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import pandas as pd

import jaxmix
from benchmarks.common.biobank import write_biobank
from benchmarks.common.processes import peak_gb, timed
from benchmarks.common.verdicts import mark
from jaxmix.inference.memory import estimate_bytes

_CHAINS = 2
_MOST_GB = 6
_RISK_RATIO = 1.2  # which so large a study finds easily
_MOST_SD = 3.5  # from the truth
_MOST_CM = 5  # from the risk locus to the top of a scan

Verdicts = list[tuple[bool, str]]


class Costs(NamedTuple):
    stages: pd.DataFrame  # CPU seconds, and the peak in GB by the end of each
    estimate_gb: float  # as ``fit`` prints it


def _alone(function: Callable[..., Any], *args: Any) -> Any:
    """In a new process, so that its memory counts towards no other's peak."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, args)


def _read_fit_and_save(inputs: dict[str, Any], out: Path) -> Costs:
    """What ``jaxmix fit`` does."""
    from jaxmix.inference.fast import engine

    study = jaxmix.read_study(**inputs)
    stages = {"reading": (time.process_time(), peak_gb())}

    # The engine times its stages by the clock, which other jobs would inflate.
    with mock.patch.object(engine, "time", SimpleNamespace(monotonic=time.process_time)):
        fit, seconds = timed(jaxmix.fit, study, engine="fast", chains=_CHAINS, checkpoints=out)
    in_engine = {name: spent for name, spent in fit.run["timings"].items() if name != "total"}
    stages |= {name: (spent, np.nan) for name, spent in in_engine.items()}
    stages["the rest of the fit"] = (seconds - sum(in_engine.values()), peak_gb())

    _, seconds = timed(fit.save, out)
    stages["saving"] = (seconds, peak_gb())
    table = pd.DataFrame(stages, index=["CPU seconds", "peak GB"]).T
    return Costs(table, estimate_bytes(study, _CHAINS, fast=True) / 1e9)


def _against_truth(fit: jaxmix.Fit, truth: Any) -> Verdicts:
    summary = fit.summary.set_index("parameter")[["mean", "sd"]]
    names = ["alpha[AFR]", "alpha[EUR]", "tau"]
    summary = summary.loc[names].assign(true=[*truth["alpha"], truth["tau"]])
    summary["gap in sd"] = (summary["mean"] - summary.true) / summary.sd
    print(summary.round(4).to_string())
    verdicts = [
        (summary["gap in sd"].abs().max() < _MOST_SD, f"alpha and tau within {_MOST_SD} sd")
    ]

    for name in ("admixture", "allele_freqs"):
        table = fit.tables[name]
        gaps = (table.EUR - truth[name][:, 1]) / table.EUR_sd
        print(f"{name}: gaps in sd have mean {gaps.mean():.3f} and sd {gaps.std():.3f}")

    risk = fit.tables["loci"].iloc[int(truth["locus"])]
    for name in ("affected_only", "ancestry_association"):
        table = fit.tables[name].query("population == 'AFR'")
        top = table.loc[table.z.idxmax()]
        distance = abs(top.cm - risk.cm) if top.chrom == risk.chrom else np.inf
        elsewhere = table.z[table.chrom != risk.chrom]
        print(
            f"{name}: top z {top.z:.1f}, {distance:.1f} cM from the risk locus; on other chromosomes "
            f"mean {elsewhere.mean():.2f} and sd {elsewhere.std():.2f}; largest z_mcse {table.z_mcse.max():.3f}"
        )
        verdicts.append(
            (distance < _MOST_CM, f"{name} peaks within {_MOST_CM} cM of the risk locus")
        )
    return verdicts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, default=100_000, help="a multiple of 4")
    parser.add_argument("--loci", type=int, default=5000)
    parser.add_argument("--quick", action="store_true", help="25,000 people x 500 loci")
    parser.add_argument("--scratch", type=Path, help="folder for about 0.5 GB of temporary files")
    options = parser.parse_args()
    people, loci = (25_000, 500) if options.quick else (options.people, options.loci)
    design = {
        "people": people,
        "loci": loci,
        "risk_ratio": _RISK_RATIO,
        "missing_calls": 0.01,
        "seed": 1,
    }

    with tempfile.TemporaryDirectory(dir=options.scratch) as name:
        folder = Path(name)
        inputs = _alone(write_biobank, folder, design)
        stages, estimate = _alone(_read_fit_and_save, inputs, folder / "fit")
        peak = stages["peak GB"].max()
        print(stages.round(2).to_string(na_rep=""))
        print(
            f"{people:,} people x {loci:,} loci: {stages['CPU seconds'].sum():.0f} CPU seconds, "
            f"a peak of {peak:.2f} GB, and an estimate of {estimate:.2f} GB"
        )
        fit = jaxmix.load(folder / "fit")
        print(fit.headline())
        print("length:", fit.run["length"], "last step in sd:", fit.run["last_step_in_sd"])
        verdicts = [
            (fit.converged, "converged"),
            (peak < _MOST_GB, f"a peak under {_MOST_GB} GB"),
            (peak < estimate, "a peak under the estimate"),
            *_against_truth(fit, np.load(folder / "truth.npz")),
        ]
    for met, target in verdicts:
        print(f"{mark(met)}  {target}")


if __name__ == "__main__":
    main()
