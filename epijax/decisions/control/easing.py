"""The mildest schedule for stochastic runs, which have no derivatives: a policy is eased wherever it still holds."""

import numpy as np

from epijax._progress import step
from epijax.decisions.control.schedule import Control, InterventionPlan

_STEPS = (1 / 4, 1 / 16)  # of a lever's range


def eased(control: Control, start: InterventionPlan) -> InterventionPlan:
    """Return the schedule in which no lever can be eased any more, in any period, by the smallest step.

    Long stretches are tried first, and the latest first. One that cannot be eased is halved.
    """
    best, (levers, periods) = start, start.strengths.shape
    apart = control.most_change * np.abs(np.subtract.outer(np.arange(periods), np.arange(periods)))
    with step("Easing each period in turn", len(_STEPS) * levers * periods) as advance:
        for size in _STEPS:
            stretches = [(lever, 0, periods) for lever in range(levers)]
            while stretches:
                lever, first, end = stretches.pop()
                strengths = best.strengths.copy()
                strengths[lever, first:end] = np.maximum(strengths[lever, first:end] - size, 0)
                strengths[lever] = (strengths[lever] - apart).max(axis=1)  # no lever moves too fast
                is_milder = (strengths < best.strengths - 1e-9).any()
                if is_milder and control.meets(tried := control.plan(strengths)):
                    best = tried
                    stretches.append((lever, first, end))
                elif is_milder and end - first > 1:
                    middle = (first + end) // 2
                    stretches += [(lever, first, middle), (lever, middle, end)]
                else:
                    advance(end - first)
    return best
