"""Many regions' projections as one sweep: all their rows go through one program, side by side.

Regions differ in their days, their numbers, their steps in time and in what is fitted. Here every value that is not
the same in all becomes part of a row, and each region runs for as many days as the longest.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from epijax._arrays import Array
from epijax.execute.compiling.programs import compiled
from epijax.execute.layout import batching
from epijax.model.parameters.schedule import Daily, Line, Steps, Value, Values, is_schedule
from epijax.model.parameters.space import space_of
from epijax.solve.accuracy import MOST_STEPS, relative_error
from epijax.solve.projection import ParameterSets, Projection, rows_at_once
from epijax.solve.stepping.lanes import many_values

_NUMBERS_IN_MEMORY = 2**24  # regions are solved together until their series have this many
_NOTHING_FREE = ParameterSets(np.zeros(0), {})
Series = Float[np.ndarray, "change set wanted day"]


class RegionRows(NamedTuple):
    """Each of a region's changes, with each of its sets."""

    sets: ParameterSets
    changes: Float[np.ndarray, "change 2 name day"]
    steps: int  # a day


@dataclass(frozen=True)
class _Family:
    """Regions that share a program."""

    projection: Projection  # with the values that are the same in all
    most_changes: Mapping[str, int]  # of each value that is not, or 0 if it has no steps in time


@compiled()
def _solve_own_values(projection: Projection, own: dict[str, Value], changes: Array) -> jax.Array:
    def solve(own: dict[str, Value], change: Array) -> jax.Array:
        # Each row has its own days of change, so its steps become a value for each day.
        days = projection.grid.days + 1
        own = {name: Daily(value.over(days)) if type(value) is Steps else value for name, value in own.items()}
        return replace(projection, values={**projection.values, **own}).solve(_NOTHING_FREE, change, many_values)

    return jax.vmap(solve)(own, changes)


class Sweep:
    """The projections of many regions. Any sets that are solved later must be of the form of `sets`."""

    def __init__(self, projections: Mapping[str, Projection], sets: Mapping[str, ParameterSets]) -> None:
        self._projections = projections
        alike = defaultdict[Hashable, list[str]](list)
        for region, projection in projections.items():
            alike[_form_of(projection, sets[region])].append(region)
        self._families = [
            (_family_of([projections[name] for name in regions], [sets[name] for name in regions]), regions)
            for regions in alike.values()
        ]

    def solved(self, rows: Mapping[str, RegionRows]) -> Iterator[tuple[str, Series]]:
        """Yield the series of each region in `rows`, in any order. Few regions are in memory at once."""
        for family, regions in self._families:
            for steps in sorted({rows[region].steps for region in regions if region in rows}):
                waiting, numbers = dict[str, RegionRows](), 0
                for region in (name for name in regions if name in rows and rows[name].steps == steps):
                    waiting[region] = own = rows[region]
                    numbers += len(own.changes) * own.sets.size * len(family.projection.wanted) * own.changes.shape[-1]
                    if numbers >= _NUMBERS_IN_MEMORY:
                        yield from self._together(family, waiting, steps)
                        waiting, numbers = {}, 0
                yield from self._together(family, waiting, steps) if waiting else ()

    def steps_for(self, rows: Mapping[str, RegionRows], tolerance: float) -> dict[str, tuple[int, float]]:
        """Return for each region the fewest steps a day that meet `tolerance` in these rows, and their error."""
        found, coarse = {}, dict(self.solved(rows))
        while rows:
            finer = {region: own._replace(steps=2 * own.steps) for region, own in rows.items()}
            fine = dict(self.solved(finer))
            for region, own in rows.items():
                error = relative_error(coarse[region], fine[region])
                if error <= tolerance or 2 * own.steps >= MOST_STEPS:
                    found[region] = own.steps, error
            rows, coarse = {region: own for region, own in finer.items() if region not in found}, fine
        return found

    def _together(self, family: _Family, rows: Mapping[str, RegionRows], steps: int) -> Iterator[tuple[str, Series]]:
        projection, regions = family.projection.at_steps(steps), list(rows)
        values = [_values_by_set(self._projections[name], rows[name].sets, family) for name in regions]
        changes = [_on_days(rows[name].changes, 3, projection.grid.days) for name in regions]
        counts = [len(rows[name].changes) * rows[name].sets.size for name in regions]
        firsts, size = np.cumsum([0, *counts]), rows_at_once(projection)
        program = partial(_solve_own_values, batching.kept_on_device(projection))

        def run(first: int) -> np.ndarray:
            row = np.minimum(np.arange(first, first + size), firsts[-1] - 1)
            region, parts = np.searchsorted(firsts, row, "right") - 1, []
            for at in np.unique(region):
                change, which = np.divmod(row[region == at] - firsts[at], rows[regions[at]].sets.size)
                parts.append((batching.rows_of(values[at], which), changes[at][change]))
            return np.asarray(program(*batching.joined(parts)))

        series = batching.joined(batching.in_parallel(run, range(0, firsts[-1], size)))
        for name, first, count in zip(regions, firsts, counts, strict=False):
            own = series[first : first + count, :, : self._projections[name].grid.days + 1]
            yield name, own.reshape(len(rows[name].changes), -1, *own.shape[1:])


