"""From a study, or from a run, to the problem that users of JAX are given."""

from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from epijax._errors import InputError, suggest
from epijax.api.opening import StudyLike, open_region
from epijax.data.series import CASES, DEATHS, NEW
from epijax.estimation.describing.course import hidden_outputs
from epijax.execute.compiling.runtime import computing
from epijax.infer.estimate import Draws
from epijax.infer.naming import named_draws
from epijax.infer.problem import Problem, problem_of
from epijax.model.model import equations_of, series_names, values_of
from epijax.model.parameters.schedule import on_day, sized
from epijax.model.stiffness import stable_steps
from epijax.model.transmission.contagion import contagion_of
from epijax.model.transmission.transmitting import transmitting
from epijax.outcomes.names import REPORTED_INFECTIONS
from epijax.outcomes.reproduction.missing_people import why_no_r0
from epijax.outcomes.reproduction.remarks import has_r0
from epijax.outcomes.reproduction.threshold import why_withheld
from epijax.outcomes.shown import Shown
from epijax.outcomes.trajectories import rt_names, schedules_of
from epijax.runs.estimates import estimated_in, fitted_spreads
from epijax.runs.results import Results
from epijax.solve.stepping.diffrax_solvers import solver_for
from epijax.study.files.options import Data, Options
from epijax.study.model.stochastic import refuse_chance
from epijax.study.observations.counts import likelihood_for
from epijax.study.resolve import set_up
from epijax.study.setup import Method, Setup

if TYPE_CHECKING:
    import diffrax

_METHODS = (Method.LEAST_SQUARES, Method.LIKELIHOOD, Method.POSTERIOR)
_LEAST_DEFAULT_STEPS = 4
_INSIDE = 1e-4  # of the way between its bounds. On one, a point is infinite and has no slope to leave it by


def problem(
    study: StudyLike,
    *,
    data: Data = None,
    method: str | None = None,
    days: int | None = None,
    serosurvey: Data = None,
    steps_per_day: int | None = None,
    solver: "diffrax.AbstractSolver | None" = None,
    stepsize_controller: "diffrax.AbstractStepSizeController | None" = None,
    **given: Any,
) -> Problem:
    """Read a study and its data into a `Problem`. It reads files, so call it outside `jit`, `vmap` and `grad`.

    Args:
        study: As for `epijax.fit`: a built-in's name, a study file, a dictionary or a `Model`.
        data: As for `epijax.fit`.
        method: What `fit` minimises: "least-squares", "likelihood", or "posterior" for the mode that `epijax.sample`
            starts from. By default, as `epijax.fit` chooses. In a posterior, every parameter with a prior is free.
        days: The last day of `series`. By default, the study's.
        serosurvey: As for `epijax.sample`.
        steps_per_day: The solver's. By default 4, or more if a rate within the bounds needs them to be stable.
        solver: Any of diffrax's, as for `epijax.integrate`.
        stepsize_controller: Likewise.
        given: `epijax.fit`'s arguments from `region` to `keep`.
    """
    if method is not None and method not in _METHODS:
        raise InputError(f"A problem has no method {method!r}. Choose from {', '.join(_METHODS)}.")
    if steps_per_day is not None and (steps_per_day < 1 or steps_per_day % 1):
        raise InputError("steps_per_day must be a whole number from 1 up.")
    if unknown := set(given) - set(known := [each.name for each in fields(Options) if each.name != "settings"]):
        raise InputError(
            f"A problem takes no {min(unknown)!r}. {suggest(min(unknown), known)} Ways of reading go in `reading`."
        )
    opened, dataset = open_region(study, Options(data, settings={"days": days}, **given), serosurvey)
    refuse_chance(opened, "A problem", "Use epijax.fit or epijax.sample, which filter it.")
    with computing():
        setup = set_up(opened, dataset.table, Method(method) if method else None)
        found = _problem_for(setup)
        steps = steps_per_day or max(_LEAST_DEFAULT_STEPS, stable_steps(setup.model, found.space.spans))
    grid = replace(found.form.grid, most_steps=int(steps), solver=solver_for(solver, stepsize_controller))
    return replace(found, form=replace(found.form, grid=grid), declared=found.declared.clip(_INSIDE, 1 - _INSIDE))


def problem_in(results: Results) -> Problem:
    """Return a run's problem, which starts at the run's central values and has the steps that it was solved at."""
    setup, estimate = estimated_in(results)
    if setup.method == Method.SIMULATION:
        raise InputError("A simulation fits no data, and so has no problem. Use epijax.integrate.")
    refuse_chance(setup.study, "A problem", "The run's `draws` are still there.")
    with computing():
        found = _problem_for(setup).at_most(estimate.steps)
    space, reported = found.space, results.summary.parameters  # type: ignore[attr-defined]
    declared = zip(space.all_labels, space.natural_at(found.declared), strict=True)
    central = [reported[label].interval.value if label in reported else value for label, value in declared]
    return replace(found, declared=space.position_of(space.z_of(np.array(central))))


def draws_in(results: Results) -> dict[str, np.ndarray]:
    setup, estimate = estimated_in(results)
    if estimate.kind in (Draws.NONE, Draws.NEAR_BEST) or setup.method == Method.SIMULATION:
        raise InputError("This run has no draws. Fit it with its checks and with `draws` above 0, or sample it.")
    spreads = {
        label: estimate.spreads[name] for name, label in fitted_spreads(setup).items() if name in estimate.spreads
    }
    return (
        named_draws(estimate.draws, estimate.space, equations_of(estimate.model), values_of(estimate.model)) | spreads
    )


def _problem_for(setup: Setup) -> Problem:
    model = setup.model
    if setup.method == Method.POSTERIOR or setup.walks:
        found: Problem = setup.posterior
    elif setup.likelihood is None and setup.spec.observe:
        model, likelihood = likelihood_for(setup.study, model, setup.observed, setup.grouping)
        found = problem_of(model, setup.squares, setup.today, setup.spec.limits, beside_squares=likelihood)
    else:
        found = setup.problem
    return replace(found, parameters=sized(values_of(model), setup.days + 1), shown=_shown(setup))


def _shown(setup: Setup) -> Shown:
    model, equations = setup.model, equations_of(setup.model)
    day_zero, contagion, hidden = on_day(values_of(model), 0), contagion_of(equations), hidden_outputs(model)
    no_rt = setup.spec.no_rt or why_withheld(equations, day_zero)
    no_r0 = no_rt or (why_no_r0(equations, day_zero) if has_r0(model) else "it takes up an outbreak midway. Use Rt.")
    rts = [] if no_rt else rt_names(equations)[: None if has_r0(model) else 1]
    names = tuple(
        dict.fromkeys(name for name in (*series_names(model), *schedules_of(model), *rts) if name not in hidden)
    )
    totals = dict.fromkeys((CASES, DEATHS, REPORTED_INFECTIONS, *setup.anchors()))
    return Shown(
        setup.days,
        names,
        tuple(name for name in totals if name in names and NEW + name not in names),
        no_r0,
        transmitting(equations, contagion) if contagion and not setup.spec.no_rt else (),
    )
