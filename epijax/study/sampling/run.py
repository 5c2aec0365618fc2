"""A study's posterior, from the mode to the results."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epijax._progress import step
from epijax.analysis.metrics import PEAK, metrics_of
from epijax.analysis.trajectories import Trajectories, trajectories
from epijax.data import Dataset
from epijax.infer.bayes import diagnostics, evaluate
from epijax.infer.bayes.laplace import Laplace, approximate, laplace
from epijax.infer.bayes.posterior import Posterior
from epijax.infer.bayes.profiles import profiles
from epijax.infer.drift import carried_on
from epijax.study.drivers import add_drivers
from epijax.study.file import to_toml
from epijax.study.results import Results, strict
from epijax.study.sampling import identifiability, predictive, surveys
from epijax.study.sampling.chains import sample_chains
from epijax.study.sampling.netcdf import netcdf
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
        record = {"diverging": chains.diverging, "n_steps": chains.leapfrogs, "energy": chains.energy}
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
    by_chain, checks, faults, record = draw(setup, found, folder)
    z = by_chain.reshape(-1, by_chain.shape[-1])
    with step("Projecting the draws"):
        numbers, solved = project(setup, posterior, z, _PROJECTED)
        drawn = replace(solved, series={name: rows[1:] for name, rows in solved.series.items()}, r0=solved.r0[1:])
        metrics = metrics_of(drawn.series, drawn.r0, setup.observed.last_day)
        prediction = evaluate.predict(posterior, z)
        replicas = evaluate.replicate(posterior, z, prediction.expected, seed)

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
            {"date": setup.dates} | {n: np.nanmedian(r, axis=0) for n, r in shown_series(setup, drawn).items()}
        ),
        "bands": bands_table(setup, drawn, (LEVELS["lower"], LEVELS["upper"])),
        "draws": pd.DataFrame(named | {name: [shown(setup, name, v) for v in rows] for name, rows in metrics.items()}),
        "predictive": predictive.predictive_table(setup, posterior, replicas, prediction.log_likelihood),
    }
    summary["predictive"], misfits = predictive.checks(tables["predictive"])
    prior = posterior.prior_draws(_PRIOR_DRAWS, np.random.default_rng(seed))
    with step("Profiling the likelihood"):
        before = project(setup, posterior, prior, 100)[1]
        figures = (metrics, metrics_of(before.series, before.r0, setup.observed.last_day))
        doubts = _add_identifiability(summary, tables, found, prior, by_chain, *figures)
    add_drivers(summary, tables, setup, solved, numbers[0])
    if "infected" in drawn.series and (population := setup.spec.data.population):
        prevalence = drawn.series["infected"][:, max(0, setup.observed.last_day - surveys.LAG)] / population
        narrowed: dict[str, np.ndarray] = {
            name: metrics[name] for name in ("infected_to_date", "ifr") if name in metrics
        }
        tables["survey_value"] = surveys.survey_value(
            np.nan_to_num(prevalence), narrowed, setup.spec.sample.survey_sizes, seed
        )
    summary["warnings"] = (
        faults + doubts + misfits + _other_doubts(setup, found, z, metrics | named) + summary["warnings"]
    )

    def chained(array: np.ndarray) -> dict[str, np.ndarray]:
        return predictive.by_series(posterior, array.reshape(*by_chain.shape[:2], -1))

    def natural(draws: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(posterior.labels, np.moveaxis(posterior.natural(draws), -1, 0), strict=True))

    groups = {"posterior": natural(by_chain), "prior": natural(prior[None]), "sample_stats": record}
    groups |= {"log_likelihood": chained(prediction.log_likelihood), "posterior_predictive": chained(replicas)}
    groups["observed_data"] = {counts.name: counts.observed for counts in posterior.counts}
    stored = netcdf({name: arrays for name, arrays in groups.items() if arrays})
    return Results(strict(summary), tables, to_toml(setup.spec), {"posterior.nc": stored})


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
    values, losses = profiles(found, z)
    tables["identifiability"] = table
    tables["profiles"] = pd.DataFrame(
        {"parameter": np.repeat(labels, values.shape[1]), "value": values.ravel(), "loss": losses.ravel()}
    )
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
