"""Running one fit as several processes."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import jax

from jaxmix.inference import devices

_LOST_PEER = ("Gloo", "gloo", "NCCL", "UNAVAILABLE", "coordination")


@contextmanager
def cluster(distributed: bool, coordinator: str | None, processes: int | None, process: int | None) -> Iterator[bool]:
    """Join the job's other processes if asked to. Yields whether this is the one that writes the results."""
    if not distributed and (coordinator, processes, process) == (None, None, None):
        yield True
        return
    devices.join_cluster(coordinator, processes, process)
    try:
        yield devices.is_leader()
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        if not any(sign in str(error) for sign in _LOST_PEER):
            raise
        print("Error: another process of this run has stopped; start them all again with --resume", file=sys.stderr)
        sys.stderr.flush()
        os._exit(1)  # an orderly exit would wait for the process that has gone
