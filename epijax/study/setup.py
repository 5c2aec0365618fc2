"""A study and one region's data, resolved into a model with numbers and the terms to fit it to."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from epijax._errors import InputError, TooLittleDataError, suggest
from epijax.catalog import builtin_model
from epijax.infer.bayes.posterior import with_priors_free
from epijax.infer.drift import with_weeks
from epijax.infer.problem import R0, Problem, Term, bind
from epijax.infer.search import Settings
from epijax.model.contagion import why_unclear
from epijax.model.model import POPULATION, Model, ParameterLike, equations_of, numbers_of, series_names
from epijax.model.parameter import Parameter, levels_of
from epijax.study.file import Study
from epijax.study.observed import COUNTS, Observed
from epijax.study.parameters import Resolver, assigned, entry_of
from epijax.study.population import unused_population, within_population
from epijax.study.schema import DataSpec, ParameterSpec, StudySpec, TermSpec
from epijax.study.window import window
from epijax.study.writing import model_spec

_FITTED = "fitted_"


@dataclass(frozen=True)
class Setup:
    spec: StudySpec  # resolved: it repeats the run from data.csv
    model: Model
    observed: Observed
    days: int
    terms: dict[str, Term]
    notes: list[str]
    warnings: list[str]

    @property
    def dates(self) -> pd.DatetimeIndex:
        return pd.date_range(self.observed.start, periods=self.days + 1)

    @property
    def settings(self) -> Settings:
        return Settings(seed=self.spec.seed, tolerance=self.spec.tolerance, **self.spec.fit.model_dump())

    def problem(self) -> Problem:
        return bind(self.model, list(self.terms.values()), self.spec.limits)


def set_up(
    study: Study,
    table: pd.DataFrame | None,
    *,
    fitting: bool = True,
    sampling: bool = False,
    values: Mapping[str, object] | None = None,
) -> Setup:
    """For `sampling`, a parameter that has a prior is free too."""
    spec = study.spec
    notes: list[str] = []
    observed = window(study, table, notes)
    days = spec.days or observed.last_day + spec.ahead
    days = max(days, observed.last_day if fitting else 1)
    spec = _for_these_data(study, observed)
    entries, objective = dict(spec.parameters), spec.objective

    base = study.model or (_builtin(study) if isinstance(spec.model, str) else None)
    defaults: dict[str, ParameterLike] = dict(base.parameters) if base else {}
    constants = constants_of(base) if base else {}
    population = spec.data.population or _population_in(table)
    constants = {"most_people": population or np.inf} | constants
    if population:
        constants["population"] = population
        declared = defaults.get(POPULATION)
        fitted = isinstance(declared, Parameter) and declared.free
        if POPULATION not in entries and not fitted and (base is None or POPULATION in defaults):
            entries = {POPULATION: ParameterSpec(value=population), **entries}
    elif table is not None and study.model is None and POPULATION in defaults and POPULATION not in entries:
        raise TooLittleDataError(
            "The data give no population. Add --population N, or a table of them such as --data jhu-populations."
        )

    resolver = Resolver(study, observed, days, defaults, constants, fitting)
    parameters = resolver.resolve(entries)
    if population:
        if table is None and POPULATION in defaults and POPULATION not in parameters:
            parameters[POPULATION] = Parameter(population)  # with no data, nothing else says how many are reached
        parameters |= within_population({**defaults, **parameters}, population, notes)
    parameters |= assigned({**defaults, **parameters}, values or {})
    model = _model(study, base, parameters, entries)
    terms: dict[str, Term] = {}
    if fitting:
        model = with_weeks(model, observed.last_day)
        objective = objective or _matching_outputs(model, observed)
        model, terms, objective = _terms(study, model, objective, resolver)

    as_run = {name: entry_of(given, observed.start) for name, given in model.parameters.items()}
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
            ),
            "parameters": as_run | followed,
            "objective": objective,
            "without": {},
        }
    )
    warnings = [*spec.cautions, *unused_population(spec)]
    model = with_priors_free(model) if sampling else model
    if fitting:
        _check_fit(study, model, terms, observed)
    return Setup(resolved, model, observed, days, terms, notes + resolver.notes, warnings)


def _population_in(table: pd.DataFrame | None) -> float | None:
    known = table["population"].to_numpy(float) if table is not None and "population" in table else np.zeros(0)
    return float(known[known > 0][-1]) if (known > 0).any() else None


def constants_of(model: Model) -> dict[str, float]:
    return {name: given.value for name, given in numbers_of(model).items() if isinstance(given.value, float)}


def _for_these_data(study: Study, observed: Observed) -> StudySpec:
    spec = study.spec
    for quantity, change in study.spec.without.items():
        with study.at("without", quantity):
            if quantity not in COUNTS:
                raise InputError(f"{quantity!r} is not a quantity. {suggest(quantity, COUNTS)}")
        if observed.series and not (observed.has(quantity) if change.zeros else quantity in observed.series):
            update: dict[str, Any] = {
                "parameters": spec.parameters | change.parameters,
                "cautions": [*spec.cautions, change.warning],
            }
            for key in ("objective", "observe"):
                merged = getattr(spec, key) | getattr(change, key)
                update[key] = {name: entry for name, entry in merged.items() if name not in change.drop}
            spec = spec.model_copy(update=update)
    return spec


def with_output(model: Model, label: str, text: str) -> tuple[Model, str]:
    """The name of the model's series for `text`, which becomes a hidden output if it is a formula."""
    if text.strip() in series_names(model):
        return model, text.strip()
    return replace(model, outputs={**model.outputs, _FITTED + label: text}), _FITTED + label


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
        fields: dict[str, Any] = dict(study.spec.model)  # type: ignore[arg-type]
        with study.at("model"):
            return Model(**fields | {"descriptions": fields["descriptions"] | about}, parameters=parameters)
    with study.at("parameters"):
        model = base.with_parameters(**parameters)
    return replace(model, descriptions={**model.descriptions, **about}) if about else model


