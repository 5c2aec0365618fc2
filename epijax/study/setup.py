"""A study and one region's data, resolved into a model with numbers and what to compare it with."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from enum import StrEnum
from typing import Any

import numpy as np
import pandas as pd

from epijax._errors import InputError, TooLittleDataError, suggest
from epijax._time import stamp
from epijax._wording import counted, listed, number
from epijax.catalog import builtin_model, premise_of
from epijax.data.driver import Followed
from epijax.data.moments import days_from
from epijax.data.observed import Observed
from epijax.data.series import KNOWN, completeness_of
from epijax.infer.posterior import Posterior
from epijax.infer.problem import R0, Problem, problem_of
from epijax.infer.samplers import Sampling
from epijax.infer.search import Settings
from epijax.model.contagion import contagion_of, why_unclear
from epijax.model.drift import smoothed, walk_of, with_weeks
from epijax.model.expression import picked_from
from epijax.model.groups import POPULATION
from epijax.model.model import (
    Model,
    ParameterLike,
    equations_of,
    numbers_of,
    series_names,
    with_priors_free,
)
from epijax.model.parameter import ArrayParameter, Parameter, fitted_places
from epijax.model.stiffness import stiff_rate
from epijax.model.structure import MOST_COMPARTMENTS
from epijax.observe.likelihood import Likelihood
from epijax.observe.squares import Term, least_squares
from epijax.outcomes.anchors import Anchor, anchor_for
from epijax.outcomes.arnoldi import MOST_DENSE, is_large
from epijax.outcomes.names import TOTALS
from epijax.solve.integrate import padded_days
from epijax.study.adapted import for_its_series, for_these_data
from epijax.study.counts import likelihood_for
from epijax.study.disease import with_preset
from epijax.study.effort import for_its_size
from epijax.study.file import Study
from epijax.study.grouping import Grouping, grouping_of
from epijax.study.parameters import PYTHON_FUNCTION, Resolver, assigned, declared_in, entries_of, following
from epijax.study.population import population_in, scaled_to, sum_of, unused_population, within_population
from epijax.study.schema import DataSpec, ParameterSpec, StudySpec
from epijax.study.terms import constants_of, matching_outputs, terms_for
from epijax.study.window import about_gaps, about_silence, about_the_end, days_ahead, window
from epijax.study.writing import model_spec

_LEAST_FOR_A_WALK, _LEAST_EVENTS = 4, 5  # counts, and their sum


class Method(StrEnum):
    SIMULATION = "simulation"
    LEAST_SQUARES = "least-squares"
    LIKELIHOOD = "likelihood"
    POSTERIOR = "posterior"


def method_of_fit(spec: StudySpec) -> Method:
    usual = Method.LIKELIHOOD if spec.observe and not spec.objective else Method.LEAST_SQUARES
    return Method(spec.fit.method or usual)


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

    @property
    def spec(self) -> StudySpec:
        return self.study.spec

    @property
    def today(self) -> int:
        """The last day of data."""
        return self.observed.last_day

    @property
    def last_date(self) -> date | None:
        return self.observed.start + timedelta(self.today) if self.today else None

    @property
    def dates(self) -> pd.DatetimeIndex:
        return days_from(self.observed.start, self.days + 1)

    @property
    def settings(self) -> Settings:
        fit = self.spec.fit
        return Settings(fit.starts, self.spec.seed, fit.iterations, fit.optimizer, self.spec.tolerance)

    @property
    def sampling(self) -> Sampling:
        return Sampling(self.spec.sample.chains, self.spec.sample.draws, self.spec.sample.acceptance, self.spec.seed)

    @property
    def walks(self) -> list[str]:
        """The smooth ones that are estimated."""
        return [] if self.method == Method.SIMULATION else smoothed(self.model)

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
        """Those of the series that follow the data which a bootstrap draws again: all that are not by group."""
        return {name: series for name, series in self.followed.items() if not series.along}

    @property
    def compared(self) -> list[str]:
        """The model's series that meet the data."""
        return self.likelihood.outputs if self.likelihood else [term.output for term in self.terms.values()]

    def problem(self) -> Problem:
        if self.likelihood is None:
            return problem_of(self.model, least_squares(list(self.terms.values())), self.today, self.spec.limits)
        return problem_of(self.model, self.likelihood, self.likelihood.last_day, self.spec.limits)

    def posterior(self) -> Posterior:
        assert self.likelihood is not None
        problem = problem_of(self.model, self.likelihood, self.likelihood.last_day, with_priors=True)
        assert problem.prior is not None
        axes = tuple(problem.space.spans[name].start for name in self.assumed)
        return replace(problem, prior=replace(problem.prior, assumed=axes))

    def anchors(self) -> dict[str, Anchor]:
        """The totals that were reported, from which the model's go on. A simulation is the model's alone."""
        outputs = [picked_from(name)[0] for name in self.compared]
        fitted, is_a_fit = equations_of(self.model).reads(outputs), self.method != Method.POSTERIOR
        # An output named like a series of the user's own is a running total only if it is fitted as one.
        totals = [
            name
            for name in self.observed.events
            if (KNOWN[name].in_active if name in KNOWN else self._is_fitted_total(name))
        ]
        return {
            name: anchor_for(
                self._complete_totals(name),
                name in fitted,
                self.spec.data.population if name in KNOWN else None,
                keeps_curve=is_a_fit and name in fitted,
            )
            for name in totals
            if self.method != Method.SIMULATION and name in series_names(self.model) and self.observed.has(name)
            if np.isfinite(self.observed.series[name]).any() and not self.grouping.lacking(self.observed, name)
        }

    @property
    def totals(self) -> tuple[str, ...]:
        """The outputs that are running totals: the usual ones, and those fitted to events of the user's own."""
        return (*TOTALS, *(name for name in self.anchors() if name not in KNOWN))

    def _complete_totals(self, name: str) -> np.ndarray:
        """Beyond these, the model knows better than the reports so far."""
        totals = self.observed.daily(name, {})
        if name not in self.incomplete:
            return totals
        is_open = np.cumsum(np.isfinite(self.observed.daily(completeness_of(name)[0], {}))) > 0
        return np.where(is_open & (np.cumsum(np.isfinite(totals)) > 1), np.nan, totals)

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


