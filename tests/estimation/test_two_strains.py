"""The example of two strains, whose coverage runs a year past its counts, against SciPy."""

import numpy as np
import pytest

import epijax
from benchmarks.by_hand import TwoStrains
from epijax.outcomes.reproduction.by_day import knots_for

EXAMPLE = TwoStrains()
BY_AGE = [f"admissions_{age}" for age in EXAMPLE.ages]
END = EXAMPLE.days + EXAMPLE.ahead


def test_at_the_true_values_all_three_years_match_scipy():
    run = epijax.simulate(
        EXAMPLE.study, set={name: np.asarray(value).tolist() for name, value in EXAMPLE.truth.items()}
    )
    exact = EXAMPLE.solve(END, **EXAMPLE.truth)
    np.testing.assert_allclose(run.trajectory[BY_AGE], EXAMPLE.admissions(exact), rtol=2e-4, atol=0.01)
    np.testing.assert_allclose(run.trajectory["doses"], exact[:, 10].sum(axis=(1, 2)), rtol=1e-5)
    for day in (100, 500, 880):
        assert run.trajectory["rt"].iloc[day] == pytest.approx(EXAMPLE.rt(day, exact[day], **EXAMPLE.truth), rel=1e-4)


def test_draws_of_rt_are_worked_out_where_they_bend_or_step():
    day = np.arange(400)
    best = 1.2 + 0.3 * np.sin(day / 50)
    others = np.array([best * (1 + 0.05 * np.cos(day / 40)), best + 0.1 * (day >= 203)])
    knots = knots_for(best, others, [0, 150])
    assert {0, 150, 202, 203, 399} <= set(knots) and len(knots) < 70
    for row in others:
        assert best + np.interp(day, knots, (row - best)[knots]) == pytest.approx(row, rel=1.1e-3)


@pytest.mark.long
def test_the_fit_recovers_the_truth_and_a_stored_run_takes_another_plan(tmp_path):
    epijax.fit(EXAMPLE.study, draws=39, out=tmp_path / "run")
    run = epijax.scenarios(tmp_path / "run")
    covered, admitted, exact = EXAMPLE.recovery(run.parameters, run.trajectory)
    assert run.status == "converged" and run.summary["window"]["until"] == "2025-08-31"
    assert covered.sum() >= 9 and admitted == pytest.approx(exact, rel=0.1)
    assert not any(detail["flags"] for detail in run.summary["parameter_details"].values())

    def solved(values, plan=EXAMPLE.planned, days=END):
        return EXAMPLE.solve(days, **{name: values[name] for name in EXAMPLE.truth if name != "severity"}, plan=plan)

    best = run.parameters["value"].astype(float)
    severity = best[[f"severity[{age}]" for age in EXAMPLE.ages]].to_numpy()
    planned, in_schools = (
        EXAMPLE.admissions(solved(best, plan), severity)[-1].sum() for plan in (EXAMPLE.planned, EXAMPLE.in_schools)
    )
    final = run.tables["scenarios"].set_index("scenario")["final_admissions"]
    assert final["baseline"] - final["vaccinate in schools"] == pytest.approx(planned - in_schools, rel=1e-3)

    near = run.tables["near_best"].iloc[-1]
    assert near["rt"] == pytest.approx(EXAMPLE.rt(728, solved(near, days=728)[-1], **near), rel=1e-3)

    # Most draws have Rt worked out on some days alone.
    states = [(values, solved(values, days=170)) for _, values in run.tables["draws"].iterrows()]
    for day in (101, 125, 170):
        numbers = [EXAMPLE.rt(day, state[day], **values) for values, state in states]
        ends = run.tables["bands"].iloc[day][["rt_lower", "rt_upper"]].to_numpy(float)
        assert ends == pytest.approx([min(numbers), max(numbers)], rel=3e-3)
