"""A progress bar on standard error, for long runs on a terminal."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

_QUIET_SECONDS = 0.5
_REDRAW_SECONDS = 0.1


@contextmanager
def reading_progress(total_bytes: int | None) -> Iterator[Callable[[int], None] | None]:
    """Gives the function to call with the bytes read so far, or None where nobody is watching."""
    if not sys.stderr.isatty():
        yield None
        return
    due = time.monotonic() + _QUIET_SECONDS
    draw: Callable[[int], None] | None = None

    def advance(read_bytes: int) -> None:
        nonlocal due, draw
        if time.monotonic() >= due:
            draw = draw or shown.enter_context(_bar(total_bytes))
            draw(read_bytes)
            due = time.monotonic() + _REDRAW_SECONDS

    with ExitStack() as shown:
        yield advance


@contextmanager
def _bar(total_bytes: int | None) -> Iterator[Callable[[int], None]]:
    from rich import progress
    from rich.console import Console

    columns = (
        "Reading",
        progress.BarColumn(bar_width=25),
        progress.DownloadColumn(),
        progress.TransferSpeedColumn(),
        progress.TimeRemainingColumn(),
    )
    console = Console(stderr=True)
    with progress.Progress(*columns, console=console, transient=True, auto_refresh=False, redirect_stdout=False) as bar:
        task = bar.add_task("", total=total_bytes)
        yield lambda read_bytes: bar.update(task, completed=read_bytes, refresh=True)
