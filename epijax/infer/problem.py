"""A model, its parameters and priors, and observations, bound into one value that compiled code takes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Generic, Literal, Self, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Float

from epijax._arrays import Array, Tree, Whole, arrays_for
from epijax._errors import InputError
from epijax.execute.compiling.programs import compiled
from epijax.execute.layout.lanes import kept_apart
from epijax.infer.naming import named_values, natural_of
from epijax.infer.prior import Prior, prior_of
from epijax.model.equations import Equations, initial_scope
from epijax.model.model import Model, equations_of, numbers_of, values_of
from epijax.model.parameters.drift import walk_of
from epijax.model.parameters.schedule import Values, on_day_zero, sized
from epijax.model.parameters.space import Space, declared_numbers, space_of
from epijax.observe.likelihood import Likelihood
from epijax.observe.observations import Observations, checked_like
from epijax.outcomes.reproduction.next_generation import basic_reproduction_number
from epijax.outcomes.shown import Shown, shown_series
from epijax.solve.integrate import TimeGrid, integrate
from epijax.solve.lags import longest_lags
from epijax.solve.stepping.loop import step_loop
from epijax.solve.stepping.system import StepLoop

R0 = "r0"
MARGIN = 1e-3  # of a limit's width: its penalty starts this far inside, so that the minimum obeys the limit itself
_USUAL_STEPS = 8
Observing = TypeVar("Observing", bound=Observations)
Point = Float[jax.Array, " axis"]


@dataclass(frozen=True)
class Form:
    """What compiled code is specific to, beside the shapes of the arrays."""

    equations: Equations
    grid: TimeGrid  # a problem is solved at the most steps that this has room for, unless a search says otherwise
    limited: tuple[str, ...]
    priors: Literal["none", "steps", "all"]  # those that a search weighs. The steps are a random walk's

    @property
    def has_lanes(self) -> bool:
        """Whether a CPU solves its derivatives side by side in a vector register. Groups fill those themselves."""
        return not self.equations.has_arrays


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False)
class Problem(Generic[Observing]):
    """A model with its data, as a pytree. `epijax.core.problem` makes one.

    A point is one unconstrained vector. Each free parameter is `lower + (upper - lower) * sigmoid(x)` for its entry
    `x`, and after them come the logs of the noise's own parameters. `start`, `values`, `point`, `series`, `cost`,
    `log_likelihood`, `log_density`, `observed`, `observed_days`, `observed_groups`, `expected` and `with_observed` are
    public, and work under `jit`, `vmap` and `grad`. The other members are the engine's own, and may change.
    """

    form: Form = field(metadata={"static": True})
    space: Space
    declared: Float[np.ndarray, " axis"]  # the position of the study's own values
    parameters: Values
    observations: Observing
    prior: Prior
    limits: Float[np.ndarray, "limited 2"]
    last_day: np.int32 | None = None  # of the data, if the grid is padded beyond it
    beside_squares: Likelihood | None = None  # the study's likelihood, if it has one and is fitted by least squares
    shown: Shown = field(default=Shown(), metadata={"static": True})

    @property
    def start(self) -> Point:
        """The point of the study's own values."""
        arrays = arrays_for(self.declared, self.space)
        return jnp.asarray(self.space.z_of(self.space.natural_at(self.declared, arrays), arrays), float)

    def values(self, point: ArrayLike) -> dict[str, Tree]:
        """Return the free parameters at a point, in their own units. One with steps or groups is an array."""
        return named_values(_natural(self.space, self.checked(point)), self.space, self.form.equations, self.parameters)

    def point(self, values: Mapping[str, Tree]) -> Point:
        """Return the point of these values. Names that are left out keep theirs at `start`.

        A label such as "beta[1]" names one step. A value beyond its bounds is refused, or gives NaN if it is traced.
        """
        arrays = arrays_for(self.declared, self.space, self.parameters, values)
        start = self.space.natural_at(self.declared, arrays)
        natural = natural_of(values, start, self.space, self.form.equations, self.parameters, arrays)
        return jnp.asarray(self.space.z_of(natural, arrays), float)

    def series(self, point: ArrayLike) -> dict[str, jax.Array]:
        """Return the model's own series from day 0 to the study's last, named as in `trajectory.csv`."""
        return _series(self, self.checked(point))

    def cost(self, point: ArrayLike) -> jax.Array:
        """Return what a fit minimises: the sum of (weight * (model - data))², or -2 times the log likelihood."""
        return _cost(self, self.checked(point))

    def log_likelihood(self, point: ArrayLike) -> jax.Array:
        """Return the log of the chance of the data, under the study's `[observe]`.

        With least squares and no such table, the residuals are taken as independent and normal, with the likeliest
        variance. Those of a running total are not, so ask `problem` for `method="likelihood"` to get ranges.
        """
        return _log_likelihood(self.by_likelihood(), self.checked(point))

    def log_density(self, point: ArrayLike) -> jax.Array:
        """Return the point's log posterior, up to a constant: log likelihood + log prior + log |d values / d point|."""
        return _log_density(self.by_likelihood(), self.checked(point))

    @property
    def observed(self) -> dict[str, jax.Array]:
        """The fitted data by series: a value a day for least squares, NaN if it is missing, or else each count."""
        return {name: jnp.asarray(values, float) for name, values in self.observations.observed().items()}

    @property
    def observed_days(self) -> dict[str, jax.Array]:
        """The day, counted from day 0, on which each of `observed` ends."""
        return {name: jnp.asarray(days) for name, days in self.observations.observed_days().items()}

    @property
    def observed_groups(self) -> dict[str, list[str]]:
        """The group of each of `observed`, for a likelihood's series that are by group."""
        counts = self.observations.counts if isinstance(self.observations, Likelihood) else ()
        return {each.name: [label[1:-1] for label in each.labels] for each in counts if each.groups}

    def expected(self, point: ArrayLike) -> dict[str, jax.Array]:
        """Return the model's side of the comparison, in the form of `observed`."""
        return _expected(self, self.checked(point))

    def with_observed(self, observed: Mapping[str, ArrayLike]) -> Self:
        """Return the same problem on other data, in the form of `observed`. NaN is missing.

        Series that are left out stay. So does all that the study took from the old data, such as weights and bounds.
        """
        observations = self.observations.with_observed(checked_like(self.observations, observed))
        return replace(self, observations=observations, beside_squares=self.beside_squares and Likelihood(()))

    def __repr__(self) -> str:
        return f"Problem({', '.join(self.space.named_spans)} from {', '.join(self.observations.observed_days())})"

    # What follows is the engine's own.

    @property
    def steps(self) -> int:
        return self.form.grid.most_steps

    @property
    def search_prior(self) -> Prior | None:
        if self.form.priors == "steps":
            return Prior(self.prior.walk, self.prior.weight)
        return self.prior if self.form.priors == "all" else None

    def checked(self, point: ArrayLike) -> jax.Array:
        if isinstance(point, Mapping) or hasattr(point, "point"):
            remedy = "problem.point(values)" if isinstance(point, Mapping) else "its `point`"
            raise InputError(f"A point is one vector, and not a {type(point).__name__}. Give {remedy}.")
        if (point := jnp.asarray(point, float)).shape != (self.space.axes,):
            raise InputError(
                f"A point of this problem has the shape ({self.space.axes},), not {point.shape}. "
                "Make one with problem.point(values), and use jax.vmap for many."
            )
        return point

    def log_prior(self, z: Float[np.ndarray, "*row axis"]) -> np.ndarray:
        return self.prior.log_density(self.space, z)

    def prior_draws(self, count: int, seed: int) -> Float[np.ndarray, "draw axis"]:
        return self.prior.draws(self.space, count, np.random.default_rng(seed))

    def values_at(self, z: Array) -> dict[str, Tree]:
        """Return every parameter, free or not, as the solver takes it."""
        return self.space.values(self.space.at_z(z, jnp), self.parameters)

    def predict(
        self, values: Values, noise: Array, steps: Whole, layout: StepLoop = step_loop
    ) -> Float[jax.Array, "series point"]:
        form, outputs = self.form, self.observations.outputs
        series = integrate(form.equations, values, form.grid, outputs, steps, self.last_day, layout)
        return kept_apart(self.observations.predict(series, noise))

    def predicted_at(self, z: Array, steps: Whole, layout: StepLoop = step_loop) -> Float[jax.Array, "series point"]:
        return self.predict(self.values_at(z), z[self.space.parameters :], steps, layout)

    def overshoot(self, values: Values) -> Float[jax.Array, " limited"]:
        """Return how far each limited quantity is into the margin of its limits: above 1 breaks them."""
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
        """Return the problem with a history buffer for so many steps a day."""
        return replace(self, form=replace(self.form, grid=replace(self.form.grid, most_steps=steps)))

    def by_likelihood(self) -> "Problem":
        """Return the problem whose observations give the likelihood."""
        if (likelihood := self.beside_squares) is None:
            return self
        if not likelihood.counts:
            raise InputError(
                "with_observed has changed the data of least squares, and not the counts of the study's likelihood. "
                'Make the problem with method="likelihood" or "posterior" to change those.'
            )
        form = replace(self.form, grid=replace(self.form.grid, days=likelihood.last_day))
        return replace(self, form=form, observations=likelihood, beside_squares=None)  # type: ignore[arg-type]


