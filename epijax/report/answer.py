"""The few sentences that a run's report opens with."""

from collections.abc import Mapping
from typing import Any

from epijax.report.wording import day, metrics_in, number, people, percent

_LEVEL = 0.005  # an Rt this near to 1 is shown as 1


def answer(summary: Mapping[str, Any], further: list[str]) -> list[str]:
    lines = [_what_was_done(summary)]
    if summary["status"] == "failed":
        return lines
    metrics, window = metrics_in(summary), summary["window"]
    if "infected_to_date" in metrics and window["until"]:
        line = f"By {day(window['until'])}, {metrics['infected_to_date'].said(people)} people had been infected"
        share = metrics.get("reported_share")
        lines.append(f"{line}, of whom {share.said(percent)} were reported." if share else f"{line}.")
    if "ifr" in metrics:
        lines.append(f"The infection fatality ratio is {metrics['ifr'].said(percent)}.")
    if "r0" in metrics:
        line = f"R0 is {metrics['r0'].said()}{_which_r0(summary.get('reproduction', {}).get('r0', {}))}"
        if window["until"] and (rt := metrics.get("rt")):
            lowest, highest = (rt.value if end is None else end for end in (rt.lower, rt.upper))
            trend = "neither clearly growing nor shrinking"
            trend = "shrinking" if highest < 1 - _LEVEL else "growing" if lowest > 1 + _LEVEL else trend
            line += f"; on the last day of data Rt was {rt.said()}, so the outbreak was {trend}"
        lines.append(f"{line}.")
        if _is_unchecked(summary):
            lines.append("Those were stored by epijax 0.1.0, which could get them wrong. Repeat the run to check them.")
    elif any("R0 and Rt are withheld" in warning for warning in summary["warnings"]):
        lines.append("R0 is withheld: see the warnings.")
    nouns = {"final_infected": "infections", "final_confirmed": "confirmed cases", "final_deaths": "deaths"}
    if totals := [f"{metrics[name].said(people)} {noun}" for name, noun in nouns.items() if name in metrics]:
        listed = " and ".join(filter(None, [", ".join(totals[:-1]), totals[-1]]))
        lines.append(f"If the rates stay as the model has them, by {day(window['end'])} there will be {listed}.")
    lines += further
    if summary["range_meaning"]:
        lines.append(f"In brackets is {summary['range_meaning']}.")
    return lines


def _is_unchecked(summary: Mapping[str, Any]) -> bool:
    return any("population" not in entry for moment, entry in summary.get("reproduction", {}).items() if moment == "r0")


def _which_r0(entry: Mapping[str, Any]) -> str:
    words = " at the rates of day 0" * entry.get("changes_in_time", False)
    if "host_to_host" in entry:
        words += f" for each step between host and vector, or {number(entry['host_to_host'])} from host to host"
    return words


def _what_was_done(summary: Mapping[str, Any]) -> str:
    window, status = summary["window"], summary["status"]
    label = "SYNTHETIC data, not a real outbreak. " if summary["synthetic"] else ""
    if summary["command"] == "simulate":
        verdict = {"converged": "", "not_converged": " It is NOT ACCURATE.", "failed": " It FAILED."}[status]
        return f"{label}A simulation of {summary['model']} at stated values, not a fit.{verdict}"
    verdict = {
        "converged": "converged" + (f", at a cost of {number(summary['cost'])}" if summary["command"] == "fit" else ""),
        "not_converged": "did NOT CONVERGE: do not rely on these figures",
        "failed": "FAILED: see the warnings",
    }[status]
    kind = "fit" if summary["command"] == "fit" else "posterior"
    span = f"{day(window['start'])} to {day(window['until'])}"
    return f"{label}The {kind} of {summary['model']} for {summary['region']}, {span}, {verdict}."
