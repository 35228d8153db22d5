"""Sharing out jobs that each leave a file, over processes, cores and devices."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import jax

from jaxmix.inference import devices

_WAIT_SECONDS = 0.2


@contextmanager
def one_run_at_a_time(path: Path) -> Iterator[None]:
    """Wait for any other run that holds this file, as the jobs of an array may share a folder.

    Only the leader of a run takes the lock. Where the system has no locks, nobody waits.
    """
    with ExitStack() as held:
        if devices.is_leader():
            with suppress(ImportError, OSError):
                import fcntl

                fcntl.flock(held.enter_context(path.open("r+b")), fcntl.LOCK_EX)
        yield


def make_files(
    jobs: Mapping[Path, Callable[[], object]], report: Callable[[float], None] = lambda _: None
) -> None:
    """Run each job whose file is lacking, and return once all the files are there.

    A job must make its file whole or not at all. With several processes each must call this with
    the same jobs, and does its share. They meet through the files, and so may wait for any time.
    """
    ours = list(jobs)[jax.process_index() :: jax.process_count()]
    to_do = [jobs[path] for path in ours if not path.exists()]
    local_devices = jax.local_devices()

    def run(number: int) -> None:
        with jax.default_device(local_devices[number % len(local_devices)]):
            to_do[number]()

    pool = ThreadPoolExecutor(max(devices.cores(), len(local_devices)))
    try:
        running = [pool.submit(run, number) for number in range(len(to_do))]
        report(1 - len(to_do) / max(len(ours), 1))
        for n_done, finished in enumerate(as_completed(running), start=1):
            finished.result()
            report(1 - (len(to_do) - n_done) / len(ours))
    finally:
        pool.shutdown(cancel_futures=True)

    for path in jobs:
        while not path.exists():
            time.sleep(_WAIT_SECONDS)
