"""One small result of each analysis."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

import jaxmix
from jaxmix.mapping.stored_study import study_from_dataset, study_to_dataset
from tests.methods.haplotypes import toy
from tests.methods.reliability.cases import unlinked_arrays
from tests.simulate.pulse import simulate_pulse


@pytest.fixture
def ax():
    return Figure(figsize=(10, 3)).subplots()


@pytest.fixture(scope="package")
def awkward_fit(small_simulation):
    """A run too short to converge, with a predictive check. Every name is markup or malformed mathtext."""
    stored = study_to_dataset(small_simulation.study)
    stored = stored.assign_coords(
        id=["<script>", "<img src=x.png>", *stored.id.values[2:]],
        population=["_a$^$", "</style><b>\N{CJK UNIFIED IDEOGRAPH-4E2D}"],
        outcome=['"><script>alert(1)</script>'],
        covariate=["$\\x$"],
        marker=[f"${name}_$&" for name in stored.marker.values],
    )
    study = study_from_dataset(
        stored.assign(chrom=("marker", [f"<{name}$_$" for name in stored.chrom.values]))
    )
    return jaxmix.fit(study, chains=2, warmup=16, draws=48, tests="trait")


@pytest.fixture(scope="package")
def large_fit(awkward_fit):
    """That fit's people, repeated to 20,000, each with an admixture of their own. <script> is the most mixed."""
    rows = np.arange(20_000) % 200
    names = awkward_fit.populations
    people = awkward_fit.admixture.iloc[rows].reset_index(drop=True)
    people.loc[200:, "id"] = [f"person-with-a-long-name-{i}" for i in range(200, len(rows))]
    people[names] = np.random.default_rng(0).dirichlet([8, 2], len(rows))
    people.loc[0, names] = 0.5
    study = (
        awkward_fit.arrays["study"]
        .to_dataset()
        .isel(id=rows)
        .assign_coords(id=people["id"].to_numpy(str))
    )
    draws = awkward_fit.arrays["thinned_draws"].to_dataset().isel(id=rows)
    arrays = {
        **awkward_fit.arrays,
        "study": xr.DataTree(study),
        "thinned_draws": xr.DataTree(draws),
    }
    run = {**awkward_fit.run, "size": {"people": len(rows), "loci": 60}}
    return jaxmix.Fit({**awkward_fit.tables, "admixture": people}, arrays, run)


@pytest.fixture(scope="package")
def reliability():
    truth, arrays = unlinked_arrays()
    trait = 3 * truth[:, 0] + np.random.default_rng(1).normal(size=len(truth))
    study = jaxmix.Study.from_arrays(**arrays, outcome=trait)
    return jaxmix.estimate_reliability(study, bootstrap=40, latent=0, progress=False)


@pytest.fixture(scope="package")
def plan(small_simulation):
    return jaxmix.power(
        admixture=0.8, risk_ratio=2, panel=small_simulation.study, marker_freqs=(0.9, 0.1), add=1
    )


@pytest.fixture(scope="package")
def peak(plan):
    """Made by hand, to save compiling: the position is Normal(50, 4), and the log risk ratio Normal(log 2, 0.2)."""
    z = np.sinh(np.linspace(-2.2, 2.2, 101))
    probability = stats.norm.pdf(z) * np.gradient(z)
    row = {
        "population": "AFR",
        "locus": "m1",
        "chrom": "1",
        "test": "affected_only",
        "outcome": "case",
    }
    row |= {
        "scale": "risk ratio",
        "effect": 2,
        "effect_low": 1.35,
        "effect_high": 2.96,
        "method": "reweight",
    }
    row |= {"cm_median": 50, "cm_from": 42.2, "cm_to": 57.8, "bp_from": np.nan, "bp_to": np.nan}
    row |= {"lod": 3, "lod_mcse": 0.1, "lr_p": 2e-4, "effective_draws": 100}
    tables = {
        "peak": pd.DataFrame([row]),
        "position": pd.DataFrame({"cm": 50 + 4 * z, "probability": probability}),
        "effect": pd.DataFrame({"effect": 2 * np.exp(0.2 * z), "probability": probability}),
    }
    run = {
        "analysis": "peak",
        "settings": {"within_cm": 50},
        "converged": True,
        "weights": {"effective": 9, "draws": 9},
    }
    return jaxmix.Peak(tables, {}, {**plan.run, **run})


@pytest.fixture(scope="package")
def prediction(awkward_fit):
    """Few enough people for each bar to be named."""
    run = {
        **awkward_fit.run,
        "analysis": "predict",
        "size": {"people": 3, "markers": 60, "markers_used": 60},
    }
    return jaxmix.Prediction({"admixture": awkward_fit.admixture.head(3)}, {}, run)


@pytest.fixture(scope="package")
def sources():
    genotypes = simulate_pulse(71, (6, 9), proportions=(0.4, 0.3, 0.3), fst=0.3).genotypes(
        phased=False
    )
    return jaxmix.fit_admixture_ld(genotypes, permutations=0, bootstraps=0, progress=False)


@pytest.fixture(scope="package")
def haplotypes():
    rng = np.random.default_rng(0)
    calls, chosen = toy.gametes_of(
        ["0000", "0011", "1100", "1111", "0110"], [0.3, 0.25, 0.2, 0.15, 0.1], 100, rng
    )
    phenotypes = toy.phenotypes_of(toy.outcomes((chosen == 1).sum(1) - 0.5, rng))
    quick = {"window": 3, "warmup": 20, "draws": 30, "progress": False}
    return jaxmix.fit_haplotypes(
        toy.as_genotypes(calls), phenotypes=phenotypes, outcome="ill", **quick
    )
