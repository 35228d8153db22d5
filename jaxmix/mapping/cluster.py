"""Running one fit as several processes, which share a file system."""

from __future__ import annotations

import os
import shutil
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, NoReturn

import jax
import numpy as np
import xarray as xr

from jaxmix.data import InputError, Study
from jaxmix.inference import devices
from jaxmix.io.dense_files import save_array
from jaxmix.io.netcdf import write_netcdf
from jaxmix.io.write_errors import writing_to
from jaxmix.mapping import launchers
from jaxmix.mapping.result import Fit
from jaxmix.mapping.stored_study import study_from_dataset, study_to_dataset

# JAX has no exception for a lost peer, so it is known by these words in the message.
_LOST_PEER_WORDS = ("Gloo", "gloo", "NCCL", "UNAVAILABLE", "coordination")
_PEER_STOPPED = "another process of this run has stopped; start them all again with --resume"
_JOINING_SECONDS = 4 * 3600  # processes that are started by hand may come far apart
_BEAT_SECONDS = 2
_MISSED_BEATS = 30  # after so many a process is taken for dead


class Address(NamedTuple):
    """This process's place in the cluster. All None leaves it to Slurm or Open MPI."""

    coordinator: str | None  # HOST:PORT of process 0
    processes: int | None
    process: int | None

    def detection_method(self) -> str:
        """How JAX is to find out what is not given."""
        if self == (None, None, None):
            return launchers.detection_method()
        if (
            self.coordinator is None
            or self.processes is None
            or self.process is None
            or not 0 <= self.process < self.processes
        ):
            raise InputError(
                "give --coordinator HOST:PORT, --processes N and --process from 0 to N - 1 together"
            )
        return "deactivate"

    def join(self) -> None:
        """Wait for all the processes. From then on JAX alone says which of them this is."""
        method = self.detection_method()
        # That service would take SIGTERM, on which we save a checkpoint.
        jax.config.update("jax_enable_preemption_service", False)
        # Only process 0 fills the cache, and with JAX 0.12 its cached programs deadlock with the
        # others' fresh ones.
        jax.config.update("jax_enable_compilation_cache", False)
        jax.distributed.initialize(
            coordinator_address=self.coordinator,
            num_processes=self.processes,
            process_id=self.process,
            coordinator_bind_address=self.coordinator,
            cluster_detection_method=method,
            initialization_timeout=_JOINING_SECONDS,
        )


def fit_on_cluster(
    read: Callable[[], Study], fit: Callable[[Study], Fit], out: Path, address: Address
) -> Fit | None:
    """Process 0 reads the study once and leaves it in ``out``; it alone gets the result.

    Every process then maps the calls from that file, and copies only its own people to its devices.
    """
    shared_folder = out / ".jaxmix-study"
    address.join()
    is_leader = devices.is_leader()
    try:
        study = _shared_study(read, shared_folder)
        with _watching_peers(shared_folder):
            try:
                result = fit(_open_published(shared_folder) if study is None else study)
            except OSError as error:  # the others know nothing of it, and go on
                _abandon(error.strerror or str(error))
            jax.distributed.shutdown()
    except InputError:
        raise
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        if any(word in str(error) for word in _LOST_PEER_WORDS):
            _abandon()
        raise
    finally:
        if is_leader:
            shutil.rmtree(shared_folder, ignore_errors=True)  # its own map of the calls stays valid
    return result if is_leader else None


def _shared_study(read: Callable[[], Study], folder: Path) -> Study | None:
    """The leader reads the study and leaves it in ``folder``. The others wait, and get None."""
    study = None
    failure: BaseException | None = None
    if devices.is_leader():
        with _others_waiting():
            try:
                study = _publish(read(), folder)
            except BaseException as error:  # raised below, once the others have been told
                failure = error
    else:
        _wait_for_leader()

    if _on_any_process(failure is not None):
        raise failure or InputError("process 0 could not read or share the input; see its message")
    if _on_any_process(not (folder / "study.nc").exists()):
        raise InputError(
            "some process cannot see this folder; put --out on a shared file system", folder.parent
        )
    return study


@contextmanager
def _others_waiting() -> Iterator[None]:
    """The leader's block, for which every other process waits in ``_wait_for_leader``.

    Reading can take hours, and one collective that waited so long would time out. So a thread meets
    the others every few seconds, and tells them whether the block has ended.
    """
    ended = threading.Event()

    def meet_others() -> None:
        while not _on_any_process(ended.wait(_BEAT_SECONDS)):
            pass

    with ThreadPoolExecutor(1) as pool:
        meetings = pool.submit(meet_others)
        try:
            yield
        finally:
            ended.set()
        meetings.result()


def _wait_for_leader() -> None:
    while not _on_any_process(False):
        pass


def _on_any_process(condition: bool) -> bool:
    """Every process must call this at the same point."""
    return bool(devices.greatest(condition)[0])


def _abandon(reason: str = _PEER_STOPPED) -> NoReturn:
    print(f"Error: {reason}", file=sys.stderr)
    sys.stderr.flush()
    os._exit(1)  # an orderly exit would wait for the other processes


@contextmanager
def _watching_peers(folder: Path) -> Iterator[None]:
    """End this process if the next one in the ring dies, on which a collective could wait for ever.

    Each process counts its heartbeats in a file, and watches that the next one's count moves.
    """
    rank = jax.process_index()
    our_file = folder / f"alive-{rank}"
    neighbours_file = folder / f"alive-{(rank + 1) % jax.process_count()}"
    done = threading.Event()

    def watch() -> None:
        beat = 0
        missed = 0
        last_seen = ""
        while not done.wait(_BEAT_SECONDS):
            beat += 1
            missed += 1
            with suppress(OSError):
                _overwrite(our_file, f"{beat:12}")
                seen = neighbours_file.read_text()
                if seen != last_seen:
                    missed = 0
                    last_seen = seen
            if missed >= _MISSED_BEATS:
                _abandon()

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        done.set()


def _overwrite(path: Path, text: str) -> None:
    """In place, without emptying the file first, so that it works on a full disk."""
    with open(os.open(path, os.O_WRONLY | os.O_CREAT, 0o644), "w") as stream:
        stream.write(text)


def _publish(study: Study, folder: Path) -> Study:
    """Leave the study for the others. Returns it with its calls mapped from the file, as theirs are."""
    with writing_to(folder.parent, then="start them all again with --resume"):
        save_array(folder / "calls.npy", study.genotypes.calls)
        write_netcdf(study_to_dataset(study).drop_vars("calls"), folder / "study.nc")
    calls = np.load(folder / "calls.npy", mmap_mode="r")
    return replace(study, genotypes=replace(study.genotypes, calls=calls))


def _open_published(folder: Path) -> Study:
    dataset = xr.load_dataset(folder / "study.nc", engine="h5netcdf")
    calls = np.load(folder / "calls.npy", mmap_mode="r")
    return study_from_dataset(dataset.assign(calls=(("id", "marker", "copy"), calls)))
