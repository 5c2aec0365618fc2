"""The section on sensitivity."""

from dataclasses import replace
from functools import partial

import pandas as pd

from epijax._wording import amount, counted, listed, number, percent, said_once
from epijax.data.series import DEATHS
from epijax.decisions.sensitivity.analysis import Sensitivity
from epijax.outcomes.names import DYING_OUT, METRICS, TOTALS
from epijax.report.analyses import AnalysisReport, _influence
from epijax.report.drawing.blocks import Block, Curve, Figure, Section, Table
from epijax.report.drawing.wording import describe, outcome_name, unit_for, writer_for
from epijax.report.sections.course import over_time
from epijax.runs.results import ModelResults, Results
from epijax.runs.summary import ByRegion

_MOST_CURVES, _MOST_PRINTED, _MOST_LISTED = 8, 20, 200


def _leading(results: ModelResults, part: Sensitivity) -> tuple[str, pd.DataFrame]:
    """Return the series that the figures show, and its outcome's rows with the weightiest parameter first."""
    table, watched = results.tables["sensitivity"], part.series
    varying = set(table["outcome"][table["up"] != table["down"]])
    series = next((name for name in (DEATHS, *TOTALS, *watched) if f"final_{name}" in varying), watched[-1])
    rows = table[table["outcome"].isin([f"final_{series}", f"peak_{series}"])]
    return series, rows.sort_values("total", ascending=False)


def _name(results: ModelResults, part: Sensitivity, outcome: str) -> str:
    if outcome == DYING_OUT:
        return METRICS[DYING_OUT].phrase
    name = outcome_name(outcome, set(results.tables["sensitivity"]["outcome"]))
    return f"the mean of {name}" if part.runs else name


def sentences(results: ModelResults, part: Sensitivity) -> list[str]:
    rows, leanings = _leading(results, part)[1], _influence.sentences(results, part)
    if rows["total"].isna().all():
        return ["The Sobol indices are withheld: see the warnings.", *leanings]
    outcome = _name(results, part, rows["outcome"].iloc[0])
    return [f"For {outcome}, the parameters that matter most are {', '.join(rows['parameter'].head(3))}.", *leanings]


def _indices(results: ModelResults, part: Sensitivity, outcome: str, rows: pd.DataFrame, folded: bool) -> Table:
    of_a_mean = percent if outcome == DYING_OUT else amount
    write = partial(of_a_mean, digits=3) if part.runs else writer_for(outcome)

    def said(column: str) -> pd.Series:
        errors = " ± " + rows[f"{column}_error"].map(partial(of_a_mean, digits=2)) if part.runs else ""
        return rows[column].map(write) + errors

    cells = {"Parameter": rows["parameter"], "Varied by": rows["change"].map("±{:.0%}".format)}
    cells |= {"Lowered": said("down"), "Raised": said("up")}
    for label, key in (("Sobol index, alone", "first_order"), ("With interactions", "total")):
        cells[label] = [
            f"{value:z.3f} ± {error:.3f}" if pd.notna(value) else "withheld"
            for value, error in zip(rows[key], rows[f"{key}_error"], strict=True)
        ]
    caption = f"Effects on {_name(results, part, outcome)}, from {said('value').iloc[0]}"
    return Table(pd.DataFrame(cells), caption, folded)


def in_a_terminal(results: ModelResults) -> list[str]:
    """Return the main table as lines of text, with that of the assumptions and any notes."""
    if isinstance(regions := results.summary.analyses.get(Sensitivity.verb), ByRegion):
        cells = _by_region(results, regions).head(_MOST_PRINTED)
        return [f"{region}: {text}" for region, text in cells.itertuples(index=False)]
    if (part := results.summary.analysis(Sensitivity)) is None:
        return []
    rows = _leading(results, part)[1]
    tables = [_indices(results, part, rows["outcome"].iloc[0], rows, False), *_influence.assumptions(results)]
    lines = [line for table in tables for line in (f"{table.caption}:", *_aligned(table.cells), "")]
    return [*lines, *(f"Note: {note}" for note in (*_about_runs(results, part), *part.notes))]


def _aligned(cells: pd.DataFrame) -> list[str]:
    rows = [list(cells.columns), *cells.astype(str).to_numpy().tolist()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [("  " + "  ".join(map(str.ljust, row, widths))).rstrip() for row in rows]


def _about_runs(results: ModelResults, part: Sensitivity) -> list[str]:
    if not part.runs:
        return []
    since = "from the last day of data, as the fit keeps its past" if results.summary.window.until else "from day 0"
    return [
        f"Each figure is a mean over {counted(part.runs, 'stochastic run')}, on common random numbers, with the "
        f"parameter scaled {since}. After a lowered or raised one, ± is the Monte Carlo error of its difference from "
        "the central one. Elasticities are differences between those two, and not derivatives."
    ]


def sensitivity(results: ModelResults, part: Sensitivity) -> Section:
    summary = results.summary
    series, leading = _leading(results, part)
    names, words = leading["parameter"].head(_MOST_CURVES).tolist(), describe(summary, series)
    [how] = _about_runs(results, part) or [
        "Each parameter is scaled from day 0, around one central set of values and with nothing refitted, so the past "
        "no longer matches the data."
    ]
    blocks: list[Block] = [
        f"{how} A Sobol index is the share of the variance that a parameter causes when all vary at once, evenly and "
        "independently; ± is its standard error.",
    ]
    for outcome, rows in results.tables["sensitivity"].groupby("outcome", sort=False):
        table = _indices(
            results, part, outcome, rows.sort_values("total", ascending=False), outcome != leading["outcome"].iloc[0]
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


def _by_region(results: Results, part: ByRegion) -> pd.DataFrame:
    """Return what each of the first regions' own headlines would say."""
    by_region = {name: results.tables[name].groupby("region", sort=False).indices for name in part.tables}
    said = {}
    for region, own in list(part.each(Sensitivity).items())[:_MOST_LISTED]:
        tables = {name: results.tables[name].iloc[rows[region]] for name, rows in by_region.items() if region in rows}
        alone = replace(results, tables={"data": results.tables["data"], **tables})
        said[region] = " ".join(sentences(alone, own.changed(tables=list(tables))))
    return pd.DataFrame({"Region": list(said), "What its figures rest on": list(said.values())})


def regions_sentences(results: Results, part: ByRegion) -> list[str]:
    files = listed(f"{name}.csv" for name in ("sensitivity", "influence", "assumptions") if name in part.tables)
    return [f"What the figures of {counted(len(part.regions), 'region')} rest on is in {files}."]


def regions_section(results: Results, part: ByRegion) -> Section:
    notes = said_once({region: own.notes for region, own in part.each(Sensitivity).items()})
    return Section("Sensitivity", [*regions_sentences(results, part), Table(_by_region(results, part)), *notes])


PART = AnalysisReport(
    Sensitivity,
    "the sensitivity",
    sentences,
    {"sensitivity": sensitivity, "influence": _influence.section},
    place=30,
    by_region=AnalysisReport(ByRegion, "the sensitivity", regions_sentences, {"sensitivity": regions_section}),
)
