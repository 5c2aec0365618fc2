"""What a decision is judged by: totals, the peak to come, occupancy against capacity, and a second wave."""

from collections.abc import Mapping, Sequence

import numpy as np

from epijax._errors import InputError, suggest
from epijax.data.series import CASES, KNOWN, NEW, Kind
from epijax.model.contagion import contagion_of
from epijax.model.expression import picked_from
from epijax.model.model import Model, equations_of, series_names
from epijax.model.phase_type import waited_in
from epijax.model.readout import blocks_for
from epijax.outcomes.metrics import PEAK, running_cases
from epijax.outcomes.names import INFECTED

OCCUPANCIES = tuple(name for name, known in KNOWN.items() if known.kind == Kind.LEVEL)
DATES = (PEAK, f"{PEAK}_infected")


def watched(model: Model, totals: Sequence[str], asked: Sequence[str] = ()) -> tuple[str, ...]:
    """The series that outcomes are drawn from: the totals first, then the occupancies."""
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
    """One value a row. `names` are the running totals. Peaks are those after `today`; a date is a day number."""
    found = {f"final_{name}": series[name][:, -1].copy() for name in names if name in series}

    def peak_of(total: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        new = np.diff(total)[:, today:]
        return new.max(axis=1), new.argmax(axis=1) + today + 1.0

    totals = [series[name] for name in names if name in series]
    cases = running_cases(series)  # as for a run's own peak
    leading = next(iter(totals), None) if cases is None else cases
    if leading is not None:
        found["peak_height"], found[PEAK] = peak_of(leading)
        if CASES in series and INFECTED in series:
            found["peak_new_infected"], found[f"{PEAK}_infected"] = peak_of(series[INFECTED])
        found["second_wave"] = 1.0 * _second_wave(np.diff(totals[0]), today)
    for name in (name for name in series if name not in names):
        found[f"peak_{name}"] = series[name][:, today + 1 :].max(axis=1)
        if name in capacity:
            found[f"days_over_{name}"] = np.sum(series[name][:, today + 1 :] > capacity[name], axis=1) * 1.0
    for name in (name for name in names if name in series and NEW + name in capacity and NEW + name not in series):
        new = np.diff(series[name])[:, today:]
        if series[name] is not leading:  # whose peak is there already
            found[f"peak_{NEW}{name}"] = new.max(axis=1)
        found[f"days_over_{NEW}{name}"] = np.sum(new > capacity[NEW + name], axis=1) * 1.0
    sound = np.all([np.isfinite(rows).all(axis=1) for rows in series.values()], axis=0)
    return {name: np.where(sound, values, np.nan) for name, values in found.items()}


def _second_wave(new: np.ndarray, today: int) -> np.ndarray:
    """After a fall by a quarter, a rise to half as much again as the trough and to a tenth of the earlier peak."""
    highest = np.maximum.accumulate(new, axis=1)
    # The first cases often leave a dip before their successors are infectious, and that ends no wave.
    is_a_real_fall = (np.diff(new, prepend=np.inf) <= 0) & (new.cumsum(axis=1) > 0.01 * new.sum(axis=1, keepdims=True))
    has_had_a_wave = (highest > new[:, :1]) | is_a_real_fall
    trough = np.minimum.accumulate(np.where((new < 0.75 * highest) & has_had_a_wave, new, np.inf), axis=1)
    wave = (new > 1.5 * trough) & (new > 0.1 * highest)
    rising = new > 1.05 * np.minimum.accumulate(np.where(np.arange(new.shape[1]) < today - 1, np.inf, new), axis=1)
    return np.any(wave & rising, axis=1)
