"""A model, its parameters and priors, and observations, bound into one value that compiled code takes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Generic, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from epijax._arrays import Array, Whole
from epijax.execute.layout.lanes import kept_apart
from epijax.infer.prior import Prior, prior_of
from epijax.model.equations import Equations, initial_scope
from epijax.model.model import Model, equations_of, numbers_of, values_of
from epijax.model.parameters.drift import walk_of
from epijax.model.parameters.schedule import Values, on_day_zero, sized
from epijax.model.parameters.space import Space, declared_numbers, space_of
from epijax.observe.likelihood import Likelihood
from epijax.observe.observations import Observations
from epijax.outcomes.reproduction.next_generation import basic_reproduction_number
from epijax.solve.integrate import TimeGrid, integrate
from epijax.solve.lags import longest_lags
from epijax.solve.stepping.loop import StepLoop, step_loop

R0 = "r0"
MARGIN = 1e-3  # of a limit's width: its penalty starts this far inside, so that the minimum obeys the limit itself
_USUAL_STEPS = 8
Observing = TypeVar("Observing", bound=Observations)


@dataclass(frozen=True)
class Form:
    """What compiled code is specific to, beside the shapes of the arrays."""

    equations: Equations
    grid: TimeGrid
    limited: tuple[str, ...]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem(Generic[Observing]):
    form: Form = field(metadata={"static": True})
    space: Space
    declared: Float[np.ndarray, " axis"]  # the point of the study's own values
    parameters: Values
    observations: Observing
    prior: Prior | None  # a fit has one only for the steps of a random walk
    limits: Float[np.ndarray, "limited 2"]
    last_day: np.int32 | None = None  # of the data, if the grid is padded beyond it

    def predict(
        self, values: Values, noise: Array, steps: Whole, layout: StepLoop = step_loop
    ) -> Float[jax.Array, "series point"]:
        form, outputs = self.form, self.observations.outputs
        series = integrate(form.equations, values, form.grid, outputs, steps, self.last_day, layout)
        return kept_apart(self.observations.predict(series, noise))

    def overshoot(self, values: Values) -> Float[jax.Array, " limited"]:
        """How far each limited quantity is into the margin of its limits: above 1 breaks them."""
        if not self.form.limited:
            return jnp.zeros(0)
        start = initial_scope(self.form.equations, on_day_zero(values))
        quantities = jnp.stack(
            [
                basic_reproduction_number(self.form.equations, values) if name == R0 else start[name]
                for name in self.form.limited
            ]
        )
        lower, upper = self.limits.T
        return jnp.maximum(0.0, 1 + jnp.maximum(lower - quantities, quantities - upper) / (MARGIN * (upper - lower)))

    def at_most(self, steps: int) -> Self:
        """With a history buffer for so many steps a day."""
        return replace(self, form=replace(self.form, grid=replace(self.form.grid, most_steps=steps)))


def problem_of(
    model: Model,
    observations: Observing,
    days: int,
    limits: Mapping[str, tuple[float, float]] | None = None,
    *,
    with_priors: bool = False,
) -> Problem[Observing]:
    spreads, contrasts = (
        (observations.spreads, observations.contrasts) if isinstance(observations, Likelihood) else ([], [])
    )
    space = replace(space_of(numbers_of(model)), spreads=len(spreads), contrasts=len(contrasts))
    prior = prior_of(model, [parameter.prior for parameter in (*spreads, *contrasts)])
    is_step = np.pad(walk_of(model).sd > 0, (0, space.axes - space.parameters))
    return Problem(
        Form(equations_of(model), TimeGrid(days, longest_lags(model), _USUAL_STEPS), tuple(limits or ())),
        space,
        space.position(declared_numbers(numbers_of(model)), prior.walk.centre[space.parameters :]),
        sized(values_of(model), days + 1),
        observations,
        prior if with_priors else Prior(prior.walk, 1.0 * is_step) if is_step.any() else None,
        np.array(list((limits or {}).values()), dtype=float).reshape(-1, 2),
    )
