"""Every kind of estimate is stored, opened again, and given to every analysis. The data are made with SciPy."""

from copy import deepcopy
from functools import cache
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import epijax

ESTIMATES = ("least-squares", "likelihood", "posterior", "stochastic")
SCOPES = ("one", "batch", "pooled")
VERBS = ("scenarios", "sensitivity", "optimize", "forecast")
RATES, PEOPLE, SEED, WEEKS, AHEAD = {"East": 0.29, "Mid": 0.3, "West": 0.31}, np.array([12e3, 8e3]), 40, 3, 56
DATES = pd.date_range("2026-01-03", periods=7 * WEEKS + 1)
NO_MEANING = {("least-squares", "pooled"): "sum of squares cannot weigh"}
EVERY_CELL = list(product(ESTIMATES, SCOPES, (False, True), VERBS))
# Each estimate and scope has two verbs, so that every pair of choices meets in some cell.
PAIRWISE = [
    (estimate, scope, bool((row + column) % 2), VERBS[(row + 2 * column + turn) % 4])
    for (row, estimate), (column, scope) in product(enumerate(ESTIMATES), enumerate(SCOPES))
    for turn in range(2)
]


def cases(beta, days, scale=1.0):
    """Return the infections so far, by day, with transmission scaled from the day after the data."""

    def slopes(t, y):
        infection = beta * (scale if t >= len(DATES) else 1) * y[0] * y[1] / PEOPLE.sum()
        return [-infection, infection - 0.2 * y[1]]

    left = solve_ivp(slopes, (0, days), [PEOPLE.sum() - SEED, SEED], t_eval=range(days + 1), rtol=1e-9, max_step=0.5).y[
        0
    ]
    return left[0] - left


def data(has_groups):
    random, frames = np.random.default_rng(1), []
    for (region, beta), (age, people) in product(RATES.items(), zip(("young", "old"), PEOPLE, strict=True)):
        new = random.poisson(np.diff(cases(beta, len(DATES) - 1), prepend=0) * people / PEOPLE.sum())
        frames.append(
            pd.DataFrame({"date": DATES, "region": region, "age": age, "new_confirmed": new, "population": people})
        )
    table = pd.concat(frames)
    return table if has_groups else table.drop(columns="age").groupby(["region", "date"], as_index=False).sum()


def study(estimate, scope, has_groups):
    written = {
        "model": {
            "compartments": ["S", "I", "R"],
            "flows": {"infection": "S -> I: beta * S * I / N", "recovery": "I -> R: 0.2 * I"},
            "initial": {"I": SEED},
            "outputs": {"confirmed": "total(infection)"},
        },
        "ahead": AHEAD,
        "data": {"synthetic": True, "start": DATES[0].date()},
        "parameters": {
            "beta": {"value": 0.35, "bounds": [0.1, 0.6]} | ({"across": "pooled"} if scope == "pooled" else {})
        },
        "fit": {"starts": 2, "draws": 59},
    }
    written |= {"objective": {"confirmed": {}}} if estimate == "least-squares" else {}
    written |= {"observe": {"confirmed": {"noise": "poisson"}}} if estimate != "least-squares" else {}
    written |= {"sample": {"method": "laplace", "draws": 100}} if estimate == "posterior" else {}
    written |= (
        {"stochastic": {"enabled": True, "runs": 128, "particles": 128, "steps_per_day": 4}}
        if estimate == "stochastic"
        else {}
    )
    if has_groups:
        written = deepcopy(written)
        written["model"] |= {"dimensions": {"age": ["young", "old"]}}
        written["model"]["flows"]["infection"] = "S -> I: beta * S * sum(I) / sum(N)"
        written["data"]["by"] = "age"
    return written


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    @cache
    def folder(estimate, scope, has_groups):
        given, out = study(estimate, scope, has_groups), tmp_path_factory.mktemp("table") / "run"
        if scope == "one":
            verb = epijax.sample if estimate == "posterior" else epijax.fit
            return verb(given, data=data(has_groups), region="Mid", out=out).folder
        method = {"posterior": "laplace", "stochastic": "fit"}.get(estimate, estimate)
        return epijax.batch(given, data=data(has_groups), method=method, intervals=True, out=out).folder

    return folder


