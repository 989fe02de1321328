"""A progress bar for each stage, on standard error."""

import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress


@contextmanager
def progress_bars() -> Iterator["Progress"]:
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (
        TextColumn("{task.description:<10}"),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[note]}"),
    )
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bars:
        yield bars


class StageBar:
    """Counts the finished tasks of one stage. Without `bars` it shows nothing."""

    def __init__(self, bars: "Progress | None", stage: str, tasks: int) -> None:
        self._bars = bars
        self._bar = bars.add_task(stage, total=tasks, note="") if bars else None
        self._resumed = 0
        self._counting = threading.Lock()

    def advance(self, resumed: bool) -> None:
        if self._bars is None or self._bar is None:
            return
        with self._counting:
            self._resumed += resumed
            note = f"{self._resumed:,} resumed" if self._resumed else ""
            self._bars.update(self._bar, advance=1, note=note)


def hide_stages(bars: "Progress | None", stages: Collection[str]) -> None:
    """Hide the bars of stages that are about to start over."""
    if bars is None:
        return
    for bar in bars.tasks:
        if bar.description in stages:
            bars.update(bar.id, visible=False)
