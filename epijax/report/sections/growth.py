"""What a run with a smooth walk says first: whether the outbreak is growing, how fast, and how surely."""

from dataclasses import replace
from datetime import date

import pandas as pd

from epijax._time import numbered
from epijax._wording import chance, counted, day, number, people, percent
from epijax.data.cases.case_outcomes import RATIO_IS_OFF
from epijax.data.series import CASES, DEATHS, NEW
from epijax.estimation.describing.residuals import UNFOLLOWED
from epijax.outcomes.names import CHANCE, GROWTH, REPORTED_INFECTIONS
from epijax.outcomes.trend import verdict_on
from epijax.report.drawing.blocks import Block, Curve, Figure, Section, Table
from epijax.report.drawing.wording import metrics_in, words_for
from epijax.report.sections.course import over_time
from epijax.runs.results import ModelResults
from epijax.runs.summary import SUFFIXES, Interval, ModelSummary
from epijax.study.data.left_out import NOT_COUNTS, TWO_READINGS
from epijax.study.data.window import AT_YEAR_END, CUT_SHORT

_LONG_UNINFORMED = 45  # days


def sentences(results: ModelResults) -> list[str]:
    summary, metrics = results.summary, metrics_in(results.summary)
    if (today := summary.window.until) is None:  # a run with no data has no last day to speak of
        return []
    informed = summary.window.informed_until or today
    uninformed = (today - informed).days
    in_doubt = doubts(summary)
    if uninformed > _LONG_UNINFORMED:
        lines = [
            f"The data say next to nothing about the last {counted(uninformed, 'day')}. The last day that they inform "
            f"is {day(informed)}, when {_state_on(results, informed)}"
        ]
    else:
        state = f"{'in' if numbered(today) else 'on'} {day(today)} {_state_on(results, today)}"
        lines = [f"Subject to the doubt below, {state}" if in_doubt else state[0].upper() + state[1:]]
    if 0 < uninformed <= _LONG_UNINFORMED:
        lines.append(
            f"For the last {counted(uninformed, 'day')} that is mostly the prior, which carries the "
            f"earlier trend on. The last day that the data inform is {day(informed)}, "
            f"when {_state_on(results, informed)}"
        )
    lines += in_doubt
    lines += [warning for warning in summary.warnings if warning.startswith("Rt is withheld")]
    if fractions := [warning for warning in summary.warnings if NOT_COUNTS in warning]:
        lines += fractions
    elif found := metrics.get(REPORTED_INFECTIONS):
        lines.append(
            f"Since {day(summary.window.start)}, {found.said(people)} infections have occurred that are or will be "
            "reported. Case counts cannot tell how many more go unreported."
        )
    if "cfr" in metrics:
        lines.append(f"The case fatality ratio, corrected for deaths still to come, is {metrics['cfr'].said(percent)}.")
        lines += [warning for warning in summary.warnings if RATIO_IS_OFF in warning]
    return lines


def doubts(summary: ModelSummary) -> list[str]:
    """Return the warnings that must stand beside any word on growth."""
    found = [warning for warning in summary.warnings if warning.startswith((UNFOLLOWED, TWO_READINGS))]
    # Growth is that of the cases, whatever the last deaths do.
    of_deaths = (f"The end of {DEATHS} ",) if f"final_{CASES}" in summary.metrics else ()
    found += [each for each in summary.warnings if CUT_SHORT in each and not each.startswith(of_deaths)]
    found += [warning for warning in summary.warnings if warning.startswith(AT_YEAR_END)]
    if summary.last_counts and summary.last_counts.warning:
        found.insert(0, summary.last_counts.warning)
    return found


def _state_on(results: ModelResults, when: date) -> str:
    frames = (results.tables[name].set_index("date") for name in ("trajectory", "bands") if name in results.tables)
    row = pd.concat([frame.loc[pd.Timestamp(when)] for frame in frames]).dropna()

    def interval(name: str) -> Interval:
        return Interval(*(row.get(name + end) for end in SUFFIXES))

    rate = row[GROWTH]
    if CHANCE in row:
        verdict = f"{verdict_on(row[CHANCE])} (the chance of growth is {chance(row[CHANCE])})"
    else:
        verdict = f"{'growing' if rate > 0 else 'shrinking'} by the best fit alone"
    parts = [f"Rt was {interval('rt').said()}"] if "rt" in row else []
    parts.append(f"infections changed by {interval(GROWTH).said(percent)} a day")
    verb, name = ("doubling", "doubling_time") if rate > 0 else ("halving", "halving_time")
    days = number(row.get(name), 2)
    unit = "day" if days == "1" else "days"
    return f"the outbreak was {verdict}: {' and '.join(parts)}, {verb} in {days} {unit}."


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
        Curve(name, "95% interval", "band", 0),
        Curve(name, "from the data", "line", 0),
        Curve(f"prior_{name}", "", "band", 1),
        Curve(f"prior_{name}", "mostly the prior", "dashed", 1),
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