def set_up(
    study: Study,
    table: pd.DataFrame | None,
    method: Method | None = None,
    values: Mapping[str, object] | None = None,
    *,
    jointly: bool = False,
) -> Setup:
    """By default, for the study's own kind of fit. In a posterior, a parameter that has a prior is free too.

    If it is fitted `jointly` with other regions, their data tell of what is shared or pooled.
    """
    method = method or method_of_fit(study.spec)
    fitting = method != Method.SIMULATION
    notes: list[str] = []
    study = for_its_series(study, table, notes)
    observed = window(study, table, notes)
    study = with_preset(study, observed, notes)
    spec = study.spec
    days = spec.days or observed.last_day + days_ahead(spec, observed)
    days = max(days, observed.last_day if fitting else 1)
    spec = for_these_data(study, observed)
    entries = {name: e for name, e in spec.parameters.items() if not (study.model and e.formula == PYTHON_FUNCTION)}
    objective = spec.objective

    base = study.model or (_builtin(study) if isinstance(spec.model, str) else None)
    defaults, grouping, doubts = declared_in(base) if base else {}, grouping_of(study, table), list[str]()
    constants = constants_of(base) if base else {}
    population, by_group = population_in(table, grouping, spec, doubts)
    population = spec.data.population or population
    constants = {"most_people": population or np.inf} | constants
    if population:
        constants["population"] = population
        declared = defaults.get(POPULATION)
        is_own = isinstance(declared, Parameter) and (declared.free or declared.along)
        if POPULATION not in entries and not is_own and (base is None or POPULATION in defaults):
            entries = {POPULATION: by_group or ParameterSpec(value=population), **entries}
    elif table is not None and study.model is None and POPULATION in defaults and POPULATION not in entries:
        raise TooLittleDataError(
            "The data give no population. Add --population N, or a table of them such as --data jhu-populations."
        )

    resolver = Resolver(study, observed, days, defaults, constants, fitting, grouping)
    parameters = resolver.resolve(entries)
    if isinstance(size := parameters.get(POPULATION, defaults.get(POPULATION)), ArrayParameter) and not size.free:
        if spec.data.population:
            parameters[POPULATION] = scaled_to(size, spec.data.population, notes)
        elif population and abs(population / sum_of(size) - 1) > 0.01:
            doubts.append(
                f"N adds up to {sum_of(size):,.0f}, and the data's population of {population:,.0f} is not used."
            )
        population = spec.data.population or sum_of(size)
    elif population:
        if table is None and POPULATION in defaults and POPULATION not in parameters:
            parameters[POPULATION] = Parameter(population)  # with no data, nothing else says how many are reached
        parameters |= within_population({**defaults, **parameters}, population, notes)
    parameters |= assigned({**defaults, **parameters}, values or {}, grouping.groups)
    model = _with_its_solver(_model(replace(study, spec=spec), base, parameters, entries), notes)
    terms: dict[str, Term] = {}
    if fitting:
        model = with_weeks(model, observed.last_day, padded_days(observed.last_day))
        _check_walks(study, model, method)
    if fitting and not (method == Method.LIKELIHOOD and spec.observe):
        is_needed = method == Method.LEAST_SQUARES or not spec.observe
        objective = objective or matching_outputs(model, observed, is_needed)
        model, terms, objective = terms_for(study, model, objective, resolver)

    as_run = entries_of(model, observed.start)
    if POPULATION in {label.partition("[")[0] for label in values or ()} and isinstance(size, ArrayParameter):
        population = None  # or the run's own study would scale N back
    followed = {name: e for name, e in entries.items() if e.data and name in parameters and name not in (values or {})}
    resolved = spec.model_copy(
        update={
            "model": spec.model if study.model is None else model_spec(study.model),
            "days": days,
            "data": DataSpec(
                sources=[] if table is None else ["data.csv"],
                region=spec.data.region if table is None else str(table["region"].iloc[0]),
                population=population,
                start=observed.start,
                until=observed.start + timedelta(observed.last_day) if observed.last_day else None,
                synthetic=spec.data.synthetic,
                by=list(observed.headers),
                groups=spec.data.groups,
            ),
            "fit": for_its_size(spec.fit, model, notes) if fitting else spec.fit,
            "parameters": as_run | followed,
            "objective": objective,
            "without": {},
            "with_": None,
        }
    )
    warnings = [*spec.cautions, *unused_population(spec), *doubts]
    has_walks = fitting and bool(smoothed(model))
    uses_priors = method == Method.POSTERIOR or has_walks
    assumed = tuple(name for name, given in numbers_of(model).items() if has_walks and given.prior and not given.free)
    model, likelihood = with_priors_free(model) if uses_priors else model, None
    if method in (Method.LIKELIHOOD, Method.POSTERIOR):
        model, likelihood = likelihood_for(replace(study, spec=resolved), model, observed, grouping)
        days = max(days, likelihood.last_day)
    warnings += about_gaps(observed, method == Method.LEAST_SQUARES) if fitting else []
    setup = Setup(
        Study(resolved, "study.toml", model=study.model),
        method,
        model,
        observed,
        days,
        resolver.constants,
        {name: resolver.followed[name] for name in followed},
        terms,
        likelihood,
        notes + resolver.notes,
        warnings,
        ""
        if study.model or spec.data.synthetic
        else premise_of(spec.model if isinstance(spec.model, str) else study.name, model),
        assumed,
        grouping,
    )
    if fitting:
        _check_fit(study, setup, jointly)
        if not jointly and (across := [name for name, given in numbers_of(model).items() if given.across]):
            warnings.append(f"This region was taken alone. Only `epijax batch` shares or pools {listed(across)}.")
        warnings += about_the_end(observed, setup.fitted_events, setup.incomplete)
        warnings += about_silence(observed, setup.fitted_events[0]) if setup.walks and setup.fitted_events else []
    return setup


