"""Profile likelihoods: each parameter held at values across a span with the rest refitted, all in one batch."""

import numpy as np

from epijax.infer.bayes.knees import differences
from epijax.infer.bayes.laplace import Laplace, minimise

_POINTS = 9
_FAINT = 0.02  # a trace of the priors, which keeps a flat direction from running off
_GRIP = 0.02  # of the parameter's posterior sd


def profiles(found: Laplace, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values [parameter, point], over 3 sd either way of the draws `z`, and twice the loss of log likelihood."""
    posterior, space = found.posterior, found.posterior.space
    count, z = len(space.lower), z[:: max(1, len(z) // 1000)]

    def odds(z: np.ndarray) -> np.ndarray:
        """Within the bounds, and not within the room that an earlier step leaves, which is free to move."""
        share = np.clip((posterior.numbers(z, np) - space.lower) / (space.upper - space.lower), 1e-12, 1 - 1e-12)
        return np.log(share / (1 - share))

    drawn, axis = odds(z), np.repeat(np.arange(count), _POINTS)
    grip = _GRIP * drawn.std(axis=0)[axis] + 1e-6
    held = (drawn.mean(axis=0) + np.linspace(-3, 3, _POINTS)[:, None] * np.minimum(drawn.std(axis=0), 1.5)).T.ravel()

    def pull(z: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        def miss(z: np.ndarray) -> np.ndarray:
            return (odds(z)[..., np.arange(len(rows)), axis[rows]] - held[rows]) / grip[rows]

        return miss(z) ** 2 / 2, (miss(z) * differences(miss, z)).T

    rows, weight = np.arange(len(axis)), np.where(np.arange(z.shape[1]) < count, _FAINT, 1.0)
    start = z[np.abs(drawn[:, axis] - held).argmin(axis=0)]
    normal = differences(lambda z: odds(z)[..., rows, axis] / grip, start).T
    inverse = np.linalg.inv(np.linalg.inv(found.factor @ found.factor.T) + normal[:, :, None] * normal[:, None])
    ends, value = minimise(posterior, start, inverse, weight, iterations=400, gain=1e-5, pull=pull)
    value += _FAINT * posterior.log_prior(ends, np)[:, :count].sum(axis=1) - pull(ends, rows)[0]
    value = value.reshape(count, -1)
    return posterior.numbers(ends, np)[rows, axis].reshape(count, -1), 2 * (value - value.min(axis=1, keepdims=True))
