"""Noise as a user's Python function, which returns a NumPyro distribution."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from epijax._arrays import Array, Numeric, is_traced
from epijax.execute.compiling.programs import compiled
from epijax.execute.layout import batching
from epijax.observe.own_noise import LEAST_MEAN, OwnNoise

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

TRIALS = "trials"
_CELLS, _REACH = 48, 6  # over which the information is summed. They widen outwards, to sinh(_REACH) sds
_FINE = 0.02  # of the mean: the sd that the cells take if the distribution has none
_CHUNK = 1024
_LEAST_CHANCE = 1e-30


@dataclass(frozen=True)
class FunctionNoise(OwnNoise):
    """The function takes the expected count and then the inputs, by these `names`, and any `trials`."""

    function: Callable[..., "Distribution"]
    names: tuple[str, ...]
    has_trials: bool
    is_discrete: bool = False
    is_unbounded: bool = False  # whether any real number may be observed

    has_spread = False

    def called(self, mean: Array, spread: Numeric, tried: Numeric) -> "Distribution":
        mean, tried, *inputs = jnp.broadcast_arrays(mean, tried, *jnp.asarray(spread)[: self.inputs])
        mean = mean if self.has_trials else jnp.maximum(mean, LEAST_MEAN * tried)
        arguments = dict(zip(self.names, (mean, *inputs), strict=True))
        return self.function(**arguments | ({TRIALS: tried.astype(int)} if self.has_trials else {}))

    def distribution(self, mean: Array, spread: Numeric, tried: Numeric) -> "Distribution":
        found = _unchecked(self.called(mean, spread, tried))
        return _unchecked(found.expand(jnp.broadcast_shapes(found.batch_shape, jnp.shape(mean))))

    def log_tails(self, value: Array, mean: Array, spread: Numeric) -> tuple[Array, Array]:
        below = self.distribution(mean, spread, 1.0).cdf(value)
        return jnp.log(jnp.maximum(below, _LEAST_CHANCE)), jnp.log(jnp.maximum(1 - below, _LEAST_CHANCE))

    def variance(self, mean: Array, spread: Numeric, tried: Array) -> Array:
        """Return the distribution's variance. Where it has none, take the normal's that tells as much of the mean."""
        if not is_traced(mean, spread, tried):
            return self._by_count(_moments, mean, spread, tried)[..., 0]
        own = _moment(self.distribution(mean, spread, tried), "variance")
        return jnp.where(jnp.isfinite(own), own, 1 / self.information_of_mean(mean, spread, tried))

    def centre(self, mean: np.ndarray, spread: np.ndarray, tried: np.ndarray) -> np.ndarray:
        """Return the distribution's own mean, if it has one."""
        own = self._by_count(_moments, mean, spread, tried)[..., 2]
        return np.where(np.isfinite(own), own, mean)

    def information_of_mean(self, mean: Array, spread: Numeric, tried: Array) -> Array:
        if not is_traced(mean, spread, tried):
            return self._by_count(_moments, mean, spread, tried)[..., 1]
        return jnp.sum(self.weighted_scores(mean, spread, tried)[0] ** 2, axis=0)

    def draw(self, random: np.random.Generator, mean: np.ndarray, spread: np.ndarray, tried: np.ndarray) -> np.ndarray:
        return self._by_count(_drawn, mean, spread, tried, random.integers(2**24, size=mean.shape))

    def are_possible(self, values: np.ndarray, mean: np.ndarray, spread: np.ndarray, tried: np.ndarray) -> np.ndarray:
        return self._by_count(_are_possible, mean, spread, tried, values)

    def whitened(self, mean: jax.Array, spread: jax.Array, tried: Array) -> jax.Array:
        return _whitened(self, mean, spread, jnp.asarray(tried, mean.dtype))

    def weighted_scores(self, mean: Array, spread: Numeric, tried: Array) -> Float[jax.Array, "1+input cell count"]:
        """Return the slopes of the log density at values that span the distribution, times the roots of their chances.

        NumPyro does not know Fisher's information, which is the sum of their products.
        """
        spread = jnp.asarray(spread)
        values, widths = self._cells(mean, distribution := self.distribution(mean, spread, tried))

        def logs_at(given: jax.Array) -> jax.Array:
            return self.distribution(given[0], given[1:], tried).log_prob(values)

        given = jnp.stack(jnp.broadcast_arrays(mean, *spread[: self.inputs]))
        directions = jnp.broadcast_to(jnp.eye(len(given), dtype=given.dtype)[..., None], (len(given), *given.shape))
        logs, scores = jax.vmap(lambda along: jax.jvp(logs_at, (given,), (along,)), out_axes=(None, 0))(directions)
        is_sound = distribution.support(values) & jnp.isfinite(logs) & jnp.isfinite(scores).all(axis=0)
        chances = jax.nn.softmax(jnp.where(is_sound, logs + jnp.log(widths), -jnp.inf), axis=0)
        return jnp.where(is_sound, scores * jnp.sqrt(chances), 0)

    def _cells(self, mean: Array, distribution: "Distribution") -> tuple[jax.Array, jax.Array]:
        """Return the middles and widths of the cells. For counts, 0 has one of its own, as it may be inflated."""
        centre, sd = _moment(distribution, "mean"), jnp.sqrt(_moment(distribution, "variance"))
        centre = jnp.where(jnp.isfinite(centre), centre, mean)
        sd = jnp.where(jnp.isfinite(sd), sd, _FINE * (jnp.abs(centre) + self.is_discrete))
        edges = centre + sd * jnp.sinh(jnp.linspace(-_REACH, _REACH, _CELLS + 1))[:, None]
        if not self.is_discrete:
            return (edges[1:] + edges[:-1]) / 2, jnp.diff(edges, axis=0)
        edges = jnp.maximum(jnp.ceil(edges), 1).at[0].set(0).at[1].set(1)
        return jnp.floor((edges[1:] + edges[:-1]) / 2), jnp.diff(edges, axis=0)

    def _by_count(
        self, program: Callable[..., jax.Array], mean: Array, spread: Numeric, tried: Array, more: Numeric = 0.0
    ) -> np.ndarray:
        """Run a program on each count, in chunks, so that one serves every shape."""
        columns = np.broadcast_arrays(mean, tried, more, *np.asarray(spread))
        rows = np.stack(columns, axis=-1).reshape(-1, len(columns))
        found = batching.joined(
            batching.in_chunks(lambda chunk: program(self, *chunk.T[:3], chunk.T[3:]), rows, _CHUNK)
        )
        return found.reshape(*columns[0].shape, *found.shape[1:])


