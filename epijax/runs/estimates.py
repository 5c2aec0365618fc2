"""An estimate's draws as tables, and a folder's tables as the estimate again."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from epijax._errors import InputError
from epijax.data.time.moments import stamps
from epijax.infer.estimate import Draws, Estimate, at_one_point
from epijax.runs.kept import ChangedParametersError, KeptEstimate, KeptFilters, estimate_from
from epijax.runs.results import Estimated, Results
from epijax.runs.stochastic import FILTERS, stated_runs
from epijax.runs.summary import ModelSummary
from epijax.study.files.file import Study, parse_study
from epijax.study.model.parameters import PYTHON_FUNCTION
from epijax.study.resolve import set_up
from epijax.study.setup import Method, Setup

_REDRAWN = "redrawn"


def draws_tables(setup: Setup, estimate: Estimate, figures: Mapping[str, list]) -> dict[str, pd.DataFrame]:
    """Return the tables that store the draws, with `figures`, which have a value for each.

    A parameter of the same name as a figure keeps its column.
    """
    named = dict(zip(estimate.space.labels, estimate.draws.T, strict=True))
    if estimate.kind == Draws.POSTERIOR:
        named |= {label: estimate.spreads[name] for name, label in fitted_spreads(setup).items()}
    tables = {"draws": pd.DataFrame(named | {name: values for name, values in figures.items() if name not in named})}
    frames = [
        pd.DataFrame(series.known, columns=stamps(setup.dates[: series.known.shape[1]]))
        for series in estimate.redrawn.values()
    ]
    if frames:
        tables[_REDRAWN] = pd.concat(frames, keys=list(estimate.redrawn), names=["parameter", "draw"]).reset_index()
    return tables


def check_can_be_built_on(results: Results) -> None:
    if results.summary.status == "failed":
        raise InputError(
            "That run failed, so there is nothing to build on. Mend what its warnings name, and repeat it."
        )


def study_in(results: Results) -> Study:
    """Return the run's study: as it still is in memory, or else as its folder stored it."""
    if results.opened:
        return results.opened
    if PYTHON_FUNCTION in results.study:
        raise InputError(
            "The run's model has Python functions, which a folder cannot hold. Pass the Run that was returned."
        )
    return parse_study(results.study, "study.toml")


def estimated_in(results: Results) -> Estimated:
    """Return what the run found: as it still is in memory, or else from what its folder stored."""
    summary = results.summary
    if not isinstance(summary, ModelSummary):
        raise InputError(f"This is a run of `epijax {summary.command}`. Give the folder of a fit or a sample.")
    check_can_be_built_on(results)
    if results.estimated:
        return results.estimated
    study = study_in(results)
    unfitted = {"sample": Method.POSTERIOR, "simulate": Method.SIMULATION}
    method = Method(summary.fit.method) if summary.fit else unfitted.get(summary.command, Method.LIKELIHOOD)
    setup = set_up(study, results.tables.get("data"), method)
    setup = replace(
        setup, study=replace(setup.study, text=study.text), worked_out=summary.worked_out or setup.worked_out
    )
    if method == Method.SIMULATION:
        return Estimated(setup, stated_runs(setup, setup.stochastic) if setup.stochastic else at_one_point(setup.model))
    try:
        return Estimated(setup, estimate_from(setup, _kept(setup, summary, results.tables)))
    except (KeyError, ValueError):
        raise InputError(
            "The free parameters in the run's study.toml have been changed. Restore them, or run it again."
        ) from None


def _kept(setup: Setup, summary: ModelSummary, tables: Mapping[str, pd.DataFrame]) -> KeptEstimate:
    table, free = tables.get("draws"), at_one_point(setup.model).space.labels
    if set(free) != {label for label, found in summary.parameters.items() if found.bounds and found.free}:
        raise ChangedParametersError
    if summary.stochastic and (found := summary.stochastic.filter):
        seeds, z = tables[FILTERS]["seed"].to_numpy(), tables[FILTERS].iloc[:, 1:].to_numpy(float)
        filters = KeptFilters(particles=found.particles, steps_per_day=found.steps_per_day, seeds=seeds, z=z)
        return KeptEstimate(kind=Draws.RUNS, labels=[], numbers=np.zeros((1, 0)), filters=filters)
    kind = Draws.POSTERIOR if setup.method == Method.POSTERIOR or setup.walks else Draws.BOOTSTRAP
    if table is None and (setup.walks or summary.range_meaning is None or "near_best" not in tables):
        kind, table = Draws.NONE, pd.DataFrame(columns=free)
    elif table is None:
        kind, table = Draws.NEAR_BEST, tables["near_best"]
    labels = [label for label in summary.parameters if label in table]
    draws = table[labels].to_numpy(float)
    best = np.array([summary.parameters[label].interval.value for label in labels], float)
    informed = summary.window.informed_until
    return KeptEstimate(
        kind=kind,
        labels=labels,
        numbers=np.vstack([np.median(draws, axis=0) if kind == Draws.POSTERIOR else best, draws]),
        steps_per_day=summary.solver.least_steps_per_day or 1,
        last_informed=None if informed is None else (informed - setup.observed.start).days,
        spreads=_spreads(setup, table) if kind == Draws.POSTERIOR else {},
        redrawn={
            str(name): rows.iloc[:, 2:].dropna(axis=1).to_numpy(float)
            for name, rows in (tables[_REDRAWN].groupby("parameter", sort=False) if _REDRAWN in tables else ())
        },
    )


def fitted_spreads(setup: Setup) -> dict[str, str]:
    """Return the label of each series' spread, if it is estimated."""
    if setup.likelihood is None:
        return {}
    names = [counts.name for counts in setup.likelihood.counts if counts.prior]
    return {name: spread.label for name, spread in zip(names, setup.likelihood.spreads, strict=True)}


def _spreads(setup: Setup, draws: pd.DataFrame) -> dict[str, np.ndarray]:
    """Return each series' spread in each draw, or nothing for a run of 0.2.0 or earlier, which stored none."""
    likelihood, labels = setup.likelihood, fitted_spreads(setup)
    if likelihood is None or not set(labels.values()) <= set(draws):
        return {}
    stated = zip(likelihood.counts, likelihood.spread_of(np.zeros(len(labels))), strict=True)
    return {counts.name: np.resize(spread, len(draws)) for counts, spread in stated} | {
        name: draws[label].to_numpy(float) for name, label in labels.items()
    }
