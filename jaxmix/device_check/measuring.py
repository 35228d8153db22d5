"""Running one check in this process, on whatever device JAX has here."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmix.device_check.tolerances import Results, Tolerance
from jaxmix.inference import devices
from jaxmix.inference.cache import use_compilation_cache


class Timed(NamedTuple):
    results: Results
    seconds: float


Run = Callable[[], Timed]


class Check(NamedTuple):
    set_up: Callable[[], Run]  # simulates the input, which is the same in every process
    tolerance: Tolerance
    x64: bool = False  # as in the analysis that uses the kernel
    repeats: int = 3  # after the first run, which compiles


class Measured(NamedTuple):
    results: Results  # of the first run
    seconds: float  # of the quickest repeat
    same_bits: bool  # in every repeat


class Failure(NamedTuple):
    message: str


def timed(kernel: Callable[..., Mapping[str, Any]], *arguments: Any) -> Run:
    """A run of the kernel. Its time leaves out fetching any results that stay on the device."""

    def run() -> Timed:
        began = time.perf_counter()
        results = jax.block_until_ready(kernel(*arguments))
        seconds = time.perf_counter() - began
        return Timed({name: np.asarray(array) for name, array in results.items()}, seconds)

    return run


def timed_program(function: Callable[..., Mapping[str, Any]], *arguments: Any) -> Run:
    """A run of the function, compiled as the analyses compile theirs, with its input on the device."""
    return timed(devices.compiled(function), *jax.device_put(arguments))


def measure(check: Check) -> Measured | Failure:
    use_compilation_cache()
    try:
        with jax.enable_x64(check.x64):
            return _repeated(check.set_up(), check.repeats)
    except Exception as error:  # an untried device can fail in any way, and the rest must go on
        return Failure(f"{type(error).__name__}: {error}")


def _repeated(run: Run, repeats: int) -> Measured:
    first = run().results
    times = []
    same_bits = True
    for _ in range(repeats):
        again, seconds = run()
        times.append(seconds)
        same_bits &= all(again[name].tobytes() == first[name].tobytes() for name in first)
    return Measured(first, min(times), same_bits)
