"""`outbreak` on every FluSight place at every fourth vintage: headlines that contradict the counts, or are withheld."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import epijax
from benchmarks.measure import Row
from epijax.estimation.describing.against_counts import DISAGREE

SEASONS = ("2023-24", "2024-25")
WINDOWS = (8, 13, 26)  # weeks
_EVERY = 4  # vintages
_PLAIN, _LEAST = 1.2, 20  # the factor by which each of the last two weeks changed, and the least of the three counts
_LIKELY = 0.75  # from this chance on, a headline names a direction


def directions(counts: pd.DataFrame) -> pd.Series:
    """For each place of one vintage, 1 if its counts as reported plainly rise, -1 if they plainly fall, and else 0."""
    last = counts.pivot(index="date", columns="location_name", values="value").tail(3)
    factors, is_large = (last / last.shift()).tail(2), (last >= _LEAST).all()
    return is_large * (1 * (factors >= _PLAIN).all() - 1 * (factors <= 1 / _PLAIN).all())


def fitted(vintages: pd.DataFrame, as_of: str, weeks: int) -> pd.DataFrame:
    """Fit each place, with its population, to what was known on that day."""
    known = vintages[vintages["as_of"] <= as_of]
    newest = known[known["as_of"] == as_of]
    run = epijax.batch(
        "outbreak",
        data=known[known["date"] >= newest["date"].max() - pd.Timedelta(weeks=52)],
        region=list(newest["location_name"].unique()),
        columns={"new_admissions": "value"},
        disease="influenza",
        start=(newest["date"].max() - pd.Timedelta(weeks=weeks)).date(),
    )
    rows = run.tables["regions"].set_index("region")
    return rows.assign(as_of=as_of, weeks=weeks, direction=directions(newest))


def every_fit(folder: Path) -> pd.DataFrame:
    found = []
    for season in SEASONS:
        vintages = pd.read_csv(folder / f"vintages_{season}.csv.gz", parse_dates=["date"], dtype={"location": str})
        days = np.sort(vintages["as_of"].unique())[::_EVERY]
        found += [fitted(vintages, as_of, weeks) for as_of in days for weeks in WINDOWS]
    return pd.concat(found)


def contradicts(fits: pd.DataFrame) -> pd.Series:
    chance = fits["chance_growing"].where(fits["status"] == "converged").round(2)
    return ((fits["direction"] > 0) & (chance <= 1 - _LIKELY)) | ((fits["direction"] < 0) & (chance >= _LIKELY))


def rows() -> Iterator[Row]:
    if not (folder := Path(os.environ.get("EPIJAX_DATA", "")) / "flusight").is_dir():
        yield Row("FluSight", "not run: it needs flusight/vintages_SEASON.csv.gz under EPIJAX_DATA")
        return
    for weeks, fits in every_fit(folder).groupby("weeks"):
        plain, tried = np.count_nonzero(fits["direction"]), fits[fits["status"] != "skipped"]
        wrong, unanswered = int(contradicts(fits).sum()), int((tried["status"] != "converged").sum())
        yield Row(f"Headlines against the counts, {weeks} weeks", f"{wrong}", f"{plain} plain ones", wrong, at_most=0)
        against = f"{len(tried):,} fits, and {len(fits) - len(tried)} with too few cases to try"
        yield Row(f"No answer, {weeks} weeks", f"{unanswered}", against, unanswered / len(tried), at_most=0.02)
        for doubt, words in (("Said to disagree", DISAGREE), ("Two readings", "The last report of|is 0 for the last")):
            yield Row(f"{doubt}, {weeks} weeks", f"{fits['warnings'].fillna('').str.contains(words).sum()}")
