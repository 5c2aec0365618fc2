"""The effects of counts and of assumptions on a run's headline figures, after the fit has adjusted to them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Float

from epijax.decisions.sensitivity.influence.figures import HeadlineFigures
from epijax.decisions.sensitivity.influence.numbers import (
    Role,
    StudyNumber,
    with_assumption_raised,
    with_moves,
    with_room_to_rise,
    worked_out,
)
from epijax.decisions.sensitivity.influence.optima import NoDerivativeError, optimum_of, problem_for, response_of
from epijax.decisions.sensitivity.influence.periods import RISE, Raised
from epijax.decisions.sensitivity.influence.routes import data_change, rises_in
from epijax.estimation.describing.course import Showing
from epijax.infer.estimate import Draws, Estimate
from epijax.infer.fitting.response import DataChange, Response
from epijax.infer.problem import Problem
from epijax.model.model import numbers_of
from epijax.outcomes.trajectories import Trajectories
from epijax.study.setup import Setup

TO_ONE_PERCENT = 0.01 / RISE
_STEP = 1e-7  # along an edge of the cube
_ROWS_AT_ONCE = 128
ByFigure = Float[np.ndarray, "*row figure"]


@dataclass(frozen=True)
class Effects:
    """Each effect is that of a rise by the share `RISE`.

    The position's move comes from exact derivatives. The figures are worked out in NumPy, and so are differenced.
    """

    stated: Setup  # whose study has room for every rise
    table: pd.DataFrame
    figures: HeadlineFigures
    response: Response
    solved: Trajectories  # at the optimum

    @property
    def setup(self) -> Setup:
        return self.figures.setup

    @cached_property
    def _numbers(self) -> Float[np.ndarray, " parameter"]:
        return problem_for(self.setup).space.at_position(self.response.point.position)

    @cached_property
    def values(self) -> dict[str, float]:
        """The figures at the optimum."""
        return {name: value for name, value in self.figures.of_row(self.solved, 0).items() if np.isfinite(value)}

    def _above(self, other: Mapping[str, float]) -> ByFigure:
        return np.array([other.get(name, np.nan) - value for name, value in self.values.items()])

    def changes_at(
        self, numbers: Float[np.ndarray, "row parameter"], followed: Mapping[str, np.ndarray] | None = None
    ) -> ByFigure:
        """Return how far the figures of each row are from the optimum's."""
        found = []
        for first in range(0, len(numbers), _ROWS_AT_ONCE):
            some = slice(first, first + _ROWS_AT_ONCE)
            solved = self.figures.solved(numbers[some], {name: rows[some] for name, rows in (followed or {}).items()})
            found += [self._above(self.figures.of_row(solved, row)) for row in range(len(numbers[some]))]
        return np.reshape(found, (len(numbers), len(self.values)))

    @cached_property
    def slopes(self) -> Float[np.ndarray, "axis figure"]:
        """The figures' slopes along the free axes of the cube."""
        space, position = problem_for(self.setup).space, self.response.point.position
        axes = np.flatnonzero(self.response.is_free[: space.parameters])
        slopes = np.zeros((space.axes, len(self.values)))
        slopes[axes] = self.changes_at(space.at_position(position + _STEP * np.eye(space.axes)[axes])) / _STEP
        return slopes

    def of_periods(self, raised: Raised) -> tuple[ByFigure, Float[np.ndarray, "period axis"]]:
        """Return each period's effect, and how it moves the position through the fitted data."""
        change, days = data_change(self.setup, raised), problem_for(self.setup).form.grid.days + 1
        fitted = change._replace(followed={name: rows[:, :days] for name, rows in change.followed.items()})
        moves = self.response.to_data(fitted)
        effects = moves @ self.slopes + self._of_followed(change) + sum(self._of_reports(raised, change))
        for number, values in worked_out(self.stated, raised.observed).items():
            if (rises := rises_in(values, raised)).any() and self._matters(number):
                effects += rises * self._slope_in(number, np.abs(rises).max())
        return effects, moves

    def of_assumption(self, name: str) -> ByFigure:
        return self._of_another(with_assumption_raised(self.stated, self.table, name))

    def _of_followed(self, change: DataChange) -> ByFigure:
        """Return what the parameters that follow the data do to the figures, with the fit held."""
        effects = np.zeros((len(change.observed), len(self.values)))
        changed = {name: rows.reshape(len(rows), -1).any(axis=1) for name, rows in change.followed.items()}
        periods = np.flatnonzero(np.any(list(changed.values()), axis=0))
        if any(is_changed.any() and self._reaches_a_figure(name, change) for name, is_changed in changed.items()):
            followed = {name: rows[periods] for name, rows in change.followed.items()}
            effects[periods] = self.changes_at(np.tile(self._numbers, (len(periods), 1)), followed)
        return effects

    def _reaches_a_figure(self, name: str, change: DataChange) -> bool:
        """Say whether a parameter that follows the data may matter. If not, a solve for each period is spared."""
        if self.response.expansion.with_data.followed[name][self.response.is_free].any():
            return True
        at_once = {each: rows.sum(axis=0, keepdims=True) for each, rows in change.followed.items()}
        return bool(self.changes_at(self._numbers[None], at_once).any())

    def _of_reports(self, raised: Raised, change: DataChange) -> Iterator[ByFigure]:
        """Yield what the reports do to figures that go on from them, or are scaled to them."""
        showing = self.figures.showing

        def above(other: Showing) -> ByFigure:
            return self._above(self.figures.of_row(self.solved, 0, other))

        if anchor := showing.anchors.get(raised.series):
            step = RISE * max(1, anchor.total)
            higher = anchor._replace(total=anchor.total + step, incomplete=tuple(n + step for n in anchor.incomplete))
            slope = above(showing._replace(anchors={**showing.anchors, raised.series: higher})) / step
            yield np.outer(raised.of_the_total * (raised.days <= anchor.day), slope)
        if likelihood := showing.scaled_to:
            for place, counts in enumerate(likelihood.counts):
                if (rises := change.observed[:, place].sum(axis=1)).any():
                    more = list(likelihood.counts)
                    more[place] = replace(counts, observed=counts.observed * (1 + RISE))
                    effect = above(showing._replace(scaled_to=replace(likelihood, counts=tuple(more))))
                    yield np.outer(rises, effect / (RISE * counts.observed.sum()))

    def _matters(self, number: StudyNumber) -> bool:
        """Say whether a number bears on the optimum. Where a free parameter starts does so only through a prior."""
        problem = problem_for(self.setup)
        if not numbers_of(self.setup.model)[number.parameter].free:
            return number.role == Role.VALUE
        is_held = not self.response.is_free[problem.space.spans[number.parameter]].all()
        return problem.search_prior is not None or (is_held and number.role != Role.VALUE)

    @cached_property
    def _slopes_in_numbers(self) -> dict[StudyNumber, ByFigure]:
        return {}

    def _slope_in(self, number: StudyNumber, largest_rise: float) -> ByFigure:
        if number not in self._slopes_in_numbers:
            step = max(RISE * float(np.abs(number.in_study(self.stated)).max()), largest_rise)
            moved = with_moves(self.stated, self.table, {number: step})
            self._slopes_in_numbers[number] = self._of_another(moved) / step
        return self._slopes_in_numbers[number]

    def _of_another(self, other: Setup) -> ByFigure:
        """Return the change in the figures at the optimum of a set-up that is almost this one."""
        ours, theirs, position = problem_for(self.setup), problem_for(other), self.response.point.position
        is_assumed = np.isin(np.arange(len(position)), ours.prior.assumed)
        held_move = np.where(is_assumed, theirs.declared - ours.declared, 0)
        move = self.response.to_problem(theirs, held_move)
        figures = replace(self.figures, setup=other)
        solved = figures.solved(theirs.space.at_position(position + held_move)[None])
        return self._above(figures.of_row(solved, 0)) + (move - held_move) @ self.slopes


def _fitted_data(problem: Problem) -> np.ndarray:
    return np.concatenate(list(problem.observations.observed().values()))


def effects_of(setup: Setup, estimate: Estimate, table: pd.DataFrame) -> Effects:
    optimum, stated = optimum_of(setup, estimate), with_room_to_rise(setup)
    roomy = replace(with_moves(stated, table, {}), worked_out=setup.worked_out)
    problem = problem_for(roomy)
    if not np.array_equal(_fitted_data(problem), _fitted_data(problem_for(setup)), equal_nan=True):
        raise NoDerivativeError("the run's own study.toml does not give the very counts that were fitted")
    response = response_of(problem, optimum, roomy.followed)
    figures = HeadlineFigures(roomy, estimate.kind == Draws.POSTERIOR, optimum.point.steps)
    numbers = problem.space.at_position(optimum.point.position[None])
    solved = figures.solved(numbers, tolerance=setup.spec.tolerance)
    return Effects(stated, table, replace(figures, steps=solved.steps), response, solved)
