"""Step loops that `vmap` lays out for a CPU: one solve, or one derivative, in each lane of its vector registers.

Left to itself, `vmap` puts its axis first in all that a loop carries, and so strides through the history. These put
it last. Each is for use directly under one `vmap`, and on an accelerator is the plain loop.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero

from epijax._arrays import Numeric, Tree
from epijax.execute.layout.batching import on_cpu
from epijax.solve.stepping.loop import step_loop
from epijax.solve.stepping.system import Path, StepLoop, System

_CHANGE_IN = "change in "  # no name in a model has spaces


def many_values(system: System) -> Path:
    """Solve under `vmap` over sets of values. Differentiate outside the `vmap`, if at all."""
    return _lanes_last(0)(system) if on_cpu() else step_loop(system)


def many_tangents(system: System) -> Path:
    """Solve under `vmap` over the tangents of a `jvp`, as in `jacfwd`."""
    return _with_tangents(system) if on_cpu() else step_loop(system)


def _lanes_last(shared: int) -> StepLoop:
    """Return a step loop that puts `vmap`'s lanes on the last axis. The first `shared` states are alike in all."""
    mapped = custom_vmap(step_loop)

    @mapped.def_vmap
    def _(lanes: int, is_mapped: Sequence[System], system: System) -> tuple[Path, Tree]:
        system = jax.tree.map(lambda leaf, has: jnp.moveaxis(leaf, 0, -1) if has else leaf, system, is_mapped[0])

        def spread(leaf: jax.Array, rank: int) -> jax.Array:
            return leaf if leaf.ndim > rank else jnp.broadcast_to(leaf[..., None], (*leaf.shape, lanes))

        start = (*system.start[:shared], *(spread(state, 0) for state in system.start[shared:]))
        readers = tuple(
            replace(reader, begun=spread(reader.begun, 1))
            if reader.component >= shared or reader.weights.ndim > 2
            else reader
            for reader in system.readers
        )
        path = step_loop(replace(system, start=start, readers=readers))
        return jax.tree.map(jnp.transpose, path), jax.tree.map(lambda series: series.ndim > 1, path)

    return mapped


@jax.custom_jvp
def _with_tangents(system: System) -> Path:
    return step_loop(system)


def _solve_sensitivities(primals: tuple[System], tangents: tuple[System]) -> tuple[Path, Path]:
    """Solve for the path and its derivatives, which obey delay equations of their own.

    Taken by the same steps, they are exactly the derivatives of those steps.
    """
    [system], [change], states, lags = primals, tangents, len(primals[0].start), len(primals[0].readers)

    def filled(tangent: Tree) -> jax.Array:
        return jnp.zeros(tangent.shape, tangent.dtype) if isinstance(tangent, SymbolicZero) else tangent

    def with_changes(values: dict[str, Tree], changes: Mapping[str, Tree]) -> dict[str, Tree]:
        return values | {_CHANGE_IN + name: by for name, by in changes.items() if not isinstance(by, SymbolicZero)}

    # A lagged value changes with the state's past, and with the weights if the lag itself does.
    pairs = list(zip(system.readers, change.readers, strict=True))
    of_past = [
        replace(reader, component=states + reader.component, before=filled(by.before), begun=filled(by.begun))
        for reader, by in pairs
    ]
    of_lag = {
        index: replace(
            reader, weights=by.weights, before=jnp.zeros_like(reader.before), begun=jnp.zeros_like(reader.begun)
        )
        for index, (reader, by) in enumerate(pairs)
        if not isinstance(by.weights, SymbolicZero)
    }

    def lagged_changes(lagged: Sequence[jax.Array]) -> list[jax.Array]:
        further = dict(zip(of_lag, lagged[2 * lags :], strict=True))
        return [by + further[at] if at in further else by for at, by in enumerate(lagged[lags : 2 * lags])]

    def slopes(
        t: Numeric, y: Sequence[jax.Array], values: Mapping[str, Numeric], lagged: Sequence[jax.Array]
    ) -> tuple[jax.Array, ...]:
        changes = {name: values[_CHANGE_IN + name] for name in values if _CHANGE_IN + name in values}
        own, their = jax.jvp(
            lambda y, changing, lagged: system.slopes(t, y, {**values, **changing}, lagged),
            (y[:states], {name: values[name] for name in changes}, lagged[:lags]),
            (y[states:], changes, lagged_changes(lagged)),
        )
        return (*own, *their)

    both = replace(
        system,
        slopes=slopes,
        start=(*system.start, *map(filled, change.start)),
        constant=with_changes(system.constant, change.constant),
        daily=with_changes(system.daily, change.daily),
        levels=(levels := with_changes(system.levels, change.levels)),
        picks={name: system.picks[name.removeprefix(_CHANGE_IN)] for name in levels},
        readers=(*system.readers, *of_past, *of_lag.values()),
    )
    path = _lanes_last(states)(both)
    return Path(path.states[:states], path.lagged[:lags]), Path(path.states[states:], (*lagged_changes(path.lagged),))


_with_tangents.defjvp(_solve_sensitivities, symbolic_zeros=True)
