"""What the headline figures lean on: which counts, and which assumptions."""

import pandas as pd

from epijax._wording import day, number, percent
from epijax.data.series import KNOWN, Kind, series_in
from epijax.decisions.sensitivity.analysis import Sensitivity
from epijax.decisions.sensitivity.influence.tables import ASSUMPTIONS, INFLUENCE
from epijax.outcomes.metrics import IFR
from epijax.outcomes.names import CFR, GROWTH, metric_of
from epijax.report.drawing.blocks import Block, Curve, Figure, Mark, Section, Table
from epijax.report.drawing.wording import words_for
from epijax.runs.results import ModelResults

_WEEK = 7
_OF_COUNTS, _OF_ASSUMPTIONS = ("rt", GROWTH), (IFR, CFR, "rt", "r0")  # the figures to speak of, the first that there is
_MOST_FIGURES, _MOST_ASSUMPTIONS = 5, 12
_LEAST_ELASTICITY = 0.05


def _leading(table: pd.DataFrame, preferred: tuple[str, ...]) -> list[str]:
    """Name the figures that anything moves, with the preferred ones first."""
    moved = table["metric"][table["effect"].fillna(0) != 0].unique().tolist()
    return list(dict.fromkeys([*(name for name in preferred if name in moved), *moved]))


def _by_date(results: ModelResults, metric: str) -> pd.DataFrame:
    """Return a figure's effects with a column for each series, whose groups rise together."""
    rows = results.tables[INFLUENCE].query("metric == @metric")
    return rows.pivot_table("effect", "date", "series", "sum", sort=False).sort_index().rename_axis(columns=None)


def _capital(phrase: str) -> str:
    return phrase[0].upper() + phrase[1:]


def _on_counts(results: ModelResults, metric: str) -> str:
    effects, numbered = _by_date(results, metric), results.summary.time_unit not in (None, "day")
    weeks = (effects.index[-1] - effects.index).days // _WEEK
    weekly = effects.groupby(weeks).sum().stack()
    week, series = weekly.abs().idxmax()
    dates = effects[series].dropna().index
    end = dates[(effects.index[-1] - dates).days // _WEEK == week][-1]
    is_weekly = dates.to_series().diff().median() <= pd.Timedelta(days=_WEEK)
    when = day(end) if numbered else f"the {'week' if is_weekly else 'period'} to {day(end)}"
    is_a_level = series_in(results.tables["data"]).get(series) == Kind.LEVEL and series not in KNOWN
    amount = weekly[week, series]
    size = f"{number(100 * abs(amount), 2)} percentage points" if metric == GROWTH else number(abs(amount), 2)
    return (
        f"{_capital(metric_of(metric).phrase)} leans most on the {words_for(series)} of {when}: 1% "
        f"{'higher' if is_a_level else 'more'} would {'raise' if amount > 0 else 'lower'} it by {size}."
    )


def _on_assumptions(results: ModelResults) -> list[str]:
    table = results.tables[ASSUMPTIONS]
    table = table[table["elasticity"].abs() >= _LEAST_ELASTICITY]
    found = []
    for metric in _leading(table, _OF_ASSUMPTIONS)[:1]:
        rows = table[table["metric"] == metric]
        row = rows.loc[rows["elasticity"].abs().idxmax()]
        found.append(
            f"Of the assumptions, {metric_of(metric).phrase} leans most on {row['parameter']}: 1% more would "
            f"{'raise' if row['effect'] > 0 else 'lower'} it by {percent(abs(row['elasticity']) / 100)} of itself."
        )
    return found


def sentences(results: ModelResults, part: Sensitivity) -> list[str]:
    if INFLUENCE not in part.tables:
        return [part.no_influence] if part.no_influence else []
    found = [_on_counts(results, metric) for metric in _leading(results.tables[INFLUENCE], _OF_COUNTS)[:1]]
    return found + (_on_assumptions(results) if ASSUMPTIONS in part.tables else [])


def assumptions(results: ModelResults) -> list[Table]:
    """Return the weightiest assumptions' table, if there are any."""
    if ASSUMPTIONS not in results.tables or not (metrics := _leading(results.tables[ASSUMPTIONS], _OF_ASSUMPTIONS)):
        return []
    table = results.tables[ASSUMPTIONS].pivot(index="parameter", columns="metric", values="elasticity")
    table = table[metrics[:_MOST_FIGURES]]
    table = table.loc[table.abs().max(axis=1).nlargest(_MOST_ASSUMPTIONS).index]
    cells = table.map(lambda value: f"{value:+z.2f}%" if pd.notna(value) else "withheld")
    cells.columns = [_capital(metric_of(name).phrase.removeprefix("the ")) for name in table]
    caption = "The change in each figure for 1% more of an assumption, after the fit has adjusted"
    return [Table(cells.rename_axis("Assumption").reset_index(), caption)]


def section(results: ModelResults, part: Sensitivity) -> Section:
    if INFLUENCE not in part.tables:
        return Section("What the figures lean on", [part.no_influence] if part.no_influence else [])
    blocks: list[Block] = [
        "These effects come from the derivative of the fit's optimum, and are what a refit would show for a small "
        "change. influence.csv and assumptions.csv have them for every figure.",
        *part.notes,
    ]
    for metric in _leading(results.tables[INFLUENCE], _OF_COUNTS)[:1]:
        effects, phrase = _by_date(results, metric), metric_of(metric).phrase
        mark: Mark = "bars" if effects.shape[1] == 1 else "points"
        traces = [Curve(name, words_for(name), mark, colour) for colour, name in enumerate(effects)]
        title = f"The change in {phrase} for 1% more in one period's count"
        unit = f"change in {phrase}"
        if effects.abs().max(axis=None) < 1e-3:  # or the axis would count in µ
            effects, unit = 1000 * effects, f"{unit}, in thousandths"
        blocks.append(Figure("influence", title, effects.reset_index(), traces, unit, from_zero=False))
    return Section("What the figures lean on", [*blocks, *assumptions(results)])
