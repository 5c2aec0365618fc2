"""A parameter, described once: its value, its bounds, and how it changes in time."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from datetime import date
from itertools import pairwise, product
from typing import Any

import numpy as np

from epijax._arrays import arrays_for, is_traced
from epijax._errors import InputError, suggest
from epijax.model.groups.dimensions import Dimension
from epijax.model.parameters.distributions import FromDistribution, is_distribution
from epijax.model.parameters.priors import Stated, check_prior
from epijax.model.parameters.schedule import Daily, Interpolated, Line, Steps, Value
from epijax.model.parameters.trees import Structure, is_tree, structure_of

ORDERS = ("first_highest", "decreasing", "increasing")
SHARED, POOLED = "shared", "pooled"


@dataclass(frozen=True)
class Parameter:
    """A number in a model. It is fitted if it has bounds and is not fixed.

    Args:
        value: A number; or one for each step, with `changes`; or one a day, with `daily`. Or any pytree of arrays,
            such as a network's weights, for Python functions to read. Bounds and a prior then hold for each weight.
        bounds: The lowest and highest values that a fit may give it.
        fixed: Keep the value although there are bounds.
        changes: The whole days, counted from day 0, on which the value steps.
        order: A rule that fitted steps obey: "first_highest", "decreasing" or "increasing".
        daily: `value` has one number a day, and the last holds from then on.
        prior: `("lognormal", median, sd of the log)`, `("normal", mean, sd)`, `("uniform", lowest, highest)`,
            `("half_normal", sd)`, `("exponential", rate)`, `("gamma", shape, rate)` or `("beta", a, b)`. Or any of
            NumPyro's distributions of one number.
            If a fit holds the parameter fixed, it is still drawn from its prior for the intervals, and sampled.
        drift: It takes a random step each week, of this sd on the log scale. It needs bounds.
            Name another parameter here, and the sd is estimated as that one. With `along`, each group has a walk.
        reversion: The share of the way back to `value` that it drifts each week.
        smooth: It drifts along straight lines and not by steps, between points about so many days apart.
        along: The model's dimensions that it differs along, or one of them twice for a matrix. `value` is then one
            number for all; a dictionary, Series or DataFrame, matched by label; or nested lists in the order of the
            labels. With `changes` or `daily` it is a list of those.
        held: With `along` and `bounds`, the labels of the groups that keep their value.
        smoothness: With `along` and `bounds`, the sd on the log scale of the step from one group to the next.
        across: In a batch, it is "shared" by the regions, or "pooled": drawn towards a common value.
            If it drifts, the regions share the whole walk, or pool the value that their own walks start from.
        interpolate: With `daily`, the value moves in a straight line from each day's number to the next.
    """

    value: Any  # a number, or any of the collections above
    _: KW_ONLY
    bounds: tuple[float, float] | None = None
    fixed: bool = False
    changes: Sequence[int] = ()
    order: str | None = None
    daily: bool = False
    prior: Stated | None = None
    drift: float | str | None = None
    reversion: float = 0.0
    smooth: int | None = None
    along: str | Sequence[str] = ()
    held: Sequence[str] = ()
    smoothness: float | None = None
    across: str | None = None
    interpolate: bool = False

    def __post_init__(self) -> None:
        for key in ("along", "held"):
            given = getattr(self, key)
            object.__setattr__(self, key, (given,) if isinstance(given, str) else tuple(map(str, given)))
        if self._holds_a_tree:
            if self.order or self.drift or self.smooth or self.across:
                raise InputError("A pytree takes bounds and a prior, and no order, drift or `across`. Remove that.")
        elif not self.along:  # or else the model, which has the labels, reads the value
            object.__setattr__(self, "value", self._plain_value())
        self._check()
        self._check_groups()
        object.__setattr__(self, "changes", tuple(int(day) for day in self.changes))

    @property
    def _holds_a_tree(self) -> bool:
        return not (self.along or self.daily or len(self.changes)) and is_tree(self.value)

    def _plain_value(self) -> float | tuple[float, ...]:
        if is_traced(self.value):
            raise InputError(
                "A Parameter's value cannot be traced. Declare it with a number, and give the traced value in "
                "integrate(model, values), or put the traced number itself among the model's parameters."
            )
        try:
            levels = np.atleast_1d(np.asarray(self.value, dtype=float))
        except (TypeError, ValueError):
            levels = np.zeros(0)
        if levels.ndim != 1 or not levels.size or not np.isfinite(levels).all():
            raise InputError("The value must be a finite number, or a list of them. Values by group need `along`.")
        if not self.daily:
            if levels.size == 1:
                levels = np.repeat(levels, len(self.changes) + 1)
            if levels.size != len(self.changes) + 1:
                raise InputError(
                    f"There are {levels.size} values and {len(self.changes)} changes. "
                    "Give one value more than changes, or a single value. Values by group need `along`."
                )
        return tuple(levels.tolist()) if self.daily or len(self.changes) else float(levels[0])

    def _check(self) -> None:
        if any(isinstance(day, str | date) for day in self.changes):
            raise InputError("`changes` are days, counted from day 0. Dates go in a study's `parameters`.")
        if any(day != int(day) for day in self.changes) or any(a >= b for a, b in pairwise(self.changes)):
            raise InputError(f"The changes {list(self.changes)} must be whole days, each later than the last.")
        if self.order is not None and self.order not in ORDERS:
            raise InputError(f"{self.order!r} is not an order. {suggest(self.order, ORDERS)}")
        if self.daily and (self.changes or self.free):
            raise InputError("A daily series is given, not fitted, and has no changes. Use steps to fit it.")
        if self.interpolate and not self.daily:
            raise InputError("Only a daily series can be interpolated. Add daily=True, or remove `interpolate`.")
        if self.bounds is not None:
            if len(self.bounds) != 2 or not -math.inf < self.bounds[0] < self.bounds[1] < math.inf:
                raise InputError(f"The bounds {list(self.bounds)} must be two finite numbers, the lower first.")
            object.__setattr__(self, "bounds", (float(self.bounds[0]), float(self.bounds[1])))
        if self.prior is not None:
            prior = FromDistribution(self.prior) if is_distribution(self.prior) else self.prior  # type: ignore[arg-type]
            check_prior(prior, self.bounds)
            if self.order or self.daily:
                raise InputError("Ordered steps and daily series take no prior of their own. Remove one or the other.")
            object.__setattr__(self, "prior", prior if isinstance(prior, FromDistribution) else tuple(prior))
        if self.drift is not None or self.reversion:
            self._check_drift()
        if self.smooth is not None and not (self.smooth >= 1 and not self.daily and (self.drift or not self.free)):
            raise InputError("`smooth` is a number of days from 1 up, for a parameter that has a `drift`. Correct it.")

    def _check_groups(self) -> None:
        if (self.held or self.smoothness is not None) and not (self.along and self.bounds):
            raise InputError("`held` and `smoothness` are for a fit of values by group. Add `along` and `bounds`.")
        if self.smoothness is not None and (not 0 < self.smoothness <= 5 or self.prior or self.held):
            raise InputError("`smoothness` is an sd above 0 and up to 5, and goes with no `prior` or `held`.")
        if self.smoothness and self.order:
            raise InputError("Ordered steps take no `smoothness`. Remove one or the other.")
        if self.across not in (None, SHARED, POOLED):
            raise InputError(f"`across` cannot be {self.across!r}. {suggest(str(self.across), (SHARED, POOLED))}")
        if self.across and (self.fixed or not (self.bounds or self.prior)):
            remedy = "Remove `fixed`" if self.fixed else "Give it bounds"
            raise InputError(f"Only what is estimated can be {self.across}. {remedy}, or remove `across`.")
        if self.across and self.order:
            raise InputError(f"What is {self.across} takes no order. Remove one or the other.")

    def _check_drift(self) -> None:
        if not (self.drift and (isinstance(self.drift, str) or 0 < self.drift <= 5) and 0 <= self.reversion <= 1):
            raise InputError("`drift` must be above 0 and at most 5, and its `reversion` from 0 to 1. Correct them.")
        if self.bounds is None or self.order or self.prior:
            raise InputError("A parameter that drifts needs bounds, and takes no order or prior. Correct it.")

    @property
    def free(self) -> bool:
        return self.bounds is not None and not self.fixed


@dataclass(frozen=True, eq=False)
class ArrayParameter(Parameter):
    """One whose labels a model has matched. Its `value` is an array of this `shape`, after any axis of time."""

    dimensions: tuple[Dimension, ...] = ()  # its own
    shape: tuple[int, ...] = ()
    kept: tuple[int, ...] = ()  # the places that are `held`, in the flattened shape

    def __post_init__(self) -> None:
        super().__post_init__()
        values = np.reshape(np.asarray(self.value, float), (-1, *self.shape))
        if self.changes and len(values) == 1:
            values = np.repeat(values, len(self.changes) + 1, axis=0)
        object.__setattr__(self, "value", values if self.daily or self.changes else values[0])

    @property
    def by_own_axes(self) -> np.ndarray:
        """The value, without the axes of the dimensions that the parameter lacks."""
        return np.reshape(
            self.value, (*np.shape(self.value)[: -len(self.shape)], *(len(each.labels) for each in self.dimensions))
        )

    @property
    def groups(self) -> list[str]:
        between = " to " if len(set(self.dimensions)) < len(self.dimensions) else ", "
        return [between.join(labels) for labels in product(*(dimension.labels for dimension in self.dimensions))]


@dataclass(frozen=True, eq=False, kw_only=True)
class TreeParameter(Parameter):
    """One that was given as a pytree. Its `value` is the weights, as one vector."""

    structure: Structure

    def __post_init__(self) -> None:
        object.__setattr__(self, "value", arrays_for(self.value).asarray(self.value, float))
        super().__post_init__()

    @property
    def _holds_a_tree(self) -> bool:
        return True


def with_tree_flat(name: str, parameter: Parameter) -> Parameter:
    if isinstance(parameter, TreeParameter) or not parameter._holds_a_tree:
        return parameter
    structure = structure_of(parameter.value)
    weights = structure.flattened(name, parameter.value)
    if not is_traced(weights):
        lower, upper = parameter.bounds if parameter.bounds and parameter.free else (-math.inf, math.inf)
        if not np.isfinite(weights).all() or weights.min() < lower or weights.max() > upper:
            raise InputError(f"Each weight of {name} must be a finite number within any bounds. Correct them.")
    given: dict[str, Any] = {part.name: getattr(parameter, part.name) for part in fields(Parameter)[1:]}
    return TreeParameter(weights, **given, structure=structure)


def structures_of(parameters: Mapping[str, Parameter]) -> dict[str, Structure]:
    return {name: given.structure for name, given in parameters.items() if isinstance(given, TreeParameter)}


def levels_of(parameter: Parameter) -> np.ndarray:
    return np.ravel(np.asarray(parameter.value, dtype=float))


def fitted_places(parameter: Parameter) -> np.ndarray:
    """Return the places of the levels that move, if the parameter is free."""
    places = np.arange(np.size(parameter.value))
    if not isinstance(parameter, ArrayParameter):
        return places
    return places[~np.isin(places % math.prod(parameter.shape), parameter.kept)]


def fitted_groups(parameter: Parameter) -> int:
    """Return how many levels move in each of a parameter's steps in time."""
    return len(fitted_places(parameter)) // (len(parameter.changes) + 1)


def value_of(parameter: Parameter) -> Value:
    """Return the parameter in the form that the engine computes with."""
    if isinstance(parameter, TreeParameter):
        return parameter.value
    levels = np.asarray(parameter.value, dtype=float)
    if parameter.daily:
        return (Interpolated if parameter.interpolate else Daily)(levels)
    if parameter.changes:
        return (Line if parameter.smooth else Steps)(levels, np.asarray(parameter.changes, dtype=np.int32))
    return levels


def labels_of(name: str, count: int) -> list[str]:
    return [name] if count == 1 else [f"{name}[{index}]" for index in range(count)]


def level_labels(name: str, parameter: Parameter) -> list[str]:
    """Name the levels as results do: `beta`, or `beta[1]` for a step, `beta[old]` for a group and `beta[1][old]`."""
    if isinstance(parameter, TreeParameter):
        return labels_of(name, parameter.structure.size)
    steps = labels_of(name, len(parameter.changes) + 1)
    if not isinstance(parameter, ArrayParameter):
        return steps
    return [f"{step}[{group}]" for step, group in product(steps, parameter.groups)]
