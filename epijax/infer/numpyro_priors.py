"""A parameter's prior as one of NumPyro's distributions, in its own units and given the parameters before it."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Float
from numpyro.distributions import constraints, transforms

from epijax._arrays import Array, Tree
from epijax.infer.prior import Prior, StatedPrior
from epijax.model.parameters.space import Space

_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


class Tabulated(NamedTuple):
    prior: Prior
    space: Space
    stated: dict[int, StatedPrior]


def point_of(space: Space, natural: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return the point of these values, and the log of each axis' `dz / dvalue`, which is -inf beyond its room."""
    numbers, noise = jnp.split(natural, [space.parameters])
    lower, upper = space.room(numbers, jnp)
    width = jnp.maximum(upper - lower, 1e-30)
    share = jnp.clip((numbers - lower) / width, 1e-30, 1 - jnp.finfo(natural.dtype).eps)
    is_within = (numbers >= lower) & (numbers <= upper)
    stretch = jnp.where(is_within, -jnp.log(width) - jnp.log(share) - jnp.log1p(-share), -jnp.inf)
    point = jnp.concatenate([jax.scipy.special.logit(share), jnp.log(noise)])
    return point, jnp.concatenate([stretch, -jnp.log(noise)])


class AxesPrior(dist.Distribution):
    """The prior of one axis, or of a parameter's slice of them. `natural` has the values of those before."""

    pytree_data_fields = ("priors", "natural")
    pytree_aux_fields = ("first", "end", "is_of_a_point")
    first: int
    end: int

    def __init__(self, priors: Tabulated, natural: jax.Array, axes: int | slice, is_of_a_point: bool) -> None:
        self.priors, self.natural, self.is_of_a_point = priors, natural, is_of_a_point
        self.first, self.end = (axes.start, axes.stop) if isinstance(axes, slice) else (axes, axes + 1)
        super().__init__(event_shape=natural[axes].shape, validate_args=False)

    @constraints.dependent_property(is_discrete=False)
    def support(self) -> constraints.Constraint:
        space, first, dimensions = self.priors.space, self.first, len(self.event_shape)
        if first >= space.parameters:
            return constraints.independent(constraints.positive, dimensions) if dimensions else constraints.positive
        block = next(each for each, span in zip(space.layout, space.spans.values(), strict=True) if first < span.stop)
        if dimensions and block.order:
            own = jax.tree.map(lambda ends: ends[first : self.end], space)
            return _InOrder(replace(own, layout=(block,), spreads=0, contrasts=0, noise_labels=()))
        lower, upper = space.room(self.natural[: space.parameters], jnp) if block.order else (space.lower, space.upper)
        between = constraints.interval(lower[first], upper[first])
        return constraints.independent(between, dimensions) if dimensions else between

    def log_prob(self, value: Array) -> jax.Array:
        values = jnp.asarray(value, float)
        values = values * jnp.ones(self.event_shape) if self.event_shape else values[..., None]
        return jnp.vectorize(self._log_density, signature="(axis)->()")(values)

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        standard = jax.random.normal(key, (*sample_shape, self.end - self.first))
        drawn = jnp.vectorize(self._drawn, signature="(axis)->(axis)")(standard)
        return drawn.reshape((*sample_shape, *self.event_shape))

    def _log_density(self, values: jax.Array) -> jax.Array:
        (prior, space, stated), axes = self.priors, slice(self.first, self.end)
        z, stretch = point_of(space, self.natural.at[axes].set(values))
        of_steps = prior.of_steps(space, prior.walk.steps(z, jnp), jnp)
        if self.is_of_a_point:
            return of_steps[axes].sum()
        # `of_steps` leaves out what is constant, and a roughness makes each sd part of the density.
        of_normals = _LOG_ROOT_TWO_PI + (jnp.zeros_like(z) if prior.roughness else jnp.log(prior.walk.sd))
        log_masses = [stated[axis].log_mass if axis in stated else of_normals[axis] for axis in self._axes]
        return jnp.sum((of_steps + stretch)[axes]) - sum(log_masses)

    @property
    def _axes(self) -> range:
        return range(self.first, self.end)

    def _drawn(self, standard: jax.Array) -> jax.Array:
        """Draw axis by axis, as a walk's step follows those before it, and an ordered one has the room they leave."""
        (prior, space, stated), walk, axes = self.priors, self.priors.prior.walk, slice(self.first, self.end)
        z = point_of(space, self.natural)[0]
        steps = standard * prior.sd_at(space, z, jnp)[axes]
        for at, axis in enumerate(self._axes):
            if axis in stated:
                share = jax.scipy.special.ndtr(standard[at])
                steps = steps.at[at].set(jnp.interp(share, stated[axis].shares, stated[axis].steps))

        momentum = 0 * walk.kept if walk.momentum is None else walk.momentum
        strides = np.ones(len(z), int) if walk.stride is None else walk.stride

        def walked(away: jax.Array, own: Tree) -> tuple[jax.Array, None]:
            axis, step, kept, momentum, stride = own
            before, earlier = away[axis - stride], away[axis - 2 * stride]
            return away.at[axis].set(step + kept * before + momentum * (before - earlier)), None

        by_axis = np.array(self._axes), steps, walk.kept[axes], momentum[axes], strides[axes]
        own = (walk.centre + jax.lax.scan(walked, z - walk.centre, by_axis)[0])[axes]
        return transforms.biject_to(self.support)(own)


class _InOrder(constraints.Constraint):
    """Steps that keep their order, and the bounds of `space`."""

    event_dim = 1

    def __init__(self, space: Space) -> None:
        self.space = space

    def __call__(self, value: Array) -> jax.Array:
        lower, upper = self.space.room(jnp.asarray(value), jnp)
        return jnp.all((value >= lower) & (value <= upper), axis=-1)

    def feasible_like(self, prototype: Array) -> jax.Array:
        return jnp.asarray(self.space.at_z(jnp.zeros_like(prototype), jnp))

    def tree_flatten(self) -> Tree:
        return (self.space,), (("space",), {})


class _ToOrder(transforms.Transform):
    @property
    def domain(self) -> constraints.Constraint:
        return constraints.real_vector

    def __init__(self, codomain: _InOrder) -> None:
        self.in_order = codomain

    @property
    def codomain(self) -> _InOrder:
        return self.in_order

    def __call__(self, x: Array) -> jax.Array:
        return jnp.asarray(self._space.at_z(x, jnp))

    def _inverse(self, y: Array) -> jax.Array:
        return jnp.asarray(self._space.z_of(y, jnp))

    def log_abs_det_jacobian(self, x: Array, y: Array, intermediates: None = None) -> Float[jax.Array, "..."]:
        lower, upper = self._space.room(y, jnp)
        return jnp.sum(jnp.log(upper - lower) + jax.nn.log_sigmoid(x) + jax.nn.log_sigmoid(-x), axis=-1)

    def tree_flatten(self) -> Tree:
        return (self.in_order,), (("in_order",), {})

    @property
    def _space(self) -> Space:
        return self.in_order.space


transforms.biject_to.register(_InOrder, _ToOrder)
