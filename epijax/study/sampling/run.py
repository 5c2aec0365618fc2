"""A study's posterior, from the mode to the results."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epijax._errors import optional
from epijax._progress import step
from epijax.analysis.faults import lost_rows
from epijax.analysis.metrics import PEAK, finite_quantiles, metrics_of
from epijax.analysis.trajectories import Trajectories, trajectories
from epijax.data import Dataset
from epijax.infer.bayes import diagnostics, evaluate
from epijax.infer.bayes.laplace import Laplace, approximate, laplace
from epijax.infer.bayes.posterior import Posterior
from epijax.infer.bayes.profiles import profiles
from epijax.infer.drift import carried_on
from epijax.model.model import series_names
from epijax.study.drivers import add_drivers
from epijax.study.file import to_toml
from epijax.study.results import Results, strict
from epijax.study.sampling import identifiability, predictive, surveys
from epijax.study.sampling.chains import sample_chains, set_aside
from epijax.study.sampling.netcdf import Groups, netcdf
from epijax.study.setup import Setup
from epijax.study.summary import bands_table, base_summary, shown, shown_series

LEVELS = {"median": 0.5, "lower": 0.025, "upper": 0.975}
_PROJECTED = 1000  # draws
_PRIOR_DRAWS = 4000


def draw(
    setup: Setup, found: Laplace, folder: Path | None
) -> tuple[np.ndarray, dict[str, Any], list[str], dict[str, np.ndarray]]:
    """Draws [chain, draw, axis], their diagnostics, what is wrong with them, and the sampler's own record."""
    spec = setup.spec.sample
    if spec.method == "nuts":
        chains = sample_chains(found, spec, setup.spec.seed, folder)
        checks = diagnostics.overall(found.posterior.natural(chains.z), chains.diverging)
        record = {
            "diverging": chains.diverging,
            "n_steps": chains.leapfrogs,
            "tree_depth": np.ceil(np.log2(chains.leapfrogs + 1)).astype(int),
            "step_size": np.broadcast_to(chains.step_size[:, None], chains.energy.shape),
            "energy": chains.energy,
        }
        return chains.z, checks, list(diagnostics.faults(checks).values()), record
    result = approximate(found, spec.chains * (spec.draws or 1000), setup.spec.seed)
    count = len(result.draws)
    checks = {
        "max_rhat": None,
        "min_ess_bulk": result.efficiency * count,
        "divergences": 0,
        "draws": count,
        "chains": 1,
    }
    fault = (
        f"The Laplace approximation cannot be trusted: the posterior is not close to a Gaussian (Pareto k "
        f"{result.pareto_k:.2f}, {result.efficiency:.0%} of draws effective). Use --method nuts."
    )
    return result.draws[None], checks | {"pareto_k": result.pareto_k}, [] if result.trusted else [fault], {}


def interval(values: np.ndarray, convert: Any = float) -> dict[str, Any] | None:
    known = values[np.isfinite(values)]
    return {end: convert(np.quantile(known, level)) for end, level in LEVELS.items()} if known.size else None


def project(setup: Setup, posterior: Posterior, z: np.ndarray, count: int) -> tuple[np.ndarray, Trajectories]:
    """Evenly spaced draws of the parameters, after a first row of their medians, and their trajectories."""
    numbers = posterior.numbers(z[np.linspace(0, len(z) - 1, min(count, len(z))).astype(int)], np)
    model, walked = carried_on(setup.model, numbers, setup.observed.last_day, setup.days, setup.spec.seed)
    numbers, walked = (np.vstack([np.median(rows, axis=0), rows]) for rows in (numbers, walked))
    return numbers, trajectories(model, setup.days, setup.spec.tolerance, walked, posterior.grid.most_steps)


