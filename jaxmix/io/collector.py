"""Pausing Python's garbage collector where it would find nothing."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager

_MANY_OBJECTS = 20_000
_COMMANDS_THIRD_THRESHOLD = 100  # ten times Python's own


def collect_as_a_command() -> None:
    """For a process that runs one command and ends.

    A full collection goes over all the libraries' objects in a third of a second, and Python would
    make one early on and more at exit.
    """
    first, second, _ = gc.get_threshold()
    gc.set_threshold(first, second, _COMMANDS_THIRD_THRESHOLD)
    atexit.register(gc.freeze)


@contextmanager
def collector_paused() -> Iterator[None]:
    """For work that makes a great many lasting objects, as importing a large library does.

    The collector would go over them again and again, which takes a quarter of the time.
    """
    if not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        n_young, _, _ = gc.get_count()
        # If a caller has frozen objects of its own, they must not thaw.
        if n_young > _MANY_OBJECTS and gc.get_freeze_count() == 0:
            # This moves them to the oldest generation, which is seldom looked at.
            gc.freeze()
            gc.unfreeze()
        gc.enable()
