"""The infection fatality ratio: of all who are infected when a run ends, the share who have died or will.

Until the outbreak is over, deaths over infections is less than that. So transmission is stopped on the last day,
and the model is solved on until the infected have recovered or died.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from epijax._errors import InputError
from epijax.data.series import DEATHS
from epijax.execute.layout import batching
from epijax.model.delays.waits import repeated_formulas
from epijax.model.model import Model, equations_of
from epijax.model.transmission.contagion import contagion_of
from epijax.model.transmission.transmitting import transmitting
from epijax.outcomes.names import INFECTED
from epijax.outcomes.totals import falls
from epijax.solve.accuracy import MOST_STEPS
from epijax.solve.dynamics import Dynamics
from epijax.solve.integrate import padded_days
from epijax.solve.projection import ParameterSets, projected, projection_of

_QUIET_DAYS, _QUIET = 28, 1e-4  # an outbreak is over if its totals rose by less than this share in so many days
_LEAST_DAYS_FOLLOWED = 512
_MOST_EXTRAPOLATED = 0.2  # of the ratio


class Following(NamedTuple):
    """How a run was solved. Runs with one `room`, in days, share a program."""

    model: Model
    sets: ParameterSets
    steps: int
    room: int
    width: int
    dynamics: Dynamics


def fatality_ratios(series: Mapping[str, np.ndarray], how: Following) -> Float[np.ndarray, " row"] | None:
    """Return each row's infection fatality ratio, or None if the model has no deaths or no infections.

    It is NaN where the infected cannot be followed to an outcome.
    """
    if not all(name in series and series[name].any() for name in (INFECTED, DEATHS)):
        return None
    totals = np.stack([series[INFECTED], series[DEATHS]], axis=1)
    with np.errstate(all="ignore"):
        recent = totals[..., -1] - totals[..., -_QUIET_DAYS - 1 :][..., 0]
        is_going_on = np.any(recent > _QUIET * totals[..., -1], axis=1)
        ratios = totals[:, 1, -1] / totals[:, 0, -1]
        if is_going_on.any():
            ratios = np.where(is_going_on, _followed(how, totals.shape[-1] - 1), ratios)
        return np.where(falls(totals).any(axis=(1, 2)), np.nan, ratios)


def _followed(how: Following, days: int) -> np.ndarray | float:
    if not (flows := _flows_to_stop(how.model)):
        return np.nan
    room = padded_days(max(days, how.room))
    more = max(_LEAST_DAYS_FOLLOWED, room)
    projection = projection_of(
        how.model, (INFECTED, DEATHS), room + more, flows, last_day=days + more, most_steps=MOST_STEPS
    )
    stop = np.zeros((1, 2, len(flows), room + more + 1))
    stop[:, 0, :, :days] = 1

    def in_the_end(rows: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            # `N - S` falls again as immunity wanes.
            ratios = rows[:, 1] / np.maximum.accumulate(rows[:, 0], axis=1)
            return _limit(*(ratios[:, days + more * quarters // 4] for quarters in (2, 3, 4)))

    return batching.joined(
        projected(how.dynamics.prepared(projection).at_steps(how.steps), how.sets, stop, in_the_end, how.width)
    )


def _flows_to_stop(model: Model) -> tuple[str, ...]:
    """Name the flows that transmit, which are stopped to follow the infected to their outcomes.

    There are none if that is unclear, or if a wait that repeats a formula would go on letting people out.
    """
    equations = equations_of(model)
    if (contagion := contagion_of(equations)) is None or repeated_formulas(equations):
        return ()
    try:
        return transmitting(equations, contagion)
    except InputError:
        return ()


def _limit(first: np.ndarray, second: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Return the limit of evenly spaced values whose steps shrink geometrically (Aitken's rule), or NaN if far off."""
    step, shrinking = last - second, (last - second) / (second - first)
    rest = np.where(np.abs(step) <= _QUIET * last, 0, np.where(shrinking < 1, step / (1 / shrinking - 1), np.nan))
    return np.where(np.abs(rest) <= _MOST_EXTRAPOLATED * (last + rest), last + rest, np.nan)
