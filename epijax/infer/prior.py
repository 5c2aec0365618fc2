"""The prior over every axis of a problem, as a density of `z`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from epijax._arrays import Array, Arrays
from epijax.model.model import Model, numbers_of
from epijax.model.parameters import priors
from epijax.model.parameters.drift import RandomWalk, Roughness, roughness_of, walk_of
from epijax.model.parameters.parameter import fitted_places
from epijax.model.parameters.space import Space, space_of
from epijax.observe.counts import SpreadPrior

_USUAL_SD, _SD_OF_A_SIZE = 1.0, 2.0  # of a logit
_GRID = np.linspace(-20, 20, 8001)
_WIDE_GRID, _SHARES, _REFINEMENTS = np.sinh(np.linspace(-6, 6, 1201)), np.linspace(0, 1, 501), 2


class StatedPrior(NamedTuple):
    shares: Float[np.ndarray, " knot"]  # from 0 to 1
    steps: Float[np.ndarray, " knot"]  # below which those shares lie
    log_mass: float  # of `Prior.of_steps`, which is up to a constant


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Prior:
    """The prior over all axes. Each of the walk's steps is normal, unless the study states a prior for that axis."""

    walk: RandomWalk
    weight: Float[np.ndarray, " axis"]  # the power that a search raises each axis' density to
    stated: tuple[tuple[int, SpreadPrior], ...] = field(default=(), metadata={"static": True})
    roughness: tuple[Roughness, ...] = field(default=(), metadata={"static": True})
    assumed: tuple[int, ...] = field(default=(), metadata={"static": True})  # axes that a smoothing does not learn

    def sd_at(self, space: Space, z: Float[Array, "*row axis"], arrays: Arrays = np) -> np.ndarray:
        """Return each step's sd. Only the axes of `roughness` are read."""
        sd, axes = self.walk.sd, np.arange(space.axes)
        for axis, first, end in self.roughness:
            sd = arrays.where((axes >= first) & (axes < end), sd * _number(space, axis, z[..., axis, None], arrays), sd)
        return sd

    def of_steps(self, space: Space, steps: Float[Array, "*row axis"], arrays: Arrays = np) -> np.ndarray:
        """Return each step's log density, up to a constant."""
        sd = self.sd_at(space, steps + self.walk.centre, arrays)
        density = -((steps / sd) ** 2) / 2 - (arrays.log(sd) if self.roughness else 0)
        for first, end, (stated, power) in self._stretches(space.parameters):
            z = steps[..., first:end] + self.walk.centre[first:end]
            if first < space.parameters:
                number, log_slope = _number(space, slice(first, end), z, arrays), -z - 2 * arrays.logaddexp(0, -z)
            else:
                number, log_slope = arrays.exp(power * z), power * z
            own = priors.log_density(stated, number, arrays) + log_slope
            density = arrays.concatenate([density[..., :first], own, density[..., end:]], axis=-1)
        return np.asarray(density) if arrays is np else density  # type: ignore[return-value]

    def _stretches(self, parameters: int) -> Iterator[tuple[int, int, SpreadPrior]]:
        """Yield neighbouring axes that have one stated prior, as a parameter's groups do."""
        for (_, prior, _), run in groupby(
            enumerate(self.stated), lambda each: (each[1][0] - each[0], each[1][1], each[1][0] < parameters)
        ):
            axes = [axis for _, (axis, _) in run]
            yield axes[0], axes[-1] + 1, prior

    def log_density(self, space: Space, z: Float[Array, "*row axis"], arrays: Arrays = np) -> np.ndarray:
        return self.of_steps(space, self.walk.steps(z, arrays), arrays).sum(axis=-1)

    def draws(self, space: Space, count: int, random: np.random.Generator) -> Float[np.ndarray, "draw axis"]:
        """Draw a Latin hypercube, so that even a few draws reach the tails."""
        with np.errstate(all="ignore"):
            density = np.nan_to_num(
                replace(self, roughness=()).of_steps(space, np.tile(_GRID[:, None], space.axes)),
                nan=-np.inf,
                posinf=-np.inf,
            )
        mass = np.cumsum(np.exp(density - density.max(axis=0)), axis=0)
        shares = zip(latin_hypercube(count, space.axes, random).T, (mass / mass[-1]).T, strict=True)
        steps = np.transpose([np.interp(share, below, _GRID + 0.0025) for share, below in shares])
        return self.walk.walked(steps * (self.sd_at(space, steps + self.walk.centre) / self.walk.sd))

    def tabulated(self, space: Space) -> dict[int, StatedPrior]:
        """Return a table for each axis that has a stated prior.

        The grid is made finer where the mass is, as a prior may be narrow within its bounds, or piled against one.
        """
        found = {}
        for axis in dict(self.stated):
            table = self._on_grid(space, axis, _WIDE_GRID)
            for _ in range(_REFINEMENTS):
                table = self._on_grid(space, axis, np.union1d(table.steps, np.interp(_SHARES, *table[:2])))
            found[axis] = table
        return found

    def _on_grid(self, space: Space, axis: int, grid: np.ndarray) -> StatedPrior:
        alone = replace(self, roughness=(), stated=tuple(each for each in self.stated if each[0] == axis))
        with np.errstate(all="ignore"):
            log_density = alone.of_steps(space, np.broadcast_to(grid[:, None], (len(grid), space.axes)))[:, axis]
        log_density = np.where(np.isfinite(log_density), log_density, -np.inf)
        density = np.exp(log_density - log_density.max())
        mass = np.append(0, np.cumsum((density[1:] + density[:-1]) / 2 * np.diff(grid)))
        return StatedPrior(mass / mass[-1], grid, np.log(mass[-1]) + log_density.max())


def _number(space: Space, axis: int | slice, z: Array, arrays: Arrays) -> np.ndarray:
    return space.lower[axis] + (space.upper[axis] - space.lower[axis]) / (1 + arrays.exp(-z))


def prior_of(model: Model, of_noise: Sequence[SpreadPrior] = ()) -> Prior:
    centre, sd, kept, *rest = walk_of(model)
    sd = np.where(sd > 0, sd, np.where(space_of(numbers_of(model)).is_size, _SD_OF_A_SIZE, _USUAL_SD))
    by_axis = [given.prior for given in numbers_of(model).values() if given.free for _ in fitted_places(given)]
    stated = [(axis, SpreadPrior(prior)) for axis, prior in enumerate(by_axis) if prior]
    for prior in of_noise:
        match prior.stated:
            case ("lognormal", _, sd_of_the_log):
                sd = np.append(sd, sd_of_the_log / abs(prior.power))
            case _:
                stated.append((len(centre), prior))
                sd = np.append(sd, _USUAL_SD)
        centre = np.append(centre, np.log(max(priors.typical(prior.stated), 1e-3)) / prior.power)
    noise = 0, len(of_noise)
    walk = RandomWalk(
        centre, sd, np.pad(kept, noise), *(None if part is None else np.pad(part, noise) for part in rest)
    )
    return Prior(walk, np.ones(len(centre)), tuple(stated), roughness_of(model))


def latin_hypercube(count: int, axes: int, random: np.random.Generator) -> Float[np.ndarray, "count axes"]:
    return (random.permuted(np.tile(np.arange(count), (axes, 1)), axis=1).T + random.random((count, axes))) / count
