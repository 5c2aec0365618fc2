"""What scenarios avert, and what they do in each region of a batch."""

import pandas as pd

from epijax._record import Document
from epijax._wording import Writer, amount, day, number, percent
from epijax.data.series import NEW
from epijax.decisions.scenarios.comparison import Scenarios
from epijax.outcomes.names import OUTPUTS
from epijax.report.drawing.blocks import Block, Section, Table
from epijax.report.drawing.wording import sentence, words_for
from epijax.runs.results import Results
from epijax.runs.summary import SUFFIXES, Interval

_MOST_ROWS, _MOST_SCENARIOS, _LONG = 200, 6, 12
_DOSES = 1000  # for which what is averted is told


def interval_in(row: Document, column: str, factor: float = 1) -> Interval:
    values = (row[column + end] for end in SUFFIXES)
    return Interval(*(None if pd.isna(value) else value if factor == 1 else factor * value for value in values))


def _noun(series: str) -> str:
    return words_for(NEW + series).removeprefix("new ") if NEW + series in OUTPUTS else words_for(series)


def averted_cells(table: pd.DataFrame) -> pd.DataFrame:
    """Write rows of averted.csv for a reader."""
    rows = table.to_dict("records")

    def said(column: str, write: Writer, factor: float = 1) -> list[str]:
        return [interval_in(row, column, factor).said(write) for row in rows]

    cells = {"Scenario": list(table["scenario"]), "Of": [_noun(row["series"]) for row in rows]}
    if table["group"].notna().any():
        cells["Group"] = list(table["group"])
    cells["Days"] = [f"{day(row['first_date'])} to {day(row['last_date'])}" for row in rows]
    cells |= {"Averted": said("averted", amount), "Share of the baseline's": said("share", percent)}
    if "mean_averted" in table:
        cells["Mean averted"] = [
            f"{amount(row['mean_averted'])} ± {amount(2 * row['mean_averted_error'], 2)}" for row in rows
        ]
    if "per_dose" in table and table["per_dose"].notna().any():
        cells |= {"More doses": said("doses", amount), f"Averted by {_DOSES:,} doses": said("per_dose", number, _DOSES)}
    return pd.DataFrame(cells)


def is_worth_showing(table: pd.DataFrame) -> bool:
    """Say whether it tells more than the differences in the final totals do."""
    has_doses = "per_dose" in table and table["per_dose"].notna().any()
    return bool(has_doses or table.duplicated(["scenario", "series", "dimension", "group"]).any())


def burden(results: Results, part: Scenarios) -> Section:
    if (table := results.tables.get("averted")) is None:
        return Section("", [])
    whole, by_group = table[table["group"].isna()], table[table["group"].notna()]
    blocks: list[Block] = [
        "What is averted is the baseline's count less the scenario's, within each draw. Below 0, the scenario adds to "
        "the count. Every row is in averted.csv.",
        Table(averted_cells(whole.head(_MOST_ROWS)), "In all", folded=len(whole) > _LONG),
    ]
    if len(by_group):
        blocks.append(Table(averted_cells(by_group.head(_MOST_ROWS)), "By group", folded=True))
    if "per_dose" in table and table["per_dose"].notna().any():
        blocks.append("Doses are those that the scenario adds, in all groups, from day 0 to the last of those days.")
    return Section("What is averted", blocks)


def by_region(results: Results, part: Scenarios) -> Section:
    """List the change in one total, in the regions where it is greatest."""
    table = results.tables["scenarios"]
    finals = [name for name in table if name.startswith("final_") and f"{name}_difference" in table]
    if part.total is None or not finals:
        return Section("", [])
    outcome = next((name for name in finals if name == "final_deaths"), finals[0])
    table = table[table["region"] != part.total].set_index("region")
    usual, *others = table["scenario"].unique()[: 1 + _MOST_SCENARIOS]
    regions = table[f"{outcome}_difference"].abs().groupby("region").max().nlargest(_MOST_ROWS).index

    def column(scenario: str, name: str) -> list[str]:
        rows = table[table["scenario"] == scenario].loc[regions].to_dict("records")
        return [interval_in(row, name).said(amount) for row in rows]

    cells = {"Region": regions, "Baseline": column(usual, outcome)}
    cells |= {f"Change under “{name}”": column(name, f"{outcome}_difference") for name in others}
    caption = (
        f"{sentence(words_for(outcome.removeprefix('final_')))} by {day(part.end)}, with the largest changes first"
    )
    return Section("Scenarios by region", [Table(pd.DataFrame(cells), caption), "Every row is in scenarios.csv."])
