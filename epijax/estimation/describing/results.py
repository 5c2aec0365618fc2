"""The results that every run of a model has, whatever its estimate."""

from collections.abc import Mapping
from datetime import timedelta

import numpy as np

from epijax._record import Status
from epijax._time import unit_of
from epijax._wording import day, listed
from epijax.data import Dataset
from epijax.estimation.describing import transmission
from epijax.estimation.describing.against_counts import counts_trend
from epijax.estimation.describing.course import Course
from epijax.estimation.describing.groups import add_groups
from epijax.estimation.describing.nowcast import nowcast_table
from epijax.infer.estimate import Draws, Estimate
from epijax.model.model import equations_of, numbers_of, values_of
from epijax.model.parameters.parameter import (
    ArrayParameter,
    Parameter,
    TreeParameter,
    fitted_places,
    level_labels,
    levels_of,
)
from epijax.outcomes import faults
from epijax.outcomes.events import about_events
from epijax.outcomes.failures import why_not_finite
from epijax.outcomes.reproduction.by_day import ExactOn
from epijax.outcomes.trajectories import first_row, schedules_of, trajectories
from epijax.runs.estimates import draws_tables
from epijax.runs.provenance import begun
from epijax.runs.results import Estimated, ModelResults, Results
from epijax.runs.summary import Diagram, Flow, Interval, ModelSummary, ParameterEstimate, Solver, Window
from epijax.solve.accuracy import MOST_STEPS
from epijax.study.files.file import to_toml
from epijax.study.files.writing import drawn_flows
from epijax.study.setup import Method, Setup
from epijax.study.worked_out import WorkedOut

_UNITS = (", a day", ", in days")
_MOST_LISTED = 24  # fixed values by group


def results_of(
    command: str,
    course: Course,
    dataset: Dataset | None,
    intervals: Mapping[str, Interval],
    status: Status,
) -> ModelResults:
    """Return the results that describe a course, with the model's own warnings, to which a method adds.

    `intervals` are those of the parameters.
    """
    failed = status == "failed"
    setup, solved, model = course.setup, course.solved, course.setup.model
    equations = equations_of(model)
    of_noise = (*setup.likelihood.spreads, *setup.likelihood.contrasts) if setup.likelihood else ()
    common = begun(command, setup.spec.title or model.name, dataset, setup.spec.seed, "study.toml")
    summary = common.extended(
        ModelSummary,
        status=status,
        model=model.name,
        region=setup.spec.data.region,
        synthetic=setup.spec.data.synthetic,
        parameters=_parameters(setup, intervals),
        metrics={} if failed else course.intervals(),
        range_meaning=None,
        warnings=[*common.warnings, *model_faults(course), *course.doubts(), *setup.warnings],
        notes=[*setup.notes, *common.notes, *([] if failed else course.notes())],
        population=setup.spec.data.population,
        window=Window(
            start=setup.observed.start,
            until=None if setup.method == Method.SIMULATION else setup.last_date,
            end=setup.dates[-1].date(),
        ),
        compartments=equations.parts_of_each(equations.compartments),
        undetected=list(model.undetected),
        schedules=schedules_of(model),
        from_data=list(setup.followed),
        descriptions={own.label.partition("[")[0]: own.about for own in of_noise} | dict(model.descriptions),
        solver=Solver(steps_per_day=solved.steps, error=solved.error, least_steps_per_day=course.estimate.steps),
        diagram=Diagram(
            compartments=list(model.compartments),
            flows=[Flow(name=name, source=a, target=b, rate=rate) for name, a, b, rate in drawn_flows(model)],
        ).changed(**{"rates_per": model.rates_per} if model.rates_per else {}),
    )
    if setup.premise:
        summary.premise = setup.premise
    if setup.method != Method.SIMULATION and setup.worked_out != WorkedOut():
        summary.worked_out = setup.worked_out
    if implicit := solved.dynamics.implicit_solver(equations):
        summary.solver.method = implicit
    summary.time_unit = unit_of(setup.observed.start)
    tables = ({"data": dataset.table} if dataset else {}) | course.tables()
    if (nowcast := nowcast_table(setup)) is not None:
        tables["nowcast"] = nowcast
        summary.notes.append(
            f"The newest counts of {listed(setup.incomplete)} were corrected for reports still to come."
        )
    add_groups(summary, tables, course)
    if course.estimate.kind != Draws.NONE and setup.method != Method.SIMULATION:
        tables |= draws_tables(setup, course.estimate, course.figures(course.estimate.drawn))
    if not failed:
        if trend := counts_trend(course):
            summary.last_counts = trend
            summary.warnings[:0] = filter(None, [trend.warning])
        transmission.add_reproduction(summary, tables, setup, solved)
    return Results(summary, tables, to_toml(setup.spec), estimated=Estimated(setup, course.estimate))


