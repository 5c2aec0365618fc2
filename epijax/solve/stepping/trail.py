"""The past of a state whose steps are cut at events: a ring of cubic pieces, of any lengths.

A jump or a corner comes round again one lag later, as an echo. So a piece that starts at an event is marked, and is
read only once the solver has stepped to its echo. An echo is smoother than its cause, and is marked one less.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float, Int

from epijax._arrays import Numeric, Whole

_WINDOW = 5  # pieces that one step looks at
_BRIEF = 1e-3  # of a step. A shorter piece is a straight line, as rounding would spoil its cubic
_FARTHEST = 2.5  # lengths of the newest piece, for which a lag under one step follows its cubic


@dataclass(frozen=True)
class PastOf:
    """A state, or with `rate_before` its rate of change, as it was `days` ago."""

    component: int
    days: Numeric
    longest: float
    rate_before: Numeric | None

    def for_state(self, state: jax.Array, steps_per_day: Whole) -> "PastOf":
        """Give the lag an axis for each of the state's. A flow waits at least a step, so that nobody is lost."""
        days = jnp.asarray(self.days, float).reshape(jnp.shape(self.days) or (1,) * state.ndim)
        if self.rate_before is not None:
            days = jnp.where((days >= 0) & (days * steps_per_day < 1), 1 / steps_per_day, days)
        return replace(self, days=days)


class Trail(NamedTuple):
    starts: Float[jax.Array, " size"]
    spans: Float[jax.Array, " size"]
    marks: Int[jax.Array, " size"]  # how many more times its start echoes
    cubics: Float[jax.Array, "size 4 ..."]  # the first value, the first slope, and two terms for the bend
    written: Int[jax.Array, ""]  # pieces so far
    cursor: Int[jax.Array, "..."]  # the oldest piece that is still read
    released: Float[jax.Array, "..."]  # of a flow: how much of its total has been passed on
    due: Float[jax.Array, "1 ..."]  # the lagged value at the coming step


class TrailWindow(NamedTuple):
    """A trail at the start of a piece, with the pieces that its lag can reach."""

    lagged: PastOf
    trail: Trail
    step_size: Numeric
    starts: Float[jax.Array, "window ..."]
    ahead: Int[jax.Array, "..."]  # the first in the window that may not be read yet

    @property
    def echo(self) -> Float[jax.Array, "..."]:
        """The time at which the lag reaches that piece."""
        start = jnp.take_along_axis(self.starts, self.ahead[None], 0)[0]
        return jnp.where(jnp.isfinite(start), start + self.lagged.days, jnp.inf)

    @property
    def mark_of_echo(self) -> Int[jax.Array, "..."]:
        return jnp.maximum(self.trail.marks[(self.trail.cursor + self.ahead) % len(self.trail.marks)] - 1, 0)

    def _place(self, t: Numeric, side: int) -> Int[jax.Array, "..."]:
        """Return the place in the window of the piece that is read at `t`. Where two meet, `side` picks one."""
        return jnp.sum(self.starts[1:] + self.lagged.days <= t + side * _BRIEF**2 * self.step_size, 0, jnp.int32)

    def _on_piece(self, place: jax.Array, t: Numeric) -> tuple[jax.Array, jax.Array]:
        trail, size = self.trail, len(self.trail.starts)
        at = (trail.cursor + place) % size
        first, slope, square, cube = jnp.take_along_axis(trail.cubics, at[None, None], 0)[0]
        since, span = t - self.lagged.days - trail.starts[at], trail.spans[at]
        x = jnp.minimum(since / span, _FARTHEST)
        # A traced lag cannot raise an error, and must not give a plausible wrong answer.
        valid = jnp.where((self.lagged.days >= 0) & (trail.written - trail.cursor < size), 1.0, jnp.nan)
        value = first + since * slope + span * x * x * (square + x * cube)
        return valid * value, valid * (slope + x * (2 * square + 3 * x * cube))

    def _at(self, t: Numeric, side: int) -> tuple[jax.Array, jax.Array]:
        return self._on_piece(jnp.minimum(self._place(t, side), self.ahead - 1), t)

    def over(self, start: Numeric, stop: Numeric) -> Float[jax.Array, "3 ..."]:
        """Return the lagged value at the start, the middle and the end of a piece."""
        values, slopes = zip(self._at(start, 1), self._at((start + stop) / 2, 1), self._at(stop, -1), strict=True)
        if self.lagged.rate_before is None:
            return jnp.stack(values)
        # The middle is set so that the piece's Simpson sum is the total's rise, also across a jump in the rate.
        is_brief = stop - start < _BRIEF * self.step_size
        mean = (values[2] - self.trail.released) / jnp.where(is_brief, 1.0, stop - start)
        return jnp.stack([slopes[0], jnp.where(is_brief, slopes[1], (6 * mean - slopes[0] - slopes[2]) / 4), slopes[2]])

    def moved_on(self, start: Numeric, stop: Numeric, read: jax.Array, echoed: Bool[jax.Array, "..."]) -> Trail:
        """Return the trail after a piece for which this much was `read`, and which may have ended at its echo."""
        passed = jnp.where(echoed, self.ahead, jnp.minimum(self._place(stop, 1), self.ahead - 1))
        released = self.trail.released + (stop - start) * (read[0] + 4 * read[1] + read[2]) / 6
        return self.trail._replace(cursor=self.trail.cursor + passed, released=released)

    def shown_at(self, t: Numeric) -> Trail:
        """Return the trail with its value for a day's row: a state before any pulse then, or a flow from then on."""
        if self.lagged.rate_before is None:
            return self.trail._replace(due=self._at(t, -1)[0][None])
        return self.trail._replace(due=self._on_piece(self._place(t, 1), t)[1][None])


