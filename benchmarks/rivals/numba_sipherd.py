"""SIPHERD in Numba, by the solver's scheme, for lags of whole days."""

from collections.abc import Callable

import numpy as np

from benchmarks.rivals.numba_residuals import compiled, fill_rates, inlined

ALPHA, BETA, DELTA, NU_0, NU_1, MU_0, TESTS, SIGMA, TAU, N, I_0, H_0, R_0, D_0, T_R, T_D, P_SI = range(17)
S, E, I, P, H, CONFIRMED, D, MIDDLE, PAST = range(17, 26)  # further rows of the work array


@inlined
def _slope(y: tuple, rates: tuple, removed: float) -> tuple:
    s, e, i, p, h = y
    alpha, beta, delta, nu, mu, per_person = rates
    infections = s * per_person * (alpha * (e + p) + beta * i + delta * h)
    detections = mu * (e + p) + nu * i
    return (
        -infections,
        infections - (mu + 0.272) * e,
        0.2 * e - (nu + 0.07) * i,
        0.072 * e - (mu + 0.1) * p,
        detections - removed,
    )


@inlined
def _moved(y: tuple, size: float, k: tuple) -> tuple:
    return y[0] + size * k[0], y[1] + size * k[1], y[2] + size * k[2], y[3] + size * k[3], y[4] + size * k[4]


@inlined
def basic_reproduction_number(p: np.ndarray, at: int, stride: int) -> float:
    """The paper's closed form, for the parameters `p[at + stride * row]`."""
    alpha, tests = p[at + stride * ALPHA], p[at + stride * TESTS]
    nu, mu = p[at + stride * NU_0] + p[at + stride * NU_1] * tests, p[at + stride * MU_0] * tests
    symptomatic, silent = 0.2 / (nu + 0.07), 0.072 / (mu + 0.1)
    detected = (mu + nu * symptomatic + mu * silent) / (p[at + stride * SIGMA] + p[at + stride * TAU])
    return (alpha * (1 + silent) + p[at + stride * BETA] * symptomatic + p[at + stride * DELTA] * detected) / (
        mu + 0.272
    )


def solver(L: int, tied: bool = False) -> Callable:
    """Solves `L` problems at once. They lie side by side in one array, so that the compiler vectorises.

    `tied` makes beta 0.8 alpha, as the generic study does.
    """

    @compiled
    def solve(slots: np.ndarray, given: np.ndarray, numbers: np.ndarray, steps: int) -> tuple:
        days, h = slots.shape[1] - 1, 1.0 / steps
        recover, die = int(2 * steps * given[T_R, 0]), int(2 * steps * given[T_D, 0])
        now = max(recover, die)
        history, w = np.empty((now + 2 * steps * days + 1, L)), np.empty((PAST + 6) * L)
        series, r0 = np.empty((4, days + 1, L)), np.empty(L)
        fill_rates(w, slots, given, numbers, 0, P_SI + 1, L)
        for k in range(L):
            if tied:
                w[BETA * L + k] = 0.8 * w[ALPHA * L + k]
            first, known = w[I_0 * L + k], w[H_0 * L + k] + w[R_0 * L + k] + w[D_0 * L + k]
            w[I * L + k], w[P * L + k], w[E * L + k] = first, 0.36 * first, 0.36 * first * 0.65 / 0.35
            w[H * L + k], w[D * L + k], w[CONFIRMED * L + k] = w[H_0 * L + k], w[D_0 * L + k], known
            w[S * L + k] = w[N * L + k] - known - first * (1 + 0.36 / 0.35)
            w[N * L + k] = 1 / w[N * L + k]
            history[: now + 1, k], r0[k] = w[H * L + k], basic_reproduction_number(w, k, L)
        for day in range(days + 1):
            for k in range(L):
                series[0, day, k], series[1, day, k] = w[CONFIRMED * L + k], w[H * L + k]
                series[2, day, k], series[3, day, k] = w[D * L + k], 0.2 * w[P_SI * L + k] * w[E * L + k]
            fill_rates(w, slots, given, numbers, day, TAU + 1, L)
            for _ in range(steps if day < days else 0):
                for stage in range(3):
                    for k in range(L):
                        w[(PAST + stage) * L + k] = w[SIGMA * L + k] * history[now + stage - recover, k]
                        w[(PAST + 3 + stage) * L + k] = w[TAU * L + k] * history[now + stage - die, k]
                for k in range(L):
                    nu, mu = (
                        w[NU_0 * L + k] + w[NU_1 * L + k] * w[TESTS * L + k],
                        w[MU_0 * L + k] * w[TESTS * L + k],
                    )
                    beta = 0.8 * w[ALPHA * L + k] if tied else w[BETA * L + k]
                    rates = (w[ALPHA * L + k], beta, w[DELTA * L + k], nu, mu, w[N * L + k])
                    d0, d1, d2 = w[(PAST + 3) * L + k], w[(PAST + 4) * L + k], w[(PAST + 5) * L + k]
                    out0, out1, out2 = (
                        w[PAST * L + k] + d0,
                        w[(PAST + 1) * L + k] + d1,
                        w[(PAST + 2) * L + k] + d2,
                    )
                    y = (w[S * L + k], w[E * L + k], w[I * L + k], w[P * L + k], w[H * L + k])
                    k1 = _slope(y, rates, out0)
                    k2 = _slope(_moved(y, h / 2, k1), rates, out1)
                    k3 = _slope(_moved(y, h / 2, k2), rates, out1)
                    k4 = _slope(_moved(y, h, k3), rates, out2)
                    z = _moved(_moved(y, h / 6, _moved(k1, 1.0, k4)), h / 3, _moved(k2, 1.0, k3))
                    w[S * L + k], w[E * L + k], w[I * L + k], w[P * L + k], w[H * L + k] = z
                    w[CONFIRMED * L + k] += z[4] - y[4] + h / 6 * (out0 + 4 * out1 + out2)
                    w[D * L + k] += h / 6 * (d0 + 4 * d1 + d2)
                    w[MIDDLE * L + k] = (y[4] + z[4]) / 2 + h / 8 * (k1[4] - k4[4])
                for k in range(L):
                    history[now + 1, k], history[now + 2, k] = w[MIDDLE * L + k], w[H * L + k]
                now += 2
        return series, r0

    return solve
