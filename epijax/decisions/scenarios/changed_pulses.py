"""What a scenario's changes do to a model's pulses, where that cannot be what was meant."""

from collections.abc import Iterator, Sequence
from datetime import timedelta

import numpy as np

from epijax._errors import InputError
from epijax._time import stamp
from epijax.decisions.baseline import Baseline
from epijax.decisions.changes import Change, changed_names, composed
from epijax.model.adjusted import adjustable, adjusted
from epijax.model.equations import Pulse, Scope, initial_scope
from epijax.model.model import equations_of, values_of
from epijax.model.parameters.schedule import on_day
from epijax.outcomes.events import first_times

_VAST = 1e12  # people in every compartment, beside whom only a share can be too many
_MOST_DAYS_CHECKED = 20


def check_pulses_move_whole(baseline: Baseline, change: Change) -> None:
    """Refuse a change to a pulse's time that begins or ends between the old time and the new."""
    equations, start = equations_of(baseline.setup.model), baseline.setup.observed.start
    for pulse in equations.pulses:
        if not equations.reads(timing.first for timing in pulse.timings) & changed_names([change]):
            continue
        whole = change._replace(weight=np.ones_like(change.weight))
        old, new = (_times(pulse, _scope(baseline, each, 0), baseline.setup.days) for each in ([], [whole]))
        for first, last in np.sort(np.floor([old, new]).astype(int), axis=0).T.clip(0):
            weights = set(change.weight[first : last + 1])
            if first < last and not (weights <= {0} or weights == {1}):
                days = " and ".join(stamp(start + timedelta(int(day))) for day in (first, last))
                raise InputError(
                    f"The change to {change.names[0]} moves the pulse {pulse.name} between {days}, "
                    "and is not in force on all those days. The pulse would "
                    "happen twice, or not at all. Start the change by the earlier day, as a counterfactual if that is "
                    "past, with no ramp or end."
                )


def pulses_cut_short(baseline: Baseline, changes: Sequence[Change]) -> Iterator[str]:
    """Name the pulses that the changes make ask for a negative number, or for more than all of a compartment."""
    equations, days = equations_of(baseline.setup.model), baseline.setup.days
    for pulse in equations.pulses:
        if not equations.reads(move.name for move in pulse.moves) & changed_names(changes):
            continue
        times = _times(pulse, _scope(baseline, changes, days), days)
        for day in np.unique(times[(times >= 0) & (times < days)].astype(int))[:_MOST_DAYS_CHECKED]:
            scope = _scope(baseline, changes, day)
            asked = [(move, np.asarray(scope[move.name])) for move in pulse.moves]
            if any((people < 0).any() or (move.source and (people > 1.000001 * _VAST).any()) for move, people in asked):
                yield pulse.name
                break


def _scope(baseline: Baseline, changes: Sequence[Change], day: int) -> Scope:
    """Return the model's values on a day, at the central estimate and under the changes."""
    estimate, names = baseline.estimate, sorted({name for change in changes for name in change.names})
    values = on_day(baseline.typical.rows(0).values(estimate.space, values_of(estimate.model)), day)
    scales, shifts = composed(changes, names, baseline.setup.days)[..., day]
    values = adjusted(values, dict(zip(names, zip(scales, shifts, strict=True), strict=True)))
    equations = adjustable(equations_of(estimate.model), names) if names else equations_of(estimate.model)
    start = initial_scope(equations, values, np)
    state = {name: start[name] for name in equations.moving} | {"t": float(day)}
    state |= {name: np.full(np.shape(state[name]), _VAST) for name in equations.compartments}
    return Scope(equations.definitions, values | state, np)


def _times(pulse: Pulse, scope: Scope, days: int) -> np.ndarray:
    times = first_times(pulse, scope)
    return np.add.outer(times, np.arange(0, 2 * days, pulse.cycle)).ravel() if pulse.cycle else times