def sample_setup(setup: Setup, posterior: Posterior, dataset: Dataset, folder: Path | None) -> Results:
    seed = setup.spec.seed
    with step("Finding the posterior's mode (the first run of a model compiles it)"):
        found = laplace(posterior, seed)
    posterior = found.posterior
    lapses = set_aside(folder, found, setup.spec.sample)
    by_chain, checks, faults, record = draw(setup, found, folder)
    z = by_chain.reshape(-1, by_chain.shape[-1])
    with step("Projecting the draws"):
        numbers, solved = project(setup, posterior, z, _PROJECTED)
        drawn = replace(solved, series={name: rows[1:] for name, rows in solved.series.items()}, r0=solved.r0[1:])
        metrics = metrics_of(drawn.series, drawn.r0, setup.observed.last_day)

    summary = base_summary("sample", setup, dataset, solved)
    summary |= {
        "status": "not_converged" if faults else "converged",
        "diagnostics": checks | {"method": setup.spec.sample.method},
    }
    summary["range_meaning"] = "the 95% posterior interval, given the model and the priors"
    summary["metrics"] = {name: interval(rows, lambda v, n=name: shown(setup, n, v)) for name, rows in metrics.items()}
    _add_parameters(summary, posterior, z)
    named = dict(zip(posterior.space.labels, numbers[1:].T, strict=True))
    tables = {
        "data": dataset.table,
        "trajectory": pd.DataFrame(
            {"date": setup.dates} | {n: finite_quantiles(r, 0.5) for n, r in shown_series(setup, drawn).items()}
        ),
        "bands": bands_table(setup, drawn, (LEVELS["lower"], LEVELS["upper"])),
        "draws": pd.DataFrame(named | {name: [shown(setup, name, v) for v in rows] for name, rows in metrics.items()}),
    }
    add_drivers(summary, tables, setup, solved)

    # The draws are safe from here on: each of these may fail alone.
    doubts, files = lost_rows(drawn.series, series_names(setup.model), "draws"), {}
    groups: Groups = {"posterior": _by_label(posterior, by_chain), "sample_stats": record}
    groups["observed_data"] = {counts.name: counts.observed for counts in posterior.counts}
    with step("Checking what the data determine"), optional("The comparison with the priors", lapses):
        prior = posterior.prior_draws(_PRIOR_DRAWS, np.random.default_rng(seed))
        groups["prior"] = _by_label(posterior, prior[None])
        before = project(setup, posterior, prior, 100)[1]
        figures = (metrics, metrics_of(before.series, before.r0, setup.observed.last_day))
        doubts += _add_identifiability(summary, tables, found, prior, by_chain, *figures)
    with step("Profiling the likelihood"), optional("The profile likelihood", lapses):
        values, losses = profiles(found, z)
        labels = np.repeat(posterior.space.labels, values.shape[1])
        tables["profiles"] = pd.DataFrame({"parameter": labels, "value": values.ravel(), "loss": losses.ravel()})
    with optional("The predictive check", lapses):
        replicas, log_likelihood = _add_predictions(groups, posterior, by_chain, seed)
        tables["predictive"] = predictive.predictive_table(setup, posterior, replicas, log_likelihood, lapses)
        summary["predictive"], misfits = predictive.checks(tables["predictive"])
        doubts += misfits
    if "infected" in drawn.series and (population := setup.spec.data.population):
        with optional("The worth of a serosurvey", lapses):
            prevalence = drawn.series["infected"][:, max(0, setup.observed.last_day - surveys.LAG)] / population
            narrowed = {name: rows for name, rows in metrics.items() if name in surveys.NARROWED}
            tables["survey_value"] = surveys.survey_value(prevalence, narrowed, setup.spec.sample.survey_sizes, seed)
    with optional("The check of the solver's step and the limits", lapses):
        doubts += _other_doubts(setup, found, z, metrics | named)
    with optional("Writing posterior.nc", lapses):
        spans = {c.name: (setup.dates[c.first_day], setup.dates[c.last_day]) for c in posterior.counts}
        files["posterior.nc"] = netcdf(groups, spans)
    summary["warnings"] = faults + doubts + lapses + summary["warnings"]
    return Results(strict(summary), tables, to_toml(setup.spec), files)


def _by_label(posterior: Posterior, z: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip(posterior.labels, np.moveaxis(posterior.natural(z), -1, 0), strict=True))