def _form_of(projection: Projection, sets: ParameterSets) -> Hashable:
    """Return what regions must have in common to share a program. A constant can stand in for steps."""

    def form(value: Value) -> tuple[str, tuple[int, ...]]:
        kind = type(value) if isinstance(value, Daily | Line) else Steps
        return kind.__name__, _levels_of(value).shape[is_schedule(value) :]

    return (
        projection.equations,
        replace(projection.grid, days=0, longest_lags=(), most_steps=0),
        projection.names,
        projection.wanted,
        frozenset((name, form(value)) for name, value in projection.values.items()),
        frozenset((name, rows.ndim, rows.shape[2:]) for name, rows in sets.given.items()),
    )


def _family_of(projections: Sequence[Projection], sets: Sequence[ParameterSets]) -> _Family:
    first, grids = projections[0], [projection.grid for projection in projections]
    own = {*sets[0].given, *(name for projection in projections for name in projection.space.spans)}
    own |= {
        name
        for name, value in first.values.items()
        if not all(_are_equal(value, projection.values[name]) for projection in projections[1:])
    }
    grid = replace(
        first.grid,
        days=max(grid.days for grid in grids),
        longest_lags=tuple(map(max, zip(*(grid.longest_lags for grid in grids), strict=True))),
    )
    shared = {name: value for name, value in first.values.items() if name not in own}
    most_changes = {
        name: max(
            len(value.changes) if isinstance(value := each.values.get(name), Steps) else 0 for each in projections
        )
        for name in sorted(own)
    }
    return _Family(replace(first, grid=grid, space=space_of({}), values=shared), most_changes)


def _levels_of(value: Value) -> np.ndarray:
    return np.asarray(value.levels if isinstance(value, Daily | Steps) else value)


def _are_equal(one: Value, other: Value) -> bool:
    ours, theirs = jax.tree.leaves(one), jax.tree.leaves(other)
    return len(ours) == len(theirs) and all(map(np.array_equal, ours, theirs))


def _values_by_set(projection: Projection, sets: ParameterSets, family: _Family) -> Values:
    """Return the values that are the region's own, each with a first axis of sets."""
    days, found = family.projection.grid.days, dict[str, Value]()
    blocks = dict(zip(projection.space.spans, projection.space.layout, strict=True))
    for name, most in family.most_changes.items():
        value = projection.values.get(name, 0.0)
        levels = np.broadcast_to(levels := _levels_of(value), (sets.size, *levels.shape))
        if name in blocks:
            flat = levels.reshape(sets.size, -1).copy()
            flat[:, list(blocks[name].places) or slice(None)] = sets.numbers[:, projection.space.spans[name]]
            levels = flat.reshape(levels.shape)
        if (given := sets.given.get(name)) is not None and given.ndim == 1:
            found[name] = given
        elif given is not None or isinstance(value, Daily):
            kind = type(value) if isinstance(value, Daily) else Daily
            found[name] = kind(_on_days(levels if given is None else given, 1, days))
        else:
            found[name] = _with_changes(value, levels, most, days) if most else levels
    return found


def _with_changes(value: Value, levels: np.ndarray, count: int, days: int) -> Steps:
    """Return a value as so many steps. Those that it lacks come after the last day, and change nothing."""
    if not isinstance(value, Steps):
        value, levels = Steps(levels, np.zeros(0, np.int32)), levels[:, None]
    spare = np.max(value.changes, initial=days + 1) + np.arange(1, count + 1 - len(value.changes))
    changes = np.append(value.changes, spare).astype(np.int32)
    return type(value)(_on_days(levels, 1, count), np.broadcast_to(changes, (len(levels), count)))


def _on_days(array: np.ndarray, axis: int, last: int) -> np.ndarray:
    """Cut or extend an axis to the places from 0 to `last`. Its last entry holds from then on."""
    return array if array.shape[axis] == last + 1 else array.take(np.arange(last + 1), axis, mode="clip")
