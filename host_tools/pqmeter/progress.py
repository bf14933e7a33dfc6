"""The progress bar of every long job."""

import sys
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress


def progress_bar() -> "Progress":
    """On stderr, and only if that is a terminal. It leaves nothing behind, and leaves stdout alone."""
    # These take longer to load than a short recording takes to measure.
    from rich.console import Console
    from rich.progress import Progress

    return Progress(
        console=Console(stderr=True), transient=True, redirect_stdout=False, disable=not sys.stderr.isatty()
    )


@contextmanager
def advancing(title: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yields the function that moves a bar on by so much."""
    with progress_bar() as bar:
        yield partial(bar.advance, bar.add_task(title, total=total))


def following(title: str, records: Iterator[dict], frame_count: int) -> Generator[dict, None, None]:
    """Hands an engine's records on, under a bar that follows their windows."""
    with progress_bar() as bar:
        task = bar.add_task(title, total=frame_count)
        for record in records:
            if record["type"] == "window":
                bar.update(task, completed=record["start_frame"])
            yield record
