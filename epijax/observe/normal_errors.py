"""Errors that are normal, or whose log is."""

from typing import TYPE_CHECKING, NamedTuple, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from epijax._arrays import Array, Arrays, Numeric
from epijax.observe.noises import Noise

if TYPE_CHECKING:
    from numpyro.distributions import Distribution


class NormalErrors(NamedTuple):
    """A value is normal, or with an `offset`, the log of the value plus that is."""

    centre: Array
    sd: Numeric
    offset: Numeric | None = None

    def standardised(self, value: Array, arrays: Arrays = jnp) -> Array:
        return ((value if self.offset is None else arrays.log(value + self.offset)) - self.centre) / self.sd

    def value_at(self, standardised: np.ndarray) -> np.ndarray:
        normal = np.asarray(self.centre + self.sd * standardised)
        return normal if self.offset is None else np.exp(normal) - self.offset

    def distribution(self) -> "Distribution":
        import numpyro.distributions as dist

        if self.offset is None:
            return dist.Normal(self.centre, self.sd, validate_args=False)
        shifted, back = dist.LogNormal(self.centre, self.sd, validate_args=False), -self.offset
        return dist.TransformedDistribution(shifted, dist.transforms.AffineTransform(back, 1.0), validate_args=False)

    def whitened(self) -> Float[jax.Array, "2 count"]:
        """Return the centre and the sd, each on the scale on which its information is 1."""
        return jnp.stack(jnp.broadcast_arrays(self.centre / jax.lax.stop_gradient(self.sd), 2**0.5 * jnp.log(self.sd)))


@runtime_checkable
class HasNormalErrors(Protocol):
    def normal_errors(self, mean: Array, spread: Numeric, tried: Array, arrays: Arrays) -> NormalErrors | None:
        """Return the errors. A family that wraps another returns None if that one has none."""


def normal_errors_of(noise: Noise, mean: Array, spread: Numeric, tried: Array, arrays: Arrays) -> NormalErrors | None:
    return noise.normal_errors(mean, spread, tried, arrays) if isinstance(noise, HasNormalErrors) else None
