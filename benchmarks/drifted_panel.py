"""A reference panel and true ancestors that have each drifted with eta = 49 (Hoggart et al. 2004, Figure 6).

Two samples of cases come from each population, and no locus has an effect. The first is fitted with
the panel's counts as a prior, and with the dispersion model. The second is fitted with that prior,
and with the one that was exported.
"""

from __future__ import annotations

import argparse
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxmix
from benchmarks.common.verdicts import verdict
from jaxmix.data import FreqPrior, Markers, Study
from jaxmix.data.provenance import Log
from jaxmix.io.admixmap_freqs import read_freqs
from jaxmix.mapping.result import Fit

ETA = 49
PEOPLE = 500
LOCI = 250
PANEL = 400
LEVEL = 0.05


def fitted(study: Study, freqs: FreqPrior, seed: int, tests: str = "", draws: int = 384) -> Fit:
    return jaxmix.fit(
        replace(study, freqs=freqs),
        chains=1,
        warmup=64,
        draws=draws,
        seed=seed,
        tests=tests,
        progress=False,
    )


def scan(fit: Fit) -> dict[str, float]:
    return {
        "p < 0.05": (fit.affected_only.p.dropna() < LEVEL).mean(),
        "inflation": fit.run["inflation"]["affected_only"]["affected"]["factor"],
        "false peak": fit.affected_only.p_adjusted.min() <= LEVEL,
        "distrusted": any("cannot be trusted" in text for text in fit.warnings),
    }


def check(fit: Fit) -> dict[str, float]:
    summary = fit.tables["dispersion_check"].query("locus == 'all'")
    return {
        "check p": summary.p.iloc[0],
        "check fires": any("dispersion check fires" in text for text in fit.warnings),
    }


def exported(fit: Fit) -> FreqPrior:
    with tempfile.TemporaryDirectory() as folder:
        fit.save(folder)
        return read_freqs(
            Path(folder) / "posterior_freqs.txt", "prior", fit.study.genotypes.markers, True, Log()
        ).freqs


def misfit(study: Study, prior: FreqPrior, true_freqs: np.ndarray, seed: int) -> dict[str, float]:
    """How far the prior's mean is from the truth, and the share of loci at which a test says so."""
    mean = prior.mean(study.loci)
    fit = fitted(
        study, FreqPrior("fixed", prior.populations, mean), seed, tests="frequencies", draws=64
    )
    p = fit.tables["misspecified_freqs"].query("population == 'AFR'").groupby("locus").p.first()
    return {
        "misfit at 1%": (p < 0.01).mean(),
        "rmse": np.sqrt(np.mean((mean - true_freqs)[:, 0] ** 2)),
    }


def replicate(markers: Markers, seed: int) -> tuple[dict[str, dict[str, float]], pd.DataFrame]:
    """The figures of each of the four analyses, and the dispersion model's summary of eta."""
    truth = jaxmix.simulate_study(
        people=2 * PEOPLE,
        loci=markers,
        design="cases",
        freqs="historic",
        eta=ETA,
        panel_size=PANEL,
        seed=seed,
    )
    first = truth.study.take_people(np.arange(PEOPLE))
    second = truth.study.take_people(np.arange(PEOPLE, 2 * PEOPLE))
    counts = truth.study.freqs
    panel = replace(counts, kind="prior", values=counts.values + 0.5)

    naive = fitted(first, panel, seed, tests="dispersion")
    dispersed = fitted(first, counts, seed)
    rows = {
        "first sample, panel as prior": scan(naive) | check(naive),
        "first sample, dispersion model": scan(dispersed),
    }
    for name, prior in (("panel as prior", panel), ("exported prior", exported(dispersed))):
        fit = fitted(second, prior, seed, tests="dispersion")
        rows[f"second sample, {name}"] = (
            scan(fit) | check(fit) | misfit(second, prior, truth.allele_freqs, seed)
        )
    return rows, dispersed.summary[dispersed.summary.parameter.str.startswith("eta")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="2 populations, not 5")
    n = 2 if parser.parse_args().quick else 5
    start = time.process_time()
    markers = jaxmix.simulate_study(people=2, loci=LOCI, design="no-trait").study.genotypes.markers
    found, etas = zip(*(replicate(markers, seed) for seed in range(n)), strict=True)
    groups = pd.concat([pd.DataFrame(rows).T.astype(float) for rows in found]).groupby(
        level=0, sort=False
    )
    table: Any = groups.mean()
    eta = pd.concat(etas, ignore_index=True)
    eta["covered"] = (eta["q2.5"] < ETA) & (eta["q97.5"] > ETA)
    print(table.to_string(float_format="{:.3f}".format, na_rep=""))
    print(
        eta.groupby("parameter")[["median", "q2.5", "q97.5", "covered"]]
        .mean()
        .to_string(float_format="{:.2f}".format)
    )
    print(f"Means over {n} populations; {time.process_time() - start:.0f} CPU seconds")

    naive, dispersed, stale, fresh = (row for _, row in table.iterrows())
    error = max(groups.sem()["p < 0.05"].iloc[1], np.sqrt(LEVEL * (1 - LEVEL) / (n * LOCI)))
    verdict(
        naive["check fires"] == 1,
        f"the dispersion check fires in {naive['check fires']:.0%} of studies",
    )
    verdict(
        eta.covered.sum() >= 0.8 * len(eta),
        f"{eta.covered.sum()} of {len(eta)} intervals for eta cover {ETA}",
    )
    verdict(
        abs(dispersed["p < 0.05"] - LEVEL) < 3 * error < naive["p < 0.05"] - LEVEL,
        f"false positives fall from {naive['p < 0.05']:.3f} to {dispersed['p < 0.05']:.3f} (se {error:.3f})",
    )
    verdict(
        fresh["misfit at 1%"] < stale["misfit at 1%"]
        and fresh["check p"] > stale["check p"]
        and fresh.rmse < stale.rmse,
        f"with the exported prior, misfits fall from {stale['misfit at 1%']:.0%} to {fresh['misfit at 1%']:.0%}",
    )


if __name__ == "__main__":
    main()
