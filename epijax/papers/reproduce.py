"""Each paper's published figures beside ours. Ours are computed first, and never see the published ones."""

import tomllib
from collections.abc import Sequence
from importlib import import_module
from importlib.resources import files

import pandas as pd

from epijax._record import Document
from epijax.papers.findings import Findings
from epijax.runs.provenance import begun
from epijax.runs.results import Results
from epijax.runs.summary import AGREES, PaperSummary

PAPERS = {"sipherd": "sipherd", "final-size": "ranjan", "sepiahcrd": "sepiahcrd"}  # and their modules
_RANGES = "is a fit's 95% interval"


def published() -> Document:
    return tomllib.loads((files(__package__) / "published.toml").read_text(encoding="utf-8"))


def reproduce_paper(paper: str, seed: int) -> Results[PaperSummary]:
    findings = Findings(seed)
    import_module(f"{__package__}.{PAPERS[paper]}").compute(findings)
    record = published()[paper]
    rows = [
        _row(paper, group, key, entry, findings)
        for group in record["groups"]
        for key, entry in group["figures"].items()
    ]
    summary = begun("reproduce", record["title"], None, seed, f"{paper} --seed {seed}").extended(
        PaperSummary,
        status="converged" if findings.converged else "not_converged",
        metrics={name: figure.value for name, figure in findings.figures.items()},
        warnings=findings.warnings,
        data_notes=list(dict.fromkeys(findings.data_notes)),
        data_hashes=findings.hashes,
        papers={paper: record["title"]},
        range_meaning=_RANGES,
    )
    tables = {
        "figures": pd.DataFrame(rows),
        "curves": pd.concat(findings.curves, ignore_index=True).assign(paper=paper),
    }
    return Results(summary, tables)


def _row(paper: str, group: Document, key: str, entry: Document, findings: Findings) -> Document:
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


def combined(parts: Sequence[Results[PaperSummary]]) -> Results[PaperSummary]:
    common = begun("reproduce", "Three papers of 2020, reproduced", None, parts[0].summary.seed)
    summary = common.extended(PaperSummary, metrics={}, papers={}, range_meaning=_RANGES)
    for part in (each.summary for each in parts):
        summary.warnings += [text for text in part.warnings if text not in summary.warnings]
        summary.data_notes += [text for text in part.data_notes if text not in summary.data_notes]
        summary.metrics |= part.metrics
        summary.data_hashes |= part.data_hashes
        summary.papers |= part.papers
        summary.status = summary.status if part.status == "converged" else part.status
    tables = {name: pd.concat([part.tables[name] for part in parts], ignore_index=True) for name in parts[0].tables}
    return Results(summary, tables)
