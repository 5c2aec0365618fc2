"""The sections that follow one run through time: the fit, the undetected, Rt and the schedules."""

from collections.abc import Sequence
from datetime import timedelta

import numpy as np
import pandas as pd

from epijax.data.daily.observed import observed_from
from epijax.data.series import CASES, DEATHS, KNOWN, NEW, completeness_of, series_in
from epijax.outcomes.names import INFECTED, OUTPUTS
from epijax.report.drawing.blocks import Block, Curve, Figure, Section
from epijax.report.drawing.group_wording import group_wording
from epijax.report.drawing.wording import describe, named, sentence, unit_for
from epijax.runs.results import ModelResults, Results
from epijax.runs.summary import ModelSummary

_DAYS_IN_VIEW = 56
_MOST_SERIES = 16


def daily_table(results: ModelResults) -> pd.DataFrame:
    """Return the trajectory with its bands, new counts, and the data as `data_<name>`.

    A run with no answer shows how it missed the data, and no range or projection.
    """
    table, summary = results.tables["trajectory"].set_index("date"), results.summary
    extra = [results.tables["bands"].set_index("date")] if "bands" in results.tables else []
    if summary.no_answer and summary.window.until:
        table, extra = table.loc[: pd.Timestamp(summary.window.until)], []
    rises = table.filter([CASES, DEATHS]).diff().add_prefix(NEW)
    extra.append(rises.drop(columns=list(table), errors="ignore"))
    if "data" in results.tables:
        reported = _reported(results.tables["data"], table.index)
        partly = [prefix + name for name in summary.partly_reported or () for prefix in ("", NEW)]
        extra.append(reported.drop(columns=partly, errors="ignore").dropna(axis=1, how="all").add_prefix("data_"))
    return pd.concat([table, *extra], axis=1)


def _reported(data: pd.DataFrame, days: pd.DatetimeIndex) -> pd.DataFrame:
    """Return each series, and its events a day, spread over the period of their report."""
    observed = observed_from(data).starting(days[0].date())
    names = [*observed.series, *(NEW + name for name in observed.events)]
    columns = {name: observed.daily(name, {})[: len(days)] for name in names}
    for name in (name if name not in observed.events else NEW + name for name in observed.slack):
        least, most = (each.daily(name, {})[: len(days)] for each in (observed.least, observed.most))
        for end, values in (("lower", least), ("upper", most)):
            columns[f"{name}_{end}"] = np.where(most > least + 1e-6, values, np.nan)
    return pd.DataFrame(columns, days[: observed.last_day + 1]).reindex(days)


def with_ranges(table: pd.DataFrame, traces: Sequence[Curve]) -> tuple[pd.DataFrame, list[Curve]]:
    """Return the table and the traces, with each suppressed report drawn as its range and not as its middle."""
    found = []
    for trace in traces:
        ranges = trace._replace(label="suppressed: within this range", mark="ranges")
        is_of_data = trace.colour is None and trace.mark in ("points", "bars")
        if is_of_data and table.filter(ranges.columns).count().any():
            table = table.assign(**{trace.column: table[trace.column].where(table[ranges.columns[0]].isna())})
            found += [trace, ranges]
        elif is_of_data and f"data_{NEW}{trace.column.removeprefix('data_')}_lower" in table:
            found.append(trace._replace(label=f"{trace.label}, with suppressed counts at their middles"))
        else:
            found.append(trace)
    return table, found


def over_time(
    results: Results,
    table: pd.DataFrame,
    name: str,
    title: str,
    traces: Sequence[Curve],
    unit: str,
    *,
    level: tuple[float, str] | None = None,
    whole: bool = False,
) -> Figure:
    """Draw by date those `traces` that `table` has. The view opens on the weeks after the data, or on the `whole`."""
    table, kept = with_ranges(table, [trace for trace in traces if trace.columns[0] in table])
    until = results.summary.window.until if isinstance(results.summary, ModelSummary) else None
    view_end = str(table.index.max().date() if whole else until + timedelta(_DAYS_IN_VIEW)) if until else None
    shown = table[[column for trace in kept for column in trace.columns]].reset_index()
    return Figure(
        name, sentence(title), shown, kept, unit, data_end=str(until) if until else None, view_end=view_end, level=level
    )


def banded(column: str, label: str, colour: int = 0, band: str = "") -> list[Curve]:
    return [Curve(column, band, "band", colour), Curve(column, label, "line", colour)]


