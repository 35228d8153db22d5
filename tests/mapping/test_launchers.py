"""Which launcher JAX is told to ask. Nothing here opens a connection."""

import os
import sys
from types import SimpleNamespace

import pytest

from jaxmix import InputError
from jaxmix.mapping.cluster import Address
from tests.commands import SLURM_TASK_0

OPEN_MPI_5 = {"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_RANK": "3"}
OPEN_MPI_4 = OPEN_MPI_5 | {"OMPI_MCA_orte_hnp_uri": "4096.0;tcp://127.0.0.1:1"}


@pytest.fixture
def method_under(monkeypatch):
    """The method in an environment where mpi4py sees so many processes, or with None is absent."""

    def method_under(environment, mpi4py_sees=None):
        monkeypatch.setattr(os, "environ", environment)
        world = SimpleNamespace(Get_size=lambda: mpi4py_sees)
        mpi4py = SimpleNamespace(MPI=SimpleNamespace(COMM_WORLD=world))
        monkeypatch.setitem(sys.modules, "mpi4py", None if mpi4py_sees is None else mpi4py)
        return Address(None, None, None).detection_method()

    return method_under


def test_open_mpi_comes_before_the_slurm_job_that_it_runs_in(method_under):
    assert method_under(SLURM_TASK_0) == "slurm"
    assert method_under(SLURM_TASK_0 | OPEN_MPI_4) == "ompi"
    assert method_under(SLURM_TASK_0 | OPEN_MPI_5, mpi4py_sees=4) == "mpi4py"


def test_a_cluster_that_jax_could_not_find_is_refused(method_under):
    with pytest.raises(InputError, match="found no cluster"):
        method_under({"SLURM_JOB_ID": "7"})  # a batch script without srun
    with pytest.raises(InputError, match=r"Open MPI 5 needs mpi4py.*\[mpi\]"):
        method_under(SLURM_TASK_0 | OPEN_MPI_5)
    with pytest.raises(InputError, match="started 4 processes but mpi4py sees 1"):
        method_under(OPEN_MPI_5, mpi4py_sees=1)


def test_a_given_address_must_be_whole_and_turns_detection_off():
    assert Address("127.0.0.1:1", 2, 1).detection_method() == "deactivate"
    for address in (Address("127.0.0.1:1", 2, None), Address("127.0.0.1:1", 2, 2)):
        with pytest.raises(InputError, match="together"):
            address.detection_method()
