"""The usual outputs and the headline figures, in plain words."""

from typing import NamedTuple

from epijax._wording import Writer, chance, day, number, people, percent
from epijax.data.series import ACTIVE, CASES, DEATHS, KNOWN, NEW, TESTS

INFECTED = "infected"
GROWTH, CHANCE, CFR, REPORTED_INFECTIONS = "growth_rate", "chance_growing", "cfr", "reported_infections"
OVER, DYING_OUT, FINAL_SIZE, QUIET_DAYS = "chance_over", "chance_dying_out", "final_size", "quiet_days_until_over"
TOTALS = (INFECTED, CASES, DEATHS)  # the outputs that give headline figures
# In the order in which a report shows them.
OUTPUTS = {
    **{name: KNOWN[name].words for name in (CASES, ACTIVE, *KNOWN) if name != TESTS},
    INFECTED: "people ever infected",
    **{NEW + name: f"new {KNOWN[name].words}" for name in (CASES, DEATHS)},
    NEW + INFECTED: "new infections",
}


class Metric(NamedTuple):
    title: str
    write: Writer
    phrase: str  # within a sentence


METRICS = {
    "r0": Metric("R0", number, "R0"),
    "rt": Metric("Rt on the last day of data", number, "Rt"),
    GROWTH: Metric("Growth a day, on the last day of data", percent, "the growth rate"),
    CHANCE: Metric("Chance that it is growing", chance, "the chance of growth"),
    "doubling_time": Metric("Doubling time, in days", number, "the doubling time"),
    "halving_time": Metric("Halving time, in days", number, "the halving time"),
    REPORTED_INFECTIONS: Metric("Infections that are or will be reported", people, "the infections to be reported"),
    CFR: Metric("Case fatality ratio, corrected for delay", percent, "the case fatality ratio"),
    "infected_to_date": Metric("Infected to date", people, "the number infected to date"),
    "reported_share": Metric("Share of infections reported", percent, "the share of infections reported"),
    "final_infected": Metric("Infected by the end", people, "the number infected by the end"),
    "final_confirmed": Metric("Confirmed by the end", people, "confirmed cases by the end"),
    "final_deaths": Metric("Deaths by the end", people, "deaths by the end"),
    "ifr": Metric("Infection fatality ratio", percent, "the infection fatality ratio"),
    OVER: Metric("Chance that it is over on the last day of data", chance, "the chance that it is over"),
    QUIET_DAYS: Metric("Days with no case until it is 95% sure to be over", number, "the days until it is over"),
    DYING_OUT: Metric("Chance that it dies out with no major outbreak", chance, "the chance of dying out"),
    FINAL_SIZE: Metric("Size of the outbreak by the end", people, "the size of the outbreak"),
    "peak_date": Metric("Day with the most new confirmed cases", day, "the day of the peak"),
}


def metric_of(name: str) -> Metric:
    """Return how a headline figure is worded. That of a user's own series is its total by the end."""
    series = name.removeprefix("final_")
    return METRICS.get(name) or Metric(f"Total of {series} by the end", people, f"{series} by the end")
