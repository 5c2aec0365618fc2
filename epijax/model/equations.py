"""A model's structure without its numbers: hashable, so that equal models share compiled code."""

import math
from collections import ChainMap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache, wraps
from itertools import groupby
from typing import Concatenate, ParamSpec, TypeVar

import jax.numpy as jnp
import numpy as np

from epijax._arrays import Array, Arrays, Tree
from epijax.model.expressions.evaluation import Operand, evaluate
from epijax.model.expressions.formula import TOTAL, Formula, Lag
from epijax.model.expressions.syntax import Call, Node, names_in, picked_from
from epijax.model.groups.dimensions import NO_GROUPS, Groups
from epijax.model.groups.operations import Axes, Shape
from epijax.model.parameters.trees import Structure, reading_trees

More = ParamSpec("More")
Found = TypeVar("Found")


@dataclass(frozen=True)
class Transfer:
    """People a day from `source` to `target`. None is the world outside: births and departures."""

    name: str
    source: str | None
    target: str | None
    rate: Formula
    # Among groups, what the source loses and the target gains, in terms of `name`.
    departure: Node | None = None
    arrival: Node | None = None

    def at_end(self, sign: int, people: Operand, scope: Mapping[str, Operand], arrays: Arrays = jnp) -> Operand:
        """Return `people` of this flow in the groups of its target, or with a negative `sign` of its source."""
        tree = self.arrival if sign > 0 else self.departure
        return people if tree is None else evaluate(tree, ChainMap({self.name: people}, scope), arrays)  # type: ignore[arg-type]


@dataclass(frozen=True)
class Timing:
    """The days `first + later`. `first` names a formula, which may be fitted or differ by group."""

    first: str
    later: tuple[float, ...]


@dataclass(frozen=True)
class Pulse:
    """People who move at one moment. Each move's name is a formula for the people that it asks for."""

    name: str
    moves: tuple[Transfer, ...]
    timings: tuple[Timing, ...]
    cycle: float | None  # the days after which each of those times comes again


