"""The newest week of FluSight's admissions, as first reported and as corrected, against the count that it reached."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import epijax
from benchmarks.measure import Row
from epijax.data.vintages.completeness import newest_with_completeness

SEASONS = ("2023-24", "2024-25")


def newest_weeks(folder: Path, season: str, region: str | None = None) -> pd.DataFrame:
    """For each vintage but the first and each place: `first`, `corrected` from earlier vintages alone, and `final`."""
    table = epijax.read(folder / f"vintages_{season}.csv.gz", columns={"new_confirmed": "value"}, region=region)
    table, found = table[table["date"] > table["as_of"].min() - pd.Timedelta(weeks=30)], []
    for as_of in np.unique(table["as_of"])[1:]:
        known = newest_with_completeness(table[table["as_of"] <= as_of])
        known["first"] = known.groupby("region")["confirmed"].diff()
        found.append(known.groupby("region").tail(1))
    weeks = pd.concat(found)
    weeks["corrected"] = weeks["first"] / weeks["level_complete_confirmed"].fillna(1)
    truth = pd.read_csv(folder / "truth.csv", parse_dates=["date"])
    truth = truth.rename(columns={"location_name": "region", "value": "final"})
    return weeks.merge(truth, on=["region", "date"]).dropna(subset=["first", "final"])


def errors(weeks: pd.DataFrame) -> pd.Series:
    return weeks[["first", "corrected"]].sub(weeks["final"], axis=0).abs().mean()


def rows() -> Iterator[Row]:
    if not (folder := Path(os.environ.get("EPIJAX_DATA", "")) / "flusight").is_dir():
        yield Row("FluSight", "not run: it needs flusight/vintages_SEASON.csv.gz and truth.csv under EPIJAX_DATA")
        return
    for places, region in (("the 52 places", None), ("the US", "US")):
        by_season = {season: newest_weeks(folder, season, region) for season in SEASONS}
        for season, weeks in (*by_season.items(), ("both seasons", pd.concat(by_season.values()))):
            first, corrected = errors(weeks)
            what = f"Mean error in the newest week, {places}, {season}"
            yield Row(what, f"{corrected:,.1f}", f"the first report, {first:,.1f}", corrected / first, at_most=1)
