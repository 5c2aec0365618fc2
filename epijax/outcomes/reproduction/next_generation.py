"""Reproduction numbers of any model, from its next-generation matrix (Diekmann et al., 1990).

docs/reproduction.md has the method.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np

from epijax._arrays import Tree
from epijax.execute.layout.lanes import kept_apart, product
from epijax.model.equations import Equations, Scope
from epijax.model.expressions.evaluation import Operand
from epijax.model.groups.strata import stacks_in
from epijax.model.linear import eliminate
from epijax.model.parameters.schedule import Values
from epijax.model.transmission.contagion import Contagion, contagion_of
from epijax.model.transmission.disease_free import all_susceptible
from epijax.model.transmission.per_capita import per_capita
from epijax.model.transmission.routes import reader_of
from epijax.model.transmission.terms import FlowTerm

FEW = 1e-30  # people in an infected compartment that is empty
_SQUARINGS, _SETTLED = 40, 1e-8  # a power that moves so little is within about the square of that
_NO_GROWTH = 1e-20  # a day: a compartment that nobody leaves then gives a huge number, and spoils no other
_SLOW_GROWTH = 1e-7  # a day: with a fixed wait the matrix is 0 / 0, and its limit is taken from here
_LARGEST = 1e9

# For each path through the model's lags, what one in each infected compartment adds to each a day [to, from].
Rates = dict[tuple[str, ...], jax.Array]


def with_stacks(equations: Equations, constant: Values) -> dict[str, Operand]:
    """Add the arrays that strata make of single values, so that a loop carries one array and not them all."""
    stacks, scope = stacks_in(equations.definitions), Scope(equations.definitions, constant)
    known = {*constant, *equations.definitions}
    return {**constant, **{name: kept_apart(scope[name]) for name in stacks if equations.reads([name]) <= known}}


class Linearised:
    """The infected compartments' equations with every rate per capita held at its value in `state`."""

    def __init__(
        self,
        equations: Equations,
        contagion: Contagion,
        state: Mapping[str, Operand],
        adjusted: Equations | None = None,
    ) -> None:
        """Linearise at `state`. `adjusted` is a copy of the equations in which parameters can be changed."""
        self.equations, self._reader, self._contagion = equations, reader_of(equations), contagion
        self._cells = equations.cells(contagion.infected)
        some = {name: jnp.maximum(state[name], FEW) for name in contagion.infected}
        self._scope = Scope((adjusted or equations).steady, {**state, **some})
        # Single numbers fill a sparse matrix entry by entry. Rates that are arrays are mapped over its columns.
        self._is_sparse = not equations.dimensions
        for name in () if self._is_sparse else sorted(equations.reads(equations.transfers)):
            if name in equations.definitions and not equations.reads([name]) & equations.moving:
                self._scope[name] = kept_apart(self._scope[name])  # once, and not in every loop that reads it

    @cached_property
    def transmission(self) -> Rates:
        return self._rates(self._contagion.infections + self._contagion.repetitions)

    @cached_property
    def transitions(self) -> Rates:
        return self._rates(self._contagion.transitions)

    def applied(self, terms: Iterable[FlowTerm], cells: jax.Array, signs: Sequence[int] = (1, -1)) -> Rates:
        """Return the terms' matrices times the people in each infected cell. `signs` choose gains, losses or both."""
        equations, infected = self.equations, self._contagion.infected
        changes: dict[tuple[str, ...], dict[str, Operand]] = defaultdict(lambda: dict.fromkeys(infected, 0.0))
        people = equations.unflattened(cells, infected)
        for term in terms:
            # What is worked out here belongs to any loop or map that this is called in.
            scope, ends = self._scope.detached(), {1: term.target, -1: term.source}
            for leaf, rate in per_capita(term, self._reader, people, scope).items():
                rate = jnp.broadcast_to(rate, equations.shape_of(term.flow))
                for sign in (sign for sign in signs if ends[sign] in infected):
                    moved = equations.transfers[term.flow].at_end(sign * term.sign, rate, scope)
                    changes[leaf.lags][str(ends[sign])] += sign * moved
        return {lags: equations.flattened(change, infected) for lags, change in changes.items()}

    def _rates(self, terms: Sequence[FlowTerm]) -> Rates:
        return self._sparse_rates(terms) if self._is_sparse else self._mapped_rates(terms)

    def _mapped_rates(self, terms: Sequence[FlowTerm]) -> Rates:
        """Return the terms' matrices, with each column as their product with one person in one cell."""
        return jax.vmap(lambda cells: self.applied(terms, cells), out_axes=1)(jnp.eye(len(self._cells)))

    def _sparse_rates(self, terms: Sequence[FlowTerm]) -> Rates:
        """Return the terms' matrices. Most entries are 0, and only the others are worked out."""
        infected = self._contagion.infected
        cells: dict[tuple[str, ...], dict[tuple[int, int], Operand]] = defaultdict(dict)
        for term in terms:
            for leaf, rate in per_capita(term, self._reader, dict.fromkeys(infected, 1.0), self._scope).items():
                for end in (end for end in (term.target, term.source) if end in infected):
                    filled, cell = cells[leaf.lags], (infected.index(end), infected.index(leaf.compartment))
                    change = rate if end == term.target else -rate
                    filled[cell] = filled[cell] + change if cell in filled else change
        return {lags: _matrix(filled, len(infected)) for lags, filled in cells.items()}

    def days(self, lags: tuple[str, ...]) -> Operand:
        return lag_of(self.equations, lags, self._scope, self._contagion.infected)

    def generation(self, growth: Operand = None) -> tuple[jax.Array, jax.Array]:
        """Return F and V. With a rate of `growth`, what lies in the past counts for less."""
        size = len(self._cells)

        def summed(rates: Rates) -> jax.Array:
            discounts = (1.0 if growth is None else jnp.exp(-growth * self.days(lags)) for lags in rates)
            return sum(
                (rate * part for rate, part in zip(rates.values(), discounts, strict=True)), jnp.zeros((size, size))
            )

        rate = _NO_GROWTH if growth is None else growth
        return summed(self.transmission), rate * jnp.eye(size) - summed(self.transitions)

    def shares(self) -> jax.Array:
        """Return the part of the reproduction number that each infected compartment has, in each of its groups."""
        if not self._contagion.has_fixed_waits:
            return self.shares_at(None)
        near, far = jax.vmap(self.shares_at)(jnp.array([1.0, 2.0]) * _SLOW_GROWTH)
        # There is no limit if the wait does not let out as many as came in.
        return jnp.where(jnp.abs(near - far).sum() <= 0.01 * jnp.abs(near).sum(), 2 * near - far, jnp.nan)

    def shares_at(self, growth: Operand) -> jax.Array:
        contagion, (new, transitions) = self._contagion, self.generation(growth)
        ends = {end for term in contagion.infections + contagion.repetitions for end in (term.source, term.target)}
        entries = np.array([index for index, name in enumerate(self._cells) if name in ends])
        days_spent = eliminate(transitions, jnp.asarray(np.eye(len(new))[:, entries]))
        new = jnp.take(new, entries, 0, mode="clip")
        if len(entries) == 1:
            return new[0] * days_spent[:, 0]
        if not contagion.repetitions:
            left, right = self._perron_vectors(new @ days_spent if self._is_sparse else product(new, days_spent))
            return (left @ new) * (days_spent @ right)
        # A repetition subtracts. Counted in people now infectious, and not newly infected, no entry is negative.
        infectious = np.array([name in contagion.infectious for name in self._cells])
        matrix = jnp.where(infectious[:, None], days_spent @ new, 0.0)
        left, right = self._perron_vectors(matrix)
        return (left @ matrix) * right

    def _perron_vectors(self, matrix: jax.Array) -> tuple[jax.Array, jax.Array]:
        if self._is_sparse:
            return perron_vectors(matrix)
        # One person in an empty group would be all of it. Nobody is infected there, so that column has no say.
        is_reached = matrix.any(axis=1)
        left, right = perron_vectors(jnp.where(is_reached, matrix, 0), until_settled=True)
        right = jnp.where(is_reached, right, 0)
        # The derivative does need that column, where a change would let infection in, as from an efficacy of 1.
        image = left @ jax.lax.stop_gradient(matrix)
        return jnp.where(is_reached | (image @ right == 0), left, image / (image @ right)), right


