"""Each paper's published figures beside ours. Ours are computed first, and never see the published ones."""

import tomllib
from collections.abc import Sequence
from importlib import import_module
from importlib.resources import files
from typing import Any

import pandas as pd

from epijax.study.reproduce.findings import Findings
from epijax.study.results import Results, strict
from epijax.study.summary import survey_summary

PAPERS = ("sipherd", "final-size", "sepiahcrd")
AGREES = 0.05


def published() -> dict[str, Any]:
    return tomllib.loads((files(__name__) / "published.toml").read_text(encoding="utf-8"))


def reproduce_paper(paper: str, seed: int) -> Results:
    findings = Findings(seed)
    import_module(f"{__name__}.{paper.replace('-', '_')}").compute(findings)
    record = published()[paper]
    rows = [
        _row(paper, group, key, entry, findings)
        for group in record["groups"]
        for key, entry in group["figures"].items()
    ]
    summary = survey_summary("reproduce", record["title"], None, seed) | {
        "status": "converged" if findings.converged else "not_converged",
        "metrics": {name: value for name, (value, *_) in findings.figures.items()},
        "warnings": findings.warnings,
        "data_notes": list(dict.fromkeys(findings.data_notes)),
        "data_hashes": findings.hashes,
        "papers": {paper: record["title"]},
        "repeat": f"epijax reproduce {paper} --seed {seed}",
    }
    tables = {
        "figures": pd.DataFrame(rows),
        "curves": pd.concat(findings.curves, ignore_index=True).assign(paper=paper),
    }
    return Results(strict(summary), tables, "")


def _row(paper: str, group: dict[str, Any], key: str, entry: dict[str, Any], findings: Findings) -> dict[str, Any]:
    ours, lower, upper = findings.figures[key]
    theirs = entry.get("value")
    difference = None if theirs is None else (ours - theirs) / abs(theirs) if theirs else ours - theirs
    parts = difference is not None and abs(difference) > AGREES
    reason = entry.get("reason") or (group.get("reason", "No cause was found.") if parts else "")
    return {
        "paper": paper,
        "group": group["title"],
        "key": key,
        "figure": entry["label"],
        "published": theirs,
        "ours": ours,
        "lower": lower,
        "upper": upper,
        "difference": difference,
        "happened": findings.happened.get(key, entry.get("happened")),
        "reason": entry.get("note") or (reason if parts else ""),
        "kind": entry.get("kind", group.get("kind", "number")),
    }


def combined(parts: Sequence[Results]) -> Results:
    summary = survey_summary("reproduce", "Three papers of 2020, reproduced", None, parts[0].summary["seed"])
    for part in parts:
        for key in ("warnings", "data_notes"):
            summary[key] += [text for text in part.summary[key] if text not in summary[key]]
        for key in ("metrics", "data_hashes", "papers"):
            summary[key] = summary.get(key, {}) | part.summary[key]
        if part.summary["status"] != "converged":
            summary["status"] = part.summary["status"]
    tables = {name: pd.concat([part.tables[name] for part in parts], ignore_index=True) for name in parts[0].tables}
    return Results(summary, tables, "")
