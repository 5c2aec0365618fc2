"""`posterior.nc`, in the layout that ArviZ reads."""

import io
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from epijax.data.time.moments import as_numbers

if TYPE_CHECKING:
    from h5netcdf import Group

_AS_DATES = {"units": "days since 1970-01-01", "calendar": "proleptic_gregorian"}
Spans = Mapping[str, tuple[pd.DatetimeIndex, pd.DatetimeIndex]]  # the first and the last day that each count covers
Groups = dict[str, dict[str, np.ndarray]]  # [chain, draw] or [chain, draw, count]; in `observed_data`, [count]


def netcdf(groups: Groups, spans: Spans) -> bytes:
    import h5netcdf  # not through xarray, which with what it then imports takes seconds

    with h5netcdf.File(content := io.BytesIO(), "w") as file:
        for name, arrays in groups.items():
            if arrays:
                _fill(file.create_group(name), arrays, () if name == "observed_data" else ("chain", "draw"), spans)
    return content.getvalue()


def _fill(group: "Group", arrays: Mapping[str, np.ndarray], sampled: tuple[str, ...], spans: Spans) -> None:
    def add(name: str, axes: tuple[str, ...], array: np.ndarray, **attributes: str) -> None:
        for axis, size in zip(axes, array.shape, strict=True):
            if axis not in group.dimensions:
                group.dimensions[axis] = size
                group.create_variable(axis, (axis,), data=np.arange(size))
        if array.dtype == bool:  # netCDF has no such type, and this is how xarray marks it
            array, attributes = array.astype(np.int8), attributes | {"dtype": "bool"}
        group.create_variable(name, axes, data=array).attrs.update(attributes)

    for name, array in arrays.items():
        axes = (*sampled, f"{name}_count")[: array.ndim]
        if len(axes) == len(sampled):
            add(name, axes, array)
            continue
        add(name, axes, array, coordinates=f"{name}_from {name}_date")
        for end, days in zip(("from", "date"), spans[name], strict=True):
            moments = as_numbers(days.as_unit("s").to_series()).to_numpy()
            if moments.dtype.kind == "M":
                add(f"{name}_{end}", axes[-1:], moments.astype("M8[D]").astype(np.int64), **_AS_DATES)
            else:
                add(f"{name}_{end}", axes[-1:], moments)
