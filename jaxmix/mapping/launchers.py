"""Which program started the processes of a cluster, by the names that JAX has for them.

Left to guess, JAX would miss Open MPI 5, and might go on to ask a cloud's metadata service.
"""

import os

from jaxmix.data import InputError

_SLURM_STEP = (
    "SLURM_JOB_ID",
    "SLURM_STEP_NODELIST",
    "SLURM_NTASKS",
    "SLURM_PROCID",
    "SLURM_LOCALID",
)


def detection_method() -> str:
    """The ``cluster_detection_method`` for ``jax.distributed.initialize``."""
    # Open MPI comes first. Inside a Slurm job its processes also inherit Slurm's variables, from
    # the one helper that it starts on each node.
    if "OMPI_MCA_orte_hnp_uri" in os.environ:  # its address, which version 5 does not set
        return "ompi"
    if "OMPI_COMM_WORLD_SIZE" in os.environ:
        _check_mpi4py(n_started=int(os.environ["OMPI_COMM_WORLD_SIZE"]))
        return "mpi4py"
    if all(name in os.environ for name in _SLURM_STEP):
        return "slurm"
    raise InputError(
        "--distributed found no cluster; start under srun or mpirun, or give --coordinator"
    )


def _check_mpi4py(n_started: int) -> None:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:  # the second if it finds no MPI library
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"--distributed under Open MPI 5 needs mpi4py, which cannot be loaded ({cause}); "
            "install jaxmix's extra with pip install '.[mpi]', or give --coordinator"
        ) from None
    # With another MPI's library each process finds itself alone, and all would write the results.
    n_seen = MPI.COMM_WORLD.Get_size()
    if n_seen != n_started:
        raise InputError(
            f"mpirun started {n_started} processes but mpi4py sees {n_seen}, so it has loaded "
            "another MPI library; install it for this Open MPI, or give --coordinator"
        )
