"""Progress and warnings on stderr, and the answer on stdout."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import TYPE_CHECKING

import typer

from epijax._progress import Advance, unseen
from epijax.cli.pace import Pace

if TYPE_CHECKING:
    from rich.progress import Progress

    from epijax.api.run import Run

_FIRST_LINE, _LONGEST_SILENCE = 10, 300  # seconds. Between those, each line of a log waits half as long again
_bar: ContextVar["Progress | None"] = ContextVar("bar", default=None)


@contextmanager
def progress(description: str, total: float | None) -> Iterator[Advance]:
    """Show a live bar on a terminal, and an occasional plain line in a log."""
    outer = _bar.get()
    if not sys.stderr.isatty() or (total == 0 and not outer):
        print(f"{description}{'.' if total == 0 else '...'}", file=sys.stderr, flush=True)
        yield _logged(Pace(total)) if total else unseen
    elif outer and not total:
        outer.console.print(f"{description}{'.' if total == 0 else '...'}", markup=False, highlight=False)
        yield unseen
    else:
        with nullcontext(outer) if outer else _live_bar() as bar, _task(bar, description, total) as advance:
            yield advance


@contextmanager
def _live_bar() -> Iterator["Progress"]:
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(bar_width=20),
        bars.TextColumn("{task.fields[pace]}", markup=False),
        bars.TimeElapsedColumn(),
    )
    with bars.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        token = _bar.set(bar)
        try:
            yield bar
        finally:
            _bar.reset(token)


@contextmanager
def _task(bar: "Progress", description: str, total: float | None) -> Iterator[Advance]:
    task, pace = bar.add_task(description, total=total, pace=""), Pace(total or math.inf)

    def advance(amount: float) -> None:
        pace.advance(amount)
        bar.update(task, advance=amount, pace=str(pace))

    try:
        yield advance if total else unseen
    finally:
        bar.remove_task(task)


def _logged(pace: Pace) -> Advance:
    due: float = _FIRST_LINE

    def advance(amount: float) -> None:
        nonlocal due
        pace.advance(amount)
        is_news = pace.seconds_left is not None or (pace.elapsed >= _LONGEST_SILENCE and not pace.is_done)
        if pace.elapsed >= due and is_news:
            print(f"  {pace}", file=sys.stderr, flush=True)
            due = pace.elapsed + min(max(_FIRST_LINE, pace.elapsed / 2), _LONGEST_SILENCE)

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
