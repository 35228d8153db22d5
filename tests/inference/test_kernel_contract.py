"""``StructuredGibbs`` under NumPyro's own ``MCMC``, in each way that a NumPyro user may run it."""

import os
import subprocess
import sys

import arviz
import jax
import numpy as np
import pytest
from numpyro import handlers
from numpyro.infer import MCMC

import jaxmix
from jaxmix import models
from jaxmix.inference.diagnostics import mcse

WARMUP = 150
DRAWS = 300


@pytest.fixture(scope="module")
def data(small_simulation):
    return models.prepare(small_simulation.study)


@pytest.fixture(scope="module")
def mcmc(data):
    """Two vectorized chains, warmed up and then run, on data that are traced and passed by keyword."""
    mcmc = MCMC(
        jaxmix.StructuredGibbs(),
        num_warmup=WARMUP,
        num_samples=DRAWS,
        num_chains=2,
        chain_method="vectorized",
        jit_model_args=True,
    )
    mcmc.progress_bar = (
        True  # which NumPyro turns off under CI; with it one program serves both runs
    )
    fields = ("sweep", "tuning.alpha.log_step", "~z.allele_freqs")
    mcmc.warmup(jax.random.key(0), data=data, extra_fields=fields)
    mcmc.run(jax.random.key(1), data=data, extra_fields=fields)
    return mcmc


def test_vectorized_chains_agree_with_a_fit(mcmc, small_fit):
    samples = mcmc.get_samples(group_by_chain=True)
    assert not np.array_equal(*samples["tau"])
    summary = small_fit.summary.set_index("parameter")
    for name, draws in {"tau": samples["tau"], "alpha[AFR]": samples["alpha"][..., 0]}.items():
        error = np.hypot(mcse(draws), summary.mcse_mean[name])
        assert abs(draws.mean() - summary["mean"][name]) < 4 * error


def test_a_run_goes_on_from_warm_up_with_its_tuning_fixed(mcmc):
    fields = jax.device_get(mcmc.get_extra_fields(group_by_chain=True))
    assert (fields["sweep"] == WARMUP + 1 + np.arange(DRAWS)).all()
    tuned = np.asarray(mcmc.post_warmup_state.tuning["alpha"].log_step)
    assert not np.array_equal(*tuned)
    assert (fields["tuning.alpha.log_step"] == tuned[:, None]).all()
    assert "allele_freqs" not in mcmc.get_samples()


def test_numpyro_and_arviz_read_the_draws(mcmc, capsys):
    mcmc.print_summary()
    assert "mean_admixture[1]" in capsys.readouterr().out
    converted = arviz.from_numpyro(mcmc, log_likelihood=True)
    assert converted.posterior["admixture"].shape == (2, DRAWS, 200, 1, 2)
    by_person = converted.log_likelihood["genotypes"]
    assert by_person.dims == ("chain", "draw", "people")
    assert (by_person < 0).all()


def test_each_chain_starts_at_its_own_init_params(mcmc, data):
    last = {name: draws[:, -1] for name, draws in mcmc.get_samples(group_by_chain=True).items()}
    keys = jax.random.split(jax.random.PRNGKey(0))

    @jax.jit
    def start(sites):
        return mcmc.sampler.init(keys, WARMUP, sites, (data,), {}).z

    values = start(last)
    np.testing.assert_array_equal(values.tau, last["tau"])
    np.testing.assert_allclose(values.admixture, last["admixture"], atol=1e-6)
    with pytest.raises(jaxmix.InputError, match="lacks beta"):
        start({name: last[name] for name in last.keys() - {"beta"}})
    with pytest.raises(jaxmix.InputError, match=r"tau of shape \(2,\)"):
        start(last | {"tau": last["alpha"]})


def test_a_draw_has_every_site_of_a_larger_model():
    study = jaxmix.simulate_study(people=20, loci=20, x_loci=5, freqs="historic").study
    data = models.prepare(study, mating="random", gamete_tau=True)
    kernel = jaxmix.StructuredGibbs()

    def drawn():
        state = kernel.init(jax.random.key(0), 1, None, (data,), {})
        return kernel.postprocess_fn((data,), {})(state.z)

    def in_the_model():
        sites = handlers.trace(handlers.seed(kernel.model, 0)).get_trace(data)
        unobserved = [site for site in sites.values() if not site.get("is_observed")]
        return {site["name"]: site["value"] for site in unobserved if site["type"] != "plate"}

    def shapes(function):
        return {name: value.shape for name, value in jax.eval_shape(function).items()}

    assert shapes(drawn) == shapes(in_the_model)


def test_other_arguments_are_refused(small_simulation, data):
    mcmc = MCMC(jaxmix.StructuredGibbs(), num_warmup=1, num_samples=1)
    for args, keywords, cause in (
        ((), {}, "given none"),
        ((small_simulation.study,), {}, "given Study"),
        ((), {"study": data}, "given study=ModelData"),
    ):
        with pytest.raises(jaxmix.InputError, match=cause):
            mcmc.run(jax.random.key(0), *args, **keywords)


# One population keeps the program short to compile.
PARALLEL_AND_SEQUENTIAL = """
import sys, jax, jaxmix, numpy, numpyro
from numpyro.infer import MCMC

numpyro.set_host_device_count(2)
study = jaxmix.simulate_study(people=20, loci=6, alpha=(1.0,), design="cases").study
data = jaxmix.models.prepare(study)
for method in ("parallel", "sequential"):
    kernel = jaxmix.StructuredGibbs()
    mcmc = MCMC(kernel, num_warmup=2, num_samples=3, num_chains=2, chain_method=method)
    mcmc.run(jax.random.key(0), data)
    assert mcmc.chain_method == method
    numpy.save(f"{sys.argv[1]}/{method}", mcmc.get_samples(group_by_chain=True)["allele_freqs"])
"""


def test_parallel_chains_make_the_draws_of_sequential_ones(tmp_path):
    command = [sys.executable, "-c", PARALLEL_AND_SEQUENTIAL, tmp_path]
    subprocess.run(command, check=True, env=os.environ | {"JAX_PLATFORMS": "cpu"})
    parallel = np.load(tmp_path / "parallel.npy")
    assert not np.array_equal(*parallel)
    np.testing.assert_allclose(parallel, np.load(tmp_path / "sequential.npy"), atol=1e-5)
