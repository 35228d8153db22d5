"""A study is split in three and combined again. How near is z to that of the whole?"""

from argparse import Namespace

import numpy as np
import xarray as xr
from scipy import stats

import jaxmix
from benchmarks.common.verdicts import verdict
from benchmarks.meta.levels import false_positives
from tests.association.cohorts import ALONE, Cohort, highest

_LEAST_CORRELATION = 0.97
_SLOPES = (0.95, 1.05)
_RARE_OUTCOMES = 12
_CASES_IN_A_THIRD = 12


def _agreement(combined: jaxmix.MetaAnalysis, pooled_z: xr.DataArray) -> tuple[bool, str]:
    """Whether it is close, and its figures, at the loci that every part covers."""
    tests = combined.association.sel(outcome=pooled_z["outcome"])
    ours, theirs = xr.align(tests["z"].where(tests["cohorts"] == 3), pooled_z)
    is_known = (ours.notnull() & theirs.notnull()).to_numpy()
    ours = ours.to_numpy()[is_known]
    theirs = theirs.to_numpy()[is_known]
    line = stats.linregress(ours, theirs)
    return (
        line.rvalue >= _LEAST_CORRELATION and _SLOPES[0] <= line.slope <= _SLOPES[1],
        f"correlation {line.rvalue:.3f}, slope {line.slope:.3f}, root mean square "
        f"difference {np.sqrt(np.mean((ours - theirs) ** 2)):.3f}",
    )


def _compare(design: str, combined: jaxmix.MetaAnalysis, pooled_z: xr.DataArray) -> None:
    is_close, figures = _agreement(combined, pooled_z)
    verdict(is_close, f"{design}: {figures}")


def _z_of(fit: jaxmix.Fit) -> xr.DataArray:
    return fit.ancestry_association.set_index(["outcome", "locus", "population"])["z"].to_xarray()


def _of_scans(seed: int) -> None:
    cohort = Cohort({ALONE: 3000}, loci=1605, chromosomes=5, alpha=(3, 5, 2), seed=seed)
    values = cohort.liabilities(10) + 0.2 * cohort.copies[:, 100, :1]
    values[:, 5:] = highest(values[:, 5:], 600)
    traits = cohort.table(values)
    ancestry = cohort.dataset()

    def scan(people: slice, loci: slice) -> jaxmix.CohortScan:
        return jaxmix.scan(
            ancestry.isel(locus=loci), phenotypes=traits[people], all_outcomes=True, progress=False
        )

    every = slice(None)
    thirds = [slice(start, None, 3) for start in range(3)]
    pooled_z = scan(every, every).association["z"]
    same = [scan(third, every) for third in thirds]
    _compare("scans, the same loci", jaxmix.meta(same, progress=False), pooled_z)
    different = [scan(third, third) for third in thirds]
    _compare("scans, no locus in common", jaxmix.meta(different, progress=False), pooled_z)


def _of_fits(seed: int) -> None:
    study = jaxmix.simulate_study(people=900, loci=400, chromosomes=4, morgans=4.0, seed=seed).study
    markers = study.genotypes.markers
    freqs = study.freqs.values.reshape(len(markers), 2, -1).swapaxes(1, 2)
    rng = np.random.default_rng(seed)
    common = {"case": study.traits.outcomes[0].values, "level": rng.normal(170, 8, 900)}
    rare = highest(rng.normal(size=(300, 3, _RARE_OUTCOMES)), _CASES_IN_A_THIRD).reshape(900, -1)
    outcomes = common | {f"rare{number}": column for number, column in enumerate(rare.T)}

    def fit(copies: np.ndarray, people: slice, loci: np.ndarray, names: list[str]) -> jaxmix.Fit:
        part = jaxmix.Study.from_arrays(
            copies[people][:, loci],
            chrom=markers.chrom[loci],
            cm=markers.cm[loci],
            marker_names=markers.names[loci],
            prior_freqs=freqs[loci],
            populations=study.populations,
            outcome={name: outcomes[name][people] for name in names},
        )
        return jaxmix.fit(part, chains=2, warmup=100, draws=300, seed=seed, progress=False)

    number = np.arange(len(markers))
    copies = study.genotypes.copies()
    thirds = [slice(start, None, 3) for start in range(3)]
    pooled_z = _z_of(fit(copies, slice(None), number, list(common)))
    same = [fit(copies, third, number, list(common)) for third in thirds]
    _compare("fits, the same markers", jaxmix.meta(same, progress=False), pooled_z)

    # Each part lacks a different quarter of the markers, so those calls are missing when pooled.
    parts = [fit(copies, thirds[i], number[number % 4 != i], list(outcomes)) for i in range(3)]
    is_typed = np.arange(len(copies))[:, None] % 3 != number % 4
    with_gaps = fit(np.where(is_typed, copies, np.nan), slice(None), number, list(common))
    summaries = [jaxmix.summarise(part) for part in parts]
    combined = jaxmix.meta(summaries, outcome=list(common), progress=False)
    _compare("fits, each with three markers in four", combined, _z_of(with_gaps))
    print(f"  against the study with every call: {_agreement(combined, pooled_z)[1]}")

    of_rare = jaxmix.meta(summaries, outcome=list(outcomes)[len(common) :], progress=False)
    rates = false_positives(of_rare)["0.05"]
    verdict(
        rates.mean() <= 1 + 3 * stats.sem(rates),
        f"those fits, {_RARE_OUTCOMES} null outcomes with {_CASES_IN_A_THIRD} cases in each: p is "
        f"under 0.05 {rates.mean():.2f} ± {stats.sem(rates):.2f} times as often as it should be",
    )


def run(options: Namespace) -> None:
    _of_scans(options.seed)
    _of_fits(options.seed)
