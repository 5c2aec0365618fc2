"""Teams' files as one table: in the hubverse layout, its archives', or the COVID-19 Forecast Hub's first one."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from epijax._errors import InputError
from epijax._progress import step
from epijax._wording import counted
from epijax.data.formats.grid import grid_of
from epijax.data.formats.numbers import parse_numbers
from epijax.data.reading import Reading
from epijax.data.schema import Grid
from epijax.data.series import CASES
from epijax.data.time.dates import parse_dates
from epijax.execute.regions.faults import reason_for
from epijax.forecasting.hubs.cells import header_among, header_key, texts
from epijax.forecasting.weeks import SATURDAY, WEEK
from epijax.study.files.options import DataLike

OUTPUT = "model-output"
_TABLES = re.compile(r"(\.(csv|tsv|gz|zip|xlsx|parquet|pq|arrow|feather))+$", re.IGNORECASE)
_DATED = re.compile(r"\d{4}-\d\d-\d\d[-_]?")
_ROUNDS = ("reference_date", "origin_date", "forecast_date", "round_id")
ENDS = ("target_end_date", "target_date")
_OF_WEEKLY_COUNTS = re.compile(r"(?!.*(\b|_)(day|peak|prop|perc|pct|rate|incidence))")
_EVERYONE = ("0-130", "all", "total", "overall")
_KINDS = {"quantile", "median", "mean", "point", "sample", "pmf", "cdf", ""}
_MOST_NOTES, _MOST_HORIZON = 8, 1000


class _NoQuantilesError(InputError):
    """The error for a file that is sound, but of other targets."""


def read_hub(origin: DataLike, model: str = "hub") -> pd.DataFrame:
    """Read quantiles of weekly counts as `model, code, target, made_on, horizon, target_end_date, level, value`."""
    grid = grid_of(origin, "hub", Reading({"date": "target_end_date", CASES: "value", "new_target": "target"}))
    kinds = texts(grid, "output_type", "type").map(str.casefold)
    for kind in sorted(set(kinds.unique()) - _KINDS):
        raise InputError(f"{grid.name} has rows of the type {kind!r}, which no hub has. Correct them.")
    target = texts(grid, "target").map(str.casefold)
    is_dated = header_among(grid, *ENDS) is not None
    # With no end dates, the archive's admissions are known to be by day.
    weekly = [name for name in target.unique() if _OF_WEEKLY_COUNTS.match(name) and (is_dated or name != "inc hosp")]
    if not (kept := ((kinds == "quantile") & target.isin(weekly)).to_numpy(bool)).any():
        raise _NoQuantilesError(f"{grid.name} has no quantiles of weekly counts. Give a hub file that has.")
    grid = replace(grid, cells=grid.cells[kept])
    named = texts(grid, "target").astype(str).str.casefold().str.extract(r"^(?:(-?\d+) (?=wk ahead))?(.*)")
    made_on, horizon = _dates(grid, _ROUNDS), pd.to_numeric(named[0])
    if header_among(grid, "horizon") is not None:
        horizon = pd.to_numeric(texts(grid, "horizon").astype(str), errors="coerce")
    horizon = horizon.where(horizon.abs() <= _MOST_HORIZON)
    ends = _dates(grid, ENDS) if is_dated else _implied_ends(made_on, horizon)
    levels = texts(grid, "output_type_id", "quantile").astype(str).str.replace(",", ".")
    table = pd.DataFrame(
        {
            "model": model if header_among(grid, "model_id") is None else texts(grid, "model_id").astype(str),
            "code": texts(grid, "location").astype(str),
            "target": named[1],
            "made_on": made_on,
            "horizon": horizon.fillna(np.ceil((ends - made_on) / WEEK)),
            "target_end_date": ends,
            "level": pd.to_numeric(levels, errors="coerce").round(4),
            "value": parse_numbers(
                texts(grid, "value").astype(str).to_frame(), f"{grid.name} (column 'value')", grid, is_count=False
            )[0][:, 0],
        }
    )
    if table.isna().any(axis=None) or not (table["level"].between(0, 1) & np.isfinite(table["value"])).all():
        raise InputError(f"{grid.name} has a quantile with no date, horizon, level from 0 to 1 or value. Fill it in.")
    return _one_for_each_task(table.astype({"horizon": int}), grid)


def _one_for_each_task(table: pd.DataFrame, grid: Grid) -> pd.DataFrame:
    """Return one row for each quantile. Where a hub also has tasks by age or the like, those of everyone are kept."""
    task = [column for column in table if column != "value"]
    if not table.duplicated(task).any():
        return table
    everyone = [texts(grid, header_key(header)).map(str.casefold).isin(_EVERYONE) for header in grid.headers]
    for rows in (table, *(table[is_all.to_numpy(bool)] for is_all in everyone if is_all.any())):
        if not (rows := rows.drop_duplicates()).duplicated(task).any():
            return rows
    raise InputError(f"{grid.name} has several values for one quantile, as if by age or scenario. Keep one of each.")


def is_cumulative(targets: pd.Series) -> pd.Series:
    return targets.str.contains(r"\bcum")


def _dates(grid: Grid, names: Sequence[str]) -> pd.Series:
    return pd.Series(pd.to_datetime(parse_dates(texts(grid, *names).astype(str), grid.name, grid)[0]))


def _implied_ends(made_on: pd.Series, horizon: pd.Series) -> pd.Series:
    """Return the day on which each horizon's week ends.

    Weeks count from the last Saturday. But in the archives, one that is over two days old is not the first.
    """
    since = (made_on.dt.day_of_week - SATURDAY) % 7
    return made_on + pd.to_timedelta(7 * (horizon + (since > 2)) - since, "D")


def read_hubs(
    origins: Sequence[DataLike], warnings: list[str], first: date = date.min, last: date = date.max
) -> pd.DataFrame:
    """Read teams' files as one table, with each forecast's `reference_date`: the last week of data that it had.

    Its horizon counts from there. Files that are named for a day outside `first` to `last` are passed over, if they are
    in a folder.
    """
    files, tables, faults = list(_files(origins, first, last)), [], list[InputError]()
    with step(f"Reading {counted(len(files), 'hub file')}", len(files)) as advance:
        for origin, model in files:
            try:
                tables.append(read_hub(origin, model))
            except InputError as error:
                faults.append(error)
            except (ValueError, TypeError, OverflowError) as error:  # such as a column of lists, or a date in 9999
                faults.append(InputError(f"{origin!s:.200} cannot be read ({reason_for(error)}). Correct it."))
            advance(1)
    if not tables:
        raise faults[0] if faults else InputError("No hub file is of these dates. Change --hub, --first or --last.")
    faults.sort(key=lambda fault: isinstance(fault, _NoQuantilesError))
    warnings += [f"A hub file was left out. {fault}" for fault in faults[:_MOST_NOTES]]
    if len(faults) > _MOST_NOTES:
        warnings.append(f"So were {len(faults) - _MOST_NOTES:,} more hub files.")
    return _with_data_had(pd.concat(tables, ignore_index=True))


def _files(origins: Sequence[DataLike], first: date, last: date) -> Iterator[tuple[DataLike, str]]:
    """Yield each hub file with its model's name."""
    for origin in origins:
        if isinstance(origin, pd.DataFrame):
            yield origin, "hub"
        elif not (folder := Path(origin)).is_dir():
            if not (folder.exists() or "://" in str(origin)):
                raise InputError(f"There is no {origin}. Give a hub file, or a folder of them.")
            yield origin, _DATED.sub("", _TABLES.sub("", folder.name), count=1) or "hub"
        else:
            folder = folder / OUTPUT if (folder / OUTPUT).is_dir() else folder
            inside = [path for path in sorted(folder.rglob("*")) if _TABLES.search(path.name) and path.is_file()]
            inside = [path for path in inside if not path.name.startswith((".", "locations."))]
            if not inside:
                raise InputError(f"{origin} has no CSV or Parquet files. Give a hub file, or a folder of them.")
            yield from ((path, _model_of(path, folder)) for path in inside if _may_be_within(path.name, first, last))


