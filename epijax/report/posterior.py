"""The sections that only a posterior has."""

import pandas as pd

from epijax.report.blocks import Block, Bullets, Figure, Section, Table, Trace
from epijax.report.wording import METRICS, Estimate, number, percent
from epijax.study.results import Results

_MOST_PROFILES = 12


def identifiability(results: Results) -> Section:
    if "identifiability" not in results.summary:
        return Section("", [])
    table = results.tables["identifiability"]
    rows = {"Parameter": table["parameter"], "Verdict": table["verdict"]}
    for name in ("prior", "posterior"):
        ends = zip(table[f"{name}_lower"], table[f"{name}_upper"], strict=True)
        rows[f"{name.capitalize()}, 95%"] = [Estimate(None, *pair).span() for pair in ends]
    rows["Width left"] = table["width"].map(percent)
    if "rhat" in table:
        rows |= {"R-hat": table["rhat"].map("{:.3f}".format), "Effective draws": table["ess_bulk"].map(number)}
    blocks: list[Block] = [
        Bullets(results.summary["identifiability"]["in_words"]),
        Table(pd.DataFrame(rows), flagged=table["verdict"].str.contains("prior").tolist()),
    ]
    profiles = list(results.tables["profiles"].groupby("parameter", sort=False)) if "profiles" in results.tables else []
    if profiles:
        blocks.append(
            "Each profile holds one parameter and refits the rest, with next to no prior. The data allow the values "
            "below the dotted line, and a flat profile means that they say nothing."
        )
    for index, (name, points) in enumerate(profiles[:_MOST_PROFILES]):
        curve = points[["value", "loss"]].sort_values("value")
        traces = [Trace("loss", "twice the loss of log likelihood")]
        blocks.append(Figure(f"profile_{index + 1}", name, curve, traces, "", level=(3.84, "95%"), small=True))
    if "survey_value" in results.tables:
        value = results.tables["survey_value"]
        cells = {"People tested": [f"{size:,}" if size else "no new survey" for size in value["tested"]]}
        cells |= {
            f"{METRICS[name][0]}: width of the range": value[name].map(METRICS[name][1])
            for name in value
            if name in METRICS
        }
        cells["Caution"] = ["too few draws to tell" if count < 30 else "" for count in value["effective_draws"]]
        blocks += [
            Table(pd.DataFrame(cells), "What a serosurvey would do"),
            "For a random sample on the last day of data, with a test known to be 90% sensitive and 99.5% specific.",
        ]
    return Section("What the data can and cannot tell", blocks)


def checks(results: Results) -> list[Block]:
    found = results.summary.get("diagnostics")
    if not found:
        return []
    line = f"The Laplace approximation gave {found['draws']:,} draws; Pareto k is {number(found.get('pareto_k'), 2)}."
    if found["method"] == "nuts":
        line = (
            f"NUTS gave {found['draws']:,} draws in {found['chains']} chain(s). The largest R-hat is "
            f"{number(found['max_rhat'], 4)}, the smallest effective sample is {number(found['min_ess_bulk'])}, and "
            f"{found['divergences']} diverged."
        )
    blocks: list[Block] = [line]
    if "predictive" not in results.summary:
        return blocks
    traces = [
        Trace("predicted", "95% predicted", "band"),
        Trace("predicted", "median"),
        Trace("observed", "observed", "points", None),
    ]
    for name, rows in results.tables["predictive"].groupby("series", sort=False):
        title = f"Predictive check: {name} ({percent(results.summary['predictive']['coverage'][name])} in range)"
        table = rows[["date", "observed", "predicted", "predicted_lower", "predicted_upper"]]
        blocks.append(Figure(f"predictive_{name}", title, table, traces, "people in each report"))
    return blocks
