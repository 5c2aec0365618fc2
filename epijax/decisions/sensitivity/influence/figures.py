"""A run's headline figures at points very near its optimum, each as if it were the best fit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Float

from epijax.estimation.describing.course import Showing, showing_of
from epijax.infer.estimate import Draws, Estimate
from epijax.model.model import Model, values_of
from epijax.model.parameters.drift import carried_on, drifting
from epijax.model.parameters.schedule import levels_by_day
from epijax.outcomes.metrics import PEAK
from epijax.outcomes.names import GROWTH
from epijax.outcomes.trajectories import Trajectories, trajectories
from epijax.solve.projection import ParameterSets
from epijax.study.setup import Setup

_NO_DRIFT = 1e-100  # an sd


class _OnePoint(Estimate):
    def interval(self, values: np.ndarray) -> np.ndarray:
        """Return the one value as all three, without the sorting that hundreds of points would wait for."""
        return values[[0, 0, 0]]


@dataclass(frozen=True)
class HeadlineFigures:
    setup: Setup
    walks_on: bool  # whether drifting parameters go on beyond the data, as a posterior's do
    steps: int  # of the solver, a day

    @cached_property
    def showing(self) -> Showing:
        return showing_of(self.setup, self.setup.model)._replace(floors={})  # which reach no headline figure

    @cached_property
    def _with_no_surprises(self) -> Model:
        """The model whose walks keep to their expected course, which is about the median of their draws."""
        calm = {name: replace(given, drift=_NO_DRIFT) for name, given in drifting(self.setup.model).items()}
        return self.setup.model.with_parameters(**calm)

    @cached_property
    def _one_point(self) -> Estimate:
        return _OnePoint(self.setup.model, np.zeros(0), np.zeros((0, 0)), Draws.NONE)

    def solved(
        self,
        numbers: Float[np.ndarray, "row parameter"],
        followed: Mapping[str, Float[np.ndarray, "row day ..."]] | None = None,
        tolerance: float = np.inf,
    ) -> Trajectories:
        """Solve each row, with any changes to the parameters that follow the data."""
        setup, model, given = self.setup, self.setup.model, {}
        for name in setup.followed:
            levels = levels_by_day(values_of(model)[name], setup.days + 1)
            given[name] = levels + (followed[name] if followed else np.zeros((len(numbers), *levels.shape)))
        if self.walks_on and drifting(model):
            model, numbers = carried_on(self._with_no_surprises, numbers, setup.today, setup.days, 0)
        sets = ParameterSets(numbers, given).rows(np.arange(max(2, len(numbers))) % len(numbers))  # for one program
        also = setup.presentation.also_solved
        return trajectories(model, setup.days, tolerance, sets, self.steps, no_rt=setup.spec.no_rt, also=also)

    def of_row(self, solved: Trajectories, row: int, showing: Showing | None = None) -> dict[str, float]:
        """Return the figures that have a derivative."""
        one = slice(row, row + 1)
        alone = replace(
            solved,
            series={name: rows[one] for name, rows in solved.series.items()},
            r0=solved.r0[one],
            ifr=None if solved.ifr is None else solved.ifr[one],
        )
        _, metrics = (showing or self.showing).shown(self._one_point, alone)
        found = {name: float(values[0]) for name, values in metrics.items() if name != PEAK}
        if rate := found.get(GROWTH):
            found["doubling_time" if rate > 0 else "halving_time"] = np.log(2) / abs(rate)
        return found
