"""The sections on the model itself: its flows, and what drives its reproduction number."""

import pandas as pd

from epijax._wording import number, percent
from epijax.report.drawing.blocks import Block, Section, Table
from epijax.report.drawing.diagram import flow_diagram
from epijax.report.drawing.group_wording import group_wording
from epijax.report.drawing.wording import describe, named
from epijax.runs.results import ModelResults

_MOMENTS = {"r0": ("R0", "In day 0's population, before any infection"), "rt": ("Rt", "On the last day of data")}


def model(results: ModelResults) -> Section:
    summary, drawn = results.summary, results.summary.diagram
    blocks: list[Block] = []
    if drawn.flows:
        rows = [(f.name, f"{f.source or ''} → {f.target or ''}", f.rate) for f in drawn.flows]
        blocks += [
            flow_diagram(drawn.compartments, drawn.flows, summary.undetected),
            "; ".join(named(summary, name) for name in drawn.compartments) + ".",
            Table(
                pd.DataFrame(rows, columns=["Flow", "From and to", f"People a {summary.diagram.rates_per or 'day'}"]),
                "The flows",
                folded=True,
            ),
        ]
    blocks += group_wording(summary).about_dimensions
    return Section("The model", blocks)


def drivers(results: ModelResults) -> Section:
    summary = results.summary
    of_groups = group_wording(summary)
    blocks: list[Block] = []
    for moment, found in (summary.reproduction or {}).items():
        symbol, when = _MOMENTS[moment]
        line = f"{when}, {symbol} is {number(found.value)}"
        for verb, days in (("double", found.doubling_time), ("halve", found.halving_time)):
            line += f" and infections {verb} every {number(days, 2)} days" if days else ""
        if len(found.shares) > 1 and found.value:
            shares = of_groups.in_order(found.shares)
            parts = [f"{percent(share / found.value)} from {name}" for name, share in shares]
            line += f". Of transmission, {', '.join(parts[:12])}"
        rows = results.tables["reproduction"].query("of == @moment")
        rows = rows[rows["elasticity"].abs().gt(1e-6) | rows["threshold"].notna()]
        rows = rows.sort_values("elasticity", key=abs, ascending=False)
        table = {
            "Parameter": rows["parameter"],
            "Value": rows["value"].map(number),
            f"1% more changes {symbol} by": rows["elasticity"].map(
                lambda value: f"{'+' if value > 0 else ''}{number(value, 2)}%"
            ),
            f"{symbol} = 1 at": rows["threshold"].map(lambda value: number(value) if pd.notna(value) else "no value"),
            "Meaning": [describe(summary, name).removeprefix(name) for name in rows["parameter"]],
        }
        blocks += [f"{line}.", Table(pd.DataFrame(table), f"Elasticities and thresholds of {symbol}", folded=True)]
    if blocks:
        blocks += of_groups.about_elasticities
    if blocks and summary.command != "simulate":
        blocks.append("These hold at the one best set of values, and are no surer than the parameters below.")
    return Section("What drives transmission", blocks)
