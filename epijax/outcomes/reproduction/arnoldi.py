"""The reproduction number of a model with too many infected groups for its matrices to be written out.

Only their products with a vector are needed. docs/reproduction.md has the method.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Float

from epijax.model.equations import Equations
from epijax.model.expressions.evaluation import Operand
from epijax.model.transmission.contagion import Contagion
from epijax.model.transmission.terms import FlowTerm
from epijax.outcomes.reproduction.next_generation import Linearised, high_power

MOST_DENSE, _FEW_GROUPS = 100, 20  # infected cells. With few groups, stages alone have made them many
_VECTORS, _MOST_RESTARTS, _RESIDUAL = 12, 200, 1e-7
_MOST_SWEEPS, _UNPLACED = 5000, 1e-11
_SEED = 1e-3  # of a start that is near the answer: every group that can be infected must have some of it
Cells = Float[jax.Array, " cell"]


def is_large(equations: Equations, contagion: Contagion) -> bool:
    groups = max(len(equations.cells([name])) for name in contagion.infected)
    return len(equations.cells(contagion.infected)) > MOST_DENSE and groups > _FEW_GROUPS


class Leading(NamedTuple):
    number: jax.Array  # NaN if it was not found
    infections: Cells  # how those of a generation are shared among the groups


class NextGeneration:
    def __init__(self, equations: Equations, contagion: Contagion, state: Mapping[str, Operand]) -> None:
        self._linearised, self._contagion = Linearised(equations, contagion, state), contagion
        self._ones = jnp.ones(len(equations.cells(contagion.infected)))
        self._exits = -self._summed(contagion.transitions, self._ones, (-1,))

    def _summed(self, terms: Iterable[FlowTerm], cells: Cells, signs: Sequence[int] = (1, -1)) -> Cells:
        return sum(self._linearised.applied(terms, cells, signs).values(), jnp.zeros_like(cells))

    def change(self, people: Cells) -> Cells:
        """Return (F - V) times `people`."""
        return self._summed(self._contagion.terms, people)

    def days_spent(self, infections: Cells) -> Cells:
        """Return the inverse of V times `infections`, by following them from one compartment or group to the next."""
        least = _UNPLACED * jnp.abs(infections).sum()

        def onward(state: tuple[Cells, Cells, jax.Array]) -> tuple[Cells, Cells, jax.Array]:
            days, arriving, count = state
            stay = arriving / self._exits
            return days + stay, arriving + self._summed(self._contagion.transitions, stay), count + 1

        first = (jnp.zeros_like(infections), infections, jnp.int32(0))
        days, left, _ = lax.while_loop(lambda s: (jnp.abs(s[1]).sum() > least) & (s[2] < _MOST_SWEEPS), onward, first)
        return jnp.where(jnp.abs(left).sum() <= least, days, jnp.nan)

    def following(self, infections: Cells) -> Cells:
        return self._summed(self._contagion.infections, self.days_spent(infections))

    def leading(self, near: Cells | float = 0.0) -> Leading:
        """Find the leading eigenvalue and eigenvector by Arnoldi's method, restarted from its best vector."""
        reached = 1.0 * (self._summed(self._contagion.infections, self._ones) > 0)
        start = reached * (jnp.nan_to_num(jnp.abs(near)) + _SEED / jnp.sqrt(len(reached)))

        def is_open(state: tuple[Leading, jax.Array, jax.Array]) -> jax.Array:
            return (state[1] > _RESIDUAL * state[0].number) & (state[2] < _MOST_RESTARTS)

        first = (Leading(jnp.zeros(()), start), jnp.ones(()), jnp.int32(0))
        found, residual, _ = lax.while_loop(is_open, lambda s: (*self._improved(s[0].infections), s[2] + 1), first)
        return found._replace(number=jnp.where(residual <= _RESIDUAL * found.number, found.number, jnp.nan))

    def _improved(self, start: Cells) -> tuple[Leading, jax.Array]:
        def extend(at: jax.Array, state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            basis, columns = state
            vector = whole = self.following(basis[at])
            parts = jnp.zeros(_VECTORS + 1)
            for _ in range(2):  # once leaves too much of the others in it
                along = basis @ vector
                parts, vector = parts + along, vector - along @ basis
            length = jnp.linalg.norm(vector)
            is_new = length > 1e-12 * jnp.linalg.norm(whole)
            vector = jnp.where(is_new, vector / length, 0)
            return basis.at[at + 1].set(vector), columns.at[at].set(parts.at[at + 1].set(is_new * length))

        basis = jnp.zeros((_VECTORS + 1, len(start))).at[0].set(start / jnp.maximum(jnp.linalg.norm(start), 1e-300))
        basis, columns = lax.fori_loop(0, _VECTORS, extend, (basis, jnp.zeros((_VECTORS, _VECTORS + 1))))
        weights = high_power(columns.T[:-1], until_settled=True)[:, 0]
        weights = jnp.append(weights / jnp.linalg.norm(weights), 0)
        image = weights[:-1] @ columns
        return Leading(weights @ image, weights @ basis), jnp.linalg.norm(image - (weights @ image) * weights)
