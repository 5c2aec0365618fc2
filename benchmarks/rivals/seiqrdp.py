"""SEIQRDP in Numba by the solver's scheme, and in SciPy's `solve_ivp`."""

import math
from collections.abc import Callable

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.rivals.numba_residuals import compiled, fill_rates, inlined, misfit, numbers_at
from benchmarks.rivals.task import Task, daily_rates

PARAMETERS = (
    *("alpha", "beta", "gamma", "delta", "lambda_0", "lambda_1", "kappa_0", "kappa_1"),
    *("N", "I_0", "active_0", "recovered_0", "deaths_0"),
)
SERIES = ("confirmed", "active", "recovered", "deaths", "fitted_living")
ALPHA, BETA, GAMMA, DELTA, LAMBDA_0, LAMBDA_1, KAPPA_0, KAPPA_1, N, I, Q, R, D, S, E, SLOW, FADE = range(17)


@inlined
def _slope(y: tuple, p: tuple, recovery: float, mortality: float) -> tuple:
    s, e, i, q, _ = y
    infections = p[1] * s * i
    return (
        -infections - p[0] * s,
        infections - p[2] * e,
        p[2] * e - p[3] * i,
        p[3] * i - (recovery + mortality) * q,
        mortality * q,
    )


@inlined
def _moved(y: tuple, size: float, k: tuple) -> tuple:
    return y[0] + size * k[0], y[1] + size * k[1], y[2] + size * k[2], y[3] + size * k[3], y[4] + size * k[4]


def solver(L: int) -> Callable:
    @compiled
    def solve(slots: np.ndarray, given: np.ndarray, numbers: np.ndarray, steps: int) -> tuple:
        days, h = slots.shape[1] - 1, 1.0 / steps
        w, series = np.empty((FADE + 1) * L), np.empty((5, days + 1, L))
        fill_rates(w, slots, given, numbers, 0, D + 1, L)
        for k in range(L):
            w[E * L + k], w[SLOW * L + k], w[FADE * L + k] = w[I * L + k], 1.0, w[KAPPA_0 * L + k]
            w[R * L + k] += w[Q * L + k] + w[D * L + k]  # from here on, all the confirmed
            w[S * L + k], w[BETA * L + k] = (
                w[N * L + k] - 2 * w[I * L + k] - w[R * L + k],
                w[BETA * L + k] / w[N * L + k],
            )
            for row in (LAMBDA_1, KAPPA_1):  # the decay over half a step, so that the loop needs no exp
                w[row * L + k] = np.exp(-w[row * L + k] * h / 2)
        for day in range(days + 1):
            for k in range(L):
                confirmed, active, dead = w[R * L + k], w[Q * L + k], w[D * L + k]
                series[0, day, k], series[1, day, k], series[2, day, k] = confirmed, active, confirmed - active - dead
                series[3, day, k], series[4, day, k] = dead, confirmed - dead
            for _ in range(steps):
                for k in range(L):
                    p, top = (
                        (w[ALPHA * L + k], w[BETA * L + k], w[GAMMA * L + k], w[DELTA * L + k]),
                        w[LAMBDA_0 * L + k],
                    )
                    y = (w[S * L + k], w[E * L + k], w[I * L + k], w[Q * L + k], w[D * L + k])
                    slow, fade, a, b = w[SLOW * L + k], w[FADE * L + k], w[LAMBDA_1 * L + k], w[KAPPA_1 * L + k]
                    k1 = _slope(y, p, top * (1 - slow), fade)
                    y2 = _moved(y, h / 2, k1)
                    k2 = _slope(y2, p, top * (1 - slow * a), fade * b)
                    y3 = _moved(y, h / 2, k2)
                    k3 = _slope(y3, p, top * (1 - slow * a), fade * b)
                    y4 = _moved(y, h, k3)
                    k4 = _slope(y4, p, top * (1 - slow * a * a), fade * b * b)
                    z = _moved(_moved(y, h / 6, _moved(k1, 1.0, k4)), h / 3, _moved(k2, 1.0, k3))
                    w[R * L + k] += h / 6 * p[3] * (y[2] + 2 * (y2[2] + y3[2]) + y4[2])
                    w[S * L + k], w[E * L + k], w[I * L + k], w[Q * L + k], w[D * L + k] = z
                    w[SLOW * L + k], w[FADE * L + k] = slow * a * a, fade * b * b
        return series, np.ones(L)

    return solve


def adaptive_residuals(point: np.ndarray, steps: int, *arrays: np.ndarray) -> np.ndarray:
    """With LSODA, the quickest of `solve_ivp`'s methods here. `steps` means nothing to it."""
    task = Task(*arrays)
    given = daily_rates(task, numbers_at(point.copy().reshape(-1, 1), task)[:, 0])[:, 0].tolist()
    alpha, beta, gamma, delta, lambda_0, lambda_1, kappa_0, kappa_1, population, first, *counted = given

    def slope(t: float, y: np.ndarray) -> tuple:
        s, e, i, q, _, _ = y.tolist()
        new, healed, dead = (
            beta * s * i / population,
            lambda_0 * (1 - math.exp(-lambda_1 * t)) * q,
            kappa_0 * math.exp(-kappa_1 * t) * q,
        )
        return -new - alpha * s, new - gamma * e, gamma * e - delta * i, delta * i - healed - dead, healed, dead

    days, start = np.arange(task.slots.shape[1]), [population - 2 * first - sum(counted), first, first, *counted]
    q, r, d = solve_ivp(slope, (0, days[-1]), start, "LSODA", days, rtol=1e-5, atol=1e-3).y[3:]
    return misfit(np.array([q + r + d, q, r, d, q + r])[..., None], np.ones(1), task).ravel()
