"""Numbers, dates and names as a reader would say them."""

import math
from collections.abc import Callable, Collection, Mapping
from datetime import date
from typing import Any, NamedTuple

OUTPUTS = {
    "confirmed": "confirmed cases",
    "active": "active cases",
    "deaths": "deaths",
    "recovered": "recovered cases",
    "infected": "people ever infected",
    "hospitalized": "people in hospital",
    "icu": "people in intensive care",
    "new_confirmed": "new confirmed cases",
    "new_deaths": "new deaths",
    "new_infected": "new infections",
}


def number(value: float | None, digits: int = 3) -> str:
    if value is None or not math.isfinite(value):
        return "–"
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if 1000 <= abs(rounded) < 1e10 else f"{rounded:g}"


def people(value: float | None) -> str:
    if value is not None and 1e6 <= abs(value) < 1e12:
        return f"{number(value / 1e6)} million"
    return number(value if value is None or not math.isfinite(value) else round(value))


def percent(value: float | None) -> str:
    return "–" if value is None else f"{number(100 * value, 2)}%"


def day(iso: str | None) -> str:
    if not iso:
        return "–"
    when = date.fromisoformat(str(iso)[:10])
    return f"{when.day} {when:%B %Y}"


# Each metric's name in a table, and how its values are written.
METRICS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "r0": ("R0", number),
    "rt": ("Rt on the last day of data", number),
    "infected_to_date": ("Infected to date", people),
    "reported_share": ("Share of infections reported", percent),
    "final_infected": ("Infected by the end", people),
    "final_confirmed": ("Confirmed by the end", people),
    "final_deaths": ("Deaths by the end", people),
    "ifr": ("Infection fatality ratio", percent),
    "peak_date": ("Day with the most new confirmed cases", day),
}


class Estimate(NamedTuple):
    value: Any
    lower: Any = None
    upper: Any = None

    def span(self, write: Callable[[Any], str] = number) -> str:
        if self.lower is None or self.upper is None or write(self.lower) == write(self.upper):
            return ""
        return f"{write(self.lower)} to {write(self.upper)}"

    def said(self, write: Callable[[Any], str] = number) -> str:
        return f"{write(self.value)} ({span})" if (span := self.span(write)) else write(self.value)


def estimate(entry: Any, ends: Any = None) -> Estimate:
    """A summary's entry, which is a value with a range kept elsewhere, or a posterior's three numbers."""
    if isinstance(entry, Mapping):
        return Estimate(entry["median"], entry["lower"], entry["upper"])
    return Estimate(entry, *(ends or ()))


def metrics_in(summary: Mapping[str, Any]) -> dict[str, Estimate]:
    found = {name: estimate(entry, summary["metric_ranges"].get(name)) for name, entry in summary["metrics"].items()}
    return {name: metric for name, metric in found.items() if metric.value is not None}


def metric_name(name: str, metrics: Collection[str]) -> str:
    if name == "peak_date" and "final_confirmed" not in metrics:
        return "Day with the most new infections"
    return METRICS[name][0] if name in METRICS else name


def describe(summary: Mapping[str, Any], name: str) -> str:
    """Plain words for a name, or the name if there are none."""
    return summary.get("descriptions", {}).get(name) or OUTPUTS.get(name, name)


def outcome_name(outcome: str, outcomes: Collection[str]) -> str:
    """`outcomes` are all that the table has, which tell what its peak is a peak of."""
    if outcome in ("peak_height", "peak_new_infected", "peak_date", "peak_date_infected"):
        series = next(name for name in ("infected", "confirmed", "deaths") if f"final_{name}" in outcomes)
        if "peak_new_infected" in outcomes and not outcome.endswith("infected"):
            series = "confirmed"
        words = OUTPUTS[f"new_{series}"]
        return f"day with the most {words}" if "date" in outcome else f"most {words} in a day"
    for prefix, phrase in (
        ("final_", "{} by the end"),
        ("peak_", "peak of {}"),
        ("days_over_", "days with {} over capacity"),
    ):
        if outcome.startswith(prefix):
            return phrase.format(OUTPUTS.get(name := outcome.removeprefix(prefix), name))
    return outcome


def named(summary: Mapping[str, Any], name: str) -> str:
    words = describe(summary, name)
    return name if words == name else words if name in OUTPUTS else f"{name}: {words}"


def sentence(text: str) -> str:
    """With a capital, unless it starts with one of the model's names."""
    return text if ":" in text or (" " not in text and text not in OUTPUTS) else text[:1].upper() + text[1:]
