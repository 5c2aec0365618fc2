"""The headline's sentences on a model's figures: the infections so far, R0 and Rt, and the totals to come."""

import numpy as np

from epijax._wording import day, number, people, percent
from epijax.outcomes.names import FINAL_SIZE
from epijax.outcomes.reproduction.remarks import NO_R0
from epijax.outcomes.trend import LEVEL_RT, Verdict, verdict_on
from epijax.report.drawing.group_wording import group_wording
from epijax.report.drawing.wording import metrics_in, totals_in
from epijax.runs.results import ModelResults
from epijax.runs.summary import Interval, ModelSummary, Reproduction


def so_far(summary: ModelSummary) -> list[str]:
    metrics, lines = metrics_in(summary), []
    if "infected_to_date" in metrics and summary.window.until:
        line = f"By {day(summary.window.until)}, {metrics['infected_to_date'].said(people)} people had been infected"
        share = metrics.get("reported_share")
        lines.append(f"{line}, of whom {share.said(percent)} were reported." if share else f"{line}.")
    if "ifr" in metrics:
        lines.append(f"The infection fatality ratio is {metrics['ifr'].said(percent)}.")
    elif "ifr" in summary.metrics:
        lines.append("The infection fatality ratio is withheld: see the warnings.")
    return lines


def r0_and_rt(results: ModelResults) -> list[str]:
    """Return nothing unless the run has an R0, or says that its model has none."""
    summary, metrics = results.summary, metrics_in(results.summary)
    lacks_r0 = any(warning.startswith(NO_R0) for warning in summary.warnings)
    if "r0" not in metrics and not lacks_r0:
        return []
    r0 = (summary.reproduction or {}).get("r0")
    line = f"{NO_R0} (see the warnings)" if lacks_r0 else f"R0 is {metrics['r0'].said()}"
    line += _which_r0(r0) if r0 else ""
    if summary.window.until and (rt := metrics.get("rt")):
        trend = _verdict(results, rt)
        line += f"; on the last day of data Rt was {rt.said()}, so the outbreak was {trend}"
        if trend in (Verdict.GROWING, Verdict.PROBABLY_GROWING):
            line += group_wording(summary).where_it_grows
    lines = [f"{line}."]
    if r0 and r0.population is None:
        lines.append("Those were stored by epijax 0.1.0, which could get them wrong. Repeat the run to check them.")
    return lines


def r0_withheld(summary: ModelSummary) -> list[str]:
    is_withheld = any("R0 and Rt are withheld" in warning for warning in summary.warnings)
    return ["R0 is withheld: see the warnings."] if is_withheld else []


def final_totals(summary: ModelSummary) -> list[str]:
    metrics = metrics_in(summary)
    nouns = {"final_infected": "infections", "final_confirmed": "confirmed cases", "final_deaths": "deaths"}
    nouns |= {f"final_{name}": name for name in totals_in(metrics) if f"final_{name}" not in (*nouns, FINAL_SIZE)}
    totals = [f"{metrics[name].said(people)} {noun}" for name, noun in nouns.items() if name in metrics]
    if not totals:
        return []
    listed = " and ".join(filter(None, [", ".join(totals[:-1]), totals[-1]]))
    return [f"If the rates stay as the model has them, by {day(summary.window.end)} there will be {listed}."]


def _verdict(results: ModelResults, rt: Interval) -> Verdict:
    """Judge by the draws of Rt, or with none, by the ends of its range."""
    draws = results.tables.get("draws", {}).get("rt")
    values = np.array([end for end in rt if isinstance(end, float)]) if draws is None else draws.dropna().to_numpy()
    above = np.where(np.abs(values - 1) <= LEVEL_RT, 0.5, values > 1)
    return verdict_on(above.mean()) if draws is not None or np.ptp(above) == 0 else Verdict.UNCLEAR


def _which_r0(entry: Reproduction) -> str:
    words = " at the rates of day 0" if entry.changes_in_time else ""
    if entry.host_to_host is not None:
        words += f" for each step between host and vector, or {number(entry.host_to_host)} from host to host"
    return words
