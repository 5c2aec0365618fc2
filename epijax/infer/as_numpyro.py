"""A posterior as a NumPyro model, whose one latent site is `z` and whose parameters can be fixed by name."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Bool, Float
from numpyro import handlers
from numpyro.primitives import _PYRO_STACK

from epijax._arrays import Array, Tree
from epijax._errors import InputError
from epijax.infer.posterior import Posterior, labels_of
from epijax.infer.prior import Prior
from epijax.model.parameters.schedule import Daily, Steps, Value
from epijax.model.parameters.space import Space

_EDGE = 1e-6  # of the room: a value at a bound has a finite logit


class _Asked(NamedTuple):
    value: Array
    is_intervention: bool


class _Fixed(NamedTuple):
    """The axes to which handlers have given a value, in their own units."""

    is_fixed: Bool[np.ndarray, " axis"]
    is_scored: Bool[np.ndarray, " axis"]  # by the prior, which an intervention is not
    values: Float[jax.Array, " axis"]


def numpyro_model(problem: Posterior) -> Callable[[], None]:
    prior, space, likelihood, labels = problem.prior, problem.space, problem.observations, labels_of(problem)
    assert prior is not None
    quantiles = prior.stated_quantiles(space)

    def model() -> None:
        fixed = _fixed_axes(space, labels)
        z = jnp.asarray(numpyro.sample("z", _PriorOfZ(prior, space, quantiles, fixed)))
        natural = _natural(space, z, fixed)
        for label, value in zip(labels, natural, strict=True):
            numpyro.deterministic(label, value)
        constants = {
            name: _constant(name, value) for name, value in problem.parameters.items() if name not in space.spans
        }
        values = space.values(natural[: space.parameters], {**problem.parameters, **constants})
        noise = _with_fixed(space, z, fixed)[0][space.parameters :]
        means = likelihood.split(problem.predict(values, noise, problem.form.grid.most_steps))
        for counts, each in zip(likelihood.counts, likelihood.distributions(means, noise), strict=True):
            numpyro.sample(f"observed_{counts.name}", each.to_event(1), obs=counts.observed)

    return model


class _PriorOfZ(dist.Distribution):
    """Its density is up to a constant. A fixed axis of `z` stands for nothing, and is a unit normal by itself."""

    support = dist.constraints.real_vector
    pytree_data_fields = ("prior", "space", "quantiles", "fixed")

    def __init__(
        self, prior: Prior, space: Space, quantiles: dict[int, tuple[np.ndarray, np.ndarray]], fixed: _Fixed
    ) -> None:
        self.prior, self.space, self.quantiles, self.fixed = prior, space, quantiles, fixed
        super().__init__(event_shape=(space.axes,), validate_args=False)

    def log_prob(self, value: Array) -> jax.Array:
        return jnp.vectorize(self._log_density, signature="(axis)->()")(value)

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        standard = jax.random.normal(key, (*sample_shape, self.space.axes))
        return jnp.vectorize(self._drawn, signature="(axis)->(axis)")(standard)

    def _log_density(self, z: jax.Array) -> jax.Array:
        prior, (is_fixed, is_scored, _) = self.prior, self.fixed
        used, to_own_units = _with_fixed(self.space, z, self.fixed)
        of_steps = prior.of_steps(self.space, prior.walk.steps(used, jnp), jnp)
        of_fixed = jnp.where(is_scored, of_steps + to_own_units, 0.0) - (z - prior.walk.centre) ** 2 / 2
        return jnp.where(is_fixed, of_fixed, of_steps).sum()

    def _drawn(self, standard: jax.Array) -> jax.Array:
        """Axis by axis, each given those before it and its walk's roughness, be they drawn or fixed."""
        prior, walk, is_fixed = self.prior, self.prior.walk, self.fixed.is_fixed

        def stepped(sd: Array) -> jax.Array:
            steps = standard * sd
            for axis, (shares, places) in self.quantiles.items():
                steps = steps.at[axis].set(jnp.interp(jax.scipy.special.ndtr(standard[axis]), shares, places))
            return steps

        def walked(last: tuple[jax.Array, jax.Array], own: Tree) -> tuple[tuple[jax.Array, jax.Array], jax.Array]:
            (before, earlier), (step, kept, momentum, is_given, given) = last, own
            away = jnp.where(is_given, given, step + kept * before + momentum * (before - earlier))
            return (away, before), away

        unwalked = _with_fixed(self.space, walk.centre + stepped(walk.sd), self.fixed)[0]
        steps, start = stepped(prior.sd_at(self.space, unwalked, jnp)), jnp.zeros((), unwalked.dtype)
        momentum = 0 * walk.kept if walk.momentum is None else walk.momentum
        away = jax.lax.scan(walked, (start, start), (steps, walk.kept, momentum, is_fixed, unwalked - walk.centre))[1]
        return walk.centre + jnp.where(is_fixed, standard, away)