def _matching_outputs(model: Model, observed: Observed) -> dict[str, TermSpec]:
    names = [name for name in series_names(model) if name in COUNTS and observed.has(name)]
    if not names:
        raise InputError(
            f"Nothing says what to compare with the data, which have {', '.join(observed.series)}. Give the "
            'model an output of such a name, or the study a table like [objective.active] with model = "I".'
        )
    return {name: TermSpec(weight=f"1 / peak({name})") for name in names}


def _terms(
    study: Study, model: Model, objective: dict[str, TermSpec], resolver: Resolver
) -> tuple[Model, dict[str, Term], dict[str, TermSpec]]:
    terms, resolved, observed = {}, {}, resolver.observed
    for name, term in objective.items():
        with study.at("objective", name):
            model, output = with_output(model, name, term.model or name)
            data = observed.daily(term.data or name, resolver.constants).copy()
            data[term.days or len(data) :] = np.nan
            if not np.isfinite(data).any():
                raise InputError(f"The data have no value for {name} in the study's dates. Change them, or drop it.")
            weight = observed.number(term.weight, resolver.constants)
            if weight <= 0:
                raise InputError(f"The weight of {name} is {weight:g}. Make it positive, or drop the term.")
        if term.about:
            model = replace(model, descriptions={**model.descriptions, name: term.about})
        terms[name], resolved[name] = (
            Term(output, data, weight, term.scale),
            term.model_copy(update={"weight": weight}),
        )
    return model, terms, resolved


def shown_outputs(model: Model) -> list[str]:
    return [name for name in model.outputs if not name.startswith(_FITTED)]


def _check_fit(study: Study, model: Model, terms: Mapping[str, Term], observed: Observed) -> None:
    free = sum(
        1 if parameter.drift else len(levels_of(parameter))
        for parameter in numbers_of(model).values()
        if parameter.free
    )
    points = sum(int(np.isfinite(term.data).sum()) for term in terms.values())
    if not free:
        other = "sample, which needs only a prior" if any(p.prior for p in numbers_of(model).values()) else "simulate"
        raise InputError(f"No parameter is free, so there is nothing to fit. Give one bounds, or use {other}.")
    if points <= free:
        raise TooLittleDataError(
            f"There are {points} data points from {observed.start} for {free} free parameters. "
            "Give more days of data, or fix some parameters."
        )
    limitable = [R0, *model.parameters]
    for name, (lower, upper) in study.spec.limits.items():
        with study.at("limits", name):
            if name not in limitable:
                raise InputError(f"{name!r} cannot be limited. {suggest(name, limitable)}")
            if name == R0 and (reason := why_unclear(equations_of(model))):
                raise InputError(f"R0 cannot be limited, because {reason}")
            if lower >= upper:
                raise InputError(f"The limits of {name} must be two numbers, the lower first.")
