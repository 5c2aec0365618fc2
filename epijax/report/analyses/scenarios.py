"""The sections on scenarios and on other groups' forecasts."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import pandas as pd

from epijax._record import Document
from epijax._wording import UNKNOWN, Writer, amount, chance, counted, day, people, percent
from epijax.data.series import CASES, DEATHS, NEW
from epijax.decisions.scenarios.comparison import Scenarios
from epijax.model.transitions import SIZE
from epijax.outcomes.future import DATES, RISING
from epijax.outcomes.names import DYING_OUT, INFECTED, TOTALS
from epijax.report.analyses import AnalysisReport
from epijax.report.drawing.blocks import Block, Curve, Figure, Section, Table
from epijax.report.drawing.wording import describe, outcome_name, sentence, unit_for, writer_for
from epijax.report.kinds import kind_of
from epijax.report.sections import averted, groups
from epijax.report.sections.averted import averted_cells, interval_in, is_worth_showing
from epijax.report.sections.course import banded, daily_table, over_time
from epijax.runs.results import ModelResults, Results
from epijax.runs.summary import SUFFIXES, Interval, ModelSummary

_LINES, _MOST_ROWS, _MOST_PRINTED = 8, 200, 40


def _cell(estimate: Interval, write: Writer) -> str:
    return estimate.said(write).replace(" million", "\u00a0M").replace(" (", "\n(")


def _signed(value: float | None, write: Writer = people) -> str:
    return ("+" if value and value > 0 and write(value) != "0" else "") + write(value)


def _days_later(days: float | None) -> str:
    return UNKNOWN if days is None else f"{_signed(days)} d"


def _still_rising(share: float) -> str:
    if not share:
        return ""
    return "\nstill rising" if share == 1 else f"\nstill rising in {percent(share)} of draws"


def _means(outcomes: pd.DataFrame) -> dict[str, list[str]]:
    """Write any means over runs, each with its change from the baseline and twice that change's Monte Carlo error."""

    def cell(row: Document, name: str, scale: float, unit: str) -> str:
        value, change, error = (scale * row[name + end] for end in ("", "_change", "_change_error"))
        if not (change or error):
            return f"{amount(value)}{unit}"
        return f"{amount(value)}{unit} ({_signed(change, amount)} ± {amount(2 * error, 2)})"

    rows, names = outcomes.to_dict("records"), [name for name in outcomes if f"{name}_change_error" in outcomes]
    return {name: [cell(row, name, *((100, "%") if name == DYING_OUT else (1, ""))) for row in rows] for name in names}


def _of_the_total(tables: Mapping[str, pd.DataFrame], part: Scenarios) -> dict[str, pd.DataFrame]:
    """Return the scenarios' tables as one region's would be. In a batch, that is the total's rows."""
    if part.total is None:
        return dict(tables)
    own = {name: table for name, table in tables.items() if name in part.tables and "region" in table}
    own = {name: table[table["region"] == part.total].drop(columns="region") for name, table in own.items()}
    only_regions = [name for name in own["scenarios"] if name.startswith(("days_over_", DYING_OUT, "peak_new_"))]
    empty = [name for name in only_regions if own["scenarios"].filter(like=name).isna().all(axis=None)]
    stems = tuple(name for name in empty if f"{name}_difference" in empty or name == DYING_OUT)
    own["scenarios"] = own["scenarios"].drop(columns=[name for name in empty if name.startswith(stems)])
    return {name: table.reset_index(drop=True) for name, table in own.items() if len(table)}


def in_a_terminal(results: Results) -> str:
    """Write the main tables of a run's scenarios."""
    if (part := results.summary.analysis(Scenarios)) is None:
        return ""
    tables = _of_the_total(results.tables, part)
    texts = [f"The total of {counted(part.summed or 0, 'region')}:"] if part.total else []
    texts.append(as_text(tables["scenarios"].head(_MOST_PRINTED)))
    if "averted" in tables and is_worth_showing(table := tables["averted"]):
        whole = table[table["group"].isna()].head(_MOST_PRINTED)
        texts += ["", averted_cells(whole).filter(regex="^(?!Share)").to_string(index=False)]
    return "\n".join(texts)


