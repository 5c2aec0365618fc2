"""Any solver's steps, cut into pieces at events: switches, pulses, compartments that empty, and their echoes in lags.

A piece is a whole step of the solver through equations whose time is slowed to fit. So the solver needs to know
nothing of events, and the derivative in an event's time is that of the pieces' lengths. Events that coincide each get a
piece of no length, which is what gives each its own derivative.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Bool, Float

from epijax._arrays import Numeric, Tree
from epijax.solve.stepping.carries import varying_with
from epijax.solve.stepping.crossings import (
    earliest,
    first_flip,
    rounding_at,
    share_to_zero,
    with_value,
    without_rounding,
)
from epijax.solve.stepping.history import between_stages
from epijax.solve.stepping.system import Solver, State, Stepper, System
from epijax.solve.stepping.trail import PastOf, Trail, TrailWindow, first_trail, window_of, with_piece

Known = Mapping[str, Tree]  # the day's values
_PIECE = "the piece"  # among the values that a solver passes on. No name in a model has spaces
_MOST_RETRIES = 4  # in a step, to find where a compartment empties. After those, an overdraft is only given back
_MOST_ECHOES = 4  # of one event, one after another, in a model with one lag
_FLAT_LOOP = 12  # pieces. In reverse mode, a loop over more is nested, so that few are skipped one by one


class StepEvents(Protocol):
    """What can happen within a step. Switches and pulses are each one vector, with an entry for every group."""

    @property
    def can_empty(self) -> bool: ...

    def sides(self, t: Numeric, known: Known) -> Bool[jax.Array, " switch"]:
        """Return the side that each switch is on."""

    def gaps(self, t: Numeric, known: Known, sides: jax.Array) -> tuple[Float[jax.Array, " switch"], jax.Array]:
        """Return what passes through 0 at each switch, and its side, if those that it reads stay on these `sides`."""

    def held(self, sides: jax.Array, y: State) -> dict[str, jax.Array]:
        """Return the values that stay as they are through a piece that starts at `y`."""

    def pulse_times(self, day: Numeric, known: Known) -> Float[jax.Array, " pulse"]:
        """Return the next time of each pulse from the start of this day."""

    def jump(
        self, t: Numeric, y: State, known: Known, lagged: Sequence[jax.Array], due: jax.Array, one: jax.Array
    ) -> State:
        """Return what `one` of the pulses that are `due` together adds to the state."""

    def overdrawn(self, t: Numeric, before: State, after: State, known: Known) -> tuple[jax.Array, ...]:
        """Say which entries of the state a piece took well below 0."""

    def settled(self, t: Numeric, before: State, after: State, known: Known, aimed_at_zero: jax.Array) -> State:
        """Return the state after a piece, with what is nearly empty made exactly so."""


class _Piece(NamedTuple):
    origin: Numeric  # the time at which the solver takes its step to start
    start: Numeric
    span: Numeric
    lagged: tuple[Float[jax.Array, "3 ..."], ...]


class _WholeStep(NamedTuple):
    start: jax.Array
    end: jax.Array
    known: Known
    pulse_times: Float[jax.Array, " pulse"]  # infinite if not within the step


class _PartWay(NamedTuple):
    now: jax.Array
    y: State
    trails: tuple[Trail, ...]
    sides: Bool[jax.Array, " switch"]
    fired: Bool[jax.Array, " pulse"]
    jumped: State  # by the pulses so far at this moment
    mark: jax.Array  # of the next piece
    aim: jax.Array  # the time at which a compartment is expected to empty
    retries: jax.Array
    is_done: jax.Array


class _Next(NamedTuple):
    """A value for each thing that can end a piece. Of those that coincide, the first here comes first."""

    switch: jax.Array
    echoes: tuple[jax.Array, ...]
    pulses: jax.Array
    own_echo: jax.Array  # of the piece's start, in a lag that is shorter than a step
    aim: jax.Array
    end: jax.Array


@dataclass(frozen=True, eq=False)
class InPieces:
    """A solver that steps to events. The system that it gets has no readers, as the past is kept here."""

    solver: Solver
    events: StepEvents
    lags: tuple[PastOf, ...]
    most_steps: int  # a day

    def __call__(self, system: System) -> Stepper:
        cutter = _Cutter(self, system)
        return Stepper(system.steps, cutter.step, cutter.first_trails())


class _Cutter:
    def __init__(self, plan: InPieces, system: System) -> None:
        self.events, self.system = plan.events, system
        self.lags = tuple(lag.for_state(system.start[lag.component], system.steps) for lag in plan.lags)
        self.most_steps, self.step_size = system.fixed_steps or plan.most_steps, 1.0 / system.steps
        self.whole_step = plan.solver(replace(system, slopes=self._slowed, has_arrays=True, is_cut=True)).step
        first_day = system.first_values()
        switches, pulses = (
            jax.eval_shape(partial(f, 0.0), first_day) for f in (plan.events.sides, plan.events.pulse_times)
        )
        self.retries = _MOST_RETRIES if plan.events.can_empty else 0
        # Each echo has one of its own in every lag, so the more lags there are, the sooner they are let go.
        lags = sum(jnp.size(lag.days) for lag in plan.lags)
        self.echoes = max(1, _MOST_ECHOES + 1 - lags)
        self.pieces_an_event = 1 + 2 * sum(lags**generation for generation in range(1, self.echoes + 1))
        # A switch that reads another can flip twice in a step.
        events = 2 * switches.size + pulses.size + self.retries
        self.most_pieces = (1 + events) * self.pieces_an_event + self.retries + lags

    def first_trails(self) -> tuple[Trail, ...]:
        a_day = self.most_steps + self.pieces_an_event + 1
        return tuple(
            first_trail(lag, self.system.start[lag.component], a_day, 2 * self.most_pieces) for lag in self.lags
        )

    def _slowed(self, t: Numeric, y: Sequence[jax.Array], values: Known, _: Sequence[jax.Array]) -> State:
        piece: _Piece = values[_PIECE]
        share = (t - piece.origin) / self.step_size
        lagged = [between_stages(each, share) for each in piece.lagged]
        slopes = self.system.slopes(piece.start + share * piece.span, y, values, lagged)
        return tuple(slope * (piece.span / self.step_size) for slope in slopes)

    def step(self, t: Numeric, y: State, known: Known, trails: Tree) -> tuple[State, Tree]:
        from equinox.internal import while_loop  # diffrax's own loop, which can be differentiated in both modes

        # Where two steps meet, both must have exactly the same time.
        day = jnp.floor(t + self.step_size / 2)
        index = jnp.round((t - day) * self.system.steps)
        start = day + index * self.step_size
        end = day + jnp.where(index + 1 == self.system.steps, 1.0, (index + 1) * self.step_size)
        times = self.events.pulse_times(day, known)
        step = _WholeStep(start, end, known, jnp.where((start <= times) & (times < end), times, jnp.inf))
        first = _PartWay(
            start,
            y,
            trails,
            self.events.sides(start, known),
            jnp.zeros(times.shape, bool),
            tuple(map(jnp.zeros_like, y)),
            jnp.where(start == 0, self.echoes, 0).astype(jnp.int32),
            jnp.full_like(start, jnp.inf),
            jnp.int32(0),
            jnp.asarray(False) if self.system.last_day is None else day >= self.system.last_day,
        )
        most = self.most_pieces
        piece: Callable[[_PartWay], _PartWay] = partial(self._piece, step)
        if self.system.fixed_steps:  # or a gradient would store room for every piece that is skipped
            piece = jax.checkpoint(piece, prevent_cse=False)
        if self.events.can_empty:  # the times then depend on the state
            now, aim, jumped = varying_with((first.now, first.aim, first.jumped), y)
            first = first._replace(now=now, aim=aim, jumped=jumped)
        last = while_loop(
            lambda progress: ~progress.is_done,
            piece,
            first,
            max_steps=most,
            kind="bounded" if self.system.fixed_steps else "lax",
            base=max(2, most if most <= _FLAT_LOOP else math.ceil(math.sqrt(most))),
        )
        shown = tuple(window.shown_at(last.now) for window in self._windows(last))
        return tuple(jnp.where(last.is_done, each, jnp.nan) for each in last.y), shown

    def _windows(self, progress: _PartWay) -> list[TrailWindow]:
        return [window_of(*pair, self.step_size) for pair in zip(self.lags, progress.trails, strict=True)]

    def _piece(self, step: _WholeStep, progress: _PartWay) -> _PartWay:
        """Go on to the next event, and let it happen. If that overdraws a compartment, only aim for its emptying."""
        now, y, windows = progress.now, progress.y, self._windows(progress)
        gaps = partial(self.events.gaps, known=step.known, sides=progress.sides)
        switch_time, flipping = first_flip(gaps, progress.sides, step.start, now, step.end)
        echoes = tuple(jnp.where(each.echo < step.end - rounding_at(step.end), each.echo, jnp.inf) for each in windows)
        pulses = jnp.where(progress.fired, jnp.inf, step.pulse_times)
        stop, ends_at = earliest(
            _Next(switch_time, echoes, pulses, self._own_echo(step, progress), progress.aim, step.end)
        )
        stop = with_value(stop, jnp.clip(stop, now, step.end))

        lagged = tuple(window.over(now, stop) for window in windows)
        known = {**step.known, **self.events.held(progress.sides, y)}
        slowed: Known = {**known, _PIECE: _Piece(step.start, now, stop - now, lagged)}
        reached, _ = self.whole_step(step.start, y, slowed, ())

        def slopes(t: Numeric, y: State, stage: int) -> State:
            return self.system.slopes(t, y, known, [each[stage] for each in lagged])

        aim = jnp.full_like(stop, jnp.inf)
        if self.events.can_empty:
            is_over = self.events.overdrawn(stop, y, reached, known)
            is_refused = (progress.retries < self.retries) & jnp.stack([each.any() for each in is_over]).any()
            aim = lax.cond(
                is_refused,
                lambda: now + (stop - now) * share_to_zero(y, slopes(now, y, 0), reached, stop - now, is_over),
                lambda: aim,
            )
            reached = self.events.settled(stop, y, reached, known, ends_at.aim)

        trails, mark = [], jnp.where(ends_at.switch | ends_at.aim | ends_at.pulses.any(), self.echoes, 0)
        knots = (y, slopes(now, y, 0), slopes(stop, reached, 2), reached) if windows else ()
        for window, read, echoed in zip(windows, lagged, ends_at.echoes, strict=True):
            own = [each[window.lagged.component] for each in knots]
            trail = window.moved_on(now, stop, read, echoed)
            trails.append(with_piece(trail, now, stop, self.step_size, progress.mark, own))
            mark += jnp.sum(echoed * window.mark_of_echo)

        jumped = tuple(jnp.where(stop - now > rounding_at(stop), 0.0, each) for each in progress.jumped)
        if pulses.size:
            pulse = partial(self._pulsed, step, stop, ends_at.pulses, [each[2] for each in lagged])
            reached, jumped = lax.cond(ends_at.pulses.any(), pulse, lambda *same: same, reached, jumped)
        onward = progress._replace(
            now=stop,
            y=reached,
            trails=tuple(trails),
            sides=progress.sides ^ (flipping & ends_at.switch),
            fired=progress.fired | ends_at.pulses,
            jumped=jumped,
            mark=mark.astype(jnp.int32),
            aim=aim,
            is_done=ends_at.end,
        )
        if not self.events.can_empty:
            return onward
        return jax.tree.map(
            partial(jnp.where, is_refused), progress._replace(aim=aim, retries=progress.retries + 1), onward
        )

    def _own_echo(self, step: _WholeStep, progress: _PartWay) -> jax.Array:
        """Return when a piece that starts at an event must end, so that no lag reads on from before the event."""
        shortest = jnp.array([jnp.inf, *(jnp.min(lag.days) for lag in self.lags)]).min()
        time = progress.now + jnp.maximum(shortest, rounding_at(progress.now))
        return jnp.where((progress.mark > 0) & (time < step.end - rounding_at(step.end)), time, jnp.inf)

    def _pulsed(
        self, step: _WholeStep, t: jax.Array, one: jax.Array, lagged: Sequence[jax.Array], y: State, jumped: State
    ) -> tuple[State, State]:
        """Apply one pulse. All those of one moment are worked out from the state before the first."""
        due = one | (jnp.abs(step.pulse_times - t) <= rounding_at(t))
        jump = self.events.jump(t, tuple(map(jnp.subtract, y, jumped)), step.known, lagged, due, one)

        def added(people: jax.Array, more: jax.Array) -> jax.Array:
            return with_value(people + more, without_rounding(people + more, people))

        return tuple(map(added, y, jump)), tuple(map(jnp.add, jumped, jump))
