"""A progress bar that shows only on a terminal or in a notebook that has ipywidgets."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from importlib.util import find_spec

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)

Report = Callable[[str, float], None]  # takes the name of a stage, and the fraction of it done

_ALMOST_DONE = 0.999  # at 1 the bar would stop its clock, though another task may follow


def _can_animate(console: Console) -> bool:
    return console.is_terminal or (console.is_jupyter and find_spec("ipywidgets") is not None)


@contextmanager
def progress_bar(enabled: bool = True) -> Iterator[Report]:
    """Yield ``report(description, fraction_done)``. The bar shows the time left in the present stage."""
    console = Console(stderr=True)
    bar = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("so far,"),
        TimeRemainingColumn(),
        TextColumn("left"),
        console=console,
        disable=not (enabled and _can_animate(console)),
        transient=True,
        refresh_per_second=2,
    )
    # Earlier versions of rich print an empty line when a bar stops, even a disabled one.
    with nullcontext() if bar.disable else bar:
        task_id = bar.add_task("starting", total=1.0)
        (task,) = bar.tasks

        def report(description: str, fraction_done: float) -> None:
            completed = min(fraction_done, _ALMOST_DONE)
            if _stage(description) != _stage(task.description) or completed < task.completed:
                # The last stage's pace says nothing of this one's, but the clock runs on.
                began = task.start_time
                bar.reset(task_id, completed=completed)  # type: ignore[arg-type]
                task.start_time = began
            bar.update(task_id, description=description, completed=completed)

        yield report


def _stage(description: str) -> str:
    """Without its counts, as in "draw 120 of 1,000"."""
    return re.sub(r"[\d,]", "", description)