def _model_of(path: Path, top: Path) -> str:
    stem = _TABLES.sub("", path.name)
    if dated := _DATED.match(stem):
        return stem[dated.end() :] or path.parent.name
    return stem if path.parent == top else path.parent.name.removeprefix("model_id=")


def _may_be_within(name: str, first: date, last: date) -> bool:
    with suppress(ValueError):
        return first <= date.fromisoformat(name[:10]) <= last
    return True


def _with_data_had(table: pd.DataFrame) -> pd.DataFrame:
    """Return the forecasts with the last week of data that each had as `reference_date`, and horizons from there.

    No one has the week that ends on the day of their forecast, nor one that their horizons count as ahead. But in our
    own layout, which has no horizon 0, the date is that of the last week of data.
    """
    made_on, ends = table["made_on"], table["target_end_date"]
    before = made_on - pd.to_timedelta((made_on.dt.day_of_week - ends.dt.day_of_week - 1) % 7 + 1, "D")
    zero = ends - pd.to_timedelta(7 * table["horizon"], "D")
    is_ours = table["target"].str.fullmatch(r"wk (inc|cum) \w+") & (zero == made_on)
    is_ours &= table.groupby("target")["horizon"].transform("min") > 0
    reference = zero.where(is_ours | (zero < before), before)
    table = table.assign(reference_date=reference, horizon=(ends - reference) // WEEK)
    return table[table["horizon"] > 0].sort_values("made_on", kind="stable")