def as_text(outcomes: pd.DataFrame) -> str:
    """Write the outcomes as a table for a terminal. A model with no totals has only its peaks."""
    names = [name for name in outcomes if f"{name}_difference" in outcomes and name not in DATES]
    rows = outcomes.to_dict("records")
    columns = {
        name: [interval_in(row, name).said(writer_for(name)).replace(" million", " M") for row in rows]
        for name in [name for name in names if name.startswith("final_")] or names
    }
    columns = _means(outcomes) or columns
    if "second_wave" in outcomes:
        columns["second_wave"] = list(map(percent, outcomes["second_wave"]))
    table = pd.DataFrame(columns, list(outcomes["scenario"])).to_string()
    if any(name.startswith("peak_") for name in columns):
        table += "\nA peak is the highest day after the data end."
    return table


def sentences(results: Results, part: Scenarios) -> list[str]:
    """Describe the scenarios that do the least and the most."""
    table, summary = _of_the_total(results.tables, part)["scenarios"], results.summary
    outcome = next(
        name for name in (*(f"final_{total}" for total in (DEATHS, *TOTALS, SIZE)), table.columns[3]) if name in table
    )
    difference, mean = f"{outcome}_difference", f"mean_{outcome}_change"
    rows = table.iloc[1:].dropna(subset=difference).sort_values(mean if mean in table else difference)
    if rows.empty:
        return []
    ends = rows.iloc[sorted({0, len(rows) - 1})].to_dict("records")
    words = outcome_name(outcome, table.columns)
    if mean in table and (not isinstance(summary, ModelSummary) or kind_of(summary).compares_means()):
        words, changes = f"the mean of {words}", [_signed(row[mean], amount) for row in ends]
    else:
        changes = [interval_in(row, difference).said(partial(_signed, write=writer_for(outcome))) for row in ends]
    parts = [f"{change} under {_named(row)}" for change, row in zip(changes, ends, strict=True)]
    opening = f"Of {counted(len(rows), 'scenario')}, the" if len(rows) > 1 else "The"
    words = words.replace("the end", day(part.end)) + (
        f", in the total of {counted(part.summed or 0, 'region')}," if part.total else ""
    )
    lines = [f"{opening} change in {words} is {' and '.join(parts)}."]
    if DYING_OUT in table:
        after = " and ".join(f"{chance(row[DYING_OUT])} under “{row['scenario']}”" for row in ends)
        lines.append(f"The chance of dying out goes from {chance(table[DYING_OUT].iloc[0])} to {after}.")
    return lines


def _named(row: Document) -> str:
    return f"“{row['scenario']}”" + (f" from {day(row['start'])}" if pd.notna(row.get("start")) else "")


def courses(results: Results, table: pd.DataFrame, prefix: str, limits: Mapping[str, float], word: str) -> list[Figure]:
    first, *others = table["scenario"].unique()
    shown = [
        c
        for c in table.columns[2:]
        if not c.endswith(("_lower", "_upper"))
        and (c in limits or c not in (INFECTED, CASES, NEW + CASES, NEW + DEATHS))
    ]
    if NEW + INFECTED not in table and NEW + CASES in table:
        shown.append(NEW + CASES)
    blocks: list[Figure] = []
    for start in range(0, max(1, len(others)), _LINES - 1):
        group = [first, *others[start : start + _LINES - 1]]
        for series in shown:
            ends = [series, f"{series}_lower", f"{series}_upper"]
            parts = [
                table[table["scenario"] == name]
                .set_index("date")[ends]
                .set_axis([name, f"{name}_lower", f"{name}_upper"], axis=1)
                for name in group
            ]
            traces = [trace for colour, name in enumerate(group) for trace in banded(name, name, colour)]
            unit = unit_for(results.summary, series)
            level = (limits[series], word) if series in limits else None
            name = f"{prefix}_{series}" + (f"_{start // (_LINES - 1) + 1}" if start else "")
            blocks.append(
                over_time(
                    results,
                    pd.concat(parts, axis=1),
                    name,
                    describe(results.summary, series),
                    traces,
                    unit,
                    level=level,
                    whole=True,
                )
            )
    return blocks


def _of_runs(table: pd.DataFrame, names: pd.Series) -> list[Block]:
    if not (means := _means(table)):
        return []
    titles = (
        "Dies out with no major outbreak"
        if name == DYING_OUT
        else sentence(outcome_name(name.removeprefix("mean_"), ()))
        for name in means
    )
    return [
        "Each run also meets the same random numbers in every scenario. In brackets is the change in the mean from "
        "the baseline, with the error that comes from a limited number of runs.",
        Table(
            pd.DataFrame({"Scenario": names, **dict(zip(titles, means.values(), strict=True))}), "Means over the runs"
        ),
    ]


