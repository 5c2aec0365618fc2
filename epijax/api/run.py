"""The result of a verb."""

from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from epijax import report
from epijax._errors import InputError, suggest
from epijax._record import Document
from epijax.api.saving import check_still_holds, in_its_place, saved, with_stale_files_named, would_lose_checks
from epijax.data.time.moments import shown
from epijax.report.drawing.blocks import Figure
from epijax.report.drawing.plotting import plotly_figure
from epijax.runs.documents import document_of
from epijax.runs.results import Results, read_folder
from epijax.runs.storage import folders, replacing
from epijax.runs.summary import Summary

if TYPE_CHECKING:
    from plotly.graph_objects import Figure as PlotlyFigure

    from epijax.infer.problem import Problem


class Run:
    """What a verb found: the same content as its run folder. In a notebook it displays as its report."""

    def __init__(self, results: Results, folder: Path | None = None) -> None:
        self._results, self._folder = results, folder
        self._document: tuple[Summary, Document] | None = None

    @property
    def summary(self) -> Document:
        """The content of `summary.json`."""
        if self._document is None or self._document[0] is not self._results.summary:
            self._document = self._results.summary, document_of(self._results.summary) | {"warnings": self.warnings}
        return self._document[1]

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name of its CSV file."""
        tables = self._results.tables
        return {name: shown(table) for name, table in tables.items()} if self._results.summary.time_unit else tables

    @property
    def folder(self) -> Path | None:
        """Where the run is saved, if it is."""
        return self._folder

    @property
    def status(self) -> str:
        """`converged`, `not_converged` or `failed`."""
        return self._results.summary.status

    @property
    def cost(self) -> float | None:
        return self._results.summary.cost

    @property
    def warnings(self) -> list[str]:
        return self._results.summary.warnings

    @property
    def trajectory(self) -> pd.DataFrame:
        """Compartments, outputs, Rt and schedules, indexed by date."""
        if "trajectory" not in self.tables:
            raise InputError(f"This run has no trajectory. Its `tables` are {', '.join(self.tables)}.")
        return self.tables["trajectory"].set_index("date")

    @property
    def parameters(self) -> pd.DataFrame:
        """Each parameter's `value`, the `lower` and `upper` ends of its range, and its `flags`."""
        details = self.summary.get("parameter_details", {})
        table = _with_ranges(self.summary["parameters"], {name: d["range"] for name, d in details.items()})
        return table.assign(flags=[", ".join(details.get(name, {}).get("flags", ())) for name in table.index])

    @property
    def metrics(self) -> pd.DataFrame:
        """Each headline figure's `value`, and the `lower` and `upper` ends of its range; or a row for each region."""
        for name in {"final_sizes", "regions"} & set(self.tables):
            return self.tables[name].set_index("region")
        return _with_ranges(self.summary["metrics"], self.summary.get("metric_ranges", {}))

    @cached_property
    def problem(self) -> "Problem":
        """The `epijax.core.Problem` that was fitted or sampled. Its `start` is the run's central values."""
        from epijax.api.problems import problem_in

        return problem_in(self._results)

    @cached_property
    def draws(self) -> dict[str, np.ndarray]:
        """The posterior draws or bootstrap refits behind the ranges: `problem.values`, with a first axis of draws."""
        from epijax.api.problems import draws_in

        return draws_in(self._results)

    @property
    def figures(self) -> list[str]:
        """The names of the report's figures."""
        return list(report.page_of(self._results).figures)

    def plot(self, name: str) -> "PlotlyFigure":
        """Return one of `figures`, as a plotly figure."""
        return plotly_figure(self._figure(name))

    def figure_data(self, name: str) -> pd.DataFrame:
        """Return the numbers behind one of `figures`."""
        return shown(self._figure(name).table)

    def save(self, out: str | Path, *, overwrite: bool = False) -> Path:
        """Write the run folder, report included."""
        identity = folders.identity_of(self.summary["command"], self._results.study, self._results.tables.get("data"))
        folder = folders.claim(out, "run", identity, overwrite)
        if not overwrite and would_lose_checks(self._results, folder):
            raise InputError(f"{folder} holds this run with its checks. Choose another `out`, or add overwrite=True.")
        _store(self, folder)
        return settle(self, folder)

    def _figure(self, name: str) -> Figure:
        page = report.page_of(self._results)
        if name not in page.figures:
            raise InputError(
                " ".join([f"This run has no figure {name!r}.", suggest(name, page.figures), *page.left_out])
            )
        return page.figures[name]

    def __repr__(self) -> str:
        warnings = list(self.warnings)
        lines = report.in_a_terminal(self._results, warnings)
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in dict.fromkeys(warnings))])

    def _repr_html_(self) -> str:
        page = escape(report.render(self._results, report.page_of(self._results)))
        return f'<iframe srcdoc="{page}" title="epijax report" style="width:100%;height:42rem;border:0"></iframe>'


def load(folder: str | Path) -> Run:
    """Open a run folder."""
    whole = replacing.current(Path(folder))
    return Run(with_stale_files_named(read_folder(whole), whole), Path(folder))


def results_of(run: Run) -> Results:
    return run._results


def store(run: Run, folder: Path) -> Path:
    """Save a run again, with what has been added, in the folder that it came from."""
    check_still_holds(folder, run._results)
    return _store(run, folder)


def _store(run: Run, folder: Path) -> Path:
    """Save the run, which then has the folder's content: its other analyses too, and the warnings of saving."""
    from_there = run.folder is not None and run.folder.resolve() == folder.resolve()
    run._results, run._folder = saved(run._results, folder, from_there), folder
    return folder


def finish(results: Results, folder: Path | None) -> Run:
    """Save a new run in the folder that was claimed for it, and let it replace any run that it overwrites."""
    run = set_down(results, folder)
    if folder is not None:
        settle(run, folder)
    return run


def set_down(results: Results, folder: Path | None) -> Run:
    """Save a new run that may not be whole yet. This is the first half of `finish`, and `settle` the second."""
    run = Run(results)
    if folder is not None:
        _store(run, folder)
    return run


def settle(run: Run, folder: Path) -> Path:
    """Let a saved run replace any that it overwrites, and return the folder where it then is."""
    run._results, run._folder = in_its_place(run._results, folder)
    return run._folder


def _with_ranges(values: Document, ranges: Document) -> pd.DataFrame:
    rows = {
        name: [value.get(key) for key in ("median", "lower", "upper")]
        if isinstance(value, dict)
        else [value, *(ranges.get(name) or (None, None))]
        for name, value in values.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index", columns=["value", "lower", "upper"])
