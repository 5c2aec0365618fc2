"""The analyses that are added to a run, and what becomes of them when the run is saved over its earlier self."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import pandas as pd

from epijax._errors import InputError
from epijax.study import disk
from epijax.study.results import Results, Summary, read_table

ANALYSES = ("scenarios", "sensitivity", "optimize")
SET_ASIDE = "set_aside"  # the summary's key for analyses whose files are in the folder but are not the run's
_TOLERANCE = 1e-6


def with_analysis(
    results: Results, name: str, part: Summary, tables: Mapping[str, pd.DataFrame], plans: bytes
) -> Results:
    """The run with one analysis added, in place of an earlier one of its kind."""
    aside = {key: entry for key, entry in results.summary.get(SET_ASIDE, {}).items() if key != name}
    results = _with_set_aside(results, aside)
    replaced = results.summary.get(name, {})
    warnings = [text for text in results.summary["warnings"] if text not in replaced.get("warnings", ())]
    summary = results.summary | {name: part | {"tables": list(tables)}, "warnings": warnings + part["warnings"]}
    kept = {key: table for key, table in results.tables.items() if key not in replaced.get("tables", ())}
    return replace(results, summary=summary, tables=kept | dict(tables), files=results.files | {f"{name}.toml": plans})


def with_earlier_analyses(results: Results, folder: Path, earlier: Summary, from_there: bool) -> Results:
    """`results` with the analyses of `earlier`, the summary now in `folder`, if they rest on the same estimate.

    Where both have one, the folder's is taken to be the later, unless the run's is unsaved or the run is simply
    being copied from elsewhere.
    """
    own = {name for name in ANALYSES if name in results.summary}
    same = same_estimate(results.summary, earlier)
    if same and (from_there or results.unsaved):
        own = set(results.unsaved)
    aside = dict(earlier.get(SET_ASIDE, {}))
    for name in ANALYSES:
        if name in own or not (part := earlier.get(name)):
            continue
        if not same:
            aside[name] = _set_aside(name, part, f"is of an earlier estimate{_made_by(earlier, results.summary)}")
            continue
        try:
            tables = {key: read_table(folder, key) for key in part["tables"]}
            results = with_analysis(results, name, part, tables, disk.read(folder / f"{name}.toml"))
        except (InputError, OSError):
            aside[name] = _set_aside(name, part, "has a file that is missing or cannot be read")
    return _with_set_aside(results, {name: entry for name, entry in aside.items() if name not in results.summary})


def same_estimate(one: Summary, other: Summary) -> bool:
    return _agree(_estimate(one), _estimate(other))


def unmatched(folder: Path) -> Summary:
    """In place of a summary that cannot be read: the analyses that its folder shows signs of, all set aside."""
    fault = "cannot be matched to this estimate, because summary.json could not be read"
    return {
        SET_ASIDE: {
            name: _set_aside(name, {"tables": [], "repeat": f"epijax {name} . --study {name}.toml"}, fault)
            for name in ANALYSES
            if disk.exists(folder / f"{name}.toml")
        }
    }


def files_set_aside(summary: Summary) -> list[str]:
    return [file for entry in summary.get(SET_ASIDE, {}).values() for file in entry["files"]]


def _set_aside(name: str, part: Summary, fault: str) -> Summary:
    files = [*(f"{table}.csv" for table in part["tables"]), f"{name}.toml"]
    warning = (
        f"The folder's {name} analysis {fault}, so it is not shown. Its files are left as they were. "
        f"To redo it, run in the folder: {part['repeat']}"
    )
    return {"warning": warning, "files": files, "summary": part}


def _with_set_aside(results: Results, aside: Mapping[str, Summary]) -> Results:
    summary = dict(results.summary)
    before = [entry["warning"] for entry in summary.pop(SET_ASIDE, {}).values()]
    summary["warnings"] = [text for text in summary["warnings"] if text not in before]
    summary["warnings"] += [entry["warning"] for entry in aside.values()]
    return replace(results, summary=summary | ({SET_ASIDE: dict(aside)} if aside else {}))


def _made_by(earlier: Summary, summary: Summary) -> str:
    before, now = earlier.get("versions", {}), summary["versions"]
    changed = [f"{name} {before[name]}" for name in ("epijax", "jax") if before.get(name, now[name]) != now[name]]
    return f", made with {' and '.join(changed)}" if changed else ""


def _estimate(summary: Summary) -> Summary:
    """What an analysis rests on: the values, their spread, and where the model goes with them."""
    return {
        "failed": summary.get("status") == "failed",
        "parameters": summary.get("parameters"),
        "ranges": {name: detail["range"] for name, detail in summary.get("parameter_details", {}).items()},
        "totals": {key: summary.get("metrics", {}).get(key) for key in ("final_confirmed", "final_deaths")},
    }


def _agree(one: object, other: object) -> bool:
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(_agree(one[key], other[key]) for key in one)
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(_agree, one, other))
    if isinstance(one, int | float) and isinstance(other, int | float):
        return math.isclose(one, other, rel_tol=_TOLERANCE)
    return one == other
