"""Where the search for a smooth walk starts: at a weighted least-squares fit to the logs of the counts.

Counts grow exponentially with the walk, so a likelihood's first step from a flat walk overshoots by orders of
magnitude. If the susceptible then run out, the search stays there. The logs are nearly linear in the walk.
"""

import numpy as np
from jaxtyping import Float

from epijax.infer.laplace.walk import LinearisedWalk, Solving, with_scales_held
from epijax.infer.problem import Posterior

_MOST_STEPS, _WORTHWHILE = 8, 2.0  # the second is a fall in the sum of squares
_LENGTHS = np.array([0, 1, 0.5, 0.2, 0.05])  # of Gauss-Newton's step, which are tried together


def fitted_to_logs(given: Posterior, z: Float[np.ndarray, " axis"], solving: Solving) -> Float[np.ndarray, " axis"]:
    """Return `z` moved by Gauss-Newton's steps, with its scales held. It stays put where its solution is not finite."""
    likelihood, held = given.observations, with_scales_held(given, z)
    observed = np.hstack([counts.observed for counts in likelihood.counts])
    half = np.hstack([np.full(len(c.observed), 0.5) if c.unit is None else c.unit / 2 for c in likelihood.counts])
    wanted, offset = np.maximum(observed, half), np.where(observed > 0, 0, half)  # a 0 asks only for a small count
    widths = np.hstack([np.ptp(counts.ranges, axis=0) for counts in likelihood.counts])  # a middle is a rough guide
    for _ in range(_MOST_STEPS):
        with np.errstate(all="ignore"):
            near = LinearisedWalk(given, z, solving)
            if not np.isfinite(near.jacobian).all():
                break
            weights, expected = wanted**2 / (near.variance(wanted, z) + widths**2), np.exp(near.logs)
            jacobian, (slope, precision) = near.jacobian * expected / (expected + offset), near.of_prior(z)
            pull = jacobian @ (weights * np.log(wanted / (expected + offset))) + slope
            step = np.linalg.solve((jacobian * weights) @ jacobian.T + precision, pull)
            trials = np.tile(z, (len(_LENGTHS), 1))
            trials[:, near.latent] += _LENGTHS[:, None] * step
            misses = np.log(wanted / (np.exp(near.log_counts(trials)) + offset))
            squares = np.nan_to_num(misses**2 @ weights - 2 * held.log_prior(trials), nan=np.inf)
        z = trials[squares.argmin()]
        # A step that gains just what the linear model promised has arrived.
        if squares[0] - squares.min() < _WORTHWHILE or abs(squares[0] - squares[1] - step @ pull) < _WORTHWHILE:
            break
    return z
