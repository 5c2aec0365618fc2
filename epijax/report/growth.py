"""What a run with a smooth walk says first: whether the outbreak is growing, how fast, and how surely."""

from dataclasses import replace
from datetime import date

import pandas as pd

from epijax._time import numbered
from epijax._wording import counted, day, number, people, percent
from epijax.data.series import NEW
from epijax.outcomes.names import GROWTH, REPORTED_INFECTIONS
from epijax.report.blocks import Block, Figure, Section, Table, Trace
from epijax.report.course import over_time
from epijax.report.wording import metrics_in, words_for
from epijax.runs.results import ModelResults
from epijax.runs.summary import SUFFIXES, Interval, ModelSummary

_SURE, _LIKELY = 0.975, 0.75
_LONG_UNINFORMED = 45  # days


def is_about_growth(summary: ModelSummary) -> bool:
    return bool(summary.walks) and GROWTH in summary.metrics


def sentences(results: ModelResults) -> list[str]:
    summary, metrics = results.summary, metrics_in(results.summary)
    today, informed = summary.window.until, summary.window.informed_until or summary.window.until
    assert today is not None
    assert informed is not None
    uninformed = (today - informed).days
    if uninformed > _LONG_UNINFORMED:
        lines = [
            f"The data say next to nothing about the last {counted(uninformed, 'day')}. The last day that they inform "
            f"is {day(informed)}, when {_state_on(results, informed)}"
        ]
    else:
        lines = [f"{'In' if numbered(today) else 'On'} {day(today)} {_state_on(results, today)}"]
    if 0 < uninformed <= _LONG_UNINFORMED:
        lines.append(
            f"For the last {counted(uninformed, 'day')} that is mostly the prior, which carries the "
            f"earlier trend on. The last day that the data inform is {day(informed)}, "
            f"when {_state_on(results, informed)}"
        )
    lines += [warning for warning in summary.warnings if warning.startswith("Rt is withheld")]
    if found := metrics.get(REPORTED_INFECTIONS):
        lines.append(
            f"Since {day(summary.window.start)}, {found.said(people)} infections have occurred that are or will be "
            "reported. Case counts cannot tell how many more go unreported."
        )
    if "cfr" in metrics:
        lines.append(f"The case fatality ratio, corrected for deaths still to come, is {metrics['cfr'].said(percent)}.")
    return lines


def _state_on(results: ModelResults, when: date) -> str:
    frames = (results.tables[name].set_index("date") for name in ("trajectory", "bands") if name in results.tables)
    row = pd.concat([frame.loc[pd.Timestamp(when)] for frame in frames]).dropna()

    def interval(name: str) -> Interval:
        return Interval(*(row.get(name + end) for end in SUFFIXES))

    rate, chance = row[GROWTH], row.get("chance_growing")
    verdict = "growing" if rate > 0 else "shrinking"
    if chance is not None:
        sureness = max(chance, 1 - chance)
        verdict = verdict if sureness > _SURE else f"probably {verdict}"
        verdict = verdict if sureness > _LIKELY else "neither clearly growing nor shrinking"
        said = "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"
        verdict += f" (the chance of growth is {said})"
    parts = [f"Rt was {interval('rt').said()}"] * ("rt" in row)
    parts.append(f"infections changed by {interval(GROWTH).said(percent)} a day")
    verb, name = ("doubling", "doubling_time") if rate > 0 else ("halving", "halving_time")
    return f"the outbreak was {verdict}: {' and '.join(parts)}, {verb} in {number(row.get(name), 2)} days."


def course(results: ModelResults, table: pd.DataFrame) -> Section:
    blocks: list[Block] = [
        "These are by date of infection. In orange are the last days, whose infections have hardly begun to be "
        "reported: there the figures are mostly the prior."
    ]
    figures = (
        ("rt", "The reproduction number, Rt", "infections per infection", (1, "Rt = 1")),
        (GROWTH, "The growth rate", "a day", (0, "no growth")),
        (NEW + REPORTED_INFECTIONS, "New infections that are or will be reported", "people a day", None),
    )
    blocks += [_marked(results, table, *figure) for figure in figures if figure[0] in table]
    return Section("Is it growing?", blocks)


def _marked(
    results: ModelResults, table: pd.DataFrame, name: str, title: str, unit: str, level: tuple[float, str] | None
) -> Figure:
    window = results.summary.window
    own = table.loc[: pd.Timestamp(window.until), [name + end for end in SUFFIXES if name + end in table]]
    informed = pd.Timestamp(window.informed_until or window.until)
    parts = pd.concat([own.loc[:informed], own.loc[informed:].add_prefix("prior_")], axis=1)
    traces = [
        Trace(name, "95% interval", "band", 0),
        Trace(name, "from the data", "line", 0),
        Trace(f"prior_{name}", "", "band", 1),
        Trace(f"prior_{name}", "mostly the prior", "dashed", 1),
    ]
    return replace(over_time(results, parts, name, title, traces, unit, level=level, whole=True), data_end=None)


def nowcast(results: ModelResults) -> Section:
    if (table := results.tables.get("nowcast")) is None:
        return Section("", [])
    blocks: list[Block] = [
        "The newest counts are not yet complete. Each was corrected by how much of earlier counts was in at the same "
        "age, and the fit allows for that and for its uncertainty."
    ]
    for name, rows in table.groupby("series", sort=False):
        ends = rows[["corrected", "corrected_lower", "corrected_upper"]].itertuples(index=False)
        cells = {
            "Date": rows["date"].map(day),
            "Reported so far": rows["reported"].map("{:,.0f}".format),
            "Expected share": rows["share_reported"].map(percent),
            "Corrected": [Interval(*each).said(people) if pd.notna(each[0]) else "too early" for each in ends],
        }
        blocks.append(Table(pd.DataFrame(cells)[::-1][:14], f"New {words_for(name)}"))
    return Section("Incomplete recent counts", blocks)
