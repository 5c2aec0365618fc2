"""`posterior.nc`, in the layout that ArviZ reads."""

import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from epijax.data.moments import as_numbers

Groups = dict[str, dict[str, np.ndarray]]  # [chain, draw] or [chain, draw, count]; in `observed_data`, [count]


def netcdf(groups: Groups, spans: Mapping[str, tuple[pd.DatetimeIndex, pd.DatetimeIndex]]) -> bytes:
    """`spans` are the first and the last day that each of a series' counts covers."""
    import xarray as xr

    def dataset(group: str, arrays: Mapping[str, np.ndarray]) -> xr.Dataset:
        sampled = () if group == "observed_data" else ("chain", "draw")
        found = xr.Dataset({name: ((*sampled, f"{name}_count")[: array.ndim], array) for name, array in arrays.items()})
        dates = {
            f"{name}_{end}": (f"{name}_count", as_numbers(days.as_unit("s").to_series()).to_numpy())
            for name in spans
            if f"{name}_count" in found.sizes
            for end, days in zip(("from", "date"), spans[name], strict=True)
        }
        return found.assign_coords({name: np.arange(size) for name, size in found.sizes.items()} | dates)

    tree = xr.DataTree.from_dict({group: dataset(group, arrays) for group, arrays in groups.items() if arrays})
    with tempfile.TemporaryDirectory() as folder:
        tree.to_netcdf(path := Path(folder) / "posterior.nc", engine="h5netcdf")
        return path.read_bytes()