@dataclass(frozen=True)
class Equations:
    compartments: tuple[str, ...]
    flows: tuple[Transfer, ...]
    formulas: tuple[tuple[str, Formula], ...]
    lags: tuple[tuple[str, Lag], ...]
    initial: tuple[tuple[str, Formula], ...]
    outputs: tuple[tuple[str, Formula], ...]
    infected: tuple[str, ...]
    is_stiff: bool = False
    groups: Groups | None = None
    trees: tuple[tuple[str, Structure], ...] = ()  # the parameters that are pytrees
    pulses: tuple[Pulse, ...] = ()

    def __hash__(self) -> int:
        """Return a cached hash, as every compiled call asks for it."""
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash(self.__reduce__()[1])

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Pickle the fields without what is cached, as a hash holds in one process only."""
        return Equations, tuple(getattr(self, part.name) for part in fields(self))

    @cached_property
    def definitions(self) -> dict[str, Formula]:
        """Every name that is computed from others."""
        return {**dict(self.formulas), **{flow.name: flow.rate for flow in self.flows}, **dict(self.outputs)}

    @property
    def has_arrays(self) -> bool:
        """Whether any name stands for more than one number at a moment."""
        return bool(self.groups or self.trees)

    @cached_property
    def has_functions(self) -> bool:
        return any(callable(each.body) for each in (*self.definitions.values(), *dict(self.initial).values()))

    @cached_property
    def read_by_lags(self) -> set[str]:
        """The names that set how long a lag is, and so must be constant."""
        return self.reads(name for _, lag in self.lags for name in lag.delay.names)

    @cached_property
    def totals(self) -> tuple[str, ...]:
        return tuple(TOTAL + name for name in (*self.transfers, *self.moves))

    @cached_property
    def moves(self) -> dict[str, Transfer]:
        """The moves of all the pulses."""
        return {move.name: move for pulse in self.pulses for move in pulse.moves}

    def moves_of(self, name: str) -> tuple[str, ...]:
        """Name the moves of a pulse. Any other name has none."""
        return tuple(move.name for pulse in self.pulses if pulse.name == name for move in pulse.moves)

    @cached_property
    def state(self) -> tuple[str, ...]:
        """The compartments, and any running totals that a flow or a pulse reads."""
        read = self.reads([*self.transfers, *self.moves])
        return (*self.compartments, *(name for name in self.totals if name in read))

    @cached_property
    def moving(self) -> frozenset[str]:
        """The names that the solver itself supplies."""
        return frozenset(("t", *self.compartments, *self.totals, *dict(self.lags)))

    @cached_property
    def steady(self) -> dict[str, Formula]:
        """The definitions, with each lagged name as its present value: as if nothing had changed for long."""
        return self.definitions | {name: Formula(lag.of, (lag.of,)) for name, lag in self.lags}

    @property
    def _groups(self) -> Groups:
        return self.groups or NO_GROUPS

    @property
    def dimensions(self) -> list[str]:
        """The name of the dimension on each axis."""
        return self._groups.names

    @property
    def population(self) -> str:
        """The name for the people in each group."""
        return self._groups.population

    def axes_of(self, name: str) -> Axes:
        return self._groups.axes_of(name)

    def shape_of(self, name: str) -> Shape:
        return self._groups.shape(self.axes_of(name))

    def _held_shape(self, name: str) -> Shape:
        structure = dict(self.trees).get(name)
        return (structure.size,) if structure else self.shape_of(name)

    def own_shape(self, name: str) -> Shape:
        """Return `shape_of`, without the axes of the dimensions that `name` lacks."""
        return tuple(map(self._groups.size, self.axes_of(name)))

    def as_given(self, name: str, value: Array, *, in_time: bool = False) -> Tree:
        """Return a value as a user sees it: a pytree, or an array with an axis for each of its own dimensions."""
        if structure := dict(self.trees).get(name):
            return structure.unflattened(value)
        if not self.axes_of(name):
            return value
        return value.reshape((-1, *self.own_shape(name)) if in_time else self.own_shape(name))

    def with_trees(self, structures: Mapping[str, Structure]) -> "Equations":
        def reading(named: Iterable[tuple[str, Formula]]) -> tuple[tuple[str, Formula], ...]:
            return tuple((name, reading_trees(each, structures, self.groups is not None)) for name, each in named)

        rates = dict(reading((flow.name, flow.rate) for flow in self.flows))
        return replace(
            self,
            flows=tuple(replace(flow, rate=rates[flow.name]) for flow in self.flows),
            formulas=reading(self.formulas),
            initial=reading(self.initial),
            outputs=reading(self.outputs),
            trees=tuple(structures.items()),
        )

    def where(self, name: str, cell: Sequence[int] | np.ndarray) -> str:
        """Name the group of one cell, as in " (age old, place north)". The text is empty if `name` has no axes."""
        return self._groups.where(name, cell)

    def mask_of(self, picked: str) -> np.ndarray:
        """Return True for each cell that a text such as `beta[old]` picks."""
        name, labels = picked_from(picked)
        return self._groups.mask(labels, name, self.axes_of(name))

    def columns(self, name: str) -> list[list[str]]:
        """Return, for each axis of `name`, what results call its groups along that axis."""
        return [self._groups.columns(name, axis) for axis in self.axes_of(name)]

    def parts(self, name: str) -> list[str]:
        """Return what results call the groups of `name` along its first dimension, or `name` if it has none."""
        axes = self.axes_of(name)
        return self._groups.columns(name, axes[0]) if axes else [name]

    def picks(self, name: str) -> list[str]:
        """Return its `parts` as a formula would write them, as in `beta[age="old"]`."""
        if not (axes := self.axes_of(name)):
            return [name]
        return [f"{name}[{self._groups.label(axes[0], at)}]" for at in range(self._groups.size(axes[0]))]

    def parts_of_each(self, names: Iterable[str]) -> list[str]:
        """Return the `parts` of these names in turn, with the stages of one group together."""
        wholes = dict(self._groups.stages)
        alike = (stages for _, stages in groupby(names, lambda name: wholes.get(name, name)))
        return [part for stages in alike for group in zip(*map(self.parts, stages), strict=True) for part in group]

    def cells(self, names: Iterable[str]) -> list[str]:
        """Repeat each name, once for each of its groups."""
        return [name for name in names for _ in range(math.prod(self._held_shape(name)))]

    def filled(self, names: Iterable[str], value: Operand, arrays: Arrays = np) -> dict[str, Operand]:
        return {name: arrays.broadcast_to(value, self.shape_of(name)) if self.groups else value for name in names}

    def flattened(self, values: Mapping[str, Operand], names: Sequence[str], arrays: Arrays = jnp) -> Operand:
        """Return the values of `names` as one vector, with a number for each of their `cells`."""
        if not self.has_arrays:
            return arrays.array([values[name] for name in names], float)
        return arrays.concatenate(
            [arrays.broadcast_to(values[n], self._held_shape(n)).ravel() for n in names], dtype=float
        )

    def unflattened(self, cells: Operand, names: Sequence[str]) -> dict[str, Operand]:
        if not self.has_arrays:
            return dict(zip(names, cells, strict=True))
        shapes = list(map(self._held_shape, names))
        ends = np.cumsum([0, *map(math.prod, shapes)]).tolist()
        return {name: cells[ends[at] : ends[at + 1]].reshape(shapes[at]) for at, name in enumerate(names)}

    def driving(self, state: str) -> list[str]:
        """Return the flows that change a state, and any matrices that route them."""
        flows = {name for _, name in self.flows_of(state)}
        ends = (flow.arrival for flow in self.flows if flow.name in flows and flow.arrival)
        return [*flows, *(name for tree in ends for name in names_in(tree))]

    @property
    def acting(self) -> list[str]:
        """The names of all that moves people: the flows, and the pulses' moves and times."""
        return [*self.transfers, *self.moves, *(timing.first for pulse in self.pulses for timing in pulse.timings)]

    def pulsing(self, state: str) -> list[str]:
        """Return the moves that change a state, with their sources, their times and any matrices that route them."""
        found: list[str] = []
        for pulse in self.pulses:
            for move in (move for move in pulse.moves if state in (move.source, move.target, TOTAL + move.name)):
                found += [move.name, *(timing.first for timing in pulse.timings), *filter(None, [move.source])]
                found += names_in(move.arrival) if move.arrival else []
        return found

    def record_of(self, lag: Lag) -> str:
        """Return the state whose past gives a lagged name. For a flow that is its running total."""
        return lag.of if lag.of in self.compartments else TOTAL + lag.of

    def reads(self, names: Iterable[str], lagged: bool = False) -> set[str]:
        """Return `names` and all that they are computed from: at one moment, or also through what is `lagged`."""
        found: set[str] = set()
        pending, definitions = list(names), self.steady if lagged else self.definitions
        while pending:
            name = pending.pop()
            if name not in found:
                found.add(name)
                pending.extend(definitions[name].names if name in definitions else ())
        return found

    def calls_behind(self, tree: Node) -> list[Call]:
        """Return every call in an expression, and in the formulas that it is computed from."""
        read = (self.definitions[name] for name in self.reads(names_in(tree)) if name in self.definitions)
        return [call for each in (Formula(tree, ()), *read) for call in each.calls()]

    def flows_of(self, state: str) -> list[tuple[int, str]]:
        """Return the signed flows whose sum is the rate of change of a compartment or a running total."""
        inflows = [(1, flow.name) for flow in self.flows if state in (flow.target, TOTAL + flow.name)]
        return inflows + [(-1, flow.name) for flow in self.flows if flow.source == state]

    def states_for(self, wanted: Iterable[str]) -> tuple[str, ...]:
        """Return the compartments and totals that must be integrated to know `wanted`."""
        states, lags = (*self.compartments, *self.totals), dict(self.lags)
        needed = self.reads(wanted)
        while True:
            more = {self.record_of(lags[name]) for name in needed if name in lags}
            more |= self.reads(name for state in states if state in needed for name in self.driving(state))
            more |= self.reads(name for state in states if state in needed for name in self.pulsing(state))
            if more <= needed:
                return tuple(state for state in states if state in needed)
            needed |= more

    @cached_property
    def transfers(self) -> dict[str, Transfer]:
        return {flow.name: flow for flow in self.flows}

    def change_in(self, state: str, scope: Mapping[str, Operand], arrays: Arrays = jnp) -> Operand:
        change = None
        for sign, flow in self.flows_of(state):
            people = scope[flow]
            if self.groups and state != TOTAL + flow:
                people = self.transfers[flow].at_end(sign, people, scope, arrays)
            if change is None:
                change = people if sign > 0 else -people
            else:
                change = change + people if sign > 0 else change - people
        return 0.0 if change is None else change


