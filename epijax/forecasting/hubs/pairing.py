"""Other teams' forecasts of our tasks: the same series, place and week, from the same last week of data."""

from calendar import day_name
from collections.abc import Mapping, Sequence

import pandas as pd

from epijax._errors import InputError, suggest
from epijax._wording import counted, listed
from epijax.forecasting.hubs.codes import regions_by_code
from epijax.forecasting.hubs.files import is_cumulative
from epijax.forecasting.run import ForecastRound
from epijax.forecasting.tables import TASK
from epijax.forecasting.targets import may_be, named_in, target_of
from epijax.forecasting.weeks import LEVELS, SATURDAY

_LEAST_LEVELS = 3


def of_our_targets(
    hubs: pd.DataFrame, series: Sequence[str], asked: Sequence[str], warnings: list[str]
) -> pd.DataFrame:
    """Return the rows with our names for the targets of new counts of our series. `asked` are the hub's to keep."""
    theirs = list(hubs["target"][~is_cumulative(hubs["target"])].unique())
    for target in (target for target in asked if target.casefold() not in theirs):
        raise InputError(f"The hub files have no quantiles of weekly counts of {target!r}. {suggest(target, theirs)}")
    theirs = [target.casefold() for target in asked] or theirs
    found = {target: name for target in theirs if (name := named_in(target, series))}
    if not found and len(series) == 1:
        found = {target: series[0] for target in theirs if asked or may_be(target, series[0])}
    for name in series:
        # One target has other names in an archive, and those differ only in how they say "new this week".
        own = [target for target in found if found[target] == name]
        if len({frozenset(target.split()) - {"wk", "ahead", "inc"} for target in own}) > 1:
            raise InputError(f"The hub's {listed(map(repr, own))} could each be {name}. Choose one with --target.")
        if own and not asked and not named_in(own[0], series):
            warnings.append(f"The hub's {own[0]!r} was taken to be the data's {name}. If it is not, leave out --hub.")
    if not found:
        warnings.append(
            f"No team was scored: none of the hub's targets ({', '.join(theirs) or 'all are running totals'}) is "
            f"clearly {' or '.join(series)}. Name a pair with --target and --series."
        )
    return hubs.assign(target=hubs["target"].map({target: target_of(name) for target, name in found.items()}))


def weekday_of_teams(hubs: pd.DataFrame | None) -> int:
    """Return the weekday on which most of the teams' weeks end. Daily data are summed to those weeks."""
    ends = [] if hubs is None else hubs.dropna(subset="target")["target_end_date"].dt.day_of_week.mode()
    return int(next(iter(ends), SATURDAY))


def teams_on(
    tasks: pd.Index, hubs: pd.DataFrame, codes: Mapping[str, str], rounds: Sequence[ForecastRound], warnings: list[str]
) -> dict[str, pd.DataFrame]:
    """Return each team's quantiles, as `wide_table` has ours, with NaN for the levels that it lacks."""
    if hubs["target"].isna().all():
        return {}
    regions = regions_by_code(hubs["code"].unique(), list(tasks.unique("region")), codes)
    hubs = hubs.assign(region=hubs["code"].map(regions))
    last_days = {made.vintage.reference: made.vintage.last_day for made in rounds}
    teams, unscored = {}, dict[str, list[str]]()
    for name, own in hubs.groupby("model"):
        rows = own.dropna(subset=["target", "region"]).drop_duplicates([*TASK, "level"], keep="last")
        rows = rows[pd.MultiIndex.from_frame(rows[TASK]).isin(tasks)]
        wide = rows.pivot(index=TASK, columns="level", values="value").reindex(columns=LEVELS)
        wide = wide.where(wide.notna().to_numpy()[:, ::-1])  # a WIS is of whole intervals
        if not len(wide := wide[wide.count(axis=1) >= _LEAST_LEVELS]):
            unscored.setdefault(_why_not(own, list(last_days)), []).append(name)
            continue
        teams[name] = wide
        if (wide < wide.cummax(axis=1)).any(axis=None):
            warnings.append(f"Some of {name}'s quantiles fall as their level rises. They were scored as they stand.")
        if (ahead := (pd.to_datetime(rows["reference_date"].map(last_days)) - rows["made_on"]).max().days) > 0:
            warnings.append(f"Our data run up to {counted(ahead, 'day')} past the date of {name}'s forecasts.")
    warnings += [f"Not scored, {reason}: {listed(names)}." for reason, names in unscored.items()]
    if fewer := [name for name, wide in teams.items() if wide.isna().any(axis=None)]:
        warnings.append(
            f"Scored on fewer than 23 quantiles, and beside the baseline and ours on the same ones: {listed(fewer)}."
        )
    return teams


def _why_not(rows: pd.DataFrame, references: list[pd.Timestamp]) -> str:
    weekday = references[0].day_of_week
    if (rows := rows.dropna(subset="target")).empty:
        return "with no weekly new counts of these series"
    if weekday not in (theirs := rows["target_end_date"].dt.day_of_week.unique()):
        return f"with weeks that end on {day_name[theirs[0]]}, where ours end on {day_name[weekday]}"
    if rows["region"].isna().all():
        return "with no location that is one of these regions (--locations gives their codes)"
    if not (had := rows["reference_date"]).isin(references).any():
        nearest = had.iloc[(had - references[0]).abs().argmin()].date()
        return f"with no forecast from the same weeks of data as ours (the nearest had data to {nearest}: see --first)"
    return "with no median and central interval for our horizons"
