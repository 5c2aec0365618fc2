"""`posterior.nc`, in the layout that ArviZ reads."""

import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np


def netcdf(groups: Mapping[str, Mapping[str, np.ndarray]]) -> bytes:
    """Arrays are [chain, draw] or [chain, draw, count]; in `observed_data`, [count]."""
    import xarray as xr

    def dataset(group: str, arrays: Mapping[str, np.ndarray]) -> xr.Dataset:
        sampled = () if group == "observed_data" else ("chain", "draw")
        found = xr.Dataset({name: ((*sampled, f"{name}_count")[: array.ndim], array) for name, array in arrays.items()})
        return found.assign_coords({name: np.arange(size) for name, size in found.sizes.items()})

    tree = xr.DataTree.from_dict({group: dataset(group, arrays) for group, arrays in groups.items()})
    with tempfile.TemporaryDirectory() as folder:
        tree.to_netcdf(path := Path(folder) / "posterior.nc", engine="h5netcdf")
        return path.read_bytes()
