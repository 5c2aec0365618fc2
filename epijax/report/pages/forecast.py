"""The page of `epijax forecast`."""

from collections.abc import Iterator

import pandas as pd

from epijax._wording import chance, counted, day, people
from epijax.data.places.selection import UNNAMED
from epijax.forecasting.targets import noun_of
from epijax.report.drawing.blocks import Block, Curve, Figure, Mark, Section, Table
from epijax.report.pages import CommandPage
from epijax.runs.results import Results
from epijax.runs.summary import SUFFIXES, ForecastSummary, Interval
from epijax.study.data.left_out import TWO_READINGS

_COLUMNS = {0.5: "median", 0.25: "half_lower", 0.75: "half_upper", 0.025: "most_lower", 0.975: "most_upper"}
_TRACES: tuple[tuple[str, str, Mark], ...] = (
    ("most", "95%", "band"),
    ("half", "50%", "band"),
    ("median", "median", "line"),
)
_MOST_DRAWN, _MOST_SAID, _WEEKS_BEFORE = 24, 4, 12


def by_week(results: Results[ForecastSummary]) -> pd.DataFrame:
    """Return a row for each forecast week, with its median and the ends of its 50% and 95% intervals."""
    table, regions = results.tables["forecasts"], {code: name for name, code in results.summary.locations.items()}
    table = table[table["output_type_id"].isin(list(_COLUMNS))].assign(
        region=lambda rows: rows["location"].map(regions)
    )
    keys = ["region", "target", "reference_date", "horizon", "target_end_date"]
    wide = table.pivot(index=keys, columns="output_type_id", values="value").rename(columns=_COLUMNS)
    return wide.rename_axis(columns=None).reset_index().rename(columns={"target_end_date": "date"})


def fans(results: Results[ForecastSummary], weeks: pd.DataFrame, most: int) -> Iterator[Figure]:
    """Draw the forecasts of the `most` largest regions. Each forecast fans out from the count of its own date."""
    weekly = results.tables["weekly"]
    for index, region in enumerate(weeks.groupby("region")["median"].sum().nlargest(most).index, 1):
        for target, rows in weeks[weeks["region"] == region].groupby("target"):
            past = weekly[(weekly["region"] == region) & (weekly["target"] == target)].set_index("date")["reported"]
            past = past[rows["date"].min() - pd.Timedelta(weeks=_WEEKS_BEFORE) : rows["date"].max()]
            parts, traces = [past], []
            is_one = rows["reference_date"].nunique() == 1
            for order, (reference, own) in enumerate(rows.groupby("reference_date")):
                fan, prefix = own.set_index("date")[list(_COLUMNS.values())], "" if is_one else f"{reference.date()}_"
                if not is_one and reference in past.index:
                    fan = pd.concat([pd.DataFrame(past[reference], [reference], fan.columns), fan])
                parts.append(fan.add_prefix(prefix))
                traces += [Curve(prefix + name, "" if order else label, mark) for name, label, mark in _TRACES]
            noun = noun_of(target)
            yield Figure(
                f"forecast_{index}_{noun}",
                f"Weekly {noun}" if region == UNNAMED else f"{region}: {noun}",
                pd.concat(parts, axis=1, sort=True).rename_axis("date").reset_index(),
                [*traces, Curve("reported", "reported", "points", None)],
                "people a week",
            )


def _lead(region: str) -> str:
    return "" if region == UNNAMED else f"{region}: "


def _said(row: pd.Series) -> str:
    return Interval(row["median"], row["most_lower"], row["most_upper"]).said(people)


