"""Turning SIGTERM and Ctrl-C into a request to stop at the next safe point."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


class Interrupted(KeyboardInterrupt):
    """The run was stopped by a signal. The message says whether it can be resumed."""

    def __init__(self, message: str, signal_number: int) -> None:
        super().__init__(message)
        self.signal_number = signal_number

    @classmethod
    def after(cls, saved: bool, signal_number: int) -> "Interrupted":
        advice = "a checkpoint is saved; go on with --resume" if saved else "nothing new was saved"
        return cls(f"the run was interrupted; {advice}", signal_number)


@contextmanager
def deferred_signals() -> Iterator[list[int]]:
    """Yield a list to which signals are added. A second Ctrl-C is not deferred."""
    received: list[int] = []

    def note(number: int, _: FrameType | None) -> None:
        if number == signal.SIGINT and number in received:
            raise KeyboardInterrupt
        received.append(number)

    earlier_handlers = {}
    if threading.current_thread() is threading.main_thread():  # no other may set a handler
        for number in (signal.SIGINT, signal.SIGTERM):
            earlier_handlers[number] = signal.signal(number, note)
    try:
        yield received
    finally:
        for number, handler in earlier_handlers.items():
            signal.signal(number, handler or signal.SIG_DFL)  # None if it was set outside Python
