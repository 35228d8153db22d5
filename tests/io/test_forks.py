"""Analyses in forked workers, which can use JAX only if it had not started before the fork."""

import multiprocessing
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import jaxmix
from tests.methods.reliability.cases import unlinked_arrays
from tests.simulate.pulse import simulate_pulse

pytestmark = [
    pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork"),
    pytest.mark.filterwarnings("ignore:.*fork"),  # JAX's and Python's own warnings
]

SAVED_FIT = Path(__file__).parents[1] / "fixtures/format-1/fit"
_SECONDS_TO_HANG = 120


def errors_of_analyses(folder):
    """What each analysis raises in this process, or None."""
    fit = jaxmix.load(SAVED_FIT)
    study = fit.study
    truth, arrays = unlinked_arrays()
    with_trait = jaxmix.Study.from_arrays(**arrays, outcome=truth[:, 0] + np.sin(range(len(truth))))
    pulse = simulate_pulse(71, (6, 9), proportions=(0.4, 0.3, 0.3), fst=0.3)
    unlinked = pulse.genotypes(phased=False)
    analyses = {
        "fit": lambda: jaxmix.fit(study),
        "prepare": lambda: jaxmix.models.prepare(study),
        "peak": fit.peak,
        "predict": lambda: fit.predict(study),
        "local ancestry": fit.local_ancestry,
        "writing local ancestry": lambda: fit.write_local_ancestry(folder),
        "scan": lambda: jaxmix.scan(fit, phenotypes="traits.csv", all_outcomes=True),
        "explain": lambda: jaxmix.explain(fit, genotypes="snps.bed"),
        "haplotypes": lambda: jaxmix.fit_haplotypes(study),
        "permutations": lambda: jaxmix.fit_admixture_ld(unlinked, permutations=99, bootstraps=0),
        "bootstraps": lambda: jaxmix.fit_admixture_ld(unlinked, permutations=0, bootstraps=99),
        "latent model": lambda: jaxmix.estimate_reliability(with_trait, bootstrap=0, latent=1),
        "without JAX": lambda: jaxmix.estimate_reliability(with_trait, bootstrap=0, latent=0),
    }
    errors = dict.fromkeys(analyses)
    for name, analysis in analyses.items():
        try:
            analysis()
        except RuntimeError as error:
            errors[name] = error
    return errors


def test_after_a_fit_each_analysis_that_would_hang_names_spawn(small_fit, tmp_path):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        errors = pool.apply_async(errors_of_analyses, [tmp_path]).get(_SECONDS_TO_HANG)
    assert errors.pop("without JAX") is None
    assert [name for name, error in errors.items() if "spawn" not in str(error)] == []
    assert not list(tmp_path.iterdir())


BEFORE_AND_AFTER = f"""
import multiprocessing, jax, jaxmix

def work():
    data = jaxmix.models.prepare(jaxmix.load({str(SAVED_FIT)!r}).study)
    return bool(data.freq_table.sum() > 0)

def in_a_fork():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        try:
            return pool.apply_async(work).get({_SECONDS_TO_HANG})
        except RuntimeError as error:
            return error

jaxmix.models, jaxmix.load  # imported once, for both workers
print(in_a_fork())
jax.devices()
print(in_a_fork())
"""


def test_a_fork_works_until_jax_has_started_even_outside_jaxmix():
    output = subprocess.check_output([sys.executable, "-c", BEFORE_AND_AFTER], text=True)
    before, after = output.splitlines()
    assert before == "True"
    assert "spawn" in after