def scenarios(results: Results, part: Scenarios) -> Section:
    table = results.tables["scenarios"].head(_MOST_ROWS)
    names = table["scenario"] + table["counterfactual"].map({True: " (counterfactual)", False: ""})
    rows, outcomes = table.to_dict("records"), [name for name in table if f"{name}_difference" in table]

    def cells(suffix: str, writer: Callable[[str], Writer]) -> pd.DataFrame:
        columns = {
            sentence(outcome_name(name, outcomes)): [
                _cell(interval_in(row, name + suffix), writer(name)) for row in rows
            ]
            for name in outcomes
        }
        return pd.DataFrame({"Scenario": names, **columns})

    levels = cells("", lambda name: day if name in DATES else writer_for(name))
    for name in (name for name in outcomes if name + RISING in table):
        levels[sentence(outcome_name(name, outcomes))] += table[name + RISING].map(_still_rising)
    changes = cells(
        "_difference",
        lambda name: _days_later if name in DATES else partial(_signed, write=writer_for(name)),
    )
    if "second_wave" in table:
        changes["Second wave, share of runs"] = table["second_wave"].map(percent, na_action="ignore").fillna("–")
    about = pd.DataFrame({"Scenario": names, "What changes": table["about"].fillna("")})
    if "start" in table:
        about["From"] = table["start"].map(day, na_action="ignore").fillna("")
    blocks: list[Block] = [
        f"Totals are those of {day(part.end)}, and peaks those after the data end. Each difference "
        "is taken between runs with the same parameter values, so it is surer than either run.",
        *([Table(about, "What the scenarios are", folded=True)] if about.iloc[1:, 1:].any(axis=None) else []),
        *_of_runs(table, names),
        Table(changes, "Differences from the baseline"),
        Table(levels, "Outcomes", folded=True),
    ]
    drawn = courses(
        results, results.tables["scenario_trajectories"], "scenarios", {} if part.total else part.capacity, "capacity"
    )
    if part.total is None:
        return Section("Scenarios", [*blocks, *drawn])
    drawn = [replace(figure, data_end=str(part.until), view_end=str(part.end)) for figure in drawn]
    return Section("Scenarios, in the total over regions", [*blocks, *drawn])


def overlay(results: ModelResults, part: Scenarios) -> Section:
    if "overlay" not in results.tables:
        return Section("", [])
    daily = daily_table(results)
    blocks: list[Block] = []
    for series, rows in results.tables["overlay"].groupby("series"):
        name, weekly = series.removeprefix("weekly_"), series.startswith("weekly_")
        if name not in daily:
            continue
        ours = daily.filter([name, f"data_{name}", *([] if weekly else [f"{name}_lower", f"{name}_upper"])])
        ours = (ours.diff(7) if weekly else ours)[rows["date"].min() - pd.Timedelta(weeks=8) : rows["date"].max()]
        ours = ours[ours.index.day_of_week == rows["date"].iloc[0].day_of_week]
        traces, parts = [Curve(f"data_{name}", "reported", "points", None), *banded(name, "this run")], [ours]
        for colour, (forecast, theirs) in enumerate(rows.groupby("forecast"), 1):
            ends = theirs.set_index("date")[["median", "lower", "upper"]]
            parts.append(ends.set_axis([forecast + end for end in SUFFIXES], axis=1))
            traces += banded(forecast, forecast, colour)
        title = describe(results.summary, name) + (" a week" if weekly else "")
        blocks.append(
            over_time(
                results,
                pd.concat(parts, axis=1, sort=True),
                f"overlay_{series}",
                title,
                traces,
                "people",
                whole=True,
            )
        )
    note = "Their bands are 95% intervals. They may count from another source of data than this run."
    return Section("Beside other forecasts", [note, *blocks] if blocks else [])


Maker = Callable[[Results, Scenarios], Section]


def _in_total(make: Maker) -> Maker:
    return lambda results, part: make(replace(results, tables=_of_the_total(results.tables, part)), part)


PART = AnalysisReport(
    Scenarios,
    "the scenarios",
    sentences,
    {
        "the scenarios": _in_total(scenarios),
        "what is averted": _in_total(averted.burden),
        "scenarios by group": _in_total(groups.scenarios),
        "scenarios by region": averted.by_region,
        "other forecasts": overlay,
    },
    place=10,
)
