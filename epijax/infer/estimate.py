"""What is known of a model's parameters, whatever found it: a best point, draws, and what the draws are."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np
from jaxtyping import Float

from epijax.data.daily.driver import Followed
from epijax.model.model import Model, numbers_of, values_of
from epijax.model.parameters.drift import carried_on
from epijax.model.parameters.parameter import levels_of
from epijax.model.parameters.schedule import levels_by_day
from epijax.model.parameters.space import Space, declared_numbers, space_of
from epijax.outcomes.metrics import finite_quantiles
from epijax.solve.dynamics import DETERMINISTIC, Dynamics
from epijax.solve.projection import ParameterSets

ENDS = (0.025, 0.975)
PROJECTED_DRAWS = 1000  # of a posterior
PROJECTED_IN_A_BATCH = 250


class Draws(StrEnum):
    NONE = "none"
    NEAR_BEST = "near-best fits"  # their span is no 95% interval, but it is all that release 0.1.0 stored
    BOOTSTRAP = "bootstrap refits"
    LAPLACE = "draws of Laplace's approximation"  # around a best fit, which stays the central value
    POSTERIOR = "posterior draws"
    RUNS = "stochastic runs"


@dataclass(frozen=True)
class Estimate:
    model: Model  # in which every parameter that differs among the draws is free
    best: Float[np.ndarray, " parameter"]  # of a posterior, the medians
    draws: Float[np.ndarray, "draw parameter"]
    kind: Draws
    steps: int = 1  # of the solver a day, at the least
    redrawn: Mapping[str, Followed] = field(default_factory=dict)  # series that follow the data, for each draw
    spreads: Mapping[str, Float[np.ndarray, " draw"]] = field(default_factory=dict)  # of each observed series
    last_informed: int | None = None  # the day after which a smooth walk is mostly its prior
    dynamics: Dynamics = DETERMINISTIC
    given: Mapping[str, np.ndarray] = field(default_factory=dict)  # what else each set has, such as a run's seed

    @property
    def space(self) -> Space:
        return space_of(numbers_of(self.model))

    @property
    def drawn(self) -> slice:
        """The rows of `sets` that are the draws. With none, the best stands in."""
        return slice(min(1, len(self.draws)), None)

    @property
    def typical(self) -> int:
        """One of `sets` to stand for all. A posterior's medians need not fit the data together, but each draw does."""
        return 1 + most_typical(self.draws) if self.kind == Draws.POSTERIOR else 0

    def sets(self, days: int) -> ParameterSets:
        """Return the best point, and then the draws."""
        declared = values_of(self.model)
        series = {
            name: np.vstack([levels_by_day(declared[name], days + 1), followed.over(days)[:, : days + 1]])
            for name, followed in self.redrawn.items()
        }
        return ParameterSets(np.vstack([self.best, self.draws]), {**series, **self.given})

    def carried_on(self, last_day: int, days: int, seed: int, stream: int = 0) -> "Estimate":
        """Extend a posterior's drifting parameters beyond the data, to `days`. A fit holds them where they were."""
        if self.kind != Draws.POSTERIOR:
            return self
        model, draws = carried_on(self.model, self.draws, last_day, days, seed, stream)
        return replace(self, model=model, best=np.median(draws, axis=0), draws=draws)

    def interval(self, values: Float[np.ndarray, "set ..."]) -> Float[np.ndarray, "3 ..."]:
        """Return the central value and the two ends of the range of something that each of `sets` has."""
        if self.kind in (Draws.POSTERIOR, Draws.RUNS):
            return finite_quantiles(values[1:], (0.5, *ENDS))
        is_a_sample = self.kind in (Draws.BOOTSTRAP, Draws.LAPLACE)
        lower, upper = finite_quantiles(values[self.drawn], ENDS if is_a_sample else (0, 1))
        return np.stack([values[0], np.fmin(lower, values[0]), np.fmax(upper, values[0])])


def whole_interval(counts: Float[np.ndarray, " run"]) -> list[float]:
    """Return the median and the ends of the range, each a count that some run had."""
    return np.quantile(counts, (0.5, *ENDS), method="inverted_cdf").tolist()


def most_typical(draws: Float[np.ndarray, "draw parameter"]) -> int:
    ranks = draws.argsort(axis=0).argsort(axis=0) / len(draws)
    return int(np.sum((ranks - 0.5) ** 2, axis=1).argmin())


def at_one_point(model: Model, numbers: np.ndarray | None = None, steps: int = 1) -> Estimate:
    """Return an estimate with no draws, by default at the model's stated values."""
    best = declared_numbers(numbers_of(model)) if numbers is None else numbers
    return Estimate(model, best, np.zeros((0, len(best))), Draws.NONE, steps)


def stand_in(model: Model, kind: Draws, followed: Mapping[str, Followed] | None = None) -> Estimate:
    """Return an estimate of the form that one with draws has, at the model's stated values."""
    series = {name: each._replace(known=each.known[None]) for name, each in (followed or {}).items()}
    best = declared_numbers(numbers_of(model))
    return Estimate(model, best, best[None], kind, redrawn=series)


def with_free(model: Model, ranges: Mapping[str, np.ndarray]) -> Model:
    """Return the model with room for these values of parameters that a fit holds fixed."""
    given = numbers_of(model)
    # Stated bounds stay, since they set how many stages a wait has.
    ends = {
        name: np.append(values, [*levels_of(given[name]), *(given[name].bounds or ())])
        for name, values in ranges.items()
    }
    freed = {
        name: replace(given[name], fixed=False, prior=None, bounds=(values.min(), np.nextafter(values.max(), np.inf)))
        for name, values in ends.items()
    }
    return model.with_parameters(**freed) if freed else model
