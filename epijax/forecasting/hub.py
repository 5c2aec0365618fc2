"""Forecast hub files, in the hubverse layout or the COVID-19 Forecast Hub's first one, as one table."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from epijax._errors import InputError
from epijax.data.dates import parse_dates
from epijax.data.grid import grid_of
from epijax.data.names import state_key
from epijax.data.numbers import parse_numbers
from epijax.data.reading import Reading
from epijax.data.schema import Grid
from epijax.data.series import CASES, DEATHS

TARGETS = {"wk inc death": DEATHS, "wk inc case": CASES}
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
# The FIPS codes of US states, from 1 up.
_FIPS = (
    "AL AK - AZ AR CA - CO CT DE DC FL GA - HI ID IL IN IA KS KY LA ME MD MA MI MN MS MO MT NE NV NH NJ NM NY NC ND "
    "OH OK OR PA - RI SC SD TN TX UT VT VA - WA WV WI WY"
)
_STATES = {str(number): code for number, code in enumerate(_FIPS.split(), 1) if code != "-"}


def place_key(name: str) -> str:
    """One key for a region's name, its FIPS code and its abbreviation."""
    name = name.strip().removesuffix(", US")
    return state_key(_STATES.get(name.lstrip("0"), name))


def _texts(grid: Grid, name: str) -> pd.Series:
    headers = [header.strip().casefold().replace(" ", "_") for header in grid.headers]
    if name not in headers:
        raise InputError(f"{grid.name} has no column {name!r}. Give a file in a forecast hub's layout.")
    return (
        grid.cells.iloc[:, headers.index(name)]
        .astype("string")
        .fillna("")
        .str.replace("[\\s\u00a0]+", " ", regex=True)
        .str.strip()
        .str.removesuffix(".0")
    )


def read_locations(origin: str | Path | pd.DataFrame) -> dict[str, str]:
    """Each region's code, by `place_key`, from a hub's locations file."""
    grid = grid_of(origin, "The locations", Reading())
    rows = pd.DataFrame({name: _texts(grid, name) for name in ("location", "location_name")})
    rows = rows[(rows != "").all(axis=1)]
    if rows.empty:
        raise InputError(f"{grid.name} has no row with both a location and a location_name. Fill them in.")
    codes = rows["location"].where(~rows["location"].str.fullmatch(r"\d|\d{4}"), "0" + rows["location"])
    # A state comes before a county of the same name.
    pairs = sorted(zip(codes, rows["location_name"], strict=True), key=lambda pair: -len(pair[0]))
    return {place_key(name): code for code, name in pairs}


def read_hub(origin: str | Path | pd.DataFrame, codes: Mapping[str, str] | None = None) -> pd.DataFrame:
    """Weekly quantiles: `model, place, target, cumulative, reference_date, horizon, target_end_date, level, value`."""
    grid = grid_of(origin, "hub", Reading({"date": "target_end_date", CASES: "value", "new_target": "target"}))
    hubverse = any("output" in header.casefold() for header in grid.headers)
    kind, level = ("output_type", "output_type_id") if hubverse else ("type", "quantile")
    target = (
        _texts(grid, "target")
        .str.casefold()
        .str.extract(r"^(?:(\d+) )?wk (?:ahead )?(inc|cum) (?:\w+ )?(death|case)s?$")
    )
    kept = (target[2].notna() & (_texts(grid, kind).str.casefold() == "quantile")).to_numpy(bool)
    if not kept.any():
        raise InputError(f"{grid.name} has no quantiles of weekly deaths or cases. Give a hub file that has.")
    ends = pd.to_datetime(parse_dates(_texts(grid, "target_end_date")[kept], grid.name, grid)[0])
    if hubverse:
        origins = pd.to_datetime(parse_dates(_texts(grid, "reference_date")[kept], grid.name, grid)[0])
        horizon = np.asarray((ends - origins).days // 7)
    else:
        horizon = pd.to_numeric(target[0][kept]).to_numpy(float)
    by_code = {code.lstrip("0"): place for place, code in (codes or {}).items()}
    table = pd.DataFrame(
        {
            "model": Path(grid.name).name.partition(".")[0].lstrip("0123456789-") or "hub",
            "place": [by_code.get(code.lstrip("0")) or place_key(code) for code in _texts(grid, "location")[kept]],
            "target": ("wk inc " + target[2][kept]).to_numpy(str),
            "cumulative": (target[1][kept] == "cum").to_numpy(bool),
            "reference_date": ends - pd.to_timedelta(7 * horizon, "D"),
            "horizon": horizon,
            "target_end_date": ends,
            "level": pd.to_numeric(_texts(grid, level)[kept].str.replace(",", "."), errors="coerce")
            .to_numpy(float)
            .round(4),
            "value": parse_numbers(_texts(grid, "value")[kept].to_frame(), f"{grid.name} (column 'value')", grid)[0][
                :, 0
            ],
        }
    )
    if table.isna().any(axis=None) or not table["level"].between(0, 1).all():
        raise InputError(f"{grid.name} has a quantile with no date, horizon, level from 0 to 1 or value. Fill it in.")
    return table.astype({"horizon": int})


def read_hubs(origins: Sequence[str | Path | pd.DataFrame], codes: Mapping[str, str] | None = None) -> pd.DataFrame:
    """A folder stands for the CSV files in it and below it."""
    files: list[str | Path | pd.DataFrame] = []
    for origin in origins:
        if isinstance(origin, pd.DataFrame) or not Path(origin).is_dir():
            files.append(origin)
        elif inside := [path for path in sorted(Path(origin).rglob("*.csv")) if path.name != "locations.csv"]:
            files += inside
        else:
            raise InputError(f"{origin} has no CSV files. Give a hub file, or a folder of them.")
    return pd.concat([read_hub(file, codes) for file in files], ignore_index=True)
