"""SIPHERD in JiTCDDE: compiled once, adaptive, with its rates set each day."""

import tempfile
import warnings
from contextlib import chdir

import numpy as np
import symengine
from jitcdde import UnsuccessfulIntegration, jitcdde, t, y

from benchmarks.rivals.numba_residuals import misfit, numbers_at
from benchmarks.rivals.numba_sipherd import basic_reproduction_number
from benchmarks.rivals.task import SIPHERD, Task, daily_rates


class Solver:
    def __init__(self, task: Task) -> None:
        given = dict(zip(SIPHERD, task.given[:, 0], strict=True))
        self.task, self.tolerance, self.population = task, 1e-5, given["N"]
        alpha, beta, delta, nu, mu, sigma, tau = rates = symengine.symbols("alpha beta delta nu mu sigma tau")
        s, e, i, p, h = (y(index) for index in range(5))
        infections = s / self.population * (alpha * (e + p) + beta * i + delta * h)
        detections, deaths = mu * (e + p) + nu * i, tau * y(4, t - given["t_D"])
        field = [
            *(
                -infections,
                infections - (mu + 0.272) * e,
                0.2 * e - (nu + 0.07) * i,
                0.072 * e - (mu + 0.1) * p,
            ),
            *(detections - sigma * y(4, t - given["t_R"]) - deaths, detections, deaths),
        ]
        self.dde = jitcdde(field, control_pars=rates, max_delay=max(given["t_R"], given["t_D"]), verbose=False)
        with tempfile.TemporaryDirectory() as folder, chdir(folder):  # setuptools would read our pyproject.toml
            self.dde.compile_C(simplify=False, omp=False)

    def series(self, rates: np.ndarray) -> np.ndarray:
        alpha, beta, delta, nu_0, nu_1, mu_0, tests, sigma, tau = rates[:9]
        first, active, recovered, dead = rates[10:14, 0]
        known, hidden = active + recovered + dead, first * (1 + 0.36 / 0.35)
        states = [
            [
                self.population - known - hidden,
                first * 0.36 * 0.65 / 0.35,
                first,
                0.36 * first,
                active,
                known,
                dead,
            ]
        ]
        days = np.stack([alpha, beta, delta, nu_0 + nu_1 * tests, mu_0 * tests, sigma, tau], axis=1)[:-1].tolist()
        dde = self.dde
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            dde.purge_past()
            dde.constant_past(states[0], time=0.0)
            dde.set_parameters(*days[0])
            dde.set_integration_parameters(rtol=self.tolerance, atol=1e-6, first_step=1.0, max_step=1.0)
            dde.adjust_diff()
            try:
                for day, today in enumerate(days):
                    dde.DDE.set_parameters(*today)
                    # Its own `integrate` overshoots the day, and would carry the old rates past a change.
                    while (left := day + 1 - dde.DDE.get_t()) > 1e-9:
                        dde.dt = min(dde.dt, left) if dde.dt < 0.5 * left or dde.dt > left else left / 2
                        if dde.try_single_step(dde.dt) and dde._adjust_step_size():
                            dde.DDE.accept_step()
                    states.append(dde.DDE.get_current_state())
            except UnsuccessfulIntegration:
                return np.full((4, len(days) + 1), np.inf)
        _, exposed, _, _, active, confirmed, deaths = np.transpose(states)
        return np.array([confirmed, active, deaths, 0.2 * rates[-1, 0] * exposed])

    def residuals(self, point: np.ndarray, *_: object) -> np.ndarray:
        rates = daily_rates(self.task, numbers_at(point[:, None].copy(), self.task)[:, 0])
        r0 = basic_reproduction_number(rates[:, 0].copy(), 0, 1)
        return misfit(self.series(rates)[..., None], np.array([r0]), self.task).ravel()

    def jacobian(self, point: np.ndarray, *_: object) -> np.ndarray:
        """Differences wide enough to stand above the noise of adaptive steps, as SciPy's own are not."""
        here = self.residuals(point)
        return np.transpose([self.residuals(point + nudge) - here for nudge in 1e-5 * np.eye(len(point))]) / 1e-5
