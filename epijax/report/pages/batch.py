"""The page of `epijax batch`."""

from collections import Counter

import numpy as np
import pandas as pd

from epijax._wording import counted, listed, percent
from epijax.estimation.describing.against_counts import DISAGREE
from epijax.outcomes.names import CHANCE, METRICS
from epijax.outcomes.trend import Verdict, verdict_on
from epijax.report.drawing.blocks import Overview, Section
from epijax.report.pages import CommandPage, _pooling
from epijax.runs.results import Results
from epijax.runs.summary import SUFFIXES, BatchSummary, Interval

_CAUTIONS = {"undetermined": "Not determined", "at_bounds": "At a bound"}
_SHOWN = (
    "r0",
    "rt",
    "growth_rate",
    "chance_growing",
    "cfr",
    "infected_to_date",
    "final_confirmed",
    "final_deaths",
    "ifr",
)


def answer(results: Results[BatchSummary]) -> list[str]:
    summary = results.summary
    counts = ", ".join(f"{count:,} {status.replace('_', ' ')}" for status, count in summary.metrics.items() if count)
    label = "SYNTHETIC data. " if summary.synthetic else ""
    lines = [f"{label}Of {counted(sum(summary.metrics.values()), 'region')}: {counts}."]
    if "error" in (table := results.tables["regions"]):
        lines.append(f"The median error in the main series is {percent(table['error'].median())} of its peak.")
    if CHANCE in table:
        lines += _about_growth(table)
    return [*lines, *_pooling.sentences(results), "Each region's figures, status and reason are in regions.csv."]


def _about_growth(table: pd.DataFrame) -> list[str]:
    answered = table[(table["status"] == "converged") & table[CHANCE].notna()]
    verdicts, lines = Counter(map(verdict_on, answered[CHANCE])), []
    if len(answered):
        counts = ", ".join(f"{verdict} in {verdicts[verdict]:,}" for verdict in Verdict if verdicts[verdict])
        lines.append(f"Of those that converged, the outbreak is {counts}.")
    if len(apart := answered["region"][answered["warnings"].astype(str).str.contains(DISAGREE)]):
        lines.append(f"{DISAGREE} in {len(apart):,} of them: {listed(apart)}.")
    if len(unanswered := table["region"].drop(answered.index)):
        lines.append(f"There is no answer for {counted(len(unanswered), 'region')}: {listed(unanswered)}.")
    return lines


def _lines(points: np.ndarray) -> tuple[str, str]:
    """Draw rows of day, data and model, as two SVG polylines in a box of 100 by 30."""
    x = 1 + 98 * (points[:, 0] - points[0, 0]) / max(np.ptp(points[:, 0]), 1)
    y = 29 - 28 * np.nan_to_num(points[:, 1:] / max(np.nanmax(points[:, 1:]), 1e-300)).clip(0, 1)
    data, model = (" ".join(f"{a:.0f},{b:.1f}" for a, b in zip(x, column, strict=True)) for column in y.T)
    return data, model


def sections(results: Results[BatchSummary]) -> list[Section]:
    table, plots = results.tables["regions"], results.tables["plots"]
    points = np.column_stack([(plots["date"] - plots["date"].min()).dt.days, plots["data"], plots["model"]])
    drawn = {region: _lines(points[rows]) for region, rows in plots.groupby("region").indices.items()}
    numbers = {name: METRICS[name][:2] for name in _SHOWN if name in table} | (
        {"error": ("Error", percent)} if "error" in table else {}
    )
    rows = []
    for row in table.astype(object).where(table.notna(), None).to_dict("records"):
        cells: list[tuple[str, float | None]] = [(row["region"], None), (row["status"].replace("_", " "), None)]
        for name, (_, write) in numbers.items():
            value = Interval(*(row.get(name + end) for end in SUFFIXES))
            cells.append(("", None) if value.value is None else (value.said(write), row[name]))
        notes = [
            row["reason"],
            row.get("warnings"),
            *(row.get(key) and f"{lead}: {row[key]}" for key, lead in _CAUTIONS.items()),
        ]
        rows.append([*cells, (". ".join(note.rstrip(".") for note in notes if note), None)])
    headers = ["Region", "Status", *(label for label, _ in numbers.values()), "Notes"]
    overview = Overview(
        headers, rows, [drawn.get(name) for name in table["region"]], (table["status"] != "converged").tolist()
    )
    series = " or ".join(pd.unique(plots["series"]))
    return [
        _pooling.section(results),
        Section(
            "Regions",
            [f"Click a heading to sort. The plots show {series}: the data in grey, the model in blue.", overview],
        ),
    ]


PART = CommandPage(answer, sections)
