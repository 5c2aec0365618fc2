"""Any of NumPyro's distributions of one number, as a prior."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import jax
import numpy as np

from epijax._arrays import Arrays, Numeric, is_traced
from epijax._errors import InputError

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

_DRAWS = 20_001


def is_distribution(prior: object) -> bool:
    return not isinstance(prior, type) and hasattr(prior, "log_prob") and hasattr(prior, "support")


@dataclass(frozen=True)
class FromDistribution:
    """Equal distributions make equal priors, and so share compiled code."""

    distribution: "Distribution" = field(compare=False, repr=False)
    _identity: tuple[object, ...] = field(init=False)

    def __post_init__(self) -> None:
        given, name = self.distribution, type(self.distribution).__name__
        if given.shape() or given.is_discrete or is_traced(given):
            raise InputError(
                f"The prior {name} must be a distribution of one real number, with constants that are not traced. "
                "It then holds for each step and group. For more, write the program with epijax.integrate."
            )
        leaves, definition = jax.tree.flatten(given)
        object.__setattr__(self, "_identity", (name, str(definition), *(np.asarray(leaf).tobytes() for leaf in leaves)))

    def log_density(self, x: Numeric, arrays: Arrays) -> Numeric:
        return arrays.asarray(self.distribution.log_prob(x))

    @property
    def support(self) -> tuple[float, float]:
        support = self.distribution.support
        return float(getattr(support, "lower_bound", -np.inf)), float(getattr(support, "upper_bound", np.inf))

    @property
    def typical(self) -> float:
        return self._quantiles[1]

    @property
    def reach(self) -> tuple[float, float]:
        """The ends of the support, or else twice as far from the median as the furthest of many draws."""
        (least, median, most), (lower, upper) = self._quantiles, self.support
        return lower if np.isfinite(lower) else 2 * least - median, upper if np.isfinite(upper) else 2 * most - median

    @cached_property
    def _quantiles(self) -> list[float]:
        with jax.ensure_compile_time_eval():
            return np.quantile(self.distribution.sample(jax.random.key(0), (_DRAWS,)), (0, 0.5, 1)).tolist()
