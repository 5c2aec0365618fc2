"""Other groups' forecasts for a run's region, to lay over its own."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from epijax._errors import InputError
from epijax.data.series import CASES, DEATHS
from epijax.forecasting.hubs.codes import regions_by_code
from epijax.forecasting.hubs.files import is_cumulative, read_hubs
from epijax.forecasting.targets import named_in
from epijax.study.files.options import DataLike

_LEVELS = {0.5: "median", 0.025: "lower", 0.975: "upper"}


class Overlay(NamedTuple):
    table: pd.DataFrame
    warnings: list[str]  # of files that were left out


def overlay_of(files: Sequence[DataLike], region: str | None) -> Overlay:
    warnings: list[str] = []
    table = read_hubs(files, warnings)
    series = table["target"].map({target: named_in(target, (CASES, DEATHS)) for target in table["target"].unique()})
    codes = regions_by_code(table["code"].unique(), [region or ""], {})
    table = table[table["code"].isin(list(codes)) & table["level"].isin(list(_LEVELS)) & series.notna()]
    if not (table["level"] == 0.5).any():
        raise InputError(f"The hub files have no median of cases or deaths for {region}. Give one that has.")
    table = table.assign(
        forecast=table["model"] + table["reference_date"].dt.strftime(", from %Y-%m-%d"),
        series=is_cumulative(table["target"]).map({True: "", False: "weekly_"}) + series[table.index],
        date=table["target_end_date"],
    )
    wide = table.pivot_table("value", ["forecast", "series", "date"], "level").reindex(columns=list(_LEVELS))
    return Overlay(wide.rename(columns=_LEVELS).rename_axis(columns=None).reset_index(), warnings)