def cached_for_equations(
    derive: Callable[Concatenate[Equations, More], Found],
) -> Callable[Concatenate[Equations, More], Found]:
    """Cache what is derived from equations. A user's function may hold a tracer, which no cache may keep alive."""
    shared = lru_cache(maxsize=256)(derive)

    @wraps(derive)
    def found(equations: Equations, /, *more: More.args, **named: More.kwargs) -> Found:
        if not equations.has_functions:
            return shared(equations, *more, **named)  # type: ignore[arg-type]
        own = vars(equations).setdefault("_derived", {})
        if (key := (derive, more)) not in own:
            own[key] = derive(equations, *more, **named)
        return own[key]

    return found


class Scope(dict[str, Operand]):
    """Known values, which works out a defined name the first time that it is asked for."""

    def __init__(self, definitions: Mapping[str, Formula], known: Mapping[str, Operand], arrays: Arrays = jnp) -> None:
        super().__init__(known)
        self.definitions, self._arrays = definitions, arrays

    def detached(self) -> "Scope":
        """Return a copy, of whose work this scope keeps nothing."""
        return Scope(self.definitions, self, self._arrays)

    def __missing__(self, name: str) -> Operand:
        self[name] = value = self.definitions[name](self, self._arrays)
        return value


def initial_scope(equations: Equations, day_zero: Mapping[str, Operand], arrays: Arrays = jnp) -> Scope:
    """Return a scope of every name at t = 0. Before then, each compartment stands at its initial value."""
    known = {**day_zero, "t": 0.0, **equations.filled(equations.totals, 0.0, arrays)}
    return Scope({**equations.steady, **dict(equations.initial)}, known, arrays)
