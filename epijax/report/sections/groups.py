"""The sections on a model's groups: their data, their course, and what scenarios do to each."""

import pandas as pd

from epijax._wording import amount, counted, people
from epijax.data.series import NEW
from epijax.decisions.scenarios.comparison import Scenarios
from epijax.model.groups.dimensions import Groups, declared_groups
from epijax.outcomes.names import TOTALS
from epijax.report.drawing.blocks import Block, Curve, Section, Table
from epijax.report.drawing.wording import describe, sentence, totals_in, unit_for, words_for
from epijax.report.sections.course import over_time
from epijax.runs.results import ModelResults, Results
from epijax.runs.summary import SUFFIXES, Interval

_MOST_LINES, _MOST_FITS, _LONG = 16, 20, 12


def fit(results: ModelResults) -> Section:
    if "predictive" in results.tables:
        rows = results.tables["predictive"].rename(columns={"series": "term", "data": "source"})
        traces = [
            Curve("predicted", "95% predicted", "band"),
            Curve("predicted", "model"),
            Curve("observed", "reported", "points", None),
        ]
    else:
        rows = results.tables.get("comparison", pd.DataFrame({"term": []}))
        traces = [Curve("model", "model"), Curve("data", "reported", "points", None)]
    blocks: list[Block] = []
    for term, own in rows.groupby("term", sort=False):
        name, _, group = str(term).partition("[")
        if group:
            unit = unit_for(results.summary, name) + (" in each report" if "predictive" in results.tables else "")
            figure = over_time(
                results, own.set_index("date"), f"group_{term}", f"{words_for(name)}, {group[:-1]}", traces, unit
            )
            blocks.append(figure)
    if not blocks:
        return Section("", [])
    note = "The data are in grey, and the model in blue."
    if len(blocks) > _MOST_FITS:
        note += f" These are the first {_MOST_FITS} of {len(blocks):,}: the run's tables have all."
    return Section("The data by group", [note, *blocks[:_MOST_FITS]])


def course(results: ModelResults, table: pd.DataFrame) -> Section:
    summary = results.summary
    if not (groups := declared_groups(summary.dimensions or {})):
        return Section("", [])
    blocks: list[Block] = []
    for axis in range(len(groups.dimensions)):
        totals, levels = (
            [name for name in dict.fromkeys(names) if groups.columns(name, axis)[0] in table]
            for names in ((*TOTALS, *totals_in(summary.metrics)), summary.diagram.compartments)
        )
        if totals or levels:
            blocks += _by_day(results, table, groups, axis, (totals or levels[1:] or levels)[0], is_total=bool(totals))
            blocks.append(_at_the_end(table, groups, axis, [*totals, *levels]))
    return Section("Groups", blocks)


def _by_day(
    results: ModelResults, table: pd.DataFrame, groups: Groups, axis: int, name: str, is_total: bool
) -> list[Block]:
    dimension, columns = groups.dimensions[axis], groups.columns(name, axis)
    lines = table[columns].diff() if is_total else table[columns]
    largest = set(lines.max().nlargest(_MOST_LINES).index)
    drawn = [(column, label) for column, label in zip(columns, dimension.labels, strict=True) if column in largest]
    traces = [Curve(column, label, colour=at) for at, (column, label) in enumerate(drawn)]
    shown = NEW + name if is_total else name
    title = f"{describe(results.summary, shown)}, by {dimension.name}"
    if len(drawn) < len(columns):
        title += f" (the {len(drawn)} highest)"
    return [over_time(results, lines, f"by_{dimension.name}", title, traces, unit_for(results.summary, shown))]


def _at_the_end(table: pd.DataFrame, groups: Groups, axis: int, names: list[str]) -> Table:
    last, dimension = table.iloc[-1], groups.dimensions[axis]
    cells = {sentence(dimension.name): list(dimension.labels)}
    for name in names:
        ends = (Interval(*(last.get(column + end) for end in SUFFIXES)) for column in groups.columns(name, axis))
        cells[sentence(words_for(name))] = [interval.said(people) for interval in ends]
    caption = (
        f"The model's own figures on its last day, in the {counted(len(dimension.labels), 'group')} of {dimension.name}"
    )
    return Table(pd.DataFrame(cells), caption, folded=len(dimension.labels) > _LONG)


def scenarios(results: Results, part: Scenarios) -> Section:
    blocks: list[Block] = []
    rows = results.tables.get("scenario_groups", pd.DataFrame({"series": [], "dimension": []}))
    for (name, dimension), own in rows.groupby(["series", "dimension"], sort=False):
        said = [Interval(*ends).said(amount) for ends in own.filter(like="difference").itertuples(index=False)]
        cells = own.assign(said=said).pivot(index="group", columns="scenario", values="said")
        cells = cells.loc[own["group"].unique(), own["scenario"].unique()[1:]].rename_axis(
            index=dimension, columns=None
        )
        caption = f"Change in {words_for(str(name))} by the end, by {dimension}"
        blocks.append(
            Table(cells.reset_index(allow_duplicates=True), caption, folded=bool(blocks) or len(cells) > _LONG)
        )
    return Section("Scenarios by group", blocks)
