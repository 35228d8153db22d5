"""Pausing Python's garbage collector where it would find nothing."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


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
        if gc.get_freeze_count() == 0:  # or what a caller has frozen would thaw
            # This moves them to the oldest generation, which is seldom looked at.
            gc.freeze()
            gc.unfreeze()
        gc.enable()
