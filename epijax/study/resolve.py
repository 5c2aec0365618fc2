"""A study and one region's data, resolved into a set-up."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd

from epijax._errors import InputError, TooLittleDataError, suggest
from epijax._time import stamp
from epijax._wording import counted, listed, number
from epijax.catalog import builtin_model, premise_of
from epijax.data.series import IMPORTED
from epijax.infer.problem import R0
from epijax.model.groups.dimensions import POPULATION
from epijax.model.model import (
    Model,
    ParameterLike,
    equations_of,
    numbers_of,
    with_priors_free,
)
from epijax.model.parameters.drift import smoothed, walk_of, with_weeks
from epijax.model.parameters.parameter import ArrayParameter, Parameter, fitted_places
from epijax.model.stiffness import stiff_rate
from epijax.model.structure import MOST_COMPARTMENTS
from epijax.model.transmission.contagion import contagion_of, why_unclear
from epijax.observe.squares import Term
from epijax.outcomes.reproduction.arnoldi import MOST_DENSE, is_large
from epijax.solve.integrate import padded_days
from epijax.study.data.adapted import for_its_series, for_these_data
from epijax.study.data.clusters import reintroduction
from epijax.study.data.grouping import grouping_of
from epijax.study.data.left_out import NOT_COUNTS, about_artefacts, about_fractions
from epijax.study.data.suppressed import about_suppressed
from epijax.study.data.wanted import covariate_reading
from epijax.study.data.window import about_gaps, about_silence, about_the_end, about_the_year_end, days_ahead, window
from epijax.study.files.disease import with_preset
from epijax.study.files.file import Study
from epijax.study.files.schema import DataSpec, ModelSpec, ParameterSpec
from epijax.study.files.writing import model_spec
from epijax.study.model.dates import with_dates_as_times
from epijax.study.model.effort import for_its_size
from epijax.study.model.parameters import PYTHON_FUNCTION, Resolver, assigned, declared_in, entries_of
from epijax.study.model.population import population_in, scaled_to, sum_of, unused_population, within_population
from epijax.study.model.pulses import days_to_pulses
from epijax.study.model.stochastic import stochastic_for, with_few_stages
from epijax.study.observations.counts import likelihood_for
from epijax.study.observations.noise_checks import about_zeros
from epijax.study.observations.noise_inputs import with_noise_declared, with_noise_held
from epijax.study.observations.terms import constants_of, matching_outputs, terms_for
from epijax.study.setup import Method, Setup, method_of_fit
from epijax.study.worked_out import worked_out_in

_LEAST_FOR_A_WALK, _LEAST_EVENTS = 4, 5  # counts, and their sum


def set_up(
    study: Study,
    table: pd.DataFrame | None,
    method: Method | None = None,
    values: Mapping[str, object] | None = None,
    *,
    jointly: bool = False,
) -> Setup:
    """Resolve a study and its data into a set-up for `method`, which by default is the study's own kind of fit.

    In a posterior, a parameter that has a prior is free too. If it is fitted `jointly` with other regions, their data
    tell of what is shared or pooled.
    """
    method = method or method_of_fit(study.spec)
    fitting = method != Method.SIMULATION
    notes: list[str] = []
    study = for_its_series(study, table, notes)
    observed = window(study, table, notes, is_simulated=not fitting)
    study = with_preset(study, observed, notes)
    spec = study.spec
    # A simulation that has covariates and no counts runs through them.
    last_day = observed.later.whole.last_day if observed.later and not observed.last_day else observed.last_day
    days = spec.days or last_day + days_ahead(spec, observed)
    days = max(days, observed.last_day if fitting else 1)
    spec = with_dates_as_times(for_these_data(study, observed), observed)
    entries = {
        name: e for name, e in spec.parameters.items() if not (study.model and PYTHON_FUNCTION in (e.formula or ""))
    }
    objective = spec.objective

    base = study.model or (_builtin(study) if isinstance(spec.model, str) else None)
    defaults, grouping, doubts = declared_in(base) if base else {}, grouping_of(study, table), list[str]()
    constants = constants_of(base) if base else {}
    population, by_group = population_in(table, grouping, spec, doubts)
    population = spec.data.population or population
    is_whole_list = bool(spec.data.line_list) and observed.start <= observed.first
    constants = {"most_people": population or np.inf, "whole_line_list": float(is_whole_list)} | constants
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
    parameters |= (dated := days_to_pulses(study, observed.start, {*defaults, *parameters}))
    parameters |= assigned({**defaults, **parameters}, values or {}, grouping.groups)
    model = _model(replace(study, spec=spec), base, parameters, entries)
    model = (
        with_few_stages(model, spec.by_chance.most_stages, doubts) if spec.by_chance else _with_its_solver(model, notes)
    )
    terms: dict[str, Term] = {}
    worked_out = worked_out_in(entries, {})
    if fitting and not spec.by_chance:
        model = with_weeks(model, observed.last_day, padded_days(observed.last_day))
        _check_walks(study, model, method)
    if fitting and not (method == Method.LIKELIHOOD and spec.observe):
        is_needed = method == Method.LEAST_SQUARES or not spec.observe
        objective = objective or matching_outputs(model, observed, is_needed)
        worked_out = worked_out_in(entries, objective)
        model, terms, objective = terms_for(study, model, objective, resolver)

    from_dates = dated.keys() - set(values or ())  # left out, so that the dates still rule if the start is changed
    as_run = {name: entry for name, entry in entries_of(model, observed.start).items() if name not in from_dates}
    model = with_noise_held(spec, model) if method == Method.LEAST_SQUARES else model
    if POPULATION in {label.partition("[")[0] for label in values or ()} and isinstance(size, ArrayParameter):
        population = None  # or the run's own study would scale N back
    followed = {name: e for name, e in entries.items() if e.data and name in parameters and name not in (values or {})}
    read = {series for entry in followed.values() for series in observed.read_by(str(entry.data))}
    planned = [name for name in observed.later.last_days if name in read] if observed.later else []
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
                planned=planned if planned or spec.data.planned is not None else None,
                covariate_reading=covariate_reading(study) if read else None,
            ),
            "fit": for_its_size(spec.fit, model, notes) if fitting and not spec.by_chance else spec.fit,
            "parameters": as_run | followed,
            "objective": objective,
            "without": {},
            "with_": None,
        }
    )
    warnings = [*spec.cautions, *unused_population(spec), *doubts]
    has_walks = fitting and bool(smoothed(model)) and not spec.by_chance
    uses_priors = method == Method.POSTERIOR or has_walks
    assumed = tuple(name for name, given in numbers_of(model).items() if has_walks and given.prior and not given.free)
    model, likelihood = with_priors_free(model) if uses_priors else model, None
    if method in (Method.LIKELIHOOD, Method.POSTERIOR):
        model, likelihood = likelihood_for(replace(study, spec=resolved), model, observed, grouping)
        days = max(days, likelihood.last_day)
    warnings += about_gaps(observed, method == Method.LEAST_SQUARES) if fitting else []
    stochastic = stochastic_for(replace(study, spec=spec), model, fitting, notes)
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
        stochastic,
        worked_out=worked_out,
    )
    if fitting:
        _check_fit(study, setup, jointly)
        if not jointly and (across := [name for name, given in numbers_of(model).items() if given.across]):
            warnings.append(f"This region was taken alone. Only `epijax batch` shares or pools {listed(across)}.")
        warnings += about_fractions(observed, setup.fitted_events)
        warnings += about_zeros(model, likelihood) if likelihood else []
        warnings += about_suppressed(setup, setup.notes)
        warnings += about_artefacts(observed, setup.fitted_events, setup.notes)
        warnings += about_the_end(observed, setup.fitted_events, setup.incomplete)
        warnings += about_the_year_end(setup.last_date) if setup.walks and setup.last_date else []
        warnings += about_silence(observed, setup.fitted_events[0]) if setup.walks and setup.fitted_events else []
        if (setup.walks or setup.stochastic) and (clusters := reintroduction(setup)):
            warnings.append(str(clusters))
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
        fields = ModelSpec.model_validate(study.spec.model).model_dump(exclude_none=True)
        with study.at("model"):
            return Model(**fields | {"descriptions": fields["descriptions"] | about}, parameters=parameters)
    with study.at("parameters"):
        model = with_noise_declared(study.spec, base, parameters).with_parameters(**parameters)
    return replace(model, descriptions={**model.descriptions, **about}) if about else model


def _check_events(setup: Setup) -> None:
    observed = setup.observed
    if not setup.likelihood or not setup.fitted_events or observed.fractional.intersection(setup.fitted_events):
        return
    if (events := round(sum(counts.ranges[0].sum() for counts in setup.likelihood.counts))) >= _LEAST_EVENTS:
        return
    since = f"From {stamp(observed.start)}"
    if setup.likelihood.is_hidden.any():
        raise TooLittleDataError(
            f"{since} nearly every count is suppressed or 0, and a trend needs {_LEAST_EVENTS} events that are "
            "certain. Give counts of longer periods or of a larger area."
        )
    if observed.has(IMPORTED):
        local = f"only {counted(events, 'case')} {'is' if events == 1 else 'are'}" if events else "no case is"
        raise TooLittleDataError(
            f"{since} {local} local: the cases were imported, so they show no transmission here whose Rt could be "
            f"estimated. That needs {_LEAST_EVENTS} local cases. For the trend in all cases, remove the imported "
            "column from the file."
        )
    raise TooLittleDataError(
        f"{since} the data have {counted(events, 'event')}, and a trend needs {_LEAST_EVENTS}. Give more data."
    )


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
    if not (free or jointly or setup.stochastic):
        other = "sample, which needs only a prior" if any(p.prior for p in numbers_of(model).values()) else "simulate"
        raise InputError(f"No parameter is free, so there is nothing to fit. Give one bounds, or use {other}.")
    if setup.walks and points < _LEAST_FOR_A_WALK:
        raise TooLittleDataError(
            f"From {stamp(setup.observed.start)} the data have {counted(points, 'count')}, and a trend needs "
            f"{_LEAST_FOR_A_WALK}. Give more days of data."
        )
    if setup.walks:
        _check_events(setup)
    if setup.stochastic and (rates := setup.observed.fractional.intersection(setup.fitted_events)):
        raise InputError(
            f"The values of {min(rates)} {NOT_COUNTS}: most are not whole numbers, and a stochastic run counts people. "
            "Give the counts behind them, or leave out --stochastic."
        )
    if points <= free and not setup.walks and not (setup.stochastic and setup.method == Method.POSTERIOR):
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
