"""The table of each scenario's outcomes and their differences from the baseline, and what is in doubt in it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from epijax._time import stamp
from epijax.decisions.scenarios.experiment import Frame
from epijax.decisions.scenarios.members import ScenarioMember
from epijax.decisions.scenarios.solutions import Outcomes
from epijax.decisions.scenarios.summing_up import CHANCES, summing_up_of
from epijax.outcomes.future import DATES, RISING, is_a_level
from epijax.outcomes.peaks import censored
from epijax.runs.summary import SUFFIXES

_MOST_NAMED = 8
Doubts = dict[str, list[str]]  # the start of each warning, and the scenarios that it is of


class Listed(NamedTuple):
    """A scenario as the table lists it."""

    name: str
    about: str
    counterfactual: bool
    first_day: int | None  # of any change


def listed_on(frame: Frame, member: ScenarioMember) -> Listed:
    days = (int(day) for change in member.changes for day in np.flatnonzero(change.weight[: len(frame.dates)])[:1])
    return Listed(member.name, member.about, member.counterfactual, min(days, default=None))


def outcomes_table(frame: Frame, members: Sequence[Listed], outcomes: Outcomes) -> pd.DataFrame:
    estimate, summing_up, rising = frame.estimate, summing_up_of(frame.estimate), outcomes.rising

    def on(day: float | None) -> str | None:
        return stamp(frame.dates[round(day)].date()) if day is not None and np.isfinite(day) else None

    columns: dict[str, object] = {
        "scenario": [member.name for member in members],
        "about": [member.about for member in members],
        "counterfactual": [member.counterfactual for member in members],
    }
    for name, values in outcomes.values.items():
        columns |= summing_up.means(name, values[:, estimate.drawn])
        if name in CHANCES:
            continue
        ends, differences = estimate.interval(values.T), estimate.interval((values - values[0]).T)
        if name in rising and not is_a_level(name, frame.watched):
            ends = censored(ends, estimate.interval(1.0 * rising[name].T))
            differences = _between_real_peaks(differences, ends)
        for end, row in zip(SUFFIXES, ends, strict=True):
            columns[name + end] = list(map(on, row.tolist())) if name in DATES else row
        columns |= {f"{name}_difference{end}": row for end, row in zip(SUFFIXES, differences, strict=True)}
        if name in rising and name not in DATES:
            columns[name + RISING] = rising[name][:, estimate.drawn].mean(axis=1)
    return pd.DataFrame(columns | {"start": [on(member.first_day) for member in members]})


def _between_real_peaks(differences: Float[np.ndarray, "3 member"], ends: Float[np.ndarray, "3 member"]) -> np.ndarray:
    """Blank each difference that lacks a peak on either side, and its range unless both their ranges are whole."""
    has_value, has_range = (np.isfinite(row) & np.isfinite(row[0]) for row in (ends[0], ends[2]))
    return np.where([has_value, has_range, has_range], differences, np.nan)


def doubts_about(frame: Frame, members: Sequence[Listed], outcomes: Outcomes) -> Doubts:
    estimate, summing_up = frame.estimate, summing_up_of(frame.estimate)
    stacked = np.stack(list(outcomes.values.values()))[..., estimate.drawn]
    is_negative = outcomes.is_negative[:, summing_up.checked].any(axis=1)
    is_rising = [estimate.interval(1.0 * rows.T)[2] for rows in outcomes.rising.values()]
    doubts = {
        "The solution is not finite for some values, which were left out, in": np.isnan(stacked).any(axis=(0, 2)),
        f"A {summing_up.never_negative} goes below zero, so do not rely on": is_negative,
        "No outcome differs from the baseline in": (stacked == stacked[:, :1]).all(axis=(0, 2))
        & (np.arange(len(members)) > 0),
        "The model is above the reports, and would avert more than there was. So its totals are scaled down to "
        "the reports, past and future alike, in": outcomes.is_rescaled[:, estimate.typical]
        & [member.counterfactual for member in members],
        "A series is still rising when the run ends, in some draws or all, and has had no peak. Of new cases, what is "
        "unknown is left out. An occupancy is only the highest by then. Give more --days for": np.any(
            [np.zeros(len(members)), *is_rising], axis=0
        ),
    }
    return {lead: [members[at].name for at in np.flatnonzero(found)] for lead, found in doubts.items() if found.any()}


def said(doubts: Doubts) -> list[str]:
    return [f"{lead}: {'; '.join(names[:_MOST_NAMED])}." for lead, names in doubts.items()]
