"""What has to be said of a run's pulses, and of compartments that ran empty."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from epijax._wording import day as dated
from epijax._wording import listed, number
from epijax.model.delays.waits import queues_of
from epijax.model.equations import Equations, Pulse, Scope
from epijax.model.events.emptying import unbounded_outflows
from epijax.model.transmission.terms import in_numpy
from epijax.outcomes.trajectories import Trajectories
from epijax.solve.dynamics import DETERMINISTIC

_MOST_DAYS_CHECKED = 20
_BEYOND_ROUNDING = 1 + 1e-9


def about_events(equations: Equations, solved: Trajectories, dates: pd.DatetimeIndex) -> list[str]:
    """Warn of each pulse and each outflow that moves other numbers than its formula says."""
    with np.errstate(all="ignore"):
        found = [next(_about_pulse(equations, pulse, solved, dates), None) for pulse in equations.pulses]
        found += [next(_about_waits(equations, pulse, solved), None) for pulse in equations.pulses]
        found += [next(_about_source(equations, name, solved, dates), None) for name in unbounded_outflows(equations)]
    return [warning for warning in found if warning]


def first_times(pulse: Pulse, scope: Scope) -> np.ndarray:
    """Return the days on which a pulse falls in any group, before it repeats."""
    return np.concatenate([np.add.outer(scope[each.first], each.later).ravel() for each in pulse.timings])


def _about_pulse(equations: Equations, pulse: Pulse, solved: Trajectories, dates: pd.DatetimeIndex) -> Iterator[str]:
    start = in_numpy(equations, solved.state_on(0))
    times = first_times(pulse, start)
    if pulse.cycle:
        times = np.add.outer(times, np.arange(0, len(dates) - times.min(), pulse.cycle)).ravel()
    elif times.min() < 0:
        yield (
            f"The pulse {pulse.name} falls {number(-times.min())} days before the start on {dated(dates[0])}, and does "
            "not happen then. Start earlier, or put those people in the initial values."
        )
    if not len(times) or times.min() >= len(dates) - 1:
        yield f"The pulse {pulse.name} falls after the last day, {dated(dates[-1])}. Check its time and the start."
    for day in np.unique(times[(times >= 0) & (times < len(dates) - 1)].astype(int))[:_MOST_DAYS_CHECKED]:
        scope = in_numpy(equations, solved.state_on(day))
        people = {move.name: scope[move.name] * _is_due(pulse, start, day) for move in pulse.moves}
        if any(np.min(each) < 0 for each in people.values()):
            yield f"The pulse {pulse.name} asks for a negative number on {dated(dates[day])}, and moves nobody instead."
        for move in pulse.moves:
            if move.source and move.source not in equations.reads([move.name]) and 0 < np.max(people[move.name]) < 1:
                yield (
                    f"The pulse {pulse.name} moves under one person. If it is a share, multiply it by {move.source}."
                )
        for source in dict.fromkeys(move.source for move in pulse.moves if move.source):
            asked = sum(move.at_end(-1, people[move.name], scope, np) for move in pulse.moves if move.source == source)
            if np.any(asked > _BEYOND_ROUNDING * np.maximum(scope[source], 0)):
                yield (
                    f"The pulse {pulse.name} asks for more than {source} holds on {dated(dates[day])}, and moves only "
                    f"those who are there. If that is meant, write min(..., {source})."
                )


def _about_waits(equations: Equations, pulse: Pulse, solved: Trajectories) -> Iterator[str]:
    """Warn of a pulse into or out of a fixed wait, of which its lagged flow knows nothing."""
    remedy = "Write that wait with `stages` or wait(mean, sd)."
    for queue in queues_of(equations).values():
        for move in pulse.moves:
            # A run in whole people keeps track of who has gone.
            if move.source in queue.compartments and solved.dynamics == DETERMINISTIC:
                yield (
                    f"The pulse {pulse.name} takes people out of a fixed wait in {move.source}, and the lagged flow "
                    f"lets them out a second time. {remedy}"
                )
            elif move.target in queue.compartments and move.source not in queue.compartments:
                yield (
                    f"The pulse {pulse.name} brings people to a fixed wait in {move.target}, and the lagged flow "
                    f"never lets them out. {remedy}"
                )


def _is_due(pulse: Pulse, scope: Scope, day: int) -> np.ndarray:
    """Say, for each group, whether a pulse falls within a day."""
    is_due = np.array(False)
    for timing in pulse.timings:
        until = np.add.outer(scope[timing.first], timing.later) - day
        until = np.where(until < 0, until % pulse.cycle if pulse.cycle else np.inf, until)
        is_due = is_due | (until < 1).any(axis=-1)
    return is_due


def _about_source(equations: Equations, source: str, solved: Trajectories, dates: pd.DatetimeIndex) -> Iterator[str]:
    """Warn where an outflow that takes no account of its source is held back, as it may lack a factor by mistake."""
    blind = [flow for flow in unbounded_outflows(equations)[source] if source not in equations.reads([flow.name])]
    is_empty = solved.cells(source) == 0
    emptied = np.flatnonzero((is_empty[1:] & ~is_empty[:-1]).reshape(len(is_empty) - 1, -1).any(axis=1)) + 1
    for day in [1, *emptied][:_MOST_DAYS_CHECKED] if blind else ():
        scope = in_numpy(equations, solved.state_on(day))
        is_short = is_empty[day] & (sum(flow.at_end(-1, scope[flow.name], scope, np) for flow in blind) > 0)
        if is_short.any():
            yield (
                f"{source}{equations.where(source, np.argwhere(is_short)[0])} is empty by {dated(dates[day])}, and "
                f"then only what comes in leaves by {listed(flow.name for flow in blind)}. If that is meant, multiply "
                f"the flow by ({source} > 0). If its rate is for each person, multiply it by {source}."
            )
