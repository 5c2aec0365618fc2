"""A family of noise for a rate, a share or a concentration."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from epijax._arrays import Array, Arrays, Numeric
from epijax.observe.noises import Noise
from epijax.observe.normal_errors import NormalErrors, normal_errors_of

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

_FINER = 1000  # than the smallest value


@dataclass(frozen=True)
class Measured:
    """Noise for a measured quantity, which is counted in a `unit` that is given in place of trials.

    Each family allows for the error of counting ones, and here that is the error of one unit.
    """

    noise: Noise
    has_trials = is_discrete = False

    @property
    def has_spread(self) -> bool:
        return self.noise.has_spread

    def distribution(self, mean: Array, spread: Numeric, unit: Array) -> "Distribution":
        import numpyro.distributions as dist

        in_units = self.noise.distribution(mean / unit, spread, unit)
        return dist.TransformedDistribution(in_units, dist.transforms.AffineTransform(0.0, unit), validate_args=False)

    def normal_errors(self, mean: Array, spread: Numeric, unit: Array, arrays: Arrays) -> NormalErrors | None:
        if (in_units := normal_errors_of(self.noise, mean / unit, spread, unit, arrays)) is None:
            return None
        centre, sd, offset = in_units
        if offset is None:
            return NormalErrors(unit * centre, unit * sd)
        return NormalErrors(centre + arrays.log(unit), sd, unit * offset)

    def variance(self, mean: Array, spread: Numeric, unit: Array) -> Array:
        return unit**2 * self.noise.variance(mean / unit, spread, unit)

    def draw(self, random: np.random.Generator, mean: np.ndarray, spread: np.ndarray, unit: np.ndarray) -> np.ndarray:
        return unit * self.noise.draw(random, mean / unit, spread, unit)


def unit_for(values: np.ndarray) -> float:
    """Return a unit of measurement so small that it does not matter, unless there is a 0 among the values.

    A 0 is below what can be detected, which is about the least other value, and so that is then the unit.
    """
    least = float(values[values > 0].min(initial=np.inf))
    return 1.0 if np.isinf(least) else least if (values == 0).any() else least / _FINER
