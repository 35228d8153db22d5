"""People split over devices and processes. Everything here stays on the loopback interface."""

import signal
import socket

import numpy as np
import pytest

import jaxmix
from tests.commands import SLURM_TASK_0, finish, start_fit, wait_until

LENGTH_FLAGS = ("--chains", 1, "--warmup", 60, "--draws", 400)
RESUMING = ("--checkpoint-seconds", 0.2, "--resume")


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """The files of 101 people, whom neither 2 nor 4 divides."""
    truth = jaxmix.simulate_study(people=101, loci=160, chromosomes=2, design="cases", risk_ratio=5)
    return truth.save(tmp_path_factory.mktemp("study"))


@pytest.fixture(scope="module")
def on_one_device(inputs):
    return jaxmix.fit(jaxmix.read_study(**inputs), chains=1, warmup=60, draws=400)


def assert_agree(one, other):
    """Within Monte Carlo error, which for the z is estimated from few batches."""
    mean_gaps = one.summary["mean"] - other.summary["mean"]
    mean_errors = np.hypot(one.summary.mcse_mean, other.summary.mcse_mean)
    assert (np.abs(mean_gaps) < 4.5 * mean_errors).all()

    z_gaps = one.affected_only.z - other.affected_only.z
    z_variances = one.affected_only.z_mcse**2 + other.affected_only.z_mcse**2
    assert np.mean(z_gaps**2 / z_variances) < 2

    assert one.admixture.id.tolist() == other.admixture.id.tolist()
    admixture_errors = one.admixture.AFR_sd * np.sqrt(2 / 50)  # with 50 effective draws in each
    assert (np.abs(one.admixture.AFR - other.admixture.AFR) < 4.5 * admixture_errors).all()


def test_four_devices_agree_with_one(inputs, on_one_device, tmp_path):
    finish(start_fit(inputs, tmp_path, *LENGTH_FLAGS, JAX_NUM_CPU_DEVICES="4"))
    fit = jaxmix.load(tmp_path)
    assert fit.run["device"]["count"] == 4
    assert_agree(on_one_device, fit)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


def start_pair(inputs, out):
    cluster = ("--coordinator", f"127.0.0.1:{free_port()}", "--processes", 2)
    return [
        start_fit(inputs, out, *LENGTH_FLAGS, *RESUMING, *cluster, "--process", number)
        for number in range(2)
    ]


def start_pair_as_mpirun_does(inputs, out):
    """Open MPI 4 inside a Slurm job, where by Slurm's variables each process is the first."""
    port = free_port()
    both = SLURM_TASK_0 | {
        "OMPI_MCA_orte_hnp_uri": "4096.0;tcp://127.0.0.1:1",
        "OMPI_COMM_WORLD_SIZE": "2",
        "JAX_COORDINATOR_PORT": str(port),
        "JAX_COORDINATOR_BIND_ADDRESS": f"127.0.0.1:{port}",
    }
    ranks = [{"OMPI_COMM_WORLD_RANK": rank, "OMPI_COMM_WORLD_LOCAL_RANK": rank} for rank in "01"]
    flags = (*LENGTH_FLAGS, *RESUMING, "--distributed")
    return [start_fit(inputs, out, *flags, **both, **rank) for rank in ranks]


def test_two_processes_survive_a_death_and_agree_with_one(inputs, on_one_device, tmp_path):
    first, second = start_pair(inputs, tmp_path)
    try:
        wait_until((tmp_path / "checkpoint-previous.npz").exists, first, second)
    finally:
        second.kill()
    finish(second, -signal.SIGKILL)
    assert "another process of this run has stopped" in finish(first, 1)

    for process in start_pair_as_mpirun_does(inputs, tmp_path):
        finish(process)
    fit = jaxmix.load(tmp_path)
    assert fit.run["device"]["hosts"] == 2
    assert fit.run["settings"]["resumed"]
    assert not (tmp_path / ".jaxmix-study").exists()
    assert_agree(on_one_device, fit)