def precompile_description(setup: Setup, estimate: Estimate) -> None:
    """Compile the programs that describe an estimate of this form. Its values may be wild, so no step is refined."""
    walked = estimate.carried_on(setup.today, setup.days, setup.spec.seed)
    with np.errstate(all="ignore"):
        transmission.precompile(
            setup,
            trajectories(
                walked.model,
                setup.days,
                np.inf,
                walked.sets(setup.days),
                no_rt=setup.spec.no_rt,
                also=setup.presentation.also_solved,
                exact_rt=ExactOn(setup.today, is_only_day=True),
            ),
        )


def first_words(setup: Setup) -> list[str]:
    return [setup.premise] if setup.premise else []


def last_words(course: Course) -> list[str]:
    """Return the warnings that matter least, and so come last."""
    return list(filter(None, [faults.unfinished(first_row(course.solved.series), course.setup.dates)]))


def model_faults(course: Course) -> list[str]:
    setup, solved = course.setup, course.solved
    equations, series = equations_of(setup.model), first_row(solved.series)
    if diverged := faults.divergence(setup.model, series, solved.first, setup.dates, solved.steps):
        return [diverged]
    states = {name: solved.cells(name) for name in equations.compartments}
    found = [
        *faults.negative_compartments(equations, states, setup.dates),
        *about_events(equations, solved, setup.dates),
        *faults.beyond_empty_groups(equations, solved.state_on(0), states),
        faults.beyond_population(equations, series, setup.spec.data.population),
    ]
    if solved.error > setup.tolerance:
        found.append(solved.dynamics.why_inaccurate(equations, solved.steps, solved.error, setup.tolerance))
    return [warning for warning in found if warning]


def why_unsolved(setup: Setup) -> str:
    """Say why the study's own values give no solution over the days of data, if they do not."""
    return why_not_finite(setup.model, values_of(setup.model), setup.dates[: setup.today + 1], MOST_STEPS // 2) or ""


def spoken(setup: Setup) -> dict[str, str]:
    """Return each parameter's label in words, as in "transmission from the exposed, from 26 March (alpha)"."""
    found: dict[str, str] = {}
    with_year = setup.observed.start.year != (setup.observed.start + timedelta(setup.today)).year
    for name, given in numbers_of(setup.model).items():
        about = setup.model.descriptions.get(name, "")
        for unit in _UNITS:
            about = about.removesuffix(unit)
        since = [day(setup.observed.start + timedelta(change), year=with_year) for change in given.changes]
        whens = [f", before {since[0]}", *(f", from {first}" for first in since)] if since else [""]
        if not _is_listed(given):
            continue
        names = [f"{name}[{group}]" for group in given.groups] if isinstance(given, ArrayParameter) else [name]
        names = level_labels(name, given) if isinstance(given, TreeParameter) else names
        words = [f"{about}{when} ({each})" if about else each + when for when in whens for each in names]
        found |= dict(zip(level_labels(name, given), words, strict=True))
    return found


def _is_listed(given: Parameter) -> bool:
    """Say whether the summary lists a parameter. A matrix of contacts would drown the rest, and is in study.toml."""
    return (
        not (given.along or isinstance(given, TreeParameter))
        or bool(given.free or given.prior)
        or np.size(given.value) <= _MOST_LISTED
    )


def _parameters(setup: Setup, intervals: Mapping[str, Interval]) -> dict[str, ParameterEstimate]:
    found = {}
    for name, given in numbers_of(setup.model).items():
        if given.daily or not _is_listed(given):
            continue
        levels, fitted = levels_of(given).tolist(), set(fitted_places(given).tolist())
        days = np.repeat((0, *given.changes), len(levels) // (len(given.changes) + 1)).tolist()
        for place, (label, level, since) in enumerate(zip(level_labels(name, given), levels, days, strict=True)):
            found[label] = ParameterEstimate(
                interval=intervals.get(label, Interval(level)),
                free=given.free and place in fitted and setup.method != Method.SIMULATION,
                bounds=given.bounds,
                since=setup.observed.start + timedelta(since) if given.changes else None,
            )
    of_noise = {label: interval for label, interval in intervals.items() if label not in found}
    return found | {label: ParameterEstimate(interval=interval, free=True) for label, interval in of_noise.items()}
