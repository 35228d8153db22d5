"""A progress bar that shows only on a terminal or in a notebook that has ipywidgets."""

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
def progress_bar(enabled: bool = True, *, time_left: bool = False) -> Iterator[Report]:
    """Yield ``report(description, fraction_done)``.

    With ``time_left`` each new description is a stage, and the bar shows what is left of it.
    """
    console = Console(stderr=True)
    clock = [TimeRemainingColumn(), TextColumn("left")] if time_left else [TimeElapsedColumn()]
    bar = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        *clock,
        console=console,
        disable=not (enabled and _can_animate(console)),
        transient=True,
        refresh_per_second=2,
    )
    # Earlier versions of rich print an empty line when a bar stops, even a disabled one.
    with nullcontext() if bar.disable else bar:
        task = bar.add_task("starting", total=1.0)

        def report(description: str, fraction_done: float) -> None:
            if time_left and description != bar.tasks[0].description:
                bar.reset(task)
            bar.update(task, description=description, completed=min(fraction_done, _ALMOST_DONE))

        yield report