def _unchecked(distribution: "Distribution") -> "Distribution":
    """Stop NumPyro from ruling out counts that are not whole, as those of a derivative or a refit may be."""
    from numpyro.distributions import Distribution

    distribution._validate_args = False
    for part in vars(distribution).values():
        for each in part if isinstance(part, list | tuple) else [part]:
            if isinstance(each, Distribution):
                _unchecked(each)
    return distribution


def _moment(distribution: "Distribution", name: str) -> jax.Array:
    with suppress(NotImplementedError):
        return jnp.asarray(getattr(distribution, name))
    return jnp.full(distribution.batch_shape, jnp.nan)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _whitened(noise: FunctionNoise, mean: jax.Array, spread: jax.Array, tried: jax.Array) -> jax.Array:
    """Return zeros. Only the slopes matter, so a trial that needs none is spared the sums."""
    return jnp.zeros((1 + noise.inputs, *mean.shape), mean.dtype)


@_whitened.defjvp
def _whitened_slopes(
    noise: FunctionNoise, given: tuple[jax.Array, ...], changes: tuple[jax.Array, ...]
) -> tuple[jax.Array, jax.Array]:
    """Return the changes times a root of the information, which Gram and Schmidt's method gives from the scores."""
    left, rows = noise.weighted_scores(*jax.lax.stop_gradient(given)), []
    moves = jnp.concatenate([changes[0][None], changes[1][: noise.inputs]])
    for index in range(len(moves)):
        unit = jnp.nan_to_num(left[index] / jnp.linalg.norm(left[index], axis=0), posinf=0, neginf=0)
        root = jnp.nan_to_num(jnp.sum(unit * left, axis=1), posinf=0, neginf=0)
        left = left - root[:, None] * unit
        rows.append(jnp.sum(root * moves, axis=0))
    return _whitened(noise, *given), jnp.stack(rows)


@compiled(static=1)
def _moments(noise: FunctionNoise, mean: Array, tried: Array, _: Array, spread: Array) -> jax.Array:
    given = mean, spread, tried
    centre = _moment(noise.distribution(*given), "mean")
    return jnp.stack([noise.variance(*given), noise.information_of_mean(*given), centre], axis=-1)


@compiled(static=1)
def _drawn(noise: FunctionNoise, mean: Array, tried: Array, seeds: Array, spread: Array) -> jax.Array:
    key = jax.random.fold_in(jax.random.key(seeds[0].astype(int)), seeds[1].astype(int))
    return jnp.asarray(noise.distribution(mean, spread, tried).sample(key), float)


@compiled(static=1)
def _are_possible(noise: FunctionNoise, mean: Array, tried: Array, values: Array, spread: Array) -> jax.Array:
    distribution = noise.distribution(mean, spread, tried)
    return distribution.support(values) & jnp.isfinite(distribution.log_prob(values))