def lag_of(equations: Equations, lags: Iterable[str], scope: Scope, among: Sequence[str]) -> Operand:
    """Return the days through these lagged names in turn, for each cell of `among`."""
    days = sum((dict(equations.lags)[name].delay(scope) for name in lags), 0.0)
    fits = {name: np.broadcast_shapes(shape := equations.shape_of(name), jnp.shape(days)) == shape for name in among}
    return equations.flattened({name: days if fits[name] else jnp.mean(days) for name in among}, among)


def _matrix(cells: dict[tuple[int, int], Operand], size: int) -> jax.Array:
    places = np.zeros((size, size), int)
    places[tuple(zip(*cells, strict=True))] = 1 + np.arange(len(cells))
    return jnp.take(jnp.array([0.0, *cells.values()], float), places, mode="clip")


def valid_or_nan(shares: jax.Array) -> jax.Array:
    """Put NaN in place of shares that are no numbers of people, as when the infected never leave."""
    total = shares.sum()
    return jnp.where((total < _LARGEST) & (shares.min() >= -1e-9 * (1 + total)), shares, jnp.nan)


def basic_shares(equations: Equations, contagion: Contagion, values: Values) -> jax.Array:
    return Linearised(equations, contagion, all_susceptible(equations, contagion, values)).shares()


