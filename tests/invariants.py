"""What no run may say. `conftest.py` holds every run that a test makes in its own process against this."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from epijax.data.daily.observed import observed_from
from epijax.runs.results import Results
from epijax.runs.summary import SUFFIXES, BatchSummary, FinalSizeSummary, ForecastSummary, ModelSummary

_TOTALS = ("confirmed", "deaths", "infected", "reported_infections", "outbreak_size")
# Each table of daily series, the column that tells its curves apart, and the analysis that makes it.
_DAILY = {
    "trajectory": (None, None),
    "bands": (None, None),
    "scenario_trajectories": ("scenario", "scenarios"),
    "schedule_trajectories": ("scenario", "optimize"),
    "sensitivity_curves": ("parameter", "sensitivity"),
}
# A model's own total may fall only if the run says that the model is at fault. One that is reported never may.
_AT_FAULT = re.compile("no running total|goes negative|goes below zero|rewrites all the days|finite|solver's error")
_ROUNDING = 1e-6


def impossible_in(results: Results) -> list[str]:
    """In what has just been worked out. A run that was opened from a folder may be an earlier release's."""
    summary = results.summary
    if summary.status == "failed":
        return []
    if isinstance(summary, ModelSummary):
        return list(_in_a_model(results))
    if isinstance(summary, BatchSummary):
        return list(_in_a_batch(results))
    if isinstance(summary, FinalSizeSummary):
        return [
            f"The {name} size of {region} is below what was reported."
            for region, entry in summary.metrics.items()
            for name in ("logistic", "sir", "seiqrdp", "seiqrdp_corrected")
            if entry.reported and _is_below(getattr(entry, name), entry.reported)
        ]
    if isinstance(summary, ForecastSummary) and "peaks" in results.tables:
        peaks = results.tables["peaks"]
        return [f"week{end} is the last." for end in SUFFIXES if (peaks[f"week{end}"] == peaks["season_end"]).any()]
    return []


def _is_below(values, least: float) -> bool:
    return bool(np.any(np.asarray(values, float) < least - _ROUNDING * abs(least)))


def _reported(data: pd.DataFrame | None, names) -> dict[str, float]:
    """The last total of each series that has one."""
    observed = None if data is None else observed_from(data)
    names = [name for name in names if observed and name in observed.events and observed.has(name)]
    known = {name: pd.Series(observed.series[name]).dropna() for name in names}
    return {name: totals.iloc[-1] for name, totals in known.items() if len(totals)}


def _in_a_model(results: Results[ModelSummary]) -> Iterator[str]:
    summary, tables = results.summary, results.tables
    fresh = {*results.unsaved, *([None] if results.estimated else [])}
    own = [name.removeprefix("final_") for name in summary.metrics if name.startswith("final_")]
    totals = [name for name in dict.fromkeys([*_TOTALS, *own]) if name in tables["trajectory"]]
    reported = _reported(tables.get("data") if summary.window.until else None, totals)
    reported = {name: total for name, total in reported.items() if name not in (summary.partly_reported or ())}
    labels = [label for each in (summary.dimensions or {}).values() for label in each]
    by_group = [f"{name}_{label}" for name in totals for label in labels]
    models_own = [] if any(map(_AT_FAULT.search, summary.warnings)) else [*totals, *by_group]
    for name, (key, analysis) in _DAILY.items():
        if name in tables and analysis in fresh:
            checked = models_own if analysis == "sensitivity" else models_own or list(reported)
            yield from _falling(name, tables[name], key, checked)
    if None in fresh:
        yield from _in_figures(results, reported)
    if "scenarios" in fresh:
        yield from _in_scenarios(results, reported)


def _falling(name: str, table: pd.DataFrame, key: str | None, totals: list[str]) -> Iterator[str]:
    columns = [total + end for total in totals for end in (*SUFFIXES, "_down", "_up") if total + end in table]
    values = table[columns].to_numpy(float)
    is_same_curve = (table[key].to_numpy()[1:] == table[key].to_numpy()[:-1])[:, None] if key else True
    with np.errstate(invalid="ignore"):
        falls = (np.diff(values, axis=0) < -_ROUNDING * np.fmax.reduce(np.abs(values), axis=0)) & is_same_curve
    for column in np.flatnonzero(falls.any(axis=0)):
        yield f"{columns[column]} falls in {name} on {table['date'].iloc[falls[:, column].argmax() + 1]}."


def _in_figures(results: Results[ModelSummary], reported: dict[str, float]) -> Iterator[str]:
    summary, tables = results.summary, results.tables
    metrics, course = summary.metrics, tables["trajectory"]
    is_later = course["date"] > pd.Timestamp(summary.window.until or summary.window.end)
    for name, total in reported.items():
        later = [
            each.filter([name + end for end in SUFFIXES])[is_later] for each in (course, tables.get("bands", course))
        ]
        if any(_is_below(values, total) for values in (*later, metrics.get(f"final_{name}", ()))):
            yield f"The projection of {name} is below the {total} reported."
    if summary.window.end in metrics.get("peak_date", ()):
        yield "The peak is on the last day."
    cases = reported["confirmed"] - course["confirmed"].iloc[0] if "confirmed" in reported else 0
    if summary.stochastic and _is_below(metrics.get("final_size", ()), cases):
        yield "The outbreak is smaller than its reported cases."
    if "ifr" in metrics and metrics["ifr"].value and len(course) > 8:
        so_far = (course["deaths"] / course["infected"]).iloc[[-8, -1]].to_numpy()
        if np.isclose(metrics["ifr"].value, so_far[1], rtol=1e-9) and not np.isclose(*so_far, rtol=1e-3):
            yield "The fatality ratio is deaths so far over infections so far."
    r0, size = (summary.reproduction or {}).get("r0"), summary.parameters.get("N")
    divides_by_it = any(re.search(r"/ N\b", flow.rate) for flow in summary.diagram.flows)
    if r0 and r0.population and size and divides_by_it and 1.5 < sum(r0.population.values()) < size.interval.value / 2:
        yield "R0 is given for a model that lacks most of N."


def _in_scenarios(results: Results[ModelSummary], reported: dict[str, float]) -> Iterator[str]:
    table, end = results.tables["scenarios"], results.tables["scenario_trajectories"]["date"].max()
    for name, total in reported.items():
        finals = table.filter([f"final_{name}{suffix}" for suffix in SUFFIXES])
        if _is_below(finals[~table["counterfactual"]], total) or _is_below(finals, 0):
            yield f"A scenario's {name} is below the {total} reported."
    dates = table.filter(regex=r"^peak_date(_infected)?(_lower|_upper)?$")
    if (dates.astype(object) == str(end.date())).any(axis=None):
        yield "A scenario's peak is on the last day."


def _in_a_batch(results: Results[BatchSummary]) -> Iterator[str]:
    regions, data = results.tables["regions"].set_index("region"), results.tables.get("data")
    if data is None or "as_of" in data:
        return
    for name in (name for name in ("confirmed", "deaths") if name in data and f"final_{name}" in regions):
        known = data.dropna(subset=name)
        known = known[known[name] > 0].groupby("region")[name]
        totals = known.last()[known.size() > 1].reindex(regions.index)  # of one group, if there are groups
        finals = regions.filter([f"final_{name}{end}" for end in SUFFIXES]).astype(float)
        for region in regions.index[finals.lt(totals * (1 - _ROUNDING), axis=0).any(axis=1)]:
            yield f"The projection of {name} in {region} is below the {totals[region]} reported."
