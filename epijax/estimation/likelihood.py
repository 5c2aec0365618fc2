"""The likelihood of a study's data at one set of values, with no search and no projection."""

import shlex
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from epijax._arrays import Array, Whole
from epijax._errors import InputError
from epijax._progress import step
from epijax._wording import listed, number
from epijax.data import Dataset
from epijax.estimation.describing.results import first_words, why_unsolved
from epijax.estimation.methods.stochastic.repeats import doubts_about_the_filter, repeated
from epijax.execute.compiling.programs import compiled
from epijax.infer.naming import natural_of
from epijax.infer.particles.evaluations import seeds_for
from epijax.infer.particles.filter import filter_of
from epijax.infer.problem import Posterior
from epijax.model.model import equations_of, numbers_of, values_of
from epijax.model.parameters.parameter import ArrayParameter, Parameter, fitted_places, level_labels, levels_of
from epijax.model.parameters.space import declared_numbers
from epijax.runs.provenance import begun
from epijax.runs.results import Results
from epijax.runs.stochastic import with_its_step
from epijax.runs.summary import Filtering, LikelihoodSummary
from epijax.solve.accuracy import MOST_STEPS, refine
from epijax.solve.stochastic.dynamics import Stochastic
from epijax.study.files.file import Study, to_toml
from epijax.study.model.parameters import assigned, numbers_in
from epijax.study.resolve import set_up
from epijax.study.setup import Method, Setup

_PARTICLES, _LEAST_FILTERS, _MOST_FILTERS = 1024, 8, 128
_QUICK = 2e7  # particles times steps, in all the filters: some seconds


class _Score(NamedTuple):
    value: float
    error: float
    faults: list[str]
    cautions: list[str]
    tables: dict[str, pd.DataFrame]
    filtering: Filtering | None = None
    filters: int | None = None


def likelihood_results(study: Study, dataset: Dataset, values: Mapping[str, object]) -> Results[LikelihoodSummary]:
    # It is set up as one of many regions would be, which need have no free parameter.
    setup = set_up(study, dataset.table, Method.LIKELIHOOD, jointly=True)
    free, others = _free_and_fixed(setup, values)
    if others:
        setup = set_up(study, dataset.table, Method.LIKELIHOOD, others, jointly=True)
    problem = setup.posterior
    natural = _stated(setup, free)
    z = problem.space.z_of(natural)
    found = _filtered(setup, setup.stochastic, z) if setup.stochastic else _solved(setup, z)
    notes = list(setup.notes)
    if usual := [label for label in problem.space.noise_labels if not {label, label.partition("[")[0]} & set(free)]:
        notes.append(f"The middle of its prior was taken for {listed(usual)}. Give another value with --set.")
    flags = " ".join(["study.toml", *(f"--set {shlex.quote(f'{k}={_text(v)}')}" for k, v in free.items())])
    common = begun("likelihood", setup.spec.title or setup.model.name, dataset, setup.spec.seed, flags)
    figures = {"log_likelihood": found.value, "log_likelihood_error": found.error}
    summary = common.extended(
        LikelihoodSummary,
        status="not_converged" if found.faults else "converged",
        region=setup.spec.data.region,
        synthetic=setup.spec.data.synthetic,
        warnings=[*first_words(setup), *found.faults, *found.cautions, *common.warnings, *setup.warnings],
        notes=[*notes, *common.notes],
        parameters=_fixed(setup, others) | dict(zip(problem.space.all_labels, natural.tolist(), strict=True)),
        metrics=figures,
        counts=sum(len(counts.observed) for counts in problem.observations.counts if counts.over is None),
        filter=found.filtering,
        filters=found.filters,
        **figures,
    )
    return Results(summary, {"data": dataset.table, **found.tables}, to_toml(setup.spec))


def _free_and_fixed(setup: Setup, values: Mapping[str, object]) -> tuple[dict[str, np.ndarray], dict[str, object]]:
    """Split the values of `--set` into those of free parameters, and those that change the model itself.

    A free parameter keeps its bounds and its drift, so that the model is the one that is fitted.
    """
    space, declared = setup.posterior.space, numbers_of(setup.model)
    free = {
        label: numbers
        for label, value in values.items()
        if label in (*space.named_spans, *space.all_labels) and (numbers := _numbers(value)) is not None
    }
    in_walks: set[str] = set()  # the labels whose values have gone into the points of a walk
    for name in (name for name in space.spans if isinstance(declared[name], ArrayParameter)):
        own = {label: value for label, value in values.items() if label.partition("[")[0].strip() == name}
        by_group = {label: value for label, value in own.items() if label not in space.all_labels}
        levels = levels_of(declared[name])
        is_held = ~np.isin(np.arange(levels.size), fitted_places(declared[name]))
        if not declared[name].drift:
            # One value that fixes the parameter fixes it for the others too.
            if own.keys() - free.keys() or (name in own and is_held.any()):
                free = {label: free[label] for label in free if label not in own}
        elif by_group and (points := _points_of_walk(setup, name, by_group)) is not None:
            if (points != levels)[is_held].any():
                raise InputError(f"{name} drifts, and --set cannot change a group that is `held`. Name the others.")
            free[name] = points
            in_walks |= own.keys()
    return free, {label: value for label, value in values.items() if label not in {*free, *in_walks}}