def basic_reproduction_number(equations: Equations, values: Values) -> jax.Array:
    contagion = contagion_of(equations)
    return jnp.asarray(jnp.nan) if contagion is None else basic_shares(equations, contagion, values).sum()


def by_name(equations: Equations, contagion: Contagion, shares: Operand) -> dict[tuple[str, ...], Operand]:
    """Sum the last axis of `shares` for each infectious compartment: in all, and for the groups of each dimension."""
    cells = np.array(equations.cells(contagion.infected))
    found: dict[tuple[str, ...], Operand] = {}
    for name in contagion.infectious:
        first, columns = int(np.argmax(cells == name)), equations.columns(name)
        own = shares[..., first : first + int(np.sum(cells == name))]
        found[name,] = own.sum(axis=-1, keepdims=True)
        for axis, names in enumerate(columns):
            others = tuple(other - len(columns) for other in range(len(columns)) if other != axis)
            found[tuple(names)] = own.reshape(*own.shape[:-1], *map(len, columns)).sum(axis=others)
    return found


def high_power(matrix: jax.Array, until_settled: bool) -> jax.Array:
    """Raise a matrix to a high power, by squaring.

    It is shifted first, so that the leading eigenvalue dominates even where host and vector take turns.
    """
    shifted = matrix / jnp.maximum(jnp.abs(matrix).max(), 1e-30) + jnp.eye(len(matrix))
    if not until_settled:
        return jax.lax.fori_loop(0, _SQUARINGS, lambda _, m: (m @ m) / jnp.abs(m @ m).max(), shifted)

    def square(state: Tree) -> Tree:
        power = product(state[0], state[0])
        power = power / jnp.abs(power).max()
        return power, jnp.abs(power - state[0]).max(), state[2] + 1

    first = (shifted, jnp.asarray(jnp.inf), jnp.int32(0))
    return jax.lax.while_loop(lambda state: (state[1] > _SETTLED) & (state[2] < _SQUARINGS), square, first)[0]


def perron_vectors(matrix: jax.Array, until_settled: bool = False) -> tuple[jax.Array, jax.Array]:
    """Return the leading left and right eigenvectors of a non-negative matrix, with a dot product of 1.

    They carry no gradient: `left @ matrix @ right` has the eigenvalue's exact derivative without it.
    """
    power = high_power(jax.lax.stop_gradient(matrix), until_settled)
    left, right = power.sum(axis=0), power.sum(axis=1)
    return left / (left @ right), right
