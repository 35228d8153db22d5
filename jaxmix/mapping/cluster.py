"""Running one fit as several processes, which share a file system."""

from __future__ import annotations

import os
import shutil
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, NoReturn

import jax
import numpy as np
import xarray as xr

from jaxmix.data import InputError, Study
from jaxmix.inference import devices
from jaxmix.mapping.result import Fit
from jaxmix.mapping.stored_study import study_from_dataset, study_to_dataset

_LOST_PEER = ("Gloo", "gloo", "NCCL", "UNAVAILABLE", "coordination")
_RANKS = {"SLURM_STEP_NODELIST": "SLURM_PROCID", "OMPI_MCA_orte_hnp_uri": "OMPI_COMM_WORLD_RANK"}
_PATIENCE = 4 * 3600  # seconds for which the others wait while process 0 reads the input
_BEAT, _MISSED_BEATS = 2, 30  # seconds; and how many a process may miss before it is taken for dead


class Address(NamedTuple):
    """All None leaves them to Slurm or Open MPI."""

    coordinator: str | None
    processes: int | None
    process: int | None

    def rank(self) -> int:
        if self == (None, None, None):
            for sign, variable in _RANKS.items():
                if sign in os.environ:
                    return int(os.environ[variable])
            raise InputError("--distributed found no cluster; start under srun or mpirun, or give --coordinator")
        if None in self or not 0 <= int(self.process or 0) < int(self.processes or 0):
            raise InputError("give --coordinator HOST:PORT, --processes N and --process from 0 to N - 1 together")
        return int(self.process or 0)

    def join(self) -> None:
        jax.config.update("jax_enable_preemption_service", False)  # it would take SIGTERM, on which we save
        # Only process 0 fills the cache, and with JAX 0.12 its cached programs deadlock with the others' fresh ones.
        jax.config.update("jax_enable_compilation_cache", False)
        jax.distributed.initialize(
            *self,
            coordinator_bind_address=self.coordinator,
            cluster_detection_method=self.coordinator and "deactivate",
            initialization_timeout=_PATIENCE,
        )


def fit_on_cluster(read: Callable[[], Study], fit: Callable[[Study], Fit], out: Path, address: Address) -> Fit | None:
    """Process 0 reads the study once and leaves it in ``out``; it alone gets the result.

    Every process then maps the calls from that file, and copies only its own people to its devices.
    """
    folder, leader = out / ".jaxmix-study", address.rank() == 0
    failure: Exception | None = None
    if leader:
        try:
            study = _publish(read(), folder)
        except (InputError, OSError) as error:
            failure = error
    address.join()
    try:
        if devices.greatest(failure is not None)[0]:
            raise failure or InputError("process 0 could not read the input; see its message")
        if devices.greatest(not (folder / "study.nc").exists())[0]:
            raise InputError("some process cannot see this folder; put --out on a shared file system", out)
        with _watching_peers(folder):
            result = fit(study if leader else _open(folder))
            jax.distributed.shutdown()
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        if isinstance(error, InputError) or not any(sign in str(error) for sign in _LOST_PEER):
            raise
        _abandon()
    finally:
        if leader:
            shutil.rmtree(folder, ignore_errors=True)  # its own map of the calls stays valid
    return result if leader else None


def _abandon() -> NoReturn:
    print("Error: another process of this run has stopped; start them all again with --resume", file=sys.stderr)
    sys.stderr.flush()
    os._exit(1)  # an orderly exit would wait for the process that has gone


@contextmanager
def _watching_peers(folder: Path) -> Iterator[None]:
    """A collective can wait for ever on a process that has died. So each counts in a file, and watches the next's."""
    own, following = (folder / f"alive-{(jax.process_index() + i) % jax.process_count()}" for i in (0, 1))
    done = threading.Event()

    def watch() -> None:
        beat, missed, last = 0, 0, ""
        while not done.wait(_BEAT):
            beat, missed = beat + 1, missed + 1
            with suppress(OSError):
                with open(os.open(own, os.O_WRONLY | os.O_CREAT, 0o644), "w") as stream:  # in place: a disk may be full
                    stream.write(f"{beat:12}")
                if (seen := following.read_text()) != last:
                    missed, last = 0, seen
            if missed >= _MISSED_BEATS:
                _abandon()

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        done.set()


def _publish(study: Study, folder: Path) -> Study:
    folder.mkdir(parents=True, exist_ok=True)
    np.save(folder / "calls.npy", study.genotypes.calls)
    study_to_dataset(study).drop_vars("calls").to_netcdf(folder / "study.nc", engine="h5netcdf")
    return replace(study, genotypes=replace(study.genotypes, calls=np.load(folder / "calls.npy", mmap_mode="r")))


def _open(folder: Path) -> Study:
    dataset = xr.load_dataset(folder / "study.nc", engine="h5netcdf")
    return study_from_dataset(
        dataset.assign(calls=(("id", "marker", "copy"), np.load(folder / "calls.npy", mmap_mode="r")))
    )
