"""Cases that start again after a silence too long for one chain of transmission to have crossed."""

import math
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from epijax._time import stamp
from epijax._wording import counted, number
from epijax.data.artefacts.neighbours import tally_of
from epijax.data.reading import quoted
from epijax.model.model import numbers_of
from epijax.model.parameters.parameter import levels_of
from epijax.study.files.disease import DELAY, GENERATION
from epijax.study.setup import Setup

_LEAST_GENERATIONS = 4
_SDS = 6  # of the time between two linked cases, beyond its mean
_ALL_MISSED = 1e-3  # the chance that every case in a chain goes unreported
_LEAST_CASES = 3  # on each side: fewer are a stray case, which an outbreak's model can do without


class Reintroduction(NamedTuple):
    quiet_days: int
    resumed: date
    generation_time: float

    def __str__(self) -> str:
        return (
            f"The cases fall in two clusters, with {counted(self.quiet_days, 'day')} of none before "
            f"{stamp(self.resumed)}. With a generation time of {number(self.generation_time)} days, one chain of "
            "transmission cannot explain them: the infection came in again, or many cases were missed. Fit the later "
            f"cluster alone, with --start {quoted(stamp(self.resumed - timedelta(math.ceil(self.generation_time))))}."
        )


def reintroduction(setup: Setup) -> Reintroduction | None:
    """Return the last reintroduction, if the model has a generation time and lets no infection in from outside."""
    numbers = numbers_of(setup.model)
    if not setup.fitted_events or setup.spec.no_rt or not numbers.keys() >= set(GENERATION):
        return None

    def value(name: str, usual: float = 0.0) -> float:
        return float(levels_of(numbers[name]).max()) if name in numbers else usual

    if value("imports") or ("imports" in numbers and numbers["imports"].free):
        return None
    (mean, cv), (delay, delay_cv), share = map(value, GENERATION), map(value, DELAY), value("share_reported", 1.0)
    missed = math.log(_ALL_MISSED) / math.log(1 - share) if 0 < share < 1 else 0.0
    longest = max(
        _LEAST_GENERATIONS * mean, (1 + missed) * mean + _SDS * math.hypot(mean * cv, *[delay * delay_cv] * 2)
    )
    tally = tally_of(setup.observed.daily(setup.fitted_events[0], {}))
    least = tally_of(setup.observed.least.daily(setup.fitted_events[0], {})).counts  # "<11" may be one stray case
    eves, ends, counts = (each[tally.counts > 0] for each in (*tally[:2], least))
    quiet, before = eves[1:] - ends[:-1], np.cumsum(counts)[:-1]
    is_a_break = (quiet > longest) & (np.minimum(before, counts.sum() - before) >= _LEAST_CASES)
    if not is_a_break.any():
        return None
    last = np.flatnonzero(is_a_break)[-1]
    return Reintroduction(int(quiet[last]), setup.observed.start + timedelta(int(eves[last + 1]) + 1), mean)