def fit(results: ModelResults, table: pd.DataFrame) -> Section:
    summary = results.summary
    comparison = results.tables.get("comparison", pd.DataFrame({"term": []}))
    fitted = list(dict.fromkeys(str(name).partition("[")[0] for name in comparison["term"]))
    in_groups = set(fitted) - set(comparison["term"])  # these have a section of their own
    blocks: list[Block] = []
    own = [name for name in series_in(results.tables.get("data", ())) if name not in KNOWN and f"data_{name}" in table]
    own = [name for name in own if not any(name in completeness_of(other) for other in (*own, *KNOWN))]
    modelled = [name for name in OUTPUTS if name in table and name != INFECTED]
    # An output that has the name of some events may be their rate, and not their total.
    for name in (name for name in own if name in table and name not in summary.schedules):
        if NEW + name in table:
            modelled += [name, NEW + name]
        elif f"data_{NEW}{name}" not in table:
            modelled.append(name)
    for name in modelled:
        traces = [
            Curve(f"data_{name}", "reported", "bars" if name.startswith(NEW) else "points", None),
            *banded(name, "model", 0, "range"),
        ]
        unfitted = fitted and f"data_{name}" in table and not {name, name.removeprefix(NEW)} & set(fitted)
        title = (OUTPUTS.get(name) or describe(summary, name)) + (" (not fitted)" if unfitted else "")
        blocks.append(over_time(results, table, name, title, traces, unit_for(summary, name)))
    for name in (name for name in fitted if name not in (*modelled, *in_groups) and "predictive" not in results.tables):
        points = comparison[comparison["term"] == name].set_index("date")
        traces = [Curve("data", "reported", "points", None), Curve("model", "model")]
        unit = name if own else "people"
        blocks.append(over_time(results, points, f"term_{name}", describe(summary, name), traces, unit))
    for name in [name for name in own if name not in modelled][:_MOST_SERIES]:
        shown = NEW + name if f"data_{NEW}{name}" in table else name
        traces = [Curve(f"data_{shown}", "reported", "points" if shown == name else "bars", None)]
        known = table.loc[: table[f"data_{shown}"].last_valid_index()]
        blocks.append(
            over_time(results, known, f"data_{name}", f"{name}: as reported", traces, unit_for(summary, shown))
        )
    return Section("Data against the model" if "data" in results.tables else "The course of the outbreak", blocks)


def undetected(results: ModelResults, table: pd.DataFrame) -> Section:
    summary, blocks = results.summary, []
    hidden = summary.undetected
    names = hidden or summary.diagram.compartments[:_MOST_SERIES]
    if names:
        traces = [trace for i, name in enumerate(names) for trace in banded(name, named(summary, name), i)]
        title = "Infected and not detected" if hidden else "People in each compartment"
        blocks.append(over_time(results, table, "undetected" if hidden else "compartments", title, traces, "people"))
    if "infected" in table:
        traces = [*banded("infected", "ever infected", 1, "range"), Curve(CASES, "confirmed")]
        blocks.append(over_time(results, table, "infected", "Everyone ever infected", traces, "people"))
    return Section("The undetected" if hidden else "Compartments", blocks)


def reproduction(results: ModelResults, table: pd.DataFrame) -> Section:
    if "rt" not in table:
        return Section("", [])
    summary = results.summary
    sources = [name for name in summary.compartments if f"rt_{name}" in table][:_MOST_SERIES]
    shares = [Curve(f"rt_{name}", f"from {named(summary, name)}", "area", i) for i, name in enumerate(sources)]
    unit, level = "infections per infection", (1, "Rt = 1")
    blocks: list[Block] = [
        "Rt is how many people one infected person goes on to infect. The outbreak grows while it is above 1."
        + group_wording(summary).about_rt,
        over_time(results, table, "rt", "The reproduction number", banded("rt", "Rt", 0, "range"), unit, level=level),
    ]
    if len(shares) > 1 and len(sources) == sum(f"rt_{name}" in table for name in summary.compartments):
        traces = [*shares, Curve("rt", "Rt", "line", None)]
        blocks.append(over_time(results, table, "rt_shares", "Each compartment's share", traces, unit, level=level))
    return Section("Transmission", blocks)


def schedules(results: ModelResults, table: pd.DataFrame) -> Section:
    summary = results.summary
    blocks: list[Block] = []
    for name in sorted(summary.schedules, key=lambda name: name not in summary.from_data):
        if table[name].nunique() > 1:
            given = name in summary.from_data
            title = named(summary, name) + (" (from the data)" if given else "")
            traces = [Curve(name, name, colour=2)] if given else banded(name, name, 0, "range")
            blocks.append(over_time(results, table, f"schedule_{name}", title, traces, name))
    return Section("Rates that change", blocks[:_MOST_SERIES])
