"""The sections that a posterior has, and in part a fit by likelihood."""

import pandas as pd

from epijax._wording import counted, number, percent
from epijax.estimation.describing.predictive import are_inside
from epijax.infer.checks.diagnostics import CHI_SQUARED_95, Diagnostics
from epijax.outcomes.names import METRICS
from epijax.report.drawing.blocks import Block, Bullets, Curve, Figure, Section, Table
from epijax.report.drawing.wording import unit_for
from epijax.report.sections.course import with_ranges
from epijax.runs.results import ModelResults
from epijax.runs.summary import Interval

_MOST_PROFILES = 12


def identifiability(results: ModelResults) -> Section:
    return Section(
        "What the data can and cannot tell", [*_verdicts(results), *_profiles(results), *_serosurvey(results)]
    )


def _verdicts(results: ModelResults) -> list[Block]:
    if not results.summary.identifiability:
        return []
    table = results.tables["identifiability"]
    rows = {"Parameter": table["parameter"], "Verdict": table["verdict"]}
    for name in ("prior", "posterior"):
        ends = zip(table[f"{name}_lower"], table[f"{name}_upper"], strict=True)
        rows[f"{name.capitalize()}, 95%"] = [Interval(None, *pair).span() for pair in ends]
    rows["Width left"] = table["width"].map(percent)
    if "rhat" in table:
        rows |= {
            "R-hat": table["rhat"].map("{:.3f}".format),
            "Effective draws": table["ess_bulk"].map("{:,.0f}".format),
        }
    flagged = table["verdict"].str.contains("prior").tolist()
    return [Bullets(results.summary.identifiability.in_words), Table(pd.DataFrame(rows), flagged=flagged)]


def _profiles(results: ModelResults) -> list[Block]:
    if "profiles" not in results.tables:
        return []
    table = results.tables["profiles"]
    prior = ", with next to no prior" if results.summary.command == "sample" else ""
    blocks: list[Block] = [
        f"Each profile holds one parameter and refits the rest{prior}. The data allow the values below the dotted "
        "line, and a flat profile means that they say nothing."
    ]
    level = (table["allowance"].iloc[0] if "allowance" in table else CHI_SQUARED_95, "95%")
    for index, (name, points) in enumerate(list(table.groupby("parameter", sort=False))[:_MOST_PROFILES], 1):
        curve = points[["value", "loss"]].sort_values("value")
        traces = [Curve("loss", "twice the loss of log likelihood")]
        blocks.append(Figure(f"profile_{index}", name, curve, traces, "", level=level, small=True))
    return blocks


def _serosurvey(results: ModelResults) -> list[Block]:
    if "survey_value" not in results.tables:
        return []
    value = results.tables["survey_value"]
    cells = {"People tested": [f"{size:,}" if size else "no new survey" for size in value["tested"]]}
    cells |= {
        f"{METRICS[name].title}: width of the range": value[name].map(METRICS[name].write)
        for name in value
        if name in METRICS
    }
    cells["Caution"] = ["too few draws to tell" if count < 30 else "" for count in value["effective_draws"]]
    return [
        Table(pd.DataFrame(cells), "What a serosurvey would do"),
        "For a random sample on the last day of data, with a test known to be 90% sensitive and 99.5% specific.",
    ]


def checks(results: ModelResults) -> list[Block]:
    blocks: list[Block] = [_sampling(found)] if (found := results.summary.diagnostics) else []
    traces = [
        Curve("predicted", "95% predicted", "band"),
        Curve("predicted", "median" if found else "expected"),
        Curve("observed", "observed", "points", None),
    ]
    for name, rows in (
        results.tables["predictive"].groupby("series", sort=False) if "predictive" in results.tables else ()
    ):
        if "[" in str(name):  # a group's is among the groups
            continue
        inside = are_inside(rows).mean()
        title = f"Predictive check: {name} ({percent(inside)} in range)"
        table, drawn = with_ranges(rows, traces)
        table = table[["date", *sorted(column for trace in drawn for column in trace.columns)]]
        blocks.append(
            Figure(f"predictive_{name}", title, table, drawn, f"{unit_for(results.summary, name)} in each report")
        )
    return blocks


def _sampling(found: Diagnostics) -> str:
    if found.method == "laplace" and found.pareto_k is None:
        return f"The Laplace approximation gave {found.draws:,} draws."
    if found.method == "laplace":
        return f"The Laplace approximation gave {found.draws:,} draws; Pareto k is {number(found.pareto_k, 2)}."
    return (
        f"{found.method.upper()} gave {found.draws:,} draws in {counted(found.chains, 'chain')}. The largest R-hat is "
        f"{number(found.max_rhat, 4)}, the smallest effective sample is {found.min_ess_bulk:,.0f}"
        + ("." if found.method == "pmmh" else f", and {found.divergences:,} diverged.")
    )
