"""A run's names and outcomes as a reader would say them."""

from collections.abc import Collection

from epijax._wording import Writer, amount, day, people
from epijax.data.series import CASES, NEW
from epijax.model.transitions import SIZE
from epijax.outcomes.names import OUTPUTS, TOTALS, metric_of
from epijax.runs.summary import Interval, ModelSummary, Summary

_OF_RUNS = {SIZE: "infections in all", NEW + SIZE: "new infections"}
_FLAGS = {"at_lower_bound": "at its lower bound", "at_upper_bound": "at its upper bound"}


def metrics_in(summary: ModelSummary) -> dict[str, Interval]:
    return {name: metric for name, metric in summary.metrics.items() if metric.value is not None}


def metric_name(name: str, metrics: Collection[str]) -> str:
    if name == "peak_date" and "final_confirmed" not in metrics:
        return "Day with the most new infections"
    return metric_of(name).title


def words_for(name: str) -> str:
    return (OUTPUTS | _OF_RUNS).get(name) or (f"new {name.removeprefix(NEW)}" if name.startswith(NEW) else name)


def totals_in(outcomes: Collection[str]) -> list[str]:
    return [name.removeprefix("final_") for name in outcomes if name.startswith("final_")]


def writer_for(outcome: str) -> Writer:
    """Return how to write an outcome. The peak of a series that has no known meaning may be that of a share."""
    series = outcome.removeprefix("peak_")
    return people if series == outcome or series in (*OUTPUTS, *_OF_RUNS, "height") else amount


def unit_for(summary: Summary, name: str) -> str:
    """Return a series' unit. Only compartments and the usual outputs are known to count people."""
    series = name.removeprefix(NEW)
    compartments = [*summary.compartments, *summary.diagram.compartments] if isinstance(summary, ModelSummary) else []
    is_people = series in (*OUTPUTS, *_OF_RUNS, *compartments)
    unit = "people" if is_people else series
    return unit if series == name else f"{unit} a day"


def describe(summary: Summary, name: str) -> str:
    """Return plain words for a name, or the name if there are none."""
    return (summary.descriptions.get(name) if isinstance(summary, ModelSummary) else None) or words_for(name)


def meaning_of(summary: ModelSummary, label: str) -> str:
    since = summary.parameters[label].since
    return ", ".join(
        filter(None, [summary.descriptions.get(label.partition("[")[0]), f"from {day(since)}" if since else ""])
    )


def caution_on(summary: ModelSummary, label: str) -> str:
    return ", ".join(_FLAGS.get(flag, flag.replace("_", " ")) for flag in summary.parameters[label].flags)


def outcome_name(outcome: str, outcomes: Collection[str]) -> str:
    """Name an outcome in words. `outcomes` are all that the table has, which tell what its peak is a peak of."""
    if outcome in ("peak_height", "peak_new_infected", "peak_date", "peak_date_infected"):
        series = next(name for name in (*TOTALS, *totals_in(outcomes)) if f"final_{name}" in outcomes)
        if "peak_new_infected" in outcomes and not outcome.endswith("infected"):
            series = CASES
        words = words_for(NEW + series)
        return f"day with the most {words}" if "date" in outcome else f"most {words} in a day"
    for prefix, phrase in (
        ("final_", "{} by the end"),
        ("peak_", "highest level of {}"),
        ("days_over_", "days with {} over capacity"),
    ):
        if outcome.startswith(prefix):
            return phrase.format(words_for(outcome.removeprefix(prefix)))
    return outcome


def named(summary: ModelSummary, name: str) -> str:
    words = describe(summary, name)
    return name if words == name else words if name in OUTPUTS else f"{name}: {words}"


def sentence(text: str) -> str:
    """Return the text with a capital, unless it starts with one of the model's names."""
    return text if ":" in text or (" " not in text and text not in OUTPUTS) else text[:1].upper() + text[1:]
