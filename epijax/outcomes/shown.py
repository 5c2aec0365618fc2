"""The daily series that a run shows, as a pure function of one set of values."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp

from epijax.data.series import NEW
from epijax.model.equations import Equations
from epijax.model.groups.readout import shown_names
from epijax.model.parameters.schedule import Values
from epijax.outcomes.trajectories import RT, with_reproduction
from epijax.solve.by_group import Series
from epijax.solve.integrate import TimeGrid, integrate
from epijax.solve.stepping.loop import step_loop


@dataclass(frozen=True)
class Shown:
    """What is shown. By default it is the compartments and the outputs, over the days of data."""

    days: int | None = None
    names: tuple[str, ...] = ()
    totals: tuple[str, ...] = ()  # whose daily rises are shown too
    no_r0: str | None = "it has not been checked."  # the cause and the remedy, to follow "because"
    transmission: tuple[str, ...] = ()  # the flows that a change to it acts on


def shown_series(equations: Equations, values: Values, grid: TimeGrid, shown: Shown) -> dict[str, jax.Array]:
    names = shown.names or shown_names(equations, (*equations.compartments, *dict(equations.outputs)))
    solve = with_reproduction if RT in names else integrate
    series = solve(
        equations, values, replace(grid, days=shown.days or grid.days), names, grid.most_steps, None, step_loop
    )
    if isinstance(series, Series):
        series = {
            name: row for each, rows in series.blocks.items() for name, row in zip(each, rows, strict=True)
        } | series
    rises = {NEW + name: jnp.diff(series[name], prepend=series[name][:1]) for name in shown.totals}
    return rises | {name: series[name] for name in names}