def _add_predictions(
    groups: Groups, posterior: Posterior, by_chain: np.ndarray, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the replicated counts and their log likelihoods [draw, count], of the draws that have a solution."""
    z = by_chain.reshape(-1, by_chain.shape[-1])
    expected, log_likelihood = evaluate.predict(posterior, z)
    is_finite = np.isfinite(expected).all(axis=1)
    replicas = np.where(is_finite[:, None], evaluate.replicate(posterior, z, expected, seed), np.nan)
    density = log_likelihood.sum(axis=1) + posterior.log_prior(z, np).sum(axis=1)
    groups["sample_stats"]["lp"] = density.reshape(by_chain.shape[:2])
    for group, array in (("log_likelihood", log_likelihood), ("posterior_predictive", replicas)):
        groups[group] = predictive.by_series(posterior, array.reshape(*by_chain.shape[:2], -1))
    return replicas[is_finite], log_likelihood[is_finite]


def _add_parameters(summary: dict[str, Any], posterior: Posterior, z: np.ndarray) -> None:
    details = summary["parameter_details"]
    for label, detail in details.items():
        detail |= {} if detail["free"] else {"value": summary["parameters"][label]}
    summary["parameters"] = dict(zip(posterior.labels, map(interval, posterior.natural(z).T), strict=True))
    for label, middle in zip(posterior.labels, np.median(z, axis=0), strict=True):
        if label not in details:
            details[label] = {"free": True, "bounds": None, "from": None, "range": None, "flags": []}
            kind, _, series = label.partition("[")[0].partition("_")
            summary["descriptions"][f"{kind}_{series}"] = (
                f"{'relative scatter' if kind == 'noise' else 'weekday contrast'} of {series}"
            )
        elif middle > 3:
            details[label]["flags"].append("at_upper_bound")


def _add_identifiability(
    summary: dict[str, Any],
    tables: dict[str, pd.DataFrame],
    found: Laplace,
    prior: np.ndarray,
    by_chain: np.ndarray,
    metrics: dict[str, np.ndarray],
    prior_metrics: dict[str, np.ndarray],
) -> list[str]:
    posterior, labels = found.posterior, found.posterior.space.labels
    z = by_chain.reshape(-1, by_chain.shape[-1])
    table = identifiability.verdicts(labels, posterior.numbers(prior, np), posterior.numbers(z, np))
    if summary["diagnostics"]["method"] == "nuts":
        table = table.assign(**diagnostics.mixing(posterior.numbers(by_chain, np)))
    tables["identifiability"] = table
    assumed = table["parameter"][table["verdict"] == identifiability.REPEATS].tolist()
    for label in assumed:
        summary["parameter_details"][label]["flags"].append("repeats_its_prior")
    figures = {name: rows for name, rows in metrics.items() if name != PEAK and np.isfinite(rows).all()}
    verdicts = identifiability.of_figures(figures, prior_metrics, tables["draws"][assumed])
    pairs = identifiability.trade_offs(tables["draws"][labels])
    lines, warnings = identifiability.in_words(table, pairs, verdicts)
    parameters = dict(zip(labels, table["verdict"], strict=True))
    summary["identifiability"] = {"in_words": lines, "parameters": parameters, "metrics": verdicts, "trade_offs": pairs}
    return warnings


def _other_doubts(setup: Setup, found: Laplace, z: np.ndarray, values: dict[str, np.ndarray]) -> list[str]:
    doubts, steps = [], found.posterior.grid.most_steps
    if found.rivals:
        doubts.append(
            "The posterior has another mode of like height, which the draws may have missed. Try other seeds."
        )
    for name, (lower, upper) in setup.spec.limits.items():
        if name in values and (outside := np.mean((values[name] < lower) | (values[name] > upper))) > 0.025:
            doubts.append(
                f"{outside:.0%} of the draws have {name} beyond its limits, which bind fits only. Narrow the priors."
            )
    some = z[:: max(1, len(z) // 128)]
    coarse, fine = (
        evaluate.predict(found.posterior, some, count).log_likelihood.sum(axis=1) for count in (steps, 2 * steps)
    )
    if not np.quantile(np.abs(fine - coarse), 0.95) < 0.2:
        doubts.append(
            f"At {steps} step(s) a day the solver is not accurate for some draws. Narrow the bounds of fast rates."
        )
    return doubts
