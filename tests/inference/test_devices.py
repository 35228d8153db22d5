"""People split over devices and processes. Everything here stays on the loopback interface."""

import signal
import socket

import jax
import numpy as np
import pytest

import jaxmix
from jaxmix.hmm import TileShape, loops
from jaxmix.inference.gibbs import StructuredGibbs
from jaxmix.models import prepare, study_model
from jaxmix.models.values import to_sites
from jaxmix.scores.ancestry import AncestryScan
from tests.commands import finish, start_fit, wait_until

FLAGS = "--chains", 1, "--warmup", 60, "--draws", 400


@pytest.fixture(scope="module")
def uneven(tmp_path_factory):
    """101 people, whom neither 2 nor 4 divides, and their fit on one device."""
    truth = jaxmix.simulate_study(people=101, loci=160, chromosomes=2, design="cases", risk_ratio=5)
    inputs = truth.save(tmp_path_factory.mktemp("study"))
    return inputs, jaxmix.fit(jaxmix.read_study(**inputs), chains=1, warmup=60, draws=400)


def assert_agree(one, other):
    """Within Monte Carlo error, which for the z is estimated from few batches."""
    a, b = one.summary, other.summary
    assert (np.abs(a["mean"] - b["mean"]) < 4.5 * np.hypot(a.mcse_mean, b.mcse_mean)).all()
    a, b = one.affected_only, other.affected_only
    assert np.mean((a.z - b.z) ** 2 / (a.z_mcse**2 + b.z_mcse**2)) < 2
    assert one.admixture.id.tolist() == other.admixture.id.tolist()
    assert (np.abs(one.admixture.AFR - other.admixture.AFR) < 4.5 * one.admixture.AFR_sd * np.sqrt(2 / 50)).all()


def test_four_devices_agree_with_one(uneven, tmp_path):
    finish(start_fit(uneven[0], tmp_path, *FLAGS, JAX_NUM_CPU_DEVICES="4"))
    result = jaxmix.load(tmp_path)
    assert result.run["device"]["count"] == 4
    assert_agree(uneven[1], result)


def start_pair(inputs, out):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    flags = *FLAGS, "--checkpoint-seconds", 0.2, "--resume", "--coordinator", address, "--processes", 2, "--process"
    return [start_fit(inputs, out, *flags, number) for number in range(2)]


def test_two_processes_survive_a_death_and_agree_with_one(uneven, tmp_path):
    first, second = start_pair(uneven[0], tmp_path)
    try:
        wait_until((tmp_path / "checkpoint-previous.npz").exists, first, second)
    finally:
        second.kill()
    finish(second, -signal.SIGKILL)
    assert "another process of this run has stopped" in finish(first, 1)
    for process in start_pair(uneven[0], tmp_path):
        finish(process)
    result = jaxmix.load(tmp_path)
    assert result.run["device"]["hosts"] == 2 and result.run["settings"]["resumed"]
    assert not (tmp_path / ".jaxmix-study").exists()
    assert_agree(uneven[1], result)


def test_the_programs_lower_for_cuda(monkeypatch):
    """With a GPU's tiles and loops. This proves lowering, and nothing about running."""
    from numpyro.infer.util import log_density

    monkeypatch.setattr(loops, "_one_piece_works", lambda: False)
    monkeypatch.setattr(TileShape, "for_device", lambda n_loci, k: TileShape(4096, n_loci))
    study = jaxmix.simulate_study(people=23, loci=300, x_loci=5, compound=1, freqs="historic").study
    with jax.enable_x64(True):
        data, kernel = prepare(study), StructuredGibbs()
        state, scan = kernel.init(jax.random.PRNGKey(0), 1, None, (data,), {}), AncestryScan.of(study, data)

        def programs():
            gradient = jax.grad(lambda sites: log_density(study_model, (data,), {}, sites)[0])(to_sites(data, state.z))
            return jax.tree.leaves((kernel.sample(state, (data,), {}), scan.derivatives(data, state.z), gradient))

        exported = jax.export.export(jax.jit(programs), platforms=["cuda"])()
    assert exported.platforms == ("cuda",)
    assert "callback" not in exported.mlir_module()