Posterior: TypeAlias = Problem[Likelihood]


def checked_problem(problem: Problem) -> Problem:
    if not isinstance(problem, Problem):
        raise InputError(
            f"This takes a Problem, not a {type(problem).__name__}. Give epijax.core.problem(study, data=...), or a "
            "run's `problem`."
        )
    return problem


def potential(problem: Problem, z: Array, layout: StepLoop = step_loop) -> jax.Array:
    """Return minus the log posterior, which samplers move through."""
    return -log_chance(problem, z, layout) - problem.prior.log_density(problem.space, z, jnp)


def log_chance(problem: Problem, z: Array, layout: StepLoop = step_loop) -> jax.Array:
    """Return the log likelihood of the data together with that of any relations, which are assumptions."""
    return problem.observations.log_chance(
        problem.predicted_at(z, problem.steps, layout), z[problem.space.parameters :]
    )


@compiled()
def _natural(space: Space, z: Point) -> Array:
    return space.natural(z, jnp)


@compiled()
def _series(problem: Problem, z: Point) -> dict[str, jax.Array]:
    return shown_series(problem.form.equations, problem.values_at(z), problem.form.grid, problem.shown)


@compiled()
def _cost(problem: Problem, z: Point) -> jax.Array:
    observations = problem.observations
    return observations.cost(observations.terms(problem.predicted_at(z, problem.steps), z[problem.space.parameters :]))


