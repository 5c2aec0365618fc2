"""The one transform between the numbers that a method moves and the values of the free parameters.

Each parameter is a share of the room that its bounds and its order leave it, so every set of shares obeys them
exactly. A search moves a `position` in the unit cube. Priors, samplers and users move a point, `z`: the shares' logits.
After the model's parameters come those of the noise, whose `z` is the log of a spread, or a weekday contrast.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from epijax._arrays import Array, Arrays
from epijax.model.expressions.evaluation import Operand
from epijax.model.parameters.parameter import (
    Parameter,
    fitted_groups,
    fitted_places,
    labels_of,
    level_labels,
    levels_of,
)
from epijax.model.parameters.schedule import Steps, Value, Values

_TINY = 1e-12  # of the room: a value at a bound has a finite logit
_EDGE = 1e-9  # likewise, and smoothly, so that a position on a face of the cube feels its prior
# A search moves the square of a spread, whose slope does not vanish where there is no overdispersion.
_LEAST_VARIANCE, _VARIANCE_CROSSOVER, _MOST_VARIANCE = 1e-6, 1e-3, 100.0
_VARIANCE_SPAN = np.log1p(_MOST_VARIANCE / _VARIANCE_CROSSOVER)
_MOST_CONTRAST = 8.0


class ParameterAxes(NamedTuple):
    """The axes of one parameter."""

    name: str
    levels: int
    order: str | None
    labels: tuple[str, ...] = ()  # of values by group
    places: tuple[int, ...] = ()  # among all its levels, if some are held
    groups: int = 1  # the axes of one step in time, each of which keeps any order by itself


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Space:
    """The free parameters of a model, and the maps between their values and the coordinates of a search.

    In the cube, a parameter is logarithmic in the distance from its lower bound plus its `crossover`.
    """

    lower: Float[np.ndarray, " parameter"]
    upper: Float[np.ndarray, " parameter"]
    crossover: Float[np.ndarray, " parameter"]
    layout: tuple[ParameterAxes, ...] = field(metadata={"static": True})
    spreads: int = field(default=0, kw_only=True, metadata={"static": True})
    contrasts: int = field(default=0, kw_only=True, metadata={"static": True})
    noise_labels: tuple[str, ...] = field(default=(), kw_only=True, metadata={"static": True})

    @property
    def labels(self) -> list[str]:
        return [label for block in self.layout for label in block.labels or labels_of(block.name, block.levels)]

    @property
    def all_labels(self) -> list[str]:
        return [*self.labels, *self.noise_labels]

    @property
    def parameters(self) -> int:
        return len(self.lower)

    @property
    def axes(self) -> int:
        return self.parameters + self.spreads + self.contrasts

    @property
    def spans(self) -> dict[str, slice]:
        ends = np.cumsum([block.levels for block in self.layout]).tolist()
        return {block.name: slice(end - block.levels, end) for block, end in zip(self.layout, ends, strict=True)}

    @property
    def named_spans(self) -> dict[str, slice]:
        """The spans of the model's parameters, and then of the noise's."""
        spans = self.spans
        for axis, label in enumerate(self.noise_labels, self.parameters):
            name = label.partition("[")[0]
            spans[name] = slice(spans[name].start if name in spans else axis, axis + 1)
        return spans

    @property
    def is_size(self) -> Bool[np.ndarray, " parameter"]:
        return _is_size(self.lower, self.upper)

    @property
    def passes(self) -> int:
        """The longest chain of steps that are each limited by the one before."""
        ordered = (block for block in self.layout if block.order)
        return max(
            (1 if each.order == "first_highest" else each.levels // each.groups - 1 for each in ordered), default=0
        )

    def room(self, numbers: Float[Array, "*row parameter"], arrays: Arrays = np) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and the most that the bounds, and the steps before it, allow each of `numbers`."""
        lower, upper = (arrays.broadcast_to(bound, numbers.shape) for bound in (self.lower, self.upper))
        first = 0
        for _, count, order, *_, groups in self.layout:
            if order and count > groups:
                if order == "first_highest":
                    before = arrays.tile(numbers[..., first : first + groups], count // groups - 1)
                else:
                    before = numbers[..., first : first + count - groups]
                ends = lower if order == "increasing" else upper
                ends = arrays.concatenate([ends[..., : first + groups], before, ends[..., first + count :]], axis=-1)
                lower, upper = (ends, upper) if order == "increasing" else (lower, ends)
            first += count
        return lower, upper

    def at_shares(self, share: Float[Array, "*row parameter"], arrays: Arrays = np) -> np.ndarray:
        numbers = _between(self.lower, self.upper, share, arrays)
        for _ in range(self.passes):
            numbers = _between(*self.room(numbers, arrays), share, arrays)
        return numbers

    def shares(self, numbers: Float[Array, "*row parameter"], arrays: Arrays = np) -> np.ndarray:
        lower, upper = self.room(arrays.clip(numbers, self.lower, self.upper), arrays)
        has_room = upper > lower
        return arrays.clip((numbers - lower) / arrays.where(has_room, upper - lower, 1), 0, 1)

    def at_position(
        self, position: Float[Array, "*row axis"], arrays: Arrays = np
    ) -> Float[np.ndarray, "*row parameter"]:
        return self.at_shares(self._shares_at(position, arrays), arrays)

    def at_z(self, z: Float[Array, "*row axis"], arrays: Arrays = np) -> Float[np.ndarray, "*row parameter"]:
        logits = z[..., : self.parameters]
        return self.at_shares(jax.nn.sigmoid(logits) if arrays is jnp else (1 + np.tanh(logits / 2)) / 2, arrays)

    def natural(self, z: Float[Array, "*row axis"], arrays: Arrays = np) -> Float[np.ndarray, "*row axis"]:
        """Return every axis in its own units."""
        return arrays.concatenate([self.at_z(z, arrays), arrays.exp(z[..., self.parameters :])], axis=-1)

    def natural_at(self, position: Float[Array, "*row axis"], arrays: Arrays = np) -> Float[np.ndarray, "*row axis"]:
        numbers, noise = self.at_position(position, arrays), self.noise_at(position, arrays)
        return arrays.concatenate([numbers, arrays.exp(noise)], axis=-1)

    def z_of(self, natural: Float[Array, "*row axis"], arrays: Arrays = np) -> Float[np.ndarray, "*row axis"]:
        """Return the inverse of `natural`."""
        share = self.shares(natural[..., : self.parameters], arrays)
        logits = arrays.log(arrays.maximum(share, _TINY) / arrays.maximum(1 - share, _TINY))
        return arrays.concatenate([logits, arrays.log(natural[..., self.parameters :])], axis=-1)

    def z_at(self, position: Float[Array, "*row axis"], arrays: Arrays = np) -> Float[np.ndarray, "*row axis"]:
        share = self._shares_at(position, arrays)
        logits = arrays.log((share + _EDGE) / (1 - share + _EDGE))
        return arrays.concatenate([logits, self.noise_at(position, arrays)], axis=-1)

    def noise_at(self, position: Float[Array, "*row axis"], arrays: Arrays = np) -> Float[np.ndarray, "*row noise"]:
        """Return the part of `z` that belongs to the noise."""
        spreads, contrasts = arrays.split(position[..., self.parameters :], [self.spreads], axis=-1)
        variance = _LEAST_VARIANCE + _VARIANCE_CROSSOVER * arrays.expm1(spreads * _VARIANCE_SPAN)
        return arrays.concatenate([arrays.log(variance) / 2, _MOST_CONTRAST * (2 * contrasts - 1)], axis=-1)

    def position(
        self, numbers: Float[Array, "*row parameter"], noise: Float[Array, "*row noise"], arrays: Arrays = np
    ) -> np.ndarray:
        """Return the position nearest to these values of the parameters and this part of `z`."""
        spreads, contrasts = arrays.split(noise, [self.spreads], axis=-1)
        parts = (
            self.place(self.shares(numbers, arrays), arrays),
            arrays.log1p((arrays.exp(2 * spreads) - _LEAST_VARIANCE) / _VARIANCE_CROSSOVER) / _VARIANCE_SPAN,
            (contrasts / _MOST_CONTRAST + 1) / 2,
        )
        return arrays.clip(arrays.concatenate(parts, axis=-1), 0, 1)

    def position_of(self, z: Float[Array, "*row axis"], arrays: Arrays = np) -> np.ndarray:
        return self.position(self.at_z(z, arrays), z[..., self.parameters :], arrays)

    def place(self, share: Float[Array, "*row parameter"], arrays: Arrays = np) -> np.ndarray:
        """Return where shares lie along the edges of the cube."""
        ratio = (self.upper - self.lower) / self.crossover
        return arrays.log1p(share * ratio) / arrays.log1p(ratio)

    def unordered(self, position: Float[Array, "*row axis"], arrays: Arrays = np) -> np.ndarray:
        """Return the position as it would be if no step had an order, so that each axis stands for one value alone."""
        if not self.passes:
            return arrays.asarray(position)
        share = (self.at_position(position, arrays) - self.lower) / (self.upper - self.lower)
        return arrays.concatenate([self.place(share, arrays), position[..., self.parameters :]], axis=-1)

    def ordered(self, unordered: Float[np.ndarray, "*row axis"]) -> np.ndarray:
        """Return the inverse of `unordered`, as far as the orders allow."""
        numbers = self.lower + self._shares_at(unordered, np) * (self.upper - self.lower)
        return np.concatenate([self.place(self.shares(numbers)).clip(0, 1), unordered[..., self.parameters :]], axis=-1)

    def values(self, numbers: Float[Array, " parameter"], declared: Values) -> dict[str, Value]:
        """Return `declared`, with `numbers` in the free parameters' places."""
        values = dict(declared)
        for block, span in zip(self.layout, self.spans.values(), strict=True):
            given = declared[block.name]
            levels: Operand = given.levels if isinstance(given, Steps) else given
            own = numbers[span] if np.ndim(levels) else numbers[span.start]
            if block.places:
                arrays, taken = np if isinstance(own, np.ndarray) else jnp, np.arange(levels.size)
                taken[list(block.places)] = levels.size + np.arange(block.levels)
                own = arrays.concatenate([levels.ravel(), own])[taken]
            own = own.reshape(levels.shape) if block.labels else own
            values[block.name] = given._replace(levels=own) if isinstance(given, Steps) else own
        return values

    def _shares_at(self, position: Array, arrays: Arrays) -> np.ndarray:
        span = arrays.log1p((self.upper - self.lower) / self.crossover)
        return arrays.expm1(position[..., : self.parameters] * span) / arrays.expm1(span)


def _between(lower: Array, upper: Array, share: Array, arrays: Arrays) -> np.ndarray:
    exact = lower + share * (upper - lower)
    held = arrays.minimum(arrays.maximum(exact, lower), upper)
    # Rounding must not cross a bound, and holding it back must not take the derivative away.
    return jax.lax.stop_gradient(held) + (exact - jax.lax.stop_gradient(exact)) if arrays is jnp else held


def space_of(parameters: Mapping[str, Parameter]) -> Space:
    layout, axes = [], []
    for name, parameter in parameters.items():
        if parameter.free and parameter.bounds:
            levels, places = levels_of(parameter), fitted_places(parameter).tolist()
            every = level_labels(name, parameter) if parameter.along else []
            labels = tuple(every[place] for place in places) if every else ()
            own, groups = tuple(places) if parameter.held else (), fitted_groups(parameter) if parameter.order else 1
            layout.append(ParameterAxes(name, len(places), parameter.order, labels, own, groups))
            typical = levels[places] if parameter.along or not parameter.changes else levels[[0] * len(places)]
            axes += [(*parameter.bounds, _crossover(*parameter.bounds, each, parameter.order)) for each in typical]
    lower, upper, crossover = np.array(axes).reshape(-1, 3).T.copy()
    return Space(lower, upper, crossover, tuple(layout))


def declared_numbers(parameters: Mapping[str, Parameter]) -> Float[np.ndarray, " parameter"]:
    return np.array(
        [level for given in parameters.values() if given.free for level in levels_of(given)[fitted_places(given)]]
    )


def _is_size(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Mark the bounds of sizes, such as the first number infected: positive, and a factor of 1,000 apart."""
    return (lower > 0) & (upper >= 1000 * lower)


def _crossover(lower: float, upper: float, typical: float, order: str | None) -> float:
    """Return the distance from the lower bound at which a parameter's scale turns from linear to logarithmic.

    Rates act linearly on growth and sizes logarithmically, so those scales straighten the cost's valleys.
    """
    width = upper - lower
    if lower < 0 or order:
        return 1e3 * width
    return lower if _is_size(np.array(lower), np.array(upper)) else max(typical - lower, width / 100)
