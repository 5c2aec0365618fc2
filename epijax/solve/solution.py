"""The solver as a plain JAX function, for users' own code."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from numpy.typing import ArrayLike

from epijax._arrays import Tree
from epijax._errors import InputError, suggest
from epijax.execute.compiling.programs import compiled
from epijax.execute.layout.lanes import as_one_kernel
from epijax.model.equations import Equations
from epijax.model.groups.by_label import has_labels, in_order
from epijax.model.groups.readout import meaning_of
from epijax.model.model import Model, equations_of, numbers_of, series_names, undated, values_of
from epijax.model.parameters.parameter import ArrayParameter, TreeParameter
from epijax.model.parameters.schedule import Daily, Interpolated, Steps, Value, Values
from epijax.solve.by_group import cells_of
from epijax.solve.integrate import TimeGrid
from epijax.solve.integrate import integrate as _on_grid
from epijax.solve.lags import check_lags, longest_lags
from epijax.solve.stepping.diffrax_solvers import solver_for

if TYPE_CHECKING:
    import diffrax


@compiled(static=4)
def _integrate(
    equations: Equations, grid: TimeGrid, wanted: tuple[str, ...], steps: int, values: Values
) -> dict[str, jax.Array]:
    if not equations.groups:
        return as_one_kernel(lambda values: _on_grid(equations, values, grid, wanted, steps))(values)
    series = _on_grid(equations, values, grid, wanted, steps)
    found = {name: series[name] for name in wanted}
    for name, axes in ((cells_of(name), axes) for name, axes in equations.groups.axes if cells_of(name) in found):
        found[name] = found[name].reshape(-1, *map(equations.groups.size, axes))
    return found


def integrate(
    model: Model,
    values: Mapping[str, Tree] | None = None,
    *,
    days: int,
    steps_per_day: int = 4,
    outputs: Sequence[str] | None = None,
    solver: "diffrax.AbstractSolver | None" = None,
    stepsize_controller: "diffrax.AbstractStepSizeController | None" = None,
) -> dict[str, jax.Array]:
    """Integrate a model. Works under `jit`, `grad`, `jacfwd` and `vmap`, in the caller's precision.

    By default the step is fixed, so that the result is a smooth function of the values. `simulate` is the
    verb that checks its accuracy, refines the step and tells whether a model is stiff. Here only a model with
    `stiff=True` is solved implicitly, with at least these steps.

    Args:
        model: The model, whose parameters give every value that `values` leaves out.
        values: A number for a parameter; or an array, with one entry for each of its steps or, for a
            parameter that has none, for each day: `days` of them, or `days + 1` with the last day's own. One that
            is declared `daily` takes any number, and its last holds. One that is `along` dimensions has their
            axes last. A pytree takes one of the same structure.
        days: The last day.
        steps_per_day: Runge-Kutta steps a day.
        outputs: Any of the model's names, or `total_<flow>`. By default, compartments and outputs.
        solver: Any of diffrax's for ordinary differential equations, such as `diffrax.Tsit5()`. It adapts its steps if
            it can, and takes at least `steps_per_day`. A model's lags read a cubic through that many points a day.
        stepsize_controller: With `solver`, such as `diffrax.PIDController(rtol=1e-9, atol=1e-9)`.

    Returns:
        An array over days 0 to `days` for each output. With `dimensions`, those that it has are its further axes.
    """
    equations = equations_of(model)
    if days < 1 or steps_per_day < 1:
        raise InputError("days and steps_per_day must be whole numbers from 1 up.")
    merged = with_values(model, values or {}, int(days))
    usual = (*equations.compartments, *dict(equations.outputs)) if model.dimensions else series_names(model)
    wanted = usual if outputs is None else tuple(outputs)
    known = [*merged, *equations.definitions, *sorted(equations.moving)]
    for name in wanted:
        if meaning_of(equations, name)[0] not in known:
            raise InputError(f"{model.name} has nothing called {name!r}. {suggest(name, known)}")
    grid = TimeGrid(int(days), longest_lags(model), steps_per_day, solver=solver_for(solver, stepsize_controller))
    check_lags(equations, merged, grid.longest_lags)
    keys = {name: cells_of(name) if model.dimensions and name in known else name for name in wanted}
    solution = _integrate(equations, grid, tuple(keys.values()), int(steps_per_day), merged)
    return {name: solution[key] for name, key in keys.items()}


def with_values(model: Model, given: Mapping[str, Tree], days: int | None) -> dict[str, Value]:
    """Return the model's values, with a user's in place of some. With no `days`, a schedule may have any length."""
    values = values_of(model)
    for pulse in undated(model):
        raise InputError(
            f"The pulse {pulse.name} has a date, and only a study knows the date of day 0. Give it a day, or say how "
            f"many days there are to its first date: model.with_parameters({pulse.day_name}=...)."
        )
    for name, value in given.items():
        if name in model.parameters and name not in values:
            raise InputError(f"{name} is a formula. Make it a number first: model.with_parameters({name}=...).")
        if name not in values:
            is_of_noise = name.startswith(("noise_", "weekday_"))
            remedy = "It belongs to a study's noise: leave it out." if is_of_noise else suggest(name, values)
            raise InputError(f"{model.name} has no parameter {name!r}. {remedy}")
        if isinstance(parameter := numbers_of(model)[name], ArrayParameter):
            values[name] = _by_group(name, value, parameter, model, days)
            continue
        if isinstance(parameter, TreeParameter):
            values[name] = parameter.structure.flattened(name, value)
            continue
        if isinstance(value, Mapping) or callable(value):
            raise InputError(f"{name} is declared as a number. For a pytree, declare it with one of that structure.")
        array, declared = jnp.asarray(value, float), values[name]
        if array.ndim == 0:
            values[name] = array
        elif array.ndim == 1 and not isinstance(declared, Steps):
            values[name] = _daily(name, array, model, days)
        elif isinstance(declared, Steps) and array.shape == declared.levels.shape:
            values[name] = declared._replace(levels=array)
        else:
            count = len(declared.levels) if isinstance(declared, Steps) else "daily"
            raise InputError(f"{name} takes one number or {count} values, not shape {array.shape}. Use vmap for many.")
    return values


def _daily(name: str, levels: jax.Array, model: Model, days: int | None) -> Daily:
    equations, count = equations_of(model), len(levels)
    if name in equations.read_by_lags:
        raise InputError(f"{name} sets a lag, which must be constant. Give one number, and use vmap for many.")
    # Any other length is more likely a set of draws, or of weeks, than a schedule.
    if days and not (count in (1, days, days + 1) or (count and numbers_of(model)[name].daily)):
        raise InputError(
            f"{name} has {count:,} values, and a daily schedule for {days:,} days has {days:,} or {days + 1:,}. Give "
            "that many. For steps, declare Parameter(..., changes=[...]); for a series of any length, "
            "Parameter(..., daily=True); and for many sets of values, use vmap."
        )
    return (Interpolated if numbers_of(model)[name].interpolate else Daily)(levels)


def _by_group(name: str, value: ArrayLike, parameter: ArrayParameter, model: Model, days: int | None) -> Value:
    """Read a value whose axes are in the order of the model's dimensions. What has labels is matched by them."""
    array = jnp.asarray(in_order(name, value, parameter.dimensions) if has_labels(value) else value, float)
    sizes, declared = tuple(len(each.labels) for each in parameter.dimensions), values_of(model)[name]
    if array.shape in ((), sizes):
        return jnp.broadcast_to(array, sizes).reshape(parameter.shape)
    if array.shape[1:] == sizes and not isinstance(declared, Steps):
        return _daily(name, array.reshape(len(array), *parameter.shape), model, days)
    if array.shape[1:] == sizes and len(array) == len(declared.levels):
        return declared._replace(levels=array.reshape(-1, *parameter.shape))
    raise InputError(f"{name} is along {', '.join(parameter.along)}, and takes the shape {sizes}, not {array.shape}.")