def _with_its_solver(model: Model, notes: list[str]) -> Model:
    equations = equations_of(model)
    is_too_large = len(equations.cells(equations.compartments)) > MOST_COMPARTMENTS  # each step solves a dense system
    if model.stiff is not None or equations.lags or is_too_large or (rate := stiff_rate(model)) is None:
        return model
    notes.append(
        f"The model is stiff: a rate can be {number(rate, 2)} a day. So it is solved by the implicit method Kvaerno5."
    )
    return replace(model, stiff=True)


def _check_walks(study: Study, model: Model, method: Method) -> None:
    with study.at("parameters"):
        walk_of(model)
    if (walks := smoothed(model)) and (method == Method.LEAST_SQUARES or study.spec.limits):
        raise InputError(
            f"{walks[0]} is a smooth walk, which is fitted by likelihood and takes no [limits]. Give the study a "
            "table such as [observe.confirmed], and leave out any [objective], [limits] or --method least-squares."
        )


def _builtin(study: Study) -> Model:
    with study.at("model"):
        return builtin_model(str(study.spec.model))


def _model(
    study: Study,
    base: Model | None,
    parameters: dict[str, ParameterLike],
    entries: Mapping[str, ParameterSpec],
) -> Model:
    about = {name: entry.about for name, entry in entries.items() if entry.about}
    if base is None:
        fields: dict[str, Any] = {key: value for key, value in study.spec.model if value is not None}  # type: ignore[arg-type]
        with study.at("model"):
            return Model(**fields | {"descriptions": fields["descriptions"] | about}, parameters=parameters)
    with study.at("parameters"):
        model = base.with_parameters(**parameters)
    return replace(model, descriptions={**model.descriptions, **about}) if about else model


