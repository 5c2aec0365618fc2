"""The few sentences that a run's report opens with."""

from epijax._wording import day
from epijax.data.places.selection import UNNAMED
from epijax.report.drawing.wording import caution_on, meaning_of
from epijax.report.kinds import kind_of
from epijax.runs.results import ModelResults
from epijax.runs.summary import ModelSummary

_MOST_PARAMETERS = 40


def answer(results: ModelResults, further: list[str]) -> list[str]:
    summary = results.summary
    lines = [*filter(None, [summary.premise]), _what_was_done(summary)]
    if summary.status == "failed":
        return lines
    if summary.no_answer:
        return [*lines, f"There is no answer. {summary.no_answer}", *further]
    lines += kind_of(summary).findings(results)
    lines += further
    if summary.range_meaning:
        lines.append(f"In brackets is {summary.range_meaning}.")
    elif summary.command == "fit":
        lines.append("This is the best fit alone, with no intervals: others may fit as well.")
    return lines


def estimates(summary: ModelSummary) -> list[str]:
    """Return the estimated parameters with their intervals, as a table for a terminal."""
    has_estimates = summary.status != "failed" and not summary.no_answer
    listed = kind_of(summary).listed_parameters()
    free = [label for label, found in listed.items() if found.free and has_estimates]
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
    if len(free) > len(rows):
        lines.append(f"  ... and {len(free) - len(rows):,} more, in the report.")
    return ["", "Estimated parameters:", *lines, ""] if rows else []


def _what_was_done(summary: ModelSummary) -> str:
    window, status = summary.window, summary.status
    kind = kind_of(summary)
    label = "SYNTHETIC data, not a real outbreak. " if summary.synthetic else ""
    model = "the model" if summary.model == "model" else summary.model
    if summary.command == "simulate":
        verdict = {"converged": "", "not_converged": " It is NOT ACCURATE.", "failed": " It FAILED."}[status]
        return f"{label}{kind.name_of_simulation()} of {model} at stated values, not a fit.{verdict}"
    verdict = {
        "converged": "converged" + kind.score(),
        "not_converged": "did NOT CONVERGE: do not rely on these figures",
        "failed": "FAILED: see the warnings",
    }[status]
    span = f"{day(window.start)} to {day(window.until)}"
    region = "" if summary.region in (None, UNNAMED) else f" for {summary.region}"
    return f"{label}The {kind.name_of_estimate()} of {model}{region}, {span}, {verdict}."
