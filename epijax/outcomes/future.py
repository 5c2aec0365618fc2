"""What a decision is judged by: totals, the peak to come, occupancy against capacity, and a second wave."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from epijax._errors import InputError, suggest
from epijax.data.series import CASES, KNOWN, NEW, Kind
from epijax.model.delays.phase_type import waited_in
from epijax.model.expressions.syntax import picked_from
from epijax.model.groups.readout import blocks_for
from epijax.model.model import Model, equations_of, series_names
from epijax.model.transmission.contagion import contagion_of
from epijax.outcomes.metrics import PEAK
from epijax.outcomes.names import INFECTED
from epijax.outcomes.peaks import peak_of

OCCUPANCIES = tuple(name for name, known in KNOWN.items() if known.kind == Kind.LEVEL)
DATES = (PEAK, f"{PEAK}_infected")
RISING = "_rising"  # ends the name of the column with the share of draws in which a peak is none


def watched(model: Model, totals: Sequence[str], asked: Sequence[str] = ()) -> tuple[str, ...]:
    """Name the series that outcomes are drawn from: the totals first, then the occupancies."""
    names, contagion = series_names(model), contagion_of(equations_of(model))
    for name in asked:
        if equations_of(model).groups and picked_from(name)[0] in names:
            blocks_for(equations_of(model), (name,))
        elif name not in names:
            raise InputError(f"{model.name} has no compartment or output {name!r}. {suggest(name, names)}")
    infectious = dict.fromkeys(
        waited_in(name, equations_of(model)) for name in (contagion.infectious if contagion else ())
    )
    if model.strata:  # released scenarios have a peak for each stratum
        infectious = dict.fromkeys(equations_of(model).parts_of_each(infectious))
    occupancies = [name for name in OCCUPANCIES if name in names] or list(infectious)[:4]
    return tuple(dict.fromkeys([*(name for name in totals if name in names), *occupancies, *asked])) or names[:4]


def outcomes_of(
    series: Mapping[str, np.ndarray], names: Sequence[str], today: int, capacity: Mapping[str, float]
) -> dict[str, np.ndarray]:
    """Return each outcome, with one value a row. `names` are the running totals.

    Peaks are the highest days after `today`, even the last. A date is a day number.
    """
    found = {f"final_{name}": series[name][:, -1].copy() for name in names if name in series}
    totals = [series[name] for name in names if name in series]
    for each in _peaking(series, names, today, capacity):
        peak = peak_of(each.daily, today + 1)
        found[each.height] = peak.height
        if each.date:
            found[each.date] = peak.day
        if each.name in capacity:
            found[f"days_over_{each.name}"] = np.sum(each.daily > capacity[each.name], axis=1) * 1.0
    if totals:
        found["second_wave"] = 1.0 * _second_wave(np.diff(totals[0]), today)
    is_finite = np.all([np.isfinite(rows).all(axis=1) for rows in series.values()], axis=0)
    return {name: np.where(is_finite, values, np.nan) for name, values in found.items()}


def still_rising(
    series: Mapping[str, np.ndarray],
    names: Sequence[str],
    today: int,
    capacity: Mapping[str, float],
    peak_margin: float = 0.0,
) -> dict[str, np.ndarray]:
    """Mark, for each outcome that is a peak's height or date, the rows in which that is no peak."""
    found: dict[str, np.ndarray] = {}
    for each in _peaking(series, names, today, capacity):
        is_rising = peak_of(each.daily, today + 1, peak_margin).is_rising
        found |= dict.fromkeys(filter(None, (each.height, each.date)), is_rising)
    return found


def is_a_level(outcome: str, series: Collection[str]) -> bool:
    """Say whether an outcome is a highest occupancy.

    The highest by the end is what a capacity must meet, so it is told even if it is still rising.
    """
    return outcome.removeprefix("peak_") in series


class _Peaking(NamedTuple):
    name: str  # as a capacity has it
    daily: Float[np.ndarray, "row day"]
    height: str  # the names of its outcomes
    date: str | None = None


def _peaking(
    series: Mapping[str, np.ndarray], names: Sequence[str], today: int, capacity: Mapping[str, float]
) -> Iterator[_Peaking]:
    totals = [name for name in names if name in series]
    # Cases lead, as they do for a run's own peak.
    leading = next((name for name in (CASES, INFECTED, *totals) if name in series), None)
    for name in dict.fromkeys(filter(None, [leading, *totals])):
        new, own = np.diff(series[name])[:, today:], NEW + name if NEW + name not in series else ""
        if name == leading:
            yield _Peaking(own, new, "peak_height", PEAK)
        elif name == INFECTED:
            yield _Peaking(own, new, "peak_new_infected", f"{PEAK}_infected")
        elif own in capacity:
            yield _Peaking(own, new, f"peak_{own}")
    for name in (name for name in series if name not in names):
        yield _Peaking(name, series[name][:, today + 1 :], f"peak_{name}")


def _second_wave(new: np.ndarray, today: int) -> np.ndarray:
    """Mark the rows that fall by a quarter, then rise to 1.5 times the trough and to a tenth of the earlier peak."""
    highest = np.maximum.accumulate(new, axis=1)
    # The first cases often leave a dip before their successors are infectious, and that ends no wave.
    is_a_real_fall = (np.diff(new, prepend=np.inf) <= 0) & (new.cumsum(axis=1) > 0.01 * new.sum(axis=1, keepdims=True))
    has_had_a_wave = (highest > new[:, :1]) | is_a_real_fall
    trough = np.minimum.accumulate(np.where((new < 0.75 * highest) & has_had_a_wave, new, np.inf), axis=1)
    wave = (new > 1.5 * trough) & (new > 0.1 * highest)
    rising = new > 1.05 * np.minimum.accumulate(np.where(np.arange(new.shape[1]) < today - 1, np.inf, new), axis=1)
    return np.any(wave & rising, axis=1)
