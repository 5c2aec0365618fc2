"""Parameters varied in a model of differential equations, around one central set of values."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from epijax.decisions.baseline import Baseline
from epijax.decisions.sensitivity.indices import Sobol, elasticities, scaled, sobol
from epijax.execute.layout.batching import joined
from epijax.outcomes.future import DATES, outcomes_of, still_rising, watched
from epijax.solve.projection import accurate, projected

NOT_VARIED = (*DATES, "second_wave")  # the outcomes that are no amounts


class Variation(NamedTuple):
    """What is varied. A member is the central set, or one with a parameter lowered, or then one with it raised."""

    names: list[str]  # of the model's, which the parameters stand for
    members: Float[np.ndarray, "parameter name"]  # 0 or 1
    half_width: Float[np.ndarray, " parameter"]

    @property
    def one_at_a_time(self) -> Float[np.ndarray, "member 2 name"]:
        each = np.diag(self.half_width)
        return scaled(np.vstack([np.ones(len(each)), 1 - each, 1 + each]), self.members)

    def in_box(self, points: Float[np.ndarray, "row parameter"]) -> Float[np.ndarray, "row 2 name"]:
        """Return the changes at points of the unit cube."""
        return scaled(1 + self.half_width * (2 * points - 1), self.members)


class MonteCarloErrors(NamedTuple):
    outcomes: Mapping[str, Float[np.ndarray, " member"]]  # of the central mean, and then of each difference from it
    elasticities: Float[np.ndarray, "series day parameter"]
    runs: int


class Varied(NamedTuple):
    series: tuple[str, ...]
    curves: Float[np.ndarray, "member series day"]
    outcomes: Mapping[str, Float[np.ndarray, " member"]]
    rising: Mapping[str, Bool[np.ndarray, " member"]]  # where a peak is none
    elasticities: Float[np.ndarray, "series day parameter"]
    indices: Sobol
    lost: float  # the share of the Sobol sample that has no solution
    solver_error: float
    errors: MonteCarloErrors | None = None


def varied_curves(baseline: Baseline, variation: Variation) -> Varied:
    setup, numbers, changes = baseline.setup, baseline.typical, variation.one_at_a_time
    projection = baseline.projection(watched(setup.model, totals := setup.totals), variation.names, lag_factor=2)
    projection, error = accurate(projection, numbers, changes, setup.spec.tolerance)

    def by_name(series: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(projection.wanted, series.swapaxes(0, 1), strict=True))

    def outcomes_in(series: np.ndarray) -> dict[str, np.ndarray]:
        found = outcomes_of(by_name(series), totals, 0, {})
        return {name: values for name, values in found.items() if name not in NOT_VARIED}

    def in_box(points: np.ndarray) -> np.ndarray:
        found = joined(projected(projection, numbers, variation.in_box(points), outcomes_in))
        return np.column_stack([found[name] for name in outcomes])

    curves = joined(projected(projection, numbers, changes))
    outcomes, exact = outcomes_in(curves), np.asarray(elasticities(projection, numbers.rows(0), variation.members))
    indices, lost = sobol(in_box, len(variation.members), setup.spec.sensitivity.samples, setup.spec.seed)
    rising = still_rising(by_name(curves), totals, 0, {})
    return Varied(projection.wanted, curves, outcomes, rising, exact, indices, lost, error)
