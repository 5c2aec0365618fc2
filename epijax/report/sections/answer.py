"""The few sentences that a run's report opens with."""

import numpy as np

from epijax._wording import counted, day, number, people, percent
from epijax.data.places.selection import UNNAMED
from epijax.outcomes.names import FINAL_SIZE
from epijax.outcomes.reproduction.remarks import NO_R0
from epijax.outcomes.trend import LEVEL_RT, Verdict, verdict_on
from epijax.report.drawing.wording import caution_on, is_one_of_many, meaning_of, metrics_in, totals_in
from epijax.report.sections import growth
from epijax.report.sections import stochastic as chance
from epijax.runs.results import ModelResults
from epijax.runs.summary import Interval, ModelSummary, Reproduction

_MOST_PARAMETERS = 40


def answer(results: ModelResults, further: list[str]) -> list[str]:
    summary = results.summary
    lines = [*filter(None, [summary.premise]), _what_was_done(summary)]
    if summary.status == "failed":
        return lines
    if summary.no_answer:
        return [*lines, f"There is no answer. {summary.no_answer}", *further]
    lines += chance.sentences(results)
    lines += growth.sentences(results) if growth.is_about_growth(summary) else _figures(results)
    lines += further
    if summary.range_meaning:
        lines.append(f"In brackets is {summary.range_meaning}.")
    elif summary.command == "fit":
        lines.append("This is the best fit alone, with no intervals: others may fit as well.")
    return lines


def _figures(results: ModelResults) -> list[str]:
    summary, lines = results.summary, []
    metrics, window = metrics_in(summary), summary.window
    if "infected_to_date" in metrics and window.until:
        line = f"By {day(window.until)}, {metrics['infected_to_date'].said(people)} people had been infected"
        share = metrics.get("reported_share")
        lines.append(f"{line}, of whom {share.said(percent)} were reported." if share else f"{line}.")
    if "ifr" in metrics:
        lines.append(f"The infection fatality ratio is {metrics['ifr'].said(percent)}.")
    elif "ifr" in summary.metrics:
        lines.append("The infection fatality ratio is withheld: see the warnings.")
    lacks_r0 = any(warning.startswith(NO_R0) for warning in summary.warnings)
    if "r0" in metrics or lacks_r0:
        r0 = (summary.reproduction or {}).get("r0")
        line = f"{NO_R0} (see the warnings)" if lacks_r0 else f"R0 is {metrics['r0'].said()}"
        line += _which_r0(r0) if r0 else ""
        if window.until and (rt := metrics.get("rt")):
            trend = _verdict(results, rt)
            line += f"; on the last day of data Rt was {rt.said()}, so the outbreak was {trend}"
            # Rt is that of the groups where it grows fastest, and the total may be falling.
            line += " in at least some groups" * (
                trend in (Verdict.GROWING, Verdict.PROBABLY_GROWING) and summary.dimensions is not None
            )
        lines.append(f"{line}.")
        if r0 and r0.population is None:
            lines.append("Those were stored by epijax 0.1.0, which could get them wrong. Repeat the run to check them.")
    elif window.until and (rt := metrics.get("rt")) and summary.stochastic:
        lines.append(f"On the last day of data Rt was {rt.said()}.")
    elif any("R0 and Rt are withheld" in warning for warning in summary.warnings):
        lines.append("R0 is withheld: see the warnings.")
    lines += growth.doubts(summary)
    nouns = {"final_infected": "infections", "final_confirmed": "confirmed cases", "final_deaths": "deaths"}
    nouns |= {f"final_{name}": name for name in totals_in(metrics) if f"final_{name}" not in (*nouns, FINAL_SIZE)}
    totals = [f"{metrics[name].said(people)} {noun}" for name, noun in nouns.items() if name in metrics]
    if totals and not chance.goes_either_way(summary):
        listed = " and ".join(filter(None, [", ".join(totals[:-1]), totals[-1]]))
        lines.append(f"If the rates stay as the model has them, by {day(window.end)} there will be {listed}.")
    return lines


def _verdict(results: ModelResults, rt: Interval) -> Verdict:
    """Judge by the draws of Rt, or with none, by the ends of its range."""
    draws = results.tables.get("draws", {}).get("rt")
    values = np.array([end for end in rt if isinstance(end, float)]) if draws is None else draws.dropna().to_numpy()
    above = np.where(np.abs(values - 1) <= LEVEL_RT, 0.5, values > 1)
    return verdict_on(above.mean()) if draws is not None or np.ptp(above) == 0 else Verdict.UNCLEAR


def _which_r0(entry: Reproduction) -> str:
    words = " at the rates of day 0" * bool(entry.changes_in_time)
    if entry.host_to_host is not None:
        words += f" for each step between host and vector, or {number(entry.host_to_host)} from host to host"
    return words


def estimates(summary: ModelSummary) -> list[str]:
    """The estimated parameters with their intervals, as a table for a terminal."""
    has_estimates = summary.status != "failed" and not summary.no_answer
    free = [label for label, found in summary.parameters.items() if found.free and has_estimates]
    free = [label for label in free if not is_one_of_many(summary, label)]
    rows = [
        (
            label,
            summary.parameters[label].interval.said(),
            "; ".join(filter(None, [meaning_of(summary, label), caution_on(summary, label)])),
        )
        for label in free[:_MOST_PARAMETERS]
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [f"  {label:{widths[0]}}  {said:{widths[1]}}  {words}".rstrip() for label, said, words in rows]
    more = [f"  ... and {len(free) - len(rows):,} more, in the report."] * (len(free) > len(rows))
    return ["", "Estimated parameters:", *lines, *more, ""] if rows else []


def _what_was_done(summary: ModelSummary) -> str:
    window, status = summary.window, summary.status
    label = "SYNTHETIC data, not a real outbreak. " if summary.synthetic else ""
    model = "the model" if summary.model == "model" else summary.model
    if summary.command == "simulate":
        verdict = {"converged": "", "not_converged": " It is NOT ACCURATE.", "failed": " It FAILED."}[status]
        what = f"{counted(summary.stochastic.runs, 'stochastic run')}" if summary.stochastic else "A simulation"
        return f"{label}{what} of {model} at stated values, not a fit.{verdict}"
    verdict = {
        "converged": "converged" + _score(summary),
        "not_converged": "did NOT CONVERGE: do not rely on these figures",
        "failed": "FAILED: see the warnings",
    }[status]
    kind = "stochastic " * bool(summary.stochastic) + ("fit" if summary.command == "fit" else "posterior")
    span = f"{day(window.start)} to {day(window.until)}"
    region = "" if summary.region in (None, UNNAMED) else f" for {summary.region}"
    return f"{label}The {kind} of {model}{region}, {span}, {verdict}."


def _score(summary: ModelSummary) -> str:
    if summary.walks:  # its cost depends on its roughness, and compares with no other
        return ""
    if summary.log_likelihood is not None:
        aic = "" if summary.aic is None else f" and an AIC of {summary.aic:,.1f}"
        return f", with a log likelihood of {summary.log_likelihood:,.1f}{chance.score_of(summary)}{aic}"
    return f", at a cost of {number(summary.cost)}" if summary.command == "fit" and not summary.stochastic else ""