def _points_of_walk(setup: Setup, name: str, values: Mapping[str, object]) -> np.ndarray | None:
    """Return a walk's points, with each group that `values` names set for all time. A formula gives None."""
    walk = numbers_of(setup.model)[name]
    size, stated = levels_of(walk).size, dict(zip(level_labels(name, walk), levels_of(walk), strict=True))
    # A fit's summary lists the points of held groups too, at their stated values.
    changed = {
        label: value
        for label, value in values.items()
        if label not in stated or np.any(_numbers(value) != stated[label])
    }
    if (whole := _numbers(changed.get(name))) is not None and whole.size == size > 1:
        walk = replace(walk, value=whole.ravel().tolist())
        del changed[name]
    found = assigned({name: walk}, changed, equations_of(setup.model).groups).get(name, walk)
    return np.resize(levels_of(found), size) if isinstance(found, Parameter) else None


def _numbers(value: object) -> np.ndarray | None:
    try:
        return numbers_in(value)
    except (TypeError, ValueError):
        return None


def _text(numbers: np.ndarray) -> str:
    return ",".join(map(repr, numbers.ravel().tolist()))


def _fixed(setup: Setup, labels: Mapping[str, object]) -> dict[str, float]:
    given = numbers_of(setup.model)
    names = (name for label in labels if (name := label.partition("[")[0].strip()) in given)
    return {
        label: level
        for name in names
        for label, level in zip(level_labels(name, given[name]), levels_of(given[name]).tolist(), strict=True)
    }


def _stated(setup: Setup, free: Mapping[str, np.ndarray]) -> Float[np.ndarray, " axis"]:
    problem = setup.posterior
    noise = np.exp(problem.prior.walk.centre[problem.space.parameters :])
    start = np.concatenate([declared_numbers(numbers_of(setup.model)), noise])
    if not free:
        return start
    return np.asarray(natural_of(free, start, problem.space, problem.form.equations, values_of(setup.model), np))


def _filtered(setup: Setup, dynamics: Stochastic, z: np.ndarray) -> _Score:
    problem, particles = setup.posterior, setup.of_runs.particles or _PARTICLES
    with step("Choosing the step"):
        dynamics = with_its_step(setup, dynamics, problem.space.at_z(z[None]), problem.observations.last_day)
    given = filter_of(problem, dynamics, particles)
    most = int(np.clip(_QUICK / (particles * dynamics.steps * given.last_day), _LEAST_FILTERS, _MOST_FILTERS))
    seeds = seeds_for(most, np.random.default_rng(setup.spec.seed))
    totals, filtering, days = repeated(setup, given, z, seeds, min(most, 2 * _LEAST_FILTERS))
    faults, cautions = doubts_about_the_filter(filtering, days)
    if dynamics.error > setup.tolerance:
        faults.append(dynamics.why_inaccurate(problem.form.equations, dynamics.steps, dynamics.error, setup.tolerance))
    value, error = filtering.log_likelihood, filtering.standard_error
    return _Score(value, error, faults, cautions, {"filter": days}, filtering, len(totals))


def _solved(setup: Setup, z: np.ndarray) -> _Score:
    problem = setup.posterior.at_most(MOST_STEPS)

    @cache
    def at(steps: int) -> tuple[np.ndarray, np.ndarray]:
        predicted, value = _predicted_and_score(problem, z, np.int32(steps))
        return np.asarray(predicted), np.asarray(value)

    with step("Solving"):
        _, steps, error = refine(at, lambda found: found[0], setup.tolerance)
    if not np.isfinite(value := float(at(2 * steps)[1])):
        reason = why_unsolved(setup) or "Check them against the data."
        return _Score(np.nan, np.nan, [f"These values give the data no likelihood. {reason}"], [], {})
    fault = f"At {steps} steps a day the solver's error is still {number(error, 1)}, because a rate is very fast."
    return _Score(value, 0.0, [fault] if error > setup.tolerance else [], [], {})


@compiled()
def _predicted_and_score(problem: Posterior, z: Array, steps: Whole) -> tuple[jax.Array, jax.Array]:
    predicted, noise = problem.predicted_at(z, steps), z[problem.space.parameters :]
    return predicted, problem.observations.log_chance(predicted, noise, with_relations=False)
