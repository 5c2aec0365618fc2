"""A model with numbers and what to compare it with: all that a run of one region needs."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from epijax.data.daily.driver import Followed
from epijax.data.daily.observed import Observed
from epijax.data.series import CASES, KNOWN, NEW, completeness_of
from epijax.data.time.moments import days_from
from epijax.infer.fitting.search import Settings
from epijax.infer.optimizers import OPTIMIZERS, Optimizer
from epijax.infer.problem import Posterior, Problem, problem_of
from epijax.infer.samplers import SAMPLERS, Sampler, Sampling
from epijax.model.expressions.syntax import picked_from
from epijax.model.model import (
    Model,
    equations_of,
    series_names,
)
from epijax.model.parameters.drift import smoothed
from epijax.model.transitions import SIZE
from epijax.observe.likelihood import Likelihood
from epijax.observe.squares import LeastSquares, Term, least_squares
from epijax.outcomes.anchors import Anchor, Past, anchor_for
from epijax.outcomes.names import METRICS, TOTALS
from epijax.solve.accuracy import TOLERANCE
from epijax.solve.stochastic.dynamics import Stochastic
from epijax.study.data.grouping import Grouping
from epijax.study.files.file import Study
from epijax.study.files.schema import StochasticSpec, StudySpec
from epijax.study.model.parameters import following
from epijax.study.worked_out import WorkedOut

_OF_A_SIMULATION, _OF_A_FIT = 1e-3, 3e-2  # errors in the mean, far below those that come from chance and from the data


class Method(StrEnum):
    SIMULATION = "simulation"
    LEAST_SQUARES = "least-squares"
    LIKELIHOOD = "likelihood"
    POSTERIOR = "posterior"


def method_of_fit(spec: StudySpec) -> Method:
    if spec.by_chance:
        return Method.LIKELIHOOD
    usual = Method.LIKELIHOOD if spec.observe and not spec.objective else Method.LEAST_SQUARES
    return Method(spec.fit.method or usual)


class Presentation(NamedTuple):
    """How a run's course is shown, where kinds of model differ."""

    also_solved: list[str]  # the model's side of each comparison that is of some groups, unless a likelihood has it
    has_every_rise: bool  # of its totals, as the median of stochastic runs' rises is far from the rise of their median
    scales_cfr: bool  # to the reports, whose ratios a smooth walk follows, and not their sum
    first_metrics: tuple[str, ...]


