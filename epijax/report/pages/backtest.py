"""The page of `epijax backtest`."""

from collections.abc import Iterator

import pandas as pd

from epijax._wording import listed, number, percent
from epijax.forecasting.backtest import BASELINE, OURS
from epijax.forecasting.targets import noun_of
from epijax.report.drawing.blocks import Block, Curve, Figure, Section, Table
from epijax.report.pages import CommandPage
from epijax.report.pages.forecast import by_week, fans
from epijax.runs.results import Results
from epijax.runs.summary import ForecastSummary

_COLUMNS = {
    "model": ("Model", str),
    "region": ("Region", str),
    "horizon": ("Weeks ahead", str),
    "tasks": ("Forecasts", "{:,}".format),
    "wis": ("WIS", number),
    "relative_wis": ("Over the baseline's", "{:.2f}".format),
    "epijax_relative_wis": ("Ours, on the same tasks", "{:.2f}".format),
    "relative_wis_log": ("On logs", "{:.2f}".format),
    "epijax_relative_wis_log": ("Ours, on logs", "{:.2f}".format),
    "pairwise_wis": ("Pairwise", "{:.2f}".format),
    "pairwise_wis_log": ("Pairwise, on logs", "{:.2f}".format),
    "median_error": ("Error of the median", number),
    "coverage_50": ("In the 50% interval", percent),
    "coverage_95": ("In the 95% interval", percent),
}
_MOST_TEAMS, _MOST_DRAWN = 6, 5


def _ranked(teams: pd.DataFrame) -> pd.DataFrame:
    """Sort the teams, best first. Release 0.1.0 stored no pairwise scores, and none on logs."""
    return teams.sort_values("pairwise_wis" if "pairwise_wis" in teams else "relative_wis", kind="stable")


def _score(row: pd.Series, of: str = "") -> str:
    on_logs = f" ({row[f'{of}relative_wis_log']:.2f} on logs)" if "relative_wis_log" in row else ""
    return f"{row[f'{of}relative_wis']:.2f}{on_logs}"


def answer(results: Results[ForecastSummary]) -> list[str]:
    lines = ["SYNTHETIC data."] if results.summary.synthetic else []
    has_teams = False
    for target, rows in results.tables["scores_by_model"].groupby("target", sort=False):
        ours, teams = rows[rows["model"] == OURS].iloc[0], _ranked(rows[~rows["model"].isin([OURS, BASELINE])])
        lines.append(
            f"For weekly {noun_of(target)}, over {ours['tasks']:,} forecasts, our weighted interval score is "
            f"{_score(ours)} of the baseline's, and the 50% and 95% intervals held "
            f"{percent(ours['coverage_50'])} and {percent(ours['coverage_95'])} of what was reported."
        )
        lines += [
            f"On the {team['tasks']:,} for {noun_of(target)} that it made, "
            f"{team['model']} scores {_score(team)}, and ours {_score(team, f'{OURS}_')}."
            for _, team in teams.head(_MOST_TEAMS).iterrows()
        ]
        if len(teams) > _MOST_TEAMS:
            lines.append(f"Those are the best of {len(teams)} teams.")
        has_teams |= len(teams) > 0
    closing = "Lower is better. The baseline repeats last week's count."
    if has_teams:
        closing += " The teams forecast in real time, and ours was made afterwards."
    if parents := results.summary.parents:
        closing += f" {listed(parents)} would count twice, and is only scored by region."
    return [*lines, closing]


def _table(rows: pd.DataFrame, caption: str, folded: bool = False) -> Table:
    if rows["model"].isin([OURS, BASELINE]).all():
        rows = rows.filter(regex=f"^(?!{OURS}_|pairwise_)")
    return Table(
        pd.DataFrame({label: rows[key].map(write) for key, (label, write) in _COLUMNS.items() if key in rows}),
        caption,
        folded,
    )


def sections(results: Results[ForecastSummary]) -> list[Section]:
    found, weeks = [], by_week(results)
    for target in results.summary.metrics:
        model, horizon, region, dated = (
            (table := results.tables[f"scores_by_{key}"])[table["target"] == target]
            for key in ("model", "horizon", "region", "reference_date")
        )
        model = _ranked(model)
        shown = [OURS, *[name for name in model["model"] if name not in (OURS, BASELINE)][:_MOST_TEAMS]]
        course = dated.pivot(index="reference_date", columns="model", values="relative_wis")[shown]
        own = weeks[weeks["target"] == target]
        blocks: list[Block] = [
            _table(model, "Teams, best first" if len(shown) > 1 else ""),
            *fans(results, own[own["reference_date"].isin(list(_spaced(own)))], _MOST_DRAWN),
            Figure(
                f"scores_{noun_of(target)}",
                "Score by date",
                course.reset_index(),
                [
                    Curve(name, name, "line" if course[name].count() > 1 else "points", colour)
                    for colour, name in enumerate(shown)
                ],
                "WIS over the baseline's",
                level=(1, "baseline"),
            ),
            _table(horizon[horizon["model"].isin(shown)], "By horizon"),
            _table(region[region["model"] == OURS].sort_values("relative_wis"), "By region", folded=True),
        ]
        found.append(Section(f"Weekly {noun_of(target)}", blocks))
    return found


def _spaced(weeks: pd.DataFrame) -> Iterator[pd.Timestamp]:
    """Yield the dates of forecasts that do not overlap."""
    free = weeks["reference_date"].min()
    for reference, end in weeks.groupby("reference_date")["date"].max().items():
        if reference >= free:
            free = end
            yield reference


PART = CommandPage(answer, sections)