def _natural(space: Space, z: jax.Array, fixed: _Fixed) -> jax.Array:
    """Every axis in its own units. A fixed step sets the room of the ordered steps after it."""
    count = space.parameters
    natural = jnp.where(fixed.is_fixed, fixed.values, space.natural(z, jnp))
    for _ in range(space.passes if fixed.is_fixed.any() else 0):
        lower, upper = space.room(natural[:count], jnp)
        within = lower + jax.nn.sigmoid(z[:count]) * (upper - lower)
        natural = natural.at[:count].set(jnp.where(fixed.is_fixed[:count], fixed.values[:count], within))
    return natural


def _with_fixed(space: Space, z: Array, fixed: _Fixed) -> tuple[jax.Array, jax.Array]:
    """`z` with the fixed values in their places, and what turns their log densities into those of their own units."""
    if not fixed.is_fixed.any():
        return jnp.asarray(z), jnp.zeros(space.axes)
    numbers, noise = jnp.split(_natural(space, jnp.asarray(z), fixed), [space.parameters])
    lower, upper = space.room(numbers, jnp)
    width = jnp.maximum(upper - lower, 1e-30)
    share = jnp.clip((numbers - lower) / width, _EDGE, 1 - _EDGE)
    stretch = jnp.where((numbers < lower) | (numbers > upper), -jnp.inf, -jnp.log(width * share * (1 - share)))
    own = jnp.concatenate([jax.scipy.special.logit(share), jnp.log(noise)])
    return jnp.where(fixed.is_fixed, own, z), jnp.concatenate([stretch, -jnp.log(noise)])


def _asked(name: str) -> _Asked | None:
    """What the innermost `condition`, `substitute` or `do` would give a sample site of this name.

    They are asked directly: a real site would be either latent beside `z`, or observed and so not among the samples.
    """
    site = {"type": "sample", "name": name, "fn": dist.Normal(), "value": None, "is_observed": True, "infer": {}}
    for handler in reversed(_PYRO_STACK):
        if isinstance(handler, handlers.do) and handler.data and site["name"] in handler.data:
            return _Asked(handler.data[site["name"]], True)
        if isinstance(handler, handlers.block) and handler.hide_fn(site):
            return None
        if isinstance(handler, handlers.condition | handlers.substitute | handlers.scope):
            handler.process_message(site)
        if site["value"] is not None:
            return _Asked(site["value"], False)
    return None


def _fixed_axes(space: Space, labels: list[str]) -> _Fixed:
    """A parameter's name stands for all its steps and groups, and goes before a label such as `beta[1]`."""
    axes_of = {label: [axis] for axis, label in enumerate(labels)}
    for axis, label in enumerate(labels):
        if "[" in label:
            axes_of.setdefault(label.partition("[")[0], []).append(axis)
    fixed = _Fixed(np.zeros(space.axes, bool), np.zeros(space.axes, bool), jnp.ones(space.axes))
    for name, axes in axes_of.items():
        if asked := _asked(name):
            levels = _levels(name, asked.value, (len(axes),))
            _check_bounds(name, asked, space, axes)
            fixed.is_fixed[axes], fixed.is_scored[axes] = True, not asked.is_intervention
            fixed = fixed._replace(values=fixed.values.at[np.array(axes)].set(levels))
    return fixed


def _check_bounds(name: str, asked: _Asked, space: Space, axes: list[int]) -> None:
    """A traced value cannot be checked, and has no density beyond them."""
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(asked.value)):
        return
    value = np.ravel(asked.value)
    if axes[0] >= space.parameters:
        if not (value > 0).all():
            raise InputError(f"{name} cannot be fixed at {value.min():g}. Give a number above 0.")
        return
    lower, upper = space.lower[axes[0]], space.upper[axes[0]]
    if not asked.is_intervention and not ((lower <= value) & (value <= upper)).all():
        raise InputError(
            f"{name} is fixed outside its bounds, {lower:g} to {upper:g}, where its prior has no density. "
            "Widen them, or intervene with numpyro.handlers.do."
        )


def _constant(name: str, declared: Value) -> Value:
    """A parameter that the study does not estimate, as it is or as a handler sets it."""
    if (asked := _asked(name)) is None:
        return declared
    if isinstance(declared, Steps | Daily):
        return declared._replace(levels=_levels(name, asked.value, declared.levels.shape))
    return _levels(name, asked.value, np.asarray(declared).shape)


def _levels(name: str, value: Array, shape: tuple[int, ...]) -> jax.Array:
    array, count = jnp.asarray(value, float), int(np.prod(shape))
    if array.size not in (1, count):
        raise InputError(f"{name} is fixed at {array.size} values, and has {count}. Give that many, or one number.")
    return jnp.broadcast_to(array.ravel(), count).reshape(shape)