@dataclass(frozen=True)
class Setup:
    study: Study  # resolved: it repeats the run from data.csv
    method: Method
    model: Model
    observed: Observed
    days: int
    constants: Mapping[str, float]  # what the expressions over the data read
    followed: Mapping[str, Followed]
    terms: Mapping[str, Term]
    likelihood: Likelihood | None
    notes: list[str]
    warnings: list[str]
    premise: str = ""  # what the model's constants are of, which goes before every other warning
    assumed: tuple[str, ...] = ()  # beside a smooth walk, the parameters that are free only because they have a prior
    grouping: Grouping = field(default_factory=Grouping)
    stochastic: Stochastic | None = None
    optimizer: Optimizer | None = None  # given in Python, in place of the study's
    kernel: Sampler | None = None  # likewise
    worked_out: WorkedOut = field(default_factory=WorkedOut)

    @property
    def spec(self) -> StudySpec:
        return self.study.spec

    @property
    def of_runs(self) -> StochasticSpec:
        return self.spec.stochastic or StochasticSpec()

    @property
    def tolerance(self) -> float:
        """The solver's, or a stochastic step's unless the study has changed it."""
        if not self.stochastic or self.spec.tolerance != TOLERANCE:
            return self.spec.tolerance
        return _OF_A_SIMULATION if self.method == Method.SIMULATION else _OF_A_FIT

    @property
    def today(self) -> int:
        """The last day of data."""
        return self.observed.last_day

    @property
    def known_days(self) -> int:
        """The last day that a filter has drawn, after which a stochastic run goes on by chance alone."""
        return self.likelihood.last_day if self.likelihood else 0

    @property
    def last_date(self) -> date | None:
        return self.observed.start + timedelta(self.today) if self.today else None

    @property
    def dates(self) -> pd.DatetimeIndex:
        return days_from(self.observed.start, self.days + 1)

    @property
    def settings(self) -> Settings:
        fit = self.spec.fit
        return Settings(
            fit.starts, self.spec.seed, fit.iterations, self.optimizer or OPTIMIZERS[fit.optimizer], self.spec.tolerance
        )

    @property
    def sampler(self) -> Sampler:
        return self.kernel or SAMPLERS[self.spec.sample.method]

    @property
    def sampling(self) -> Sampling:
        return Sampling(self.spec.sample.chains, self.spec.sample.draws, self.spec.sample.acceptance, self.spec.seed)

    @property
    def walks(self) -> list[str]:
        """The smooth ones that are estimated point by point. In a stochastic run, a walk is part of the state."""
        return [] if self.method == Method.SIMULATION or self.stochastic else smoothed(self.model)

    @property
    def fitted_events(self) -> list[str]:
        entries = self.spec.observe if self.likelihood and self.spec.observe else self.spec.objective
        read = (name for key, entry in entries.items() for name in self.observed.read_by(entry.data or key)[:1])
        return [name for name in dict.fromkeys(read) if name in self.observed.events]

    @property
    def incomplete(self) -> list[str]:
        """The series whose newest counts are corrected."""
        entries = self.spec.observe.items() if self.likelihood else ()
        read = (name for key, e in entries if e.nowcast for name in self.observed.read_by(e.data or key)[:1])
        return [name for name in dict.fromkeys(read) if completeness_of(name)[0] in self.observed.series]

    @property
    def redrawn(self) -> dict[str, Followed]:
        """The series that follow the data and that a bootstrap draws again: all that are not by group."""
        return {name: series for name, series in self.followed.items() if not series.along}

    @property
    def compared(self) -> list[str]:
        """The model's series that meet the data."""
        return self.likelihood.compared if self.likelihood else [term.output for term in self.terms.values()]

    def source_of(self, name: str) -> str:
        """Return the data that a table of that name compares the model with."""
        entry = self.spec.observe.get(name) or self.spec.objective.get(name)
        return (entry and entry.data) or name

    @property
    def squares(self) -> LeastSquares:
        return least_squares(list(self.terms.values()), list(self.terms))

    @cached_property
    def problem(self) -> Problem:
        if self.likelihood is None:
            return problem_of(self.model, self.squares, self.today, self.spec.limits)
        return problem_of(self.model, self.likelihood, self.likelihood.last_day, self.spec.limits)

    @cached_property
    def posterior(self) -> Posterior:
        if self.likelihood is None:
            raise TypeError("A set-up for least squares has no posterior")
        problem = problem_of(self.model, self.likelihood, self.likelihood.last_day, with_priors=True)
        axes = tuple(axis for name in self.assumed for axis in range(problem.space.axes)[problem.space.spans[name]])
        return replace(problem, prior=replace(problem.prior, assumed=axes))

    @property
    def presentation(self) -> Presentation:
        is_by_likelihood, is_smooth = self.likelihood is not None and not self.stochastic, bool(self.walks)
        read = self.likelihood.outputs if self.likelihood else self.compared
        in_groups = [] if is_by_likelihood else [name for name in dict.fromkeys(read) if picked_from(name)[1]]
        return Presentation(in_groups, self.stochastic is not None, is_smooth, tuple(METRICS) if is_smooth else ())

    def anchors(self) -> dict[str, Anchor]:
        """Return the totals that were reported, from which the model's go on. A simulation is the model's alone."""
        outputs = [picked_from(name)[0] for name in self.compared]
        fitted = equations_of(self.model).reads(outputs)
        # An output named like a series of the user's own is a running total only if it is fitted as one.
        totals = [
            name
            for name in self.observed.events
            if (KNOWN[name].in_active if name in KNOWN else self._is_fitted_total(name))
        ]
        return {
            name: self._anchor(name, name in fitted)
            for name in totals
            if self.method != Method.SIMULATION and name in series_names(self.model) and self.observed.has(name)
            if np.isfinite(self.observed.series[name]).any() and not self.grouping.lacking(self.observed, name)
        }

    def floors(self) -> dict[str, Anchor]:
        """Return what a reported total only keeps from being too low: its groups, and a stochastic outbreak's size."""
        anchors, known = self.anchors(), set(series_names(self.model))
        floors = {
            column: Anchor(self.today, total, Past.KEPT, only_lifts=True)
            for name in anchors
            for column, total in self._reported_by_group(name).items()
            if column in known
        }
        if CASES in anchors and self.stochastic and self.stochastic.transitions.infected:
            cases = self.observed.reported(CASES)
            cases, on_day_zero = cases[np.isfinite(cases)], np.nan_to_num(self.observed.daily(NEW + CASES, {})[0])
            floors[SIZE] = Anchor(self.known_days, cases[-1] - cases[0] + on_day_zero, Past.STRETCHED, only_lifts=True)
        return floors

    @property
    def totals(self) -> tuple[str, ...]:
        """The outputs that are running totals: the usual ones, and those fitted to events of the user's own."""
        of_runs = [SIZE] if self.stochastic and self.stochastic.transitions.infected else []
        return (*TOTALS, *(name for name in self.anchors() if name not in KNOWN), *of_runs)

    def _anchor(self, name: str, is_fitted: bool) -> Anchor:
        # Only a fit with one best curve has a past to keep. The others show the median of their draws.
        has_a_curve = is_fitted and self.method != Method.POSTERIOR and not self.stochastic and not self.walks
        past = Past.STRETCHED if not has_a_curve else Past.KEPT if self.likelihood else Past.COSTED
        population = self.spec.data.population if name in KNOWN else None
        anchor = anchor_for(self.observed.reported(name), self._is_complete(name), past)
        return anchor._replace(is_fitted=is_fitted, population=population or np.inf)

    def _is_complete(self, name: str) -> np.ndarray:
        """Say of each day whether its reports are complete. Beyond those, the model knows better."""
        is_known = np.isfinite(self.observed.daily(name, {}))
        if name not in self.incomplete:
            return is_known
        is_open = np.cumsum(np.isfinite(self.observed.daily(completeness_of(name)[0], {}))) > 0
        return ~is_open | (np.cumsum(is_known) <= 1)

    def _reported_by_group(self, name: str) -> dict[str, float]:
        """Return the last totals, under the names that the model's series would have."""
        totals = defaultdict[str, float](float)
        for labels, part in self.observed.parts_with([name]).items():
            reported = part.reported(name)
            for label in filter(None, labels):
                totals[f"{name}_{label}"] += reported[np.isfinite(reported)][-1:].sum()
        return totals

    def _is_fitted_total(self, name: str) -> bool:
        if self.likelihood and self.spec.observe:
            observed = self.spec.observe.items()
            entries = [(key, e.data) for key, e in observed if e.counts in (None, "total")]
            outputs = {counts.name: counts.output for counts in self.likelihood.counts}
        else:
            entries = [(key, term.data) for key, term in self.spec.objective.items()]
            outputs = {term.entry: picked_from(term.output)[0] for term in self.terms.values()}
        return any((data or key).strip() == name == outputs.get(key) for key, data in entries)

    def until(self, days: int) -> "Setup":
        days = max(days, self.today)
        longer = {name: following(series, days) for name, series in self.followed.items()}
        return replace(self, model=self.model.with_parameters(**longer) if longer else self.model, days=days)
