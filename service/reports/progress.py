"""Progress on standard error: a bar on a terminal, and now and then a line in a log."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress

LINE_EVERY_S = 10.0


@contextmanager
def showing_progress(title: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share that is done."""
    console, started = Console(stderr=True, highlight=False), time.monotonic()
    if console.is_terminal:
        with Progress(console=console, transient=True) as bar:
            task = bar.add_task(title, total=1.0)
            yield lambda share: bar.update(task, completed=share)
    else:
        last = started

        def log(share: float) -> None:
            nonlocal last
            if time.monotonic() - last >= LINE_EVERY_S:
                last = time.monotonic()
                console.print(f"{title}: {share:.0%}")

        yield log
    console.print(f"{title}: done in {time.monotonic() - started:.1f} s")
