"""Forecasts, their trajectories and their peaks as tables."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from epijax.forecasting.peaks import peak_in, season_of
from epijax.forecasting.run import Done, ForecastRound
from epijax.forecasting.targets import target_of
from epijax.forecasting.task import Forecast
from epijax.forecasting.vintages import Targets
from epijax.forecasting.weeks import LEVELS, WEEK, weekly_counts
from epijax.runs.summary import SUFFIXES

COLUMNS = (
    "reference_date",
    "target",
    "horizon",
    "target_end_date",
    "location",
    "output_type",
    "output_type_id",
    "value",
)
TASK = ["region", "reference_date", "target", "horizon"]
_SAMPLES = 100
_MIDDLE_AND_ENDS = dict(zip(SUFFIXES, (0.5, 0.025, 0.975), strict=True))


def wide_table(done: Done) -> pd.DataFrame:
    """Return the quantiles with a row for each region, reference date, target and horizon, and a column for each level.

    Of two vintages in one week, the later stands.
    """
    found = {
        (task.region, pd.Timestamp(row.reference_date), target, horizon): values
        for task, row in done
        if isinstance(row, Forecast)
        for target, quantiles in row.quantiles.items()
        for horizon, values in enumerate(quantiles, 1)
    }
    return _wide(found, LEVELS)


def _wide(rows: Mapping[tuple[str, pd.Timestamp, str, int], Sequence[float]], ids: np.ndarray) -> pd.DataFrame:
    index = pd.MultiIndex.from_tuples(rows, names=TASK)
    return pd.DataFrame(np.array(list(rows.values()), float), index, pd.Index(ids, name="output_type_id"))


def hub_table(wide: pd.DataFrame, codes: Mapping[str, str], output_type: str = "quantile") -> pd.DataFrame:
    table = wide.stack().rename("value").reset_index()
    ends = table["reference_date"] + table["horizon"] * WEEK
    table = table.assign(location=table["region"].map(codes), target_end_date=ends, output_type=output_type)
    return table[list(COLUMNS)]


def samples_table(made: ForecastRound, horizon: int, codes: Mapping[str, str]) -> pd.DataFrame:
    """Return trajectories in a hub's layout. Each sample's number is one trajectory, of all regions together."""
    found = {
        (region, made.vintage.reference, target_of(name), week): values
        for name, paths in made.paths.items()
        for region in paths.quantiles
        for week, values in enumerate(paths.ahead(region, horizon)[:_SAMPLES].T.tolist(), 1)
    }
    return hub_table(_wide(found, np.arange(1, _SAMPLES + 1)), codes, "sample")


def peak_tables(made: ForecastRound) -> dict[str, pd.DataFrame]:
    """Return `peaks`, with a row for each region and target, and `peak_weeks`, with the chance of each week."""
    rows, weeks, reference = [], [], made.vintage.reference
    for name, paths in made.paths.items():
        if paths.history is None:
            continue
        for region in filter(paths.reaches_a_peak, paths.quantiles):
            peak = peak_in(season_of(paths.history, region, paths.weeks_of(region)), paths, region, reference)
            key = {"region": region, "target": target_of(name)}
            rows.append(
                key
                | {"season_start": peak.ends[0] - pd.Timedelta(days=6), "season_end": peak.ends[-1]}
                | {"chance_past": peak.chances[peak.ends <= reference].sum().round(3)}
                | {f"week{end}": peak.week_at(level) for end, level in _MIDDLE_AND_ENDS.items()}
                | {f"height{end}": peak.height_at(level) for end, level in _MIDDLE_AND_ENDS.items()}
            )
            weeks.append(pd.DataFrame(key | {"date": peak.ends, "chance": peak.chances.round(6)}))
    return {"peaks": pd.DataFrame(rows), "peak_weeks": pd.concat(weeks, ignore_index=True)} if rows else {}


def weekly_table(table: pd.DataFrame, asked: Targets) -> pd.DataFrame:
    """Return a table of `region, target, date, reported` for every whole week."""

    def frames() -> Iterator[pd.DataFrame]:
        for region, rows in table.groupby("region", sort=False):
            for name in asked.series:
                if len(weeks := weekly_counts(rows, name, asked.weekday)):
                    key = {"region": region, "target": target_of(name)}
                    yield pd.DataFrame(key | {"date": weeks.index, "reported": weeks.to_numpy()})

    found = list(frames())
    return (
        pd.concat(found, ignore_index=True) if found else pd.DataFrame(columns=["region", "target", "date", "reported"])
    )
