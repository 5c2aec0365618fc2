"""What a worker does with a chunk: one row for each of its regions, whatever happens."""

from dataclasses import replace
from typing import Any

import numpy as np

from epijax._progress import listening
from epijax._runtime import computing
from epijax.analysis.faults import beyond_population, divergence, lost_rows, negative_compartments
from epijax.analysis.metrics import finite_quantiles, metrics_of
from epijax.analysis.remarks import about_reproduction
from epijax.analysis.trajectories import Trajectories, first_row, trajectories
from epijax.infer.bayes.laplace import laplace
from epijax.infer.jobs import drive, within_budget
from epijax.infer.problem import Problem
from epijax.infer.search import Fit, search
from epijax.model.model import equations_of, numbers_of, series_names
from epijax.model.parameter import Parameter
from epijax.model.schedule import levels_by_day
from epijax.solve import batching
from epijax.study import cautions
from epijax.study.batch.plan import Chunk, Row, ended
from epijax.study.fitting import status_of
from epijax.study.results import strict
from epijax.study.sampling.observations import posterior_for
from epijax.study.sampling.run import draw, interval, project
from epijax.study.setup import Setup, shown_outputs
from epijax.study.summary import shown

HEAT = 8  # iterations, after which a quarter of the starts go on
_PLOTTED_POINTS = 40
_PROJECTED = 250  # draws


def work(chunk: Chunk) -> list[Row]:
    with computing(), batching.using_workers(1), listening(None):
        try:
            return strict(
                _fitted(chunk) if chunk.method == "fit" else [_sampled(chunk, region) for region in chunk.regions]
            )
        except Exception as error:
            if len(chunk.regions) == 1:
                return [ended(next(iter(chunk.regions)), error)]
    return [row for region, given in chunk.regions.items() for row in work(replace(chunk, regions={region: given}))]


def fits_of(chunk: Chunk, in_step: bool | None = None) -> list[Fit]:
    searches = []
    for setup, problem in chunk.regions.values():
        settings = replace(setup.settings, heat=HEAT)
        budget = 4 * settings.starts * settings.iterations + 20_000
        searches.append(chunk.mould.shared(problem, within_budget(search(problem, settings), budget)))
    return drive(searches, in_step=in_step)


def _fitted(chunk: Chunk) -> list[Row]:
    pairs = zip(chunk.regions.items(), fits_of(chunk), strict=True)
    return [{"region": region} | _fit_row(chunk, *given, fit) for (region, given), fit in pairs]


def _fit_row(chunk: Chunk, setup: Setup, problem: Problem, fit: Fit) -> Row:
    status = status_of(fit)
    reason = "" if status == "converged" else cautions.about_starts(problem, fit, setup.spec.limits)[-1]
    if status == "failed":
        return {"status": status, "reason": reason}
    numbers = problem.space.numbers(fit.ends.point[fit.best], np)
    values = problem.space.values(numbers, problem.values)
    # With nothing free and the same names as daily series, every region's projection is one program too.
    given: dict[str, Any] = {name: float(values[name]) for name in chunk.mould.free - chunk.mould.scheduled}
    for name in chunk.mould.scheduled:
        declared = numbers_of(setup.model)[name]
        given[name] = (
            declared if declared.daily else Parameter(levels_by_day(values[name], setup.days + 1).tolist(), daily=True)
        )
    outputs = {name: setup.model.outputs[name] for name in shown_outputs(setup.model)}
    model = replace(setup.model, parameters={**setup.model.parameters, **given}, outputs=outputs)
    solved = trajectories(model, setup.days, setup.spec.tolerance, least_steps=fit.steps, room=chunk.days)
    metrics = metrics_of(solved.series, solved.r0, setup.observed.last_day)
    predicted = dict(zip(setup.terms, fit.ends.predicted[fit.best], strict=True))
    return (
        {"status": status, "reason": reason, "cost": fit.ends.cost[fit.best]}
        | {"parameters": dict(zip(problem.space.labels, numbers, strict=True))}
        | {"metrics": {name: shown(setup, name, rows[0]) for name, rows in metrics.items()}}
        | {"at_bounds": ", ".join(cautions.at_bounds(problem.space, numbers))}
        | _course(setup, solved, first_row(solved.series), predicted)
    )


def _sampled(chunk: Chunk, region: str) -> Row:
    setup, posterior = posterior_for(chunk.study, chunk.regions[region][0])
    found = laplace(posterior.padded(), setup.spec.seed)
    by_chain, checks, faults, _ = draw(setup, found, None)
    z = by_chain.reshape(-1, by_chain.shape[-1])
    solved = project(setup, found.posterior, z, _PROJECTED)[1]
    metrics = metrics_of(solved.series, solved.r0, setup.observed.last_day)
    parts = {
        "parameters": dict(zip(posterior.labels, map(interval, posterior.natural(z).T), strict=True)),
        "metrics": {name: interval(rows[1:], lambda v, n=name: shown(setup, n, v)) for name, rows in metrics.items()},
    }
    flat = {
        part: {
            name + f"_{end}" * (end != "median"): value
            for name, ends in entries.items()
            for end, value in (ends or {}).items()
        }
        for part, entries in parts.items()
    }
    series = {name: finite_quantiles(rows[1:], 0.5) for name, rows in solved.series.items()}
    row: Row = {"region": region, "status": "not_converged" if faults else "converged", "reason": " ".join(faults)}
    row |= flat | {key: checks[key] for key in ("max_rhat", "min_ess_bulk", "divergences")}
    return row | _course(setup, solved, series, {name: series[term.name] for name, term in setup.terms.items()})


def _course(setup: Setup, solved: Trajectories, series: dict[str, np.ndarray], predicted: dict[str, np.ndarray]) -> Row:
    """How well the region is fitted, and a few points of its main series for a small plot."""
    observed, equations, dates = setup.observed, equations_of(setup.model), setup.dates
    pairs = {name: (term.data, predicted[name]) for name, term in setup.terms.items()}
    if "confirmed" in series and observed.has("confirmed"):
        pairs = {"confirmed": (observed.daily("confirmed", {}), series["confirmed"])} | pairs
    errors = {name: cautions.relative_misfit(*pair) for name, pair in pairs.items()}
    name, (data, model) = next(iter(pairs.items()))
    known = np.flatnonzero(np.isfinite(data))
    days = known[np.unique(np.linspace(0, len(known) - 1, _PLOTTED_POINTS).astype(int))]
    faults = [divergence(equations, series, dates), *negative_compartments(equations, series, dates)]
    remarks = about_reproduction(setup.model, solved, dates)
    faults += [beyond_population(equations, series, setup.spec.data.population), *remarks.warnings]
    if len(solved.r0) > 1:
        faults += lost_rows(
            {name: rows[1:] for name, rows in solved.series.items()}, series_names(setup.model), "draws"
        )
    faults += [
        f"It misses {term} by {error:.0%} of its peak" for term, error in errors.items() if error > cautions.POOR_FIT
    ]
    return {
        "start": observed.start,
        "until": setup.spec.data.until,
        "error": errors[name],
        "warnings": "; ".join(fault.partition(". ")[0] for fault in faults if fault),
        "cautions": setup.warnings + remarks.warnings[: bool(solved.withheld)],  # only that is alike for all regions
        "notes": remarks.notes,
        "plot": {"series": name, "day": days, "data": data[days], "model": model[days]},
    }
