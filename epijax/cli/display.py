"""Progress and warnings on stderr, and the answer on stdout."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

import typer

from epijax._progress import Advance

if TYPE_CHECKING:
    from rich.progress import Progress

    from epijax.api.run import Run

_SECONDS_BETWEEN_LINES = 5
_bar: ContextVar["Progress | None"] = ContextVar("bar", default=None)


@contextmanager
def progress(description: str, total: float | None) -> Iterator[Advance]:
    """Show a live bar on a terminal, and an occasional plain line in a log."""
    if not sys.stderr.isatty():
        yield _logged(description, total)
        return
    if outer := _bar.get():
        # Two live bars would draw over each other.
        outer.console.print(f"{description}...", markup=False, highlight=False)
        yield lambda amount: None
        return
    from rich import progress as bars
    from rich.console import Console

    columns = [bars.SpinnerColumn(), bars.TextColumn("{task.description}", markup=False)]
    if total:
        columns += [bars.BarColumn(), bars.TaskProgressColumn(), bars.TimeRemainingColumn()]
    with bars.Progress(*columns, bars.TimeElapsedColumn(), console=Console(stderr=True), transient=True) as bar:
        task, token = bar.add_task(description, total=total), _bar.set(bar)
        try:
            yield lambda amount: bar.advance(task, amount)
        finally:
            _bar.reset(token)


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
    from epijax.api.saving import REPORT
    from epijax.execute.storage import disk

    warnings = list(run.warnings)
    lines = report.in_a_terminal(results_of(run), warnings)
    for note in results_of(run).summary.notes:
        print(f"Note: {note}", file=sys.stderr)
    for warning in dict.fromkeys(warnings):
        print(f"Warning: {warning}", file=sys.stderr)
    print("\n".join(lines))
    if run.folder and disk.exists(run.folder / REPORT):
        print(f"Report: {disk.current(run.folder / REPORT)}")
    elif run.folder:
        print(f"Results: {run.folder}")
    if run.status == "failed":
        raise typer.Exit(1)
