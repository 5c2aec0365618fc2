"""A model, its free parameters and data, bound into one value that compiled code takes as an argument."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epijax.infer.drift import log_odds, walks_of
from epijax.infer.space import Space, space_of
from epijax.model.equations import Equations, initial_scope
from epijax.model.model import Model, equations_of, numbers_of, values_of
from epijax.model.next_generation import basic_reproduction_number
from epijax.model.schedule import Values, on_day_zero, sized
from epijax.solve.accuracy import MOST_STEPS
from epijax.solve.integrate import Grid, integrate, padded_days
from epijax.solve.lags import longest_lags

SCALES = ("linear", "sqrt", "log")
R0 = "r0"
# The penalty starts this far inside a limit, so that its minimum obeys the limit itself.
_MARGIN = 1e-3
_USUAL_STEPS = 8


class Term(NamedTuple):
    """One sum of squares: the model's `name` against `data` [day], which is NaN where it is missing."""

    name: str
    data: np.ndarray
    weight: float = 1.0
    scale: str = "linear"


@dataclass(frozen=True)
class Form:
    """What compiled code is specific to. Problems of one form share a program."""

    equations: Equations
    grid: Grid
    terms: tuple[tuple[str, str], ...]  # name and scale
    limited: tuple[str, ...]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    form: Form = field(metadata={"static": True})
    space: Space
    declared: np.ndarray  # the free parameters' declared values
    values: Values
    targets: np.ndarray  # [term, day], on each term's scale
    weights: np.ndarray  # [term, day], 0 where there is no data
    limits: np.ndarray  # [limited, 2]
    last_day: Any
    picks: Any = None  # the places in [term, day] that count, if many do not
    walks: Any = None  # [2, axis], if a parameter drifts

    def values_at(self, point: Any) -> dict[str, Any]:
        return self.space.values(self.space.numbers(point), self.values)

    def predict(self, values: Values, steps: Any) -> jax.Array:
        """The model's side of each term [term, day]."""
        names = [name for name, _ in self.form.terms]
        series = integrate(self.form.equations, values, self.form.grid, names, steps, self.last_day)
        return jnp.stack([series[name] for name in names])

    def misfit(self, predicted: Any, arrays: Any = jnp) -> Any:
        """Residuals [term, day], whose squares sum to the cost."""
        # Masking comes first: a NaN that is masked afterwards still poisons the gradient.
        masked = arrays.where(self.weights > 0, predicted, 1.0)
        scaled = [rescale(row, scale, arrays) for row, (_, scale) in zip(masked, self.form.terms, strict=True)]
        return self.weights * (arrays.stack(scaled) - self.targets)

    def overshoot(self, values: Values) -> jax.Array:
        """For each limited quantity, how far it is into the margin of its limits: above 1 breaks them."""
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
        margin = _MARGIN * (upper - lower)
        return jnp.maximum(0.0, 1 + jnp.maximum(lower - quantities, quantities - upper) / margin)

    def residuals(self, point: jax.Array, steps: Any, stiffness: Any) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        """Misfit and penalties in one vector, with the predictions and overshoots behind it."""
        values = self.values_at(point)
        predicted, overshoot = self.predict(values, steps), self.overshoot(values)
        penalty = stiffness * _MARGIN * jnp.linalg.norm(self.weights * self.targets) * overshoot
        misfit = self.misfit(predicted).ravel()
        misfit = misfit if self.picks is None else jnp.where(self.picks >= 0, misfit[jnp.maximum(self.picks, 0)], 0)
        if self.walks is not None:
            # Weighed by the misfit's own size, as if that were the noise in the data.
            noise = jnp.sqrt(misfit @ misfit / jnp.count_nonzero(self.weights) + 1e-300)
            penalty = jnp.concatenate([penalty, noise * self._steps_walked(point)])
        return jnp.concatenate([misfit, penalty]), (predicted, overshoot)

    def _steps_walked(self, point: jax.Array) -> jax.Array:
        (size, kept), bounds = self.walks, (self.space.lower, self.space.upper)
        away = log_odds(self.space.numbers(point), *bounds, jnp) - log_odds(self.declared, *bounds, jnp)
        return jnp.where(size > 0, away - kept * jnp.roll(away, 1), 0) / jnp.where(size > 0, size, 1)

    def with_room_for(self, steps: int) -> "Problem":
        if steps <= self.form.grid.most_steps or not self.form.equations.lags:
            return self
        return replace(self, form=replace(self.form, grid=replace(self.form.grid, most_steps=MOST_STEPS)))


def rescale(counts: Any, scale: str, arrays: Any = np) -> Any:
    """Counts on a term's scale. Each is smooth and rising, also through zero and below."""
    if scale == "sqrt":
        return counts / arrays.sqrt(arrays.abs(counts) + 1)
    if scale == "log":
        return arrays.arcsinh(counts / 2)
    return counts


def bind(
    model: Model, terms: Sequence[Term], limits: Mapping[str, tuple[float, float]], days: int | None = None
) -> Problem:
    """The problem of fitting `model` to `terms`, padded to `days`."""
    last_day = len(terms[0].data) - 1
    days = padded_days(last_day) if days is None else days
    data = np.full((len(terms), days + 1), np.nan)
    data[:, : last_day + 1] = [rescale(term.data, term.scale) for term in terms]
    known = np.isfinite(data)
    values = sized(values_of(model), days + 1)
    grid = Grid(days, longest_lags(model), _USUAL_STEPS)
    return Problem(
        Form(equations_of(model), grid, tuple((term.name, term.scale) for term in terms), tuple(limits)),
        *space_of(numbers_of(model)),
        values,
        np.where(known, data, 0.0),
        known * np.array([[term.weight] for term in terms]),
        np.array(list(limits.values()), dtype=float).reshape(-1, 2),
        np.int32(last_day),
        walks=walks if (walks := walks_of(model)).any() else None,
    )
