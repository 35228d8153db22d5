"""One method on one replicate, and what it cost. Each method has a process to itself, so that its memory is its own."""

import os
import pkgutil
import runpy
import signal
import tempfile
import threading
import time
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import psutil

from benchmarks.comparison import store
from benchmarks.comparison.answer import Answer, Context
from benchmarks.comparison.replicate import Replicate

_LOOK_SECONDS = 0.2


@cache
def find(source: str) -> Callable[[Replicate, Context], Answer]:
    """From ``module:function`` or ``file.py:function``."""
    place, _, name = source.rpartition(":")
    return runpy.run_path(place)[name] if place.endswith(".py") else pkgutil.resolve_name(source)


def _cpu_seconds() -> float:
    times = os.times()
    return times.user + times.system + times.children_user + times.children_system


class Meter:
    """CPU time with that of child programs; and peak resident memory, of those programs alone if there are any.

    Memory is sampled, because the peak that Linux reports for a child is never below its parent's.
    """

    def __enter__(self) -> "Meter":
        self._worker = self._children = 0
        self._began = _cpu_seconds()
        self._done = threading.Event()
        self._watcher = threading.Thread(target=self._watch)
        self._watcher.start()
        return self

    def _watch(self) -> None:
        me = psutil.Process()
        while True:
            last = self._done.wait(_LOOK_SECONDS)
            self._worker = max(self._worker, me.memory_info().rss)
            with suppress(psutil.Error):  # a child may end while it is looked at
                programs = [
                    child
                    for child in me.children(recursive=True)
                    if child.cmdline() != me.cmdline()
                ]
                self._children = max(
                    self._children, sum(child.memory_info().rss for child in programs)
                )
            if last:
                self._watching = time.thread_time()
                return

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._watcher.join()
        self.cpu_seconds = max(_cpu_seconds() - self._began - self._watching, 0)
        self.memory_mb = (self._children or self._worker) / 1e6


def rest() -> None:
    """Ctrl-C should stop a worker's method, but an idle worker would only print a traceback."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def answer(
    source: str, path: Path, seed: int, draws: int, programs: Mapping[str, Path]
) -> dict[str, Any]:
    """The record to save: the answer with its cost, or the error."""
    data = Replicate(**store.load(path))
    try:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        method = find(source)
        with tempfile.TemporaryDirectory() as scratch, Meter() as meter:
            context = Context(Path(scratch), seed, draws, programs, path)
            found = method(data, context)
        if not isinstance(found, Answer):
            raise TypeError(f"a method returns an Answer, not a {type(found).__name__}")
        found.check(data)
    except Exception:
        return {"error": traceback.format_exc()}
    finally:
        rest()
    return vars(found) | {
        "cpu_seconds": meter.cpu_seconds + sum(other["cpu_seconds"] for other in context.used),
        "memory_mb": max([meter.memory_mb, *(other["memory_mb"] for other in context.used)]),
        "first": any(other["first"] for other in context.used),
    }
