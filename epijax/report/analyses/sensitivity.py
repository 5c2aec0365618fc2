"""The section on sensitivity."""

import pandas as pd

from epijax._wording import number
from epijax.data.series import DEATHS
from epijax.decisions.sensitivity.analysis import Sensitivity
from epijax.outcomes.names import METRICS, TOTALS
from epijax.report.analyses import AnalysisReport
from epijax.report.drawing.blocks import Block, Curve, Figure, Section, Table
from epijax.report.drawing.wording import describe, outcome_name, unit_for, writer_for
from epijax.report.sections.course import over_time
from epijax.runs.results import ModelResults

_MOST_CURVES = 8


def _leading(results: ModelResults, part: Sensitivity) -> tuple[str, pd.DataFrame]:
    """Return the series that the figures show, and its outcome's rows with the weightiest parameter first."""
    table, watched = results.tables["sensitivity"], part.series
    varying = set(table["outcome"][table["up"] != table["down"]])
    series = next((name for name in (DEATHS, *TOTALS, *watched) if f"final_{name}" in varying), watched[-1])
    rows = table[table["outcome"].isin([f"final_{series}", f"peak_{series}"])]
    return series, rows.sort_values("total", ascending=False)


def _name(results: ModelResults, outcome: str) -> str:
    return outcome_name(outcome, set(results.tables["sensitivity"]["outcome"]))


def sentences(results: ModelResults, part: Sensitivity) -> list[str]:
    rows = _leading(results, part)[1]
    if rows["total"].isna().all():
        return ["The Sobol indices are withheld: see the warnings."]
    outcome = _name(results, rows["outcome"].iloc[0])
    return [f"For {outcome}, the parameters that matter most are {', '.join(rows['parameter'].head(3))}."]


def _indices(results: ModelResults, outcome: str, rows: pd.DataFrame, folded: bool) -> Table:
    cells = {"Parameter": rows["parameter"], "Varied by": rows["change"].map("±{:.0%}".format)}
    cells |= {"Lowered": rows["down"].map(writer_for(outcome)), "Raised": rows["up"].map(writer_for(outcome))}
    for label, key in (("Sobol index, alone", "first_order"), ("With interactions", "total")):
        cells[label] = [
            f"{value:z.3f} ± {error:.3f}" if pd.notna(value) else "withheld"
            for value, error in zip(rows[key], rows[f"{key}_error"], strict=True)
        ]
    caption = f"Effects on {_name(results, outcome)}, from {writer_for(outcome)(rows['value'].iloc[0])}"
    return Table(pd.DataFrame(cells), caption, folded)


def sensitivity(results: ModelResults, part: Sensitivity) -> Section:
    summary = results.summary
    series, leading = _leading(results, part)
    names, words = leading["parameter"].head(_MOST_CURVES).tolist(), describe(summary, series)
    blocks: list[Block] = [
        "Each parameter is scaled from day 0, around one central set of values and with nothing refitted, so the past "
        "no longer matches the data. A Sobol index is the share of the variance that a parameter causes when all vary "
        "at once, evenly and independently; ± is its standard error.",
    ]
    for outcome, rows in results.tables["sensitivity"].groupby("outcome", sort=False):
        table = _indices(
            results, outcome, rows.sort_values("total", ascending=False), outcome != leading["outcome"].iloc[0]
        )
        blocks.insert(len(blocks) if table.folded else 1, table)
    exact = (
        results.tables["elasticities"].pivot(index="date", columns="parameter", values=series).rename_axis(columns=None)
    )
    traces = [Curve(name, name, "line", colour) for colour, name in enumerate(names)]
    blocks.append(
        over_time(results, exact, "elasticities", f"elasticity of {words}", traces, "% for each 1%", whole=True)
    )
    bars = [Curve("first_order", "alone", "bars", 0), Curve("total", "with interactions", "bars", 1)]
    shares = leading.head(_MOST_CURVES)[["parameter", "first_order", "total"]]
    if shares["total"].notna().any():
        blocks.append(Figure("sobol", f"Sobol indices for {words}", shares, bars, "share of the variance"))
    curves = results.tables["sensitivity_curves"].set_index("date")
    for name, change in zip(names, leading["change"], strict=False):
        traces = [
            Curve(f"{series}_down", f"−{change:.0%}", "dashed", 0),
            Curve(series, "as it is", "line", None),
            Curve(f"{series}_up", f"+{change:.0%}", "line", 1),
        ]
        rows = curves[curves["parameter"] == name]
        blocks.append(
            over_time(
                results,
                rows,
                f"sensitivity_{name}",
                f"{name}: {words}",
                traces,
                unit_for(results.summary, series),
                whole=True,
            )
        )
    if "refits" in results.tables:
        refits = results.tables["refits"]
        cells = {"Held at": refits["parameter"] + " = " + refits["value"].map(number), "Fit": refits["status"]}
        cells |= {METRICS[name].title: refits[name].map(METRICS[name].write) for name in METRICS if name in refits}
        cells["At a bound"] = refits["at_bounds"].fillna("")
        blocks.append(
            Table(
                pd.DataFrame(cells).T.reset_index().pipe(lambda t: t[1:].set_axis(t.iloc[0], axis=1)),
                "With everything else refitted",
            )
        )
    return Section("Sensitivity", blocks)


PART = AnalysisReport(Sensitivity, "the sensitivity", sentences, {"sensitivity": sensitivity}, place=30)
