"""Free parameters as points of the unit cube. Every point obeys the bounds and the orders exactly."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from epijax.model.parameter import Parameter, labels_of, levels_of
from epijax.model.schedule import Steps, Values


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Space:
    """An axis is logarithmic in the distance from its lower bound plus its `knee`."""

    lower: np.ndarray
    upper: np.ndarray
    knee: np.ndarray
    layout: tuple[tuple[str, int, str | None], ...] = field(metadata={"static": True})  # name, levels, order

    @property
    def labels(self) -> list[str]:
        return [label for name, count, _ in self.layout for label in labels_of(name, count)]

    @property
    def passes(self) -> int:
        """The longest chain of steps that are each limited by the one before."""
        return max(
            (1 if order == "first_highest" else count - 1 for _, count, order in self.layout if order), default=0
        )

    def limits(self, numbers: Any, arrays: Any = jnp) -> tuple[Any, Any]:
        """The room that the bounds, and the steps before it, leave each of `numbers`."""
        lower, upper, first = [], [], 0
        for _, count, order in self.layout:
            for axis in range(first, first + count):
                before = None if axis == first else numbers[..., first if order == "first_highest" else axis - 1]
                lower.append(self.lower[axis] if before is None or order != "increasing" else before)
                upper.append(self.upper[axis] if before is None or order in (None, "increasing") else before)
            first += count
        shape = numbers.shape[:-1]
        return tuple(arrays.stack([arrays.broadcast_to(end, shape) for end in ends], -1) for ends in (lower, upper))

    def numbers(self, point: Any, arrays: Any = jnp) -> Any:
        """The parameter values [..., axis] at `point`. An ordered step takes a share of the room it has."""
        span = arrays.log1p((self.upper - self.lower) / self.knee)
        return self.at_shares(arrays.expm1(point * span) / arrays.expm1(span), arrays)

    def at_shares(self, share: Any, arrays: Any = jnp) -> Any:
        numbers = _between(self.lower, self.upper, share, arrays)
        for _ in range(self.passes):
            numbers = _between(*self.limits(numbers, arrays), share, arrays)
        return numbers

    def shares(self, numbers: np.ndarray) -> np.ndarray:
        lower, upper = self.limits(np.clip(numbers, self.lower, self.upper), np)
        return np.clip((numbers - lower) / np.maximum(upper - lower, 1e-300), 0, 1)

    def point(self, numbers: np.ndarray) -> np.ndarray:
        """The point nearest to these parameter values."""
        share = self.shares(numbers)
        ratio = (self.upper - self.lower) / self.knee
        return np.clip(np.log1p(share * ratio) / np.log1p(ratio), 0, 1)

    def values(self, numbers: Any, declared: Values) -> dict[str, Any]:
        """`declared`, with `numbers` in the free parameters' places."""
        values, first = dict(declared), 0
        for name, count, _ in self.layout:
            stepped = isinstance(declared[name], Steps)
            values[name] = Steps(numbers[first : first + count], declared[name].changes) if stepped else numbers[first]
            first += count
        return values


def _between(lower: Any, upper: Any, share: Any, arrays: Any) -> Any:
    exact = lower + share * (upper - lower)
    held = arrays.minimum(arrays.maximum(exact, lower), upper)
    # Rounding must not cross a bound, and holding it back must not take the derivative away.
    return held if arrays is np else jax.lax.stop_gradient(held) + (exact - jax.lax.stop_gradient(exact))


def space_of(parameters: Mapping[str, Parameter]) -> tuple[Space, np.ndarray]:
    """The space of the free parameters, and their declared values."""
    layout, axes = [], []
    for name, parameter in parameters.items():
        if parameter.free and parameter.bounds:
            lower, upper = parameter.bounds
            levels = levels_of(parameter)
            layout.append((name, len(levels), parameter.order))
            axes += [(lower, upper, _knee(lower, upper, levels[0], parameter.order), level) for level in levels]
    lowers, uppers, knees, declared = np.array(axes).reshape(-1, 4).T.copy()
    return Space(lowers, uppers, knees, tuple(layout)), declared


def _knee(lower: float, upper: float, typical: float, order: str | None) -> float:
    """Rates act linearly on growth and sizes logarithmically, so those scales straighten the cost's valleys."""
    width = upper - lower
    if lower < 0 or order:
        return 1e3 * width
    if lower > 0 and upper > 1000 * lower:
        return lower
    return max(typical - lower, width / 100)