def window_of(lagged: PastOf, trail: Trail, step_size: Numeric) -> TrailWindow:
    place = jnp.arange(_WINDOW, dtype=jnp.int32).reshape(-1, *[1] * trail.cursor.ndim)
    is_written, at = trail.cursor + place < trail.written, (trail.cursor + place) % len(trail.starts)
    is_barred = (place > 0) & ((is_written & (trail.marks[at] > 0)) | (place == _WINDOW - 1))
    starts = jnp.where(is_written, trail.starts[at], jnp.inf)
    return TrailWindow(lagged, trail, step_size, starts, jnp.argmax(is_barred, 0).astype(jnp.int32))


def first_trail(lagged: PastOf, state: jax.Array, pieces_a_day: int, more_pieces: int) -> Trail:
    """Return a trail whose one piece is the time before day 0."""
    size = (math.ceil(lagged.longest) + 2) * pieces_a_day + more_pieces + _WINDOW
    rate = jnp.zeros_like(state) + (0.0 if lagged.rate_before is None else lagged.rate_before)
    cubics = jnp.zeros((size, 4, *state.shape), state.dtype).at[0, :2].set(jnp.stack([state, rate]))
    return Trail(
        jnp.zeros(size, state.dtype),
        jnp.ones(size, state.dtype),
        jnp.zeros(size, jnp.int32),
        cubics,
        jnp.int32(1),
        jnp.zeros(jnp.shape(lagged.days), jnp.int32),
        -rate * lagged.days,
        (state if lagged.rate_before is None else rate)[None],
    )


def with_piece(
    trail: Trail, start: Numeric, stop: Numeric, step_size: Numeric, mark: jax.Array, knots: list[jax.Array]
) -> Trail:
    """Write a piece after the newest. The `knots` are the first state, the two slopes and the last state."""
    (y0, k0, k1, y1), is_brief = knots, stop - start < _BRIEF * step_size
    span = jnp.where(is_brief, step_size, stop - start)
    mean = (y1 - y0) / span
    bend = (jnp.where(is_brief, 0.0, term) for term in (3 * mean - 2 * k0 - k1, k0 + k1 - 2 * mean))
    at = trail.written % len(trail.starts)
    return trail._replace(
        starts=trail.starts.at[at].set(start),
        spans=trail.spans.at[at].set(span),
        marks=trail.marks.at[at].set(mark),
        cubics=trail.cubics.at[at].set(jnp.stack([y0, k0, *bend])),
        written=trail.written + 1,
    )