def _check_fit(study: Study, setup: Setup, jointly: bool) -> None:
    model, remedy = setup.model, "Give more days of data, or fix some parameters."
    free = sum(
        1 if parameter.drift or parameter.smoothness else len(fitted_places(parameter))
        for parameter in numbers_of(model).values()
        if parameter.free and not (jointly and parameter.across)
    )
    points = sum(int(np.isfinite(term.data).sum()) for term in setup.terms.values())
    if setup.likelihood and (setup.method == Method.LIKELIHOOD or not setup.terms):
        points = sum(len(counts.observed) for counts in setup.likelihood.counts)
        remedy = "Give more days of data, lower `every` under [observe], or fix some parameters."
    if not (free or jointly):
        other = "sample, which needs only a prior" if any(p.prior for p in numbers_of(model).values()) else "simulate"
        raise InputError(f"No parameter is free, so there is nothing to fit. Give one bounds, or use {other}.")
    if setup.walks and points < _LEAST_FOR_A_WALK:
        raise TooLittleDataError(
            f"From {stamp(setup.observed.start)} the data have {counted(points, 'count')}, and a trend needs "
            f"{_LEAST_FOR_A_WALK}. Give more days of data."
        )
    if setup.walks and setup.likelihood and setup.fitted_events:
        events = round(sum(counts.observed.sum() for counts in setup.likelihood.counts))
        if events < _LEAST_EVENTS:
            raise TooLittleDataError(
                f"From {stamp(setup.observed.start)} the data have {counted(events, 'event')}, and a trend needs "
                f"{_LEAST_EVENTS}. Give more data."
            )
    if points <= free and not setup.walks:
        raise TooLittleDataError(
            f"From {stamp(setup.observed.start)} the data have {counted(points, 'point')}, "
            f"for {counted(free, 'free parameter')}. {remedy}"
        )
    limitable = [R0, *model.parameters]
    for name, (lower, upper) in study.spec.limits.items():
        with study.at("limits", name):
            if name not in limitable:
                raise InputError(f"{name!r} cannot be limited. {suggest(name, limitable)}")
            if equations_of(model).shape_of(name):
                raise InputError(f"{name} has a value for each group, and cannot be limited. Give it bounds.")
            if (
                name == R0
                and (contagion := contagion_of(equations_of(model)))
                and is_large(equations_of(model), contagion)
            ):
                raise InputError(f"R0 cannot be limited with over {MOST_DENSE} infected groups. Narrow the bounds.")
            if name == R0 and (reason := why_unclear(equations_of(model))):
                raise InputError(f"R0 cannot be limited, because {reason}")
            if lower >= upper:
                raise InputError(f"The limits of {name} must be two numbers, the lower first.")
