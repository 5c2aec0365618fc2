"""optax's L-BFGS. Its gradient's price does not grow with the parameters."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import lax

from epijax._arrays import Tree
from epijax.infer.fitting.objective import Objective
from epijax.infer.optimizers import PATIENCE, Optimizer, Reached


@dataclass(frozen=True)
class LimitedMemoryBFGS:
    iterations_a_unit, is_reverse_mode = 20, True  # they are cheaper than Gauss-Newton's, and gain less

    def descend(self, objective: Objective) -> Reached:
        import optax

        optimizer, start = optax.lbfgs(memory_size=20), objective.start

        def position_at(angle: jax.Array) -> jax.Array:
            return jnp.where(start.budget > 0, jnp.sin(angle) ** 2, start.position)

        def height(angle: jax.Array) -> jax.Array:
            return objective.problem.observations.relative(objective.value(objective.terms(position_at(angle))))

        def iterate(carry: Tree) -> Tree:
            angle, state, count, calm = carry
            value, gradient = optax.value_and_grad_from_state(height)(angle, state=state)
            step, state = optimizer.update(gradient, state, angle, value=value, grad=gradient, value_fn=height)
            gain = value - optax.tree.get(state, "value")
            angle = jnp.where(gain > 0, optax.apply_updates(angle, step), angle)
            return angle, state, count + 1, jnp.where(gain > start.tolerance / 100, 0, calm + 1)

        def unfinished(carry: Tree) -> jax.Array:
            return (carry[2] < self.iterations_a_unit * start.budget) & (carry[3] < 5 * PATIENCE)

        angle = jnp.arcsin(jnp.sqrt(jnp.clip(start.position, 1e-6, 1 - 1e-6)))
        angle, _, count, calm = lax.while_loop(unfinished, iterate, (angle, optimizer.init(angle), 0, 0))
        return Reached(position := position_at(angle), objective.evaluate(position), calm >= 5 * PATIENCE, count)


PART: Optimizer = LimitedMemoryBFGS()
