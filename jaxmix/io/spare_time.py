"""Imports that are put off until a fit waits for XLA, which leaves the interpreter free.

They only give a head start. The code that needs a library still imports it, so nothing is lost if
the spare time never comes.
"""

from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue

_waiting: SimpleQueue[Callable[[], None]] = SimpleQueue()


def in_spare_time(import_libraries: Callable[[], None]) -> None:
    """Have the function called, on any thread, by the next ``use_spare_time``."""
    _waiting.put(import_libraries)


def use_spare_time() -> None:
    """Make the imports that are waiting."""
    while True:
        try:
            import_libraries = _waiting.get_nowait()
        except Empty:
            return
        # A broken library fails again where it is needed, and that code knows what to say of it.
        with suppress(Exception):
            import_libraries()