def answer(results: Results[ForecastSummary]) -> list[str]:
    weeks = by_week(results)
    regions = weeks.groupby("region")["median"].sum().sort_values(ascending=False).index
    label = "SYNTHETIC data. " if results.summary.synthetic else ""
    ahead = counted(weeks["horizon"].max(), "week")
    lines = [f"{label}Forecasts for {counted(len(regions), 'region')}, up to {ahead} ahead."]
    for region in regions[:_MOST_SAID]:
        rows = weeks[(weeks["region"] == region) & (weeks["horizon"] == weeks["horizon"].max())]
        counts = " and ".join(f"{_said(row)} {noun_of(row['target'])}" for _, row in rows.iterrows())
        lines.append(f"{_lead(region)}{counts} in the one week to {day(rows['date'].iloc[0])}.")
    lines += [warning for warning in results.summary.warnings if TWO_READINGS in warning]
    lines += [_of_a_peak(peak) for _, peak in _peaks(results, regions[:1]).iterrows()]
    return [
        *lines,
        *(results.summary.assumptions or ()),
        "In brackets is the 95% interval. A backtest shows how such forecasts have done on these data.",
        *(f"The hub's file obeys its rules: {path}." for path in filter(None, [results.summary.submission])),
    ]


def _peaks(results: Results[ForecastSummary], regions: pd.Index) -> pd.DataFrame:
    peaks = results.tables.get("peaks", pd.DataFrame(columns=["region"]))
    return peaks[peaks["region"].isin(regions)]


def _height(peak: pd.Series) -> str:
    return Interval(*(peak.dropna().get("height" + end) for end in SUFFIXES)).said(people)


def _week(peak: pd.Series) -> str:
    return Interval(*(peak.dropna().get("week" + end) for end in SUFFIXES)).said(day)


def _of_a_peak(peak: pd.Series) -> str:
    where = "" if peak["region"] == UNNAMED else f" in {peak['region']}"
    if pd.isna(peak["week"]):
        counts = noun_of(peak["target"]) + where
        return f"No peak of {counts} is in sight: they may still be rising on {day(peak['season_end'])}."
    later = "" if peak["week_upper"] < peak["season_end"] else "The peak could also come after this period. "
    return (
        f"From {day(peak['season_start'])} to {day(peak['season_end'])}, the highest week{where} has "
        f"{_height(peak)} {noun_of(peak['target'])} and ends on {_week(peak)}. "
        f"{later}The chance that it is past is {chance(peak['chance_past'])}."
    )


def sections(results: Results[ForecastSummary]) -> list[Section]:
    weeks = by_week(results)
    cells = weeks.assign(
        said=weeks.apply(_said, axis=1), Counts=weeks["target"].map(noun_of), From=weeks["reference_date"].map(day)
    )
    table = (
        cells.pivot(index=["region", "Counts", "From"], columns="horizon", values="said")
        .add_prefix("Week ")
        .reset_index()
    )
    blocks: list[Block] = [
        *fans(results, weeks, _MOST_DRAWN),
        Table(table.rename(columns={"region": "Region"}), "Medians and 95% intervals"),
    ]
    largest = weeks.groupby("region")["median"].sum().nlargest(1).index
    return [Section("Forecasts", blocks), Section("The peak", list(_about_peaks(results, largest)))]


def _about_peaks(results: Results[ForecastSummary], largest: pd.Index) -> Iterator[Block]:
    if "peaks" not in results.tables:
        return
    yield "These rest on trajectories that run far beyond the forecast's weeks, and are much less sure than those."
    chances, peaks = results.tables["peak_weeks"], results.tables["peaks"]
    for (region, target), rows in chances[chances["region"].isin(largest)].groupby(["region", "target"]):
        yield Figure(
            f"peak_week_{noun_of(target)}",
            f"{_lead(region)}the week with most {noun_of(target)}",
            rows[["date", "chance"]],
            [Curve("chance", "chance", "bars")],
            "chance",
        )
    cells = {
        "Region": peaks["region"],
        "Counts": peaks["target"].map(noun_of),
        "Looked for until": peaks["season_end"].map(day),
        "Week ending": peaks.apply(_week, axis=1),
        "Height": peaks.apply(_height, axis=1),
        "Already past": peaks["chance_past"].map(chance),
    }
    yield Table(pd.DataFrame(cells), "Medians and 95% intervals")


PART = CommandPage(answer, sections)
