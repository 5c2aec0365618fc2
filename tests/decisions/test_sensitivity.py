import numpy as np
import pytest

import epijax
from epijax.decisions.sensitivity.indices import sobol
from epijax.outcomes.future import outcomes_of


def test_sobol_indices_of_the_ishigami_function():
    def ishigami(points):
        x = np.pi * (2 * points.T - 1)
        return (np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2)[:, None]

    alone = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0])
    together = 8 * 0.01 * np.pi**8 / 225
    variance = alone.sum() + together
    found, _ = sobol(ishigami, 3, 4096, 0)
    np.testing.assert_allclose(found.first_order[0], alone / variance, atol=0.01)
    np.testing.assert_allclose(found.total[0], (alone + together * np.array([1, 0, 1])) / variance, atol=0.01)
    assert (found.total_error > 0.001).all() and (found.total_error < 0.03).all()


@pytest.mark.long
def test_elasticities_and_curves_match_fresh_simulations():
    study = {"model": "sipherd", "days": 60, "tolerance": 1e-7, "parameters": {"t_R": 6.3}}
    run = epijax.sensitivity(epijax.simulate(study), parameter=["alpha", "I_0", "t_R"], samples=16)
    exact, curves = (run.tables[name].set_index("parameter") for name in ("elasticities", "sensitivity_curves"))
    for name, value in (("alpha", 0.37), ("I_0", 1000), ("t_R", 6.3)):
        low, high, far = (
            epijax.simulate(study, set={name: value * f}).trajectory.active.to_numpy()[1:] for f in (0.999, 1.001, 1.1)
        )
        np.testing.assert_allclose(exact.active[name][1:], np.log(high / low) / np.log(1.001 / 0.999), atol=2e-4)
        np.testing.assert_allclose(curves.active_up[name][1:], far, rtol=1e-5)


def test_outcomes_of_known_curves():
    day = np.arange(201.0)
    first, second = (100 * np.exp(-(((day - middle) / 12) ** 2)) for middle in (30, 140))
    new = np.stack([first, first + second / 2, first + second / 20])
    found = outcomes_of({"infected": new.cumsum(axis=1), "icu": new}, ["infected"], 60, {"icu": 25})
    assert found["second_wave"].tolist() == [0, 1, 0] and found["peak_date"].tolist() == [61, 140, 140]
    assert found["days_over_icu"].tolist() == [0, 19, 0] and found["peak_icu"][1] == pytest.approx(50)
