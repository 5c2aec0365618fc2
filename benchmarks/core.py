"""Our defaults against the parts that can take their place, on the US study, compilation aside."""

from collections.abc import Iterator

import diffrax
import jax
import numpy as np
import optax

from benchmarks.measure import Row, duration, fastest
from epijax import core

_DATA_SETS = 64


def rows() -> Iterator[Row]:
    problem = core.problem("sipherd-usa", steps_per_day=2)
    best = core.fit(problem)

    def seconds(work, *given, repeats: int = 3) -> float:
        return fastest(lambda: jax.block_until_ready(work(*given)), repeats)

    # At a fixed step the peer does the least work that it can, and is as accurate as we are.
    fixed = {"solver": diffrax.Bosh3(), "stepsize_controller": diffrax.ConstantStepSize()}
    theirs, gradient = core.problem("sipherd-usa", steps_per_day=2, **fixed), jax.jit(jax.grad(core.Problem.cost, 1))
    ours, other = (seconds(gradient, jax.device_put(each), best.point, repeats=20) for each in (problem, theirs))
    yield Row(
        "The cost's gradient, times faster", duration(ours), f"Bosh3, {duration(other)}", other / ours, at_least=1
    )

    ours = seconds(core.fit, problem)
    for name, optimizer in {"L-BFGS": optax.lbfgs(memory_size=30), "Adam": optax.adam(0.1)}.items():
        other = seconds(lambda chosen=optimizer: core.fit(problem, optimizer=chosen), repeats=1)
        against = (
            f"{name}, {duration(other)}, {core.fit(problem, optimizer=optimizer).cost / best.cost:.4f} of our cost"
        )
        yield Row("A fit from one start, times faster", duration(ours), against, other / ours, at_least=1)

    def refitted(factor: jax.Array) -> jax.Array:
        observed = {name: values * factor[: len(values)] for name, values in problem.observed.items()}
        return core.fit(problem.with_observed(observed), best.point).cost

    factors = np.random.default_rng(0).lognormal(0, 0.01, (_DATA_SETS, 200))
    together = seconds(jax.jit(jax.vmap(refitted)), factors, repeats=2) / _DATA_SETS
    in_turn = seconds(jax.jit(lambda rows: jax.lax.map(refitted, rows)), factors, repeats=2) / _DATA_SETS
    yield Row("A refit under vmap", duration(together), f"lax.map, {duration(in_turn)}", together / in_turn)
