"""How a count scatters around what the model expects. A family is the `PART` of a module here."""

from typing import TYPE_CHECKING, Protocol, runtime_checkable

import numpy as np

from epijax._parts import Parts

if TYPE_CHECKING:  # a study is checked against the families' names before JAX is imported
    from numpyro.distributions import Distribution

    from epijax._arrays import Array, Numeric


class Noise(Protocol):
    """A family of distributions for counts.

    `mean` is the expected count, `spread` the family's own parameter, and `trials` how many were tried.
    """

    @property
    def has_spread(self) -> bool: ...

    @property
    def has_trials(self) -> bool: ...

    @property
    def is_discrete(self) -> bool: ...

    def distribution(self, mean: "Array", spread: "Numeric", trials: "Array") -> "Distribution":
        """Import NumPyro in here: a cached program does without it."""

    def variance(self, mean: "Array", spread: "Numeric", trials: "Array") -> "Array":
        """Return a count's variance, in plain arithmetic that serves both NumPy and JAX."""

    def draw(self, random: np.random.Generator, mean: np.ndarray, spread: np.ndarray, trials: np.ndarray) -> np.ndarray:
        """Draw counts in NumPy, since JAX's samplers of counts take seconds to compile."""


@runtime_checkable
class HasTails(Protocol):
    """A continuous family says what lies on either side of a value. For any other, a range is summed count by count."""

    def log_tails(self, value: "Array", mean: "Array", spread: "Numeric") -> tuple["Array", "Array"]:
        """Return the logs of the chances of less and of more."""


@runtime_checkable
class TakesSd(Protocol):
    def with_sd(self) -> Noise:
        """Return the family whose `spread` is its sd, in the units of the counts."""


NOISES = Parts[Noise]("observe.noises")
