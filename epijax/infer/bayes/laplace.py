"""The posterior's mode, the Gaussian around it, and profiles of the likelihood."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from epijax._errors import InputError
from epijax.infer.bayes.diagnostics import smoothed
from epijax.infer.bayes.evaluate import predict, slopes, steps_needed
from epijax.infer.bayes.posterior import Posterior

_STARTS = 16


@dataclass(frozen=True)
class Laplace:
    posterior: Posterior  # at the step that its mode needs
    mode: np.ndarray
    factor: np.ndarray  # the covariance is factor @ factor.T
    rivals: int  # other modes of like height
    settled: bool  # whether `mode` is a maximum, to a tenth of an sd


def minimise(
    posterior: Posterior,
    z: np.ndarray,
    inverse: np.ndarray,
    prior_weight: Any = 1.0,
    iterations: int = 400,
    gain: float = 1e-7,
    pull: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]] = lambda z, rows: (0 * z[:, 0], 0 * z),
) -> tuple[np.ndarray, np.ndarray]:
    """BFGS from every row in step, each round one batch of gradients. `pull` adds to the potential of some rows."""
    z, inverse = z.copy(), np.broadcast_to(inverse, (*z.shape, z.shape[1])).copy()
    weight = np.broadcast_to(prior_weight, z.shape)

    def evaluate(z: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (value, gradient), (more, steeper) = slopes(posterior, z, weight[rows]), pull(z, rows)
        return value + more, gradient + steeper

    value, gradient = evaluate(z, np.arange(len(z)))
    length, live = np.ones(len(z)), np.flatnonzero(np.isfinite(value))
    for _ in range(iterations):
        direction = -np.einsum("rij,rj->ri", inverse[live], gradient[live])
        going = (-np.sum(direction * gradient[live], axis=1) > gain) & (length[live] > 1e-9)
        live, direction = live[going], direction[going]
        if not live.size:
            break
        move = direction * (length[live] / np.maximum(1, np.abs(direction).max(axis=1)))[:, None]
        new_value, new_gradient = evaluate(z[live] + move, live)
        taken = new_value <= value[live] + 1e-4 * np.sum(move * gradient[live], axis=1)
        turn = new_gradient - gradient[live]
        bend = np.sum(move * turn, axis=1)
        curved = taken & (bend > 1e-12)
        s, y, rho = move[curved], turn[curved], 1 / bend[curved, None, None]
        reflect = np.eye(z.shape[1]) - rho * s[:, :, None] * y[:, None]
        inverse[live[curved]] = reflect @ inverse[live[curved]] @ reflect.mT + rho * s[:, :, None] * s[:, None]
        moved = live[taken]
        z[moved], value[moved], gradient[moved] = z[moved] + move[taken], new_value[taken], new_gradient[taken]
        length[live] = np.where(taken, np.minimum(1, 4 * length[live]), length[live] / 4)
    return z, value


def laplace(posterior: Posterior, seed: int, starts: int = _STARTS) -> Laplace:
    random = np.random.default_rng(seed)
    scattered = (posterior.centre + posterior.prior_draws(starts - 1, random)) / 2
    z, size = np.vstack([posterior.centre, scattered]), len(posterior.centre)
    steps = min(4, steps_needed(posterior, posterior.centre[None]))
    while True:
        posterior = posterior.at_steps(steps)
        z, value = minimise(posterior, z, 0.1 * np.eye(size))
        if not np.isfinite(value).any():
            raise InputError(
                "The model's solution is not finite at any start, so there is no posterior. "
                "Run `epijax simulate` on the study to see where it diverges."
            )
        mode = z[value.argmin()]
        if (needed := steps_needed(posterior, mode[None], steps)) == steps:
            break
        steps = needed
    nudges = 1e-4 * np.eye(size)
    gradient = slopes(posterior, np.vstack([mode + nudges, mode - nudges]))[1]
    hessian = (gradient[:size] - gradient[size:]) / 2e-4
    curvature, directions = np.linalg.eigh((hessian + hessian.T) / 2)
    root = np.sqrt(np.maximum(curvature, 0.05))  # no direction is much wider than a prior
    far = np.linalg.norm((z - mode) @ directions * root, axis=1) > 3 + np.sqrt(size)
    settled = np.linalg.norm(gradient.mean(axis=0) @ directions / root) < 0.1
    return Laplace(posterior, mode, directions / root, int(np.sum(far & (value < value.min() + 3))), bool(settled))


class Approximation(NamedTuple):
    draws: np.ndarray
    pareto_k: float
    efficiency: float  # effective draws over draws, once weighted

    @property
    def trusted(self) -> bool:
        return self.pareto_k < 0.7 and self.efficiency > 0.1


def approximate(found: Laplace, count: int, seed: int) -> Approximation:
    """Draws from the Gaussian, checked by their importance weights and, if those allow, corrected by them."""
    random = np.random.default_rng(seed)
    standard = random.standard_normal((count, len(found.mode)))
    z = found.mode + standard @ found.factor.T
    density = predict(found.posterior, z).log_likelihood.sum(axis=1) + found.posterior.log_prior(z, np).sum(axis=1)
    if not np.isfinite(density).any():
        return Approximation(z, np.inf, 0.0)
    log_weight, k = smoothed(np.where(np.isfinite(density), density, -np.inf) + np.sum(standard**2, axis=1) / 2)
    weight = np.exp(log_weight) / np.exp(log_weight).sum()
    result = Approximation(z, k, float(1 / np.sum(weight**2) / count))
    return result._replace(draws=z[random.choice(count, count, p=weight)]) if result.trusted else result
