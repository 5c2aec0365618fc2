"""The analyses that are added to a run, and what becomes of them when the run is saved over its earlier self."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TypeVar

import pandas as pd
import tomlkit

from epijax._errors import InputError
from epijax.execute.storage import disk
from epijax.runs.results import Results, Summarised, read_table
from epijax.runs.summary import Analysis, BatchSummary, ModelSummary, SetAside, Summary, kinds_of_analysis
from epijax.study.files.file import with_numbers_said
from epijax.study.setup import Setup

_TOLERANCE = 1e-6
SummaryKind = TypeVar("SummaryKind", bound=Summary)


class Finding(NamedTuple):
    """An analysis before it joins a run. `name` is its verb, and `flags` repeat it, beside its tables of the study."""

    name: str
    part: Analysis
    tables: dict[str, pd.DataFrame]
    flags: str = ""


def with_finding(results: Results[Summarised], setup: Setup, finding: Finding) -> Results[Summarised]:
    name, part, tables, flags = finding
    kind = kinds_of_analysis()[name]
    read = setup.spec.model_dump(include=set(kind.study_tables), exclude_none=True)
    plans = tomlkit.dumps(with_numbers_said(read)).encode()
    part = part.changed(repeat=f"{_command_for(kind)} --days {setup.days}{flags}")
    return replace(_with_analysis(results, name, part, tables, plans), unsaved=results.unsaved | {name})


def _command_for(kind: type[Analysis]) -> str:
    """Return the command that repeats an analysis in its run's folder."""
    return f"epijax {kind.verb} . --study {kind.verb}.toml" if kind.study_tables else f"epijax {kind.verb} ."


def _with_analysis(
    results: Results[Summarised], name: str, part: Analysis, tables: Mapping[str, pd.DataFrame], plans: bytes
) -> Results[Summarised]:
    """Return the run with one analysis added, in place of an earlier one of its kind."""
    summary = _with_set_aside(
        results.summary, {k: entry for k, entry in results.summary.set_aside.items() if k != name}
    )
    replaced = summary.analyses.get(name, Analysis())
    warnings = [text for text in summary.warnings if text not in replaced.warnings] + part.warnings
    summary = summary.with_analysis(name, part.changed(tables=list(tables))).changed(warnings=warnings)
    kept = {key: table for key, table in results.tables.items() if key not in replaced.tables}
    return replace(results, summary=summary, tables=kept | dict(tables), files=results.files | {f"{name}.toml": plans})


def with_earlier_analyses(results: Results, folder: Path, earlier: Summary | None, from_there: bool) -> Results:
    """Add the analyses of `earlier`, the summary now in `folder`, to `results` if they rest on the same estimate.

    Where both have one, the folder's is taken to be the later, unless the run's is unsaved or the run is simply
    being copied from elsewhere.
    """
    same = earlier is not None and same_estimate(results.summary, earlier)
    own = results.unsaved if same and (from_there or results.unsaved) else set(results.summary.analyses)
    aside = dict(earlier.set_aside) if earlier else _unmatched(folder)
    for name, part in earlier.analyses.items() if earlier else ():
        if name in own:
            continue
        if earlier and not same:
            aside[name] = _set_aside(name, part, f"is of an earlier estimate{_made_by(earlier, results.summary)}")
            continue
        try:
            tables = {key: read_table(folder, key, results.summary.time_unit) for key in part.tables}
            results = _with_analysis(results, name, part, tables, disk.read(folder / f"{name}.toml"))
        except (InputError, OSError):
            aside[name] = _set_aside(name, part, "has a file that is missing or cannot be read")
    aside = {name: entry for name, entry in aside.items() if name not in results.summary.analyses}
    return replace(results, summary=_with_set_aside(results.summary, aside))


def same_estimate(one: Summary, other: Summary) -> bool:
    ours, theirs = _estimate(one), _estimate(other)
    return ours.keys() == theirs.keys() and all(
        math.isclose(a, b, rel_tol=_TOLERANCE) if isinstance(a, float) and isinstance(b, float) else a == b
        for key in ours
        for a, b in zip(ours[key], theirs[key], strict=True)
    )


def files_set_aside(summary: Summary) -> list[str]:
    return [file for entry in summary.set_aside.values() for file in entry.files]


def _unmatched(folder: Path) -> dict[str, SetAside]:
    """Set aside the analyses that a folder shows signs of, where its summary cannot be read."""
    fault = "cannot be matched to this estimate, because summary.json could not be read"
    return {
        name: _set_aside(name, Analysis(repeat=_command_for(kind)), fault)
        for name, kind in kinds_of_analysis().items()
        if disk.exists(folder / "summary.json") and disk.exists(folder / f"{name}.toml")
    }


def _set_aside(name: str, part: Analysis, fault: str) -> SetAside:
    warning = (
        f"The folder's {name} analysis {fault}, so it is not shown. Its files are left as they were. "
        f"To redo it, run in the folder: {part.repeat}"
    )
    files = [*(f"{table}.csv" for table in part.tables), f"{name}.toml"]
    return SetAside(warning=warning, files=files, summary=Analysis(**part.document()))


def _with_set_aside(summary: SummaryKind, aside: dict[str, SetAside]) -> SummaryKind:
    before = [entry.warning for entry in summary.set_aside.values()]
    warnings = [text for text in summary.warnings if text not in before] + [entry.warning for entry in aside.values()]
    return summary.changed(warnings=warnings, set_aside=aside)


def _made_by(earlier: Summary, summary: Summary) -> str:
    before, now = earlier.versions, summary.versions
    changed = [f"{name} {before[name]}" for name in ("epijax", "jax") if before.get(name, now[name]) != now[name]]
    return f", made with {' and '.join(changed)}" if changed else ""


def _estimate(summary: Summary) -> dict[str, tuple[object, ...]]:
    """Return what an analysis rests on: the values, their spread, and where the model goes with them."""
    found: dict[str, tuple[object, ...]] = {"has failed": (summary.status == "failed",)}
    if isinstance(summary, ModelSummary):
        found |= {label: estimate.interval for label, estimate in summary.parameters.items()}
        found |= {f"the {name}": summary.metrics.get(name, (None,))[:1] for name in ("final_confirmed", "final_deaths")}
    if isinstance(summary, BatchSummary):
        found |= {"method": (summary.repeat,), "regions of each status": tuple(summary.metrics.values())}
    return found
