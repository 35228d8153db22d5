"""What a GPU would be given: its tiles, chains side by side, precision and memory. All run on the CPU."""

from types import SimpleNamespace

import jax
import numpy as np
import pytest
from numpyro.infer.util import log_density

import jaxmix
from jaxmix import hmm
from jaxmix.data.tile_sizes import ACCELERATOR_CHAINS, accelerator_tile_people
from jaxmix.hmm import TileShape, loops
from jaxmix.inference import devices
from jaxmix.inference.gibbs import StructuredGibbs
from jaxmix.inference.memory import Accelerators, estimate_device_bytes
from jaxmix.mapping.run import describe_device_memory
from jaxmix.models import prepare, study_model
from jaxmix.models.values import to_sites
from jaxmix.scores.ancestry import AncestryScan
from tests.precision import assert_full_precision

GB = 10**9


@pytest.fixture
def gpu_tiles(monkeypatch):
    monkeypatch.setattr(loops, "_one_piece_works", lambda: False)
    monkeypatch.setattr(
        TileShape, "for_device", lambda n_loci, n_populations: TileShape(4096, n_loci)
    )


def test_the_programs_lower_for_cuda_in_full_precision(gpu_tiles):
    """With a GPU's tiles, loops and chains. This proves lowering, and nothing about running."""
    study = jaxmix.simulate_study(people=23, loci=300, x_loci=5, compound=1, freqs="historic").study
    with jax.enable_x64(True):
        data = prepare(study)
        kernel = StructuredGibbs()
        state = kernel.init(jax.random.PRNGKey(0), 1, None, (data,), {})
        scan = AncestryScan.of(study, data)

        def log_posterior(sites):
            return log_density(study_model, (data,), {}, sites)[0]

        def of_chain(state):
            gradient = jax.grad(log_posterior)(to_sites(data, state.z))
            sweep = kernel.sample(state, (data,), {})
            return jax.tree.leaves((sweep, scan.derivatives(data, state.z), gradient))

        # Plainly jitted, as under NumPyro's MCMC: each product must ask for its own precision.
        programs = jax.jit(lambda: devices.abreast(of_chain, [state, state]))
        assert_full_precision(programs)
        exported = jax.export.export(programs, platforms=["cuda"])()
    assert exported.platforms == ("cuda",)
    assert "callback" not in exported.mlir_module()


def test_a_compiled_program_has_full_precision_without_asking():
    assert_full_precision(devices.compiled(lambda x: x @ x), np.eye(3, dtype=np.float32))


def test_chains_side_by_side_make_the_draws_that_they_make_apart(small_simulation, monkeypatch):
    """For as long as rounding does not part them."""
    length = {"chains": 2, "warmup": 2, "draws": 4}
    apart = jaxmix.fit(small_simulation.study, **length)
    monkeypatch.setattr(devices, "chains_abreast", lambda: ACCELERATOR_CHAINS)
    together = jaxmix.fit(small_simulation.study, **length)

    def taus(fit):
        return fit.arrays["posterior"]["posterior/tau"].to_numpy()

    assert not np.allclose(*taus(apart))
    np.testing.assert_allclose(taus(together), taus(apart), rtol=1e-4)
    np.testing.assert_allclose(together.affected_only.score, apart.affected_only.score, atol=1e-3)


def test_tiles_grow_with_the_memory_that_the_device_reports(monkeypatch):
    def tile_with(statistics):
        device = SimpleNamespace(memory_stats=lambda: statistics)
        monkeypatch.setattr(jax, "local_devices", lambda: [device])
        return TileShape.for_device(5000, 3)

    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    small = tile_with({"bytes_limit": 8 * GB})
    large = tile_with({"bytes_limit": 80 * GB})
    assert large.people == pytest.approx(10 * small.people, rel=0.01)
    assert 0 < tile_with(None).people < small.people


def test_the_estimate_bounds_the_buffers_that_xla_plans_for_a_gpus_tiles(gpu_tiles):
    """The gradient holds most at once. XLA's plan for a CPU stands in for that for a GPU."""
    study = jaxmix.simulate_study(people=2000, loci=400, alpha=(3, 2, 1)).study
    gpu = Accelerators(n_devices=1, bytes_each=16 * GB)
    assert accelerator_tile_people(gpu.bytes_each, 400, 3) > 2000  # so it is all one tile
    layout = prepare(study).layout
    parameters = hmm.Parameters(np.full((2000, 1, 3), 1 / 3), 6.0, np.full((800, 3), 0.5))
    gradient = jax.grad(lambda parameters, layout: hmm.log_likelihood(layout, parameters).sum())
    plan = devices.compiled(gradient).lower(parameters, layout).compile().memory_analysis()
    planned = plan.temp_size_in_bytes + plan.argument_size_in_bytes
    assert planned < estimate_device_bytes(study, 1, gpu) < 10 * planned


def test_a_fit_says_what_it_needs_of_a_gpu_and_refuses_one_too_small(small_simulation, monkeypatch):
    study = small_simulation.study
    assert describe_device_memory(study, 4) is None
    monkeypatch.setattr(devices, "accelerators", lambda: Accelerators(1, 16 * GB))
    assert "JAX may use 16.0 GB" in describe_device_memory(study, 4)
    monkeypatch.setattr(devices, "accelerators", lambda: Accelerators(1, 20_000))
    with pytest.raises(jaxmix.InputError, match="on each GPU"):
        jaxmix.fit(study)