@compiled()
def _log_likelihood(problem: Problem, z: Point) -> jax.Array:
    predicted, noise = problem.predicted_at(z, problem.steps), z[problem.space.parameters :]
    return problem.observations.log_chance(predicted, noise, with_relations=False)


@compiled()
def _log_density(problem: Problem, z: Point) -> jax.Array:
    return -potential(problem, z)


@compiled()
def _expected(problem: Problem, z: Point) -> dict[str, jax.Array]:
    return jax.tree.map(jnp.asarray, problem.observations.by_name(problem.predicted_at(z, problem.steps)))


def problem_of(
    model: Model,
    observations: Observing,
    days: int,
    limits: Mapping[str, tuple[float, float]] | None = None,
    *,
    with_priors: bool = False,
    beside_squares: Likelihood | None = None,
) -> Problem[Observing]:
    likelihood = observations if isinstance(observations, Likelihood) else beside_squares or Likelihood(())
    of_noise = (*likelihood.spreads, *likelihood.contrasts)
    space = replace(
        space_of(numbers_of(model)),
        spreads=len(likelihood.spreads),
        contrasts=len(likelihood.contrasts),
        noise_labels=tuple(each.label for each in of_noise),
    )
    prior = prior_of(model, [each.prior for each in of_noise])
    is_step = np.pad(walk_of(model).sd > 0, (0, len(of_noise)))
    grid = TimeGrid(days, longest_lags(model), _USUAL_STEPS)
    return Problem(
        Form(
            equations_of(model),
            grid,
            tuple(limits or ()),
            "all" if with_priors else "steps" if is_step.any() else "none",
        ),
        space,
        space.position(declared_numbers(numbers_of(model)), prior.walk.centre[space.parameters :]),
        sized(values_of(model), days + 1),
        observations,
        prior if with_priors else replace(prior, weight=1.0 * is_step),
        np.array(list((limits or {}).values()), dtype=float).reshape(-1, 2),
        beside_squares=beside_squares,
    )