def by_region(table):
    return {"Mid": table} if "region" not in table else {region: table[table["region"] == region] for region in RATES}


def check_scenarios(folder, rel):
    run = epijax.scenarios(folder, scale={"transmission": 0.7}, samples=20, out=folder)
    days = len(DATES) - 1 + AHEAD
    for region, rows in by_region(run.tables["scenarios"]).items():
        usual, lower = (cases(RATES[region], days, scale)[-1] for scale in (1, 0.7))
        assert rows["final_confirmed"].iloc[0] == pytest.approx(usual, rel=rel)
        assert rows["final_confirmed_difference"].iloc[1] == pytest.approx(lower - usual, rel=rel)
        assert rows["final_confirmed_lower"].iloc[0] < rows["final_confirmed_upper"].iloc[0]
    assert run.tables["scenario_samples"]["sample"].nunique() == 20


def check_sensitivity(folder, rel):
    run, days = epijax.sensitivity(folder, parameter="beta", samples=16, out=folder), len(DATES) - 1 + AHEAD
    for region, rows in by_region(run.tables["sensitivity"]).items():
        [row] = rows[rows["outcome"] == "final_confirmed"].to_dict("records")
        assert row["down"] < row["value"] < row["up"] and row["value"] == pytest.approx(
            cases(RATES[region], days)[-1], rel=rel
        )


def check_optimize(folder, rel):
    run = epijax.optimize(folder, cap={"confirmed": 3000}, every=28, out=folder)
    for rows in by_region(run.tables["schedule_trajectories"]).values():
        finals = rows.groupby("scenario")["confirmed"].last()
        assert finals["no intervention"] > 3000 > finals["optimal"] > 3000 * (1 - rel)


def check_forecast(folder, rel):
    table = epijax.forecast(folder, horizon=2, out=folder.parent / "forecast").tables["forecasts"].query("horizon == 2")
    for region, rows in by_region(
        table.rename(columns={"location": "region"}) if table["location"].nunique() > 1 else table
    ).items():
        expected = np.diff(cases(RATES[region], len(DATES) + 13)[::7])[-1]
        quantiles = rows.set_index("output_type_id")["value"]
        assert quantiles[0.01] < expected < quantiles[0.99] and quantiles[0.5] == pytest.approx(expected, rel=rel)


def test_the_cells_that_are_walked_have_every_pair_of_choices():
    for axes in combinations(range(4), 2):
        pairs = (
            {tuple(cell[axis] for axis in axes) for cell in cells if cell[:2] not in NO_MEANING}
            for cells in (PAIRWISE, EVERY_CELL)
        )
        assert next(pairs) == next(pairs), axes


@pytest.mark.parametrize(
    ("estimate", "scope", "has_groups", "verb"),
    [
        pytest.param(
            *cell,
            marks=[
                pytest.mark.long if cell in PAIRWISE else pytest.mark.extended,
                pytest.mark.xdist_group(f"table-{cell[0]}"),
            ],
        )
        for cell in EVERY_CELL
    ],
)
def test_every_analysis_takes_every_estimate(stored, estimate, scope, has_groups, verb):
    if reason := NO_MEANING.get((estimate, scope)):
        with pytest.raises(epijax.InputError, match=reason):
            stored(estimate, scope, has_groups)
        return
    # One outbreak of whole people tells less of its rate, and its future is chance as well.
    globals()[f"check_{verb}"](stored(estimate, scope, has_groups), 0.35 if estimate == "stochastic" else 0.15)
    assert "<html" in (stored(estimate, scope, has_groups) / "report.html").read_text(encoding="utf-8")
