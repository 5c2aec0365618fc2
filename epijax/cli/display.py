"""Progress and warnings on stderr, and the answer on stdout."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import typer

from epijax._progress import Advance

if TYPE_CHECKING:
    from epijax.api.run import Run

_SECONDS_BETWEEN_LINES = 5


@contextmanager
def progress(description: str, total: float | None) -> Iterator[Advance]:
    """A live bar on a terminal, and an occasional plain line in a log."""
    if not sys.stderr.isatty():
        yield _logged(description, total)
        return
    from rich import progress as bars
    from rich.console import Console

    columns = [bars.SpinnerColumn(), bars.TextColumn("{task.description}", markup=False)]
    if total:
        columns += [bars.BarColumn(), bars.TaskProgressColumn(), bars.TimeRemainingColumn()]
    with bars.Progress(*columns, bars.TimeElapsedColumn(), console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(description, total=total)
        yield lambda amount: bar.advance(task, amount)


def _logged(description: str, total: float | None) -> Advance:
    print(f"{description}...", file=sys.stderr, flush=True)
    done, last = 0.0, time.monotonic()

    def advance(amount: float) -> None:
        nonlocal done, last
        done += amount
        if total and time.monotonic() - last > _SECONDS_BETWEEN_LINES:
            print(f"  {done / total:.0%}", file=sys.stderr, flush=True)
            last = time.monotonic()

    return advance


def show(run: "Run") -> None:
    from epijax import report
    from epijax.api.run import results_of

    for note in run.summary.get("notes", ()):
        print(f"Note: {note}", file=sys.stderr)
    for warning in run.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    print("\n".join(report.headline(results_of(run))))
    if run.folder:
        print(f"Report: {run.folder / 'report.html'}")
    if run.status == "failed":
        raise typer.Exit(1)
