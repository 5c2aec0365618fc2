"""A model as a vector field, for a user's own solver."""

from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from epijax._arrays import Tree
from epijax._errors import InputError, suggest
from epijax.model.equations import Equations, initial_scope
from epijax.model.model import Model, equations_of
from epijax.model.parameters.schedule import at_time, on_day_zero
from epijax.solve.integrate import field_of
from epijax.solve.solution import with_values

VectorField = Callable[[ArrayLike, Mapping[str, ArrayLike], Mapping[str, Tree] | None], dict[str, jax.Array]]


def vector_field(model: Model) -> VectorField:
    """Return `f(t, state, values)`, the people a day by which each compartment changes, for `diffrax.ODETerm`.

    `t` is in days. `state` and the result are dictionaries by compartment. Add `total_<flow>` to the state to count a
    flow. `values` overrides the model's parameters, as in `epijax.integrate`, and may be None. What changes in time
    steps at whole days, so give an adaptive solver those days, and the times of any switches, as its `jump_ts`.

    Example:
        >>> import epijax.core
        >>> decay = epijax.Model(compartments=["I"], flows={"exit": "I -> : rate * I"}, parameters={"rate": 0.5})
        >>> print(epijax.core.vector_field(decay)(0.0, {"I": 8.0}, {"rate": 0.25})["I"])
        -2.0
    """
    equations = equations_of(model)
    if lagged := sorted(equations.reads(equations.transfers) & dict(equations.lags).keys()):
        raise InputError(
            f"{model.name} reads {lagged[0]}, and a vector field has no past. "
            "Use epijax.integrate(model, ..., solver=), which keeps one for any of diffrax's solvers."
        )
    if equations.pulses:
        raise InputError(
            f"{model.name} has the pulse {equations.pulses[0].name}, which is a jump and no rate, so a vector field "
            "cannot hold it. Use epijax.integrate(model, ..., solver=), which applies it for any of diffrax's solvers."
        )

    def field(
        t: ArrayLike, state: Mapping[str, ArrayLike], values: Mapping[str, Tree] | None = None
    ) -> dict[str, jax.Array]:
        _check_state(equations, state)
        time, people = jnp.asarray(t, float), {name: jnp.asarray(each, float) for name, each in state.items()}
        cells = [each.reshape(equations.shape_of(name)) for name, each in people.items()]
        known = at_time(with_values(model, values or {}, None), time)
        changes = field_of(equations, list(people), ())(time, cells, known, ())
        return {name: change.reshape(people[name].shape) for name, change in zip(people, changes, strict=True)}

    return field


def initial_state(model: Model, values: Mapping[str, Tree] | None = None) -> dict[str, jax.Array]:
    """Return the state of `vector_field` on day 0: each compartment or stage, and any total that a flow reads."""
    equations = equations_of(model)
    start = initial_scope(equations, on_day_zero(with_values(model, values or {}, None)))
    cells = {name: jnp.broadcast_to(start[name], equations.shape_of(name)) for name in equations.state}
    return {name: equations.as_given(name, each.astype(float)) for name, each in cells.items()}


def _check_state(equations: Equations, state: Mapping[str, ArrayLike]) -> None:
    known, remedy = (*equations.compartments, *equations.totals), "epijax.core.initial_state(model) makes a state."
    if not isinstance(state, Mapping):
        raise InputError(f"The state is a dictionary by compartment. {remedy}")
    for name in equations.state:
        if name not in state:
            raise InputError(f"The state lacks {name}. {remedy}")
    for name, people in state.items():
        if name not in known:
            raise InputError(f"The model has no compartment {name!r}. {suggest(name, known)}")
        if jnp.shape(people) != (shape := equations.own_shape(name)):
            raise InputError(f"{name} has the shape {shape}, not {jnp.shape(people)}. {remedy} For many, use jax.vmap.")
