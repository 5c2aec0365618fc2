"""Scenarios on a batch, against SciPy at each region's own values."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import epijax
from epijax.solve import sweep

FIRST, CHANGE, LAST = pd.Timestamp("2026-01-01"), pd.Timestamp("2026-01-21"), pd.Timestamp("2026-02-19")
STUDY = {
    "model": {
        "compartments": ["S", "I", "R"],
        "flows": {"infection": "S -> I: beta * S * I / N", "recovery": "I -> R: 0.2 * I"},
        "initial": {"I": "seed"},
        "outputs": {"confirmed": "total(infection)", "infected": "total(infection)"},
    },
    "data": {"synthetic": True},
    "ahead": 100,
    "parameters": {
        "beta": {"value": 0.3, "bounds": [0.05, 1], "changes": [CHANGE.date()]},
        "seed": {"value": 50, "bounds": [1, 1000]},
    },
    "observe": {"confirmed": {"every": 1, "noise": "poisson"}},
    "fit": {"starts": 4},
}
# The last begins after the change, and so has one value of beta where the others have two.
REGIONS = {"North": (0, 1e5, [0.32, 0.27]), "=South": (6, 3e5, [0.3, 0.29]), "Late": (24, 5e4, [0.31, 0.31])}


def infections(region, betas, seed, end, scale=1.0):
    """Return them so far, by date. `scale` acts from the day after the data."""
    late, people, _ = REGIONS[region]
    dates, states = pd.date_range(FIRST + pd.Timedelta(days=late), end), [[people - seed, seed]]
    for day in dates[:-1]:
        beta = betas[int(day >= CHANGE)] * (scale if day > LAST else 1)

        def slopes(t, y, beta=beta):
            return [-beta * y[0] * y[1] / people, beta * y[0] * y[1] / people - 0.2 * y[1]]

        states.append(solve_ivp(slopes, (0, 1), states[-1], rtol=1e-9).y[:, -1])
    return pd.Series(people - seed - np.array(states)[:, 0], dates)


@pytest.fixture(scope="module")
def batch(tmp_path_factory):
    random, frames = np.random.default_rng(0), []
    for region, (_, people, betas) in REGIONS.items():
        totals = infections(region, betas, 60, LAST)
        counts = {"confirmed": random.poisson(np.diff(totals, prepend=0)).cumsum(), "population": people}
        frames.append(pd.DataFrame({"date": totals.index, "region": region, **counts}))
    frames.append(frames[0].head(2).assign(region="Sparse"))
    out = tmp_path_factory.mktemp("regions") / "batch"
    return epijax.batch(STUDY, data=pd.concat(frames), intervals=True, draws=59, out=out)


@pytest.fixture(scope="module")
def run(batch):
    return epijax.scenarios(
        batch.folder, scale={"beta": [0.8, 1.1]}, samples=59, averted_by="2026-04-01", out=batch.folder
    )


def test_each_region_is_projected_at_its_own_values_and_the_total_is_their_sum(batch, run):
    table, end = run.tables["scenarios"].set_index(["region", "scenario"]), run.summary["scenarios"]["end"]
    assert list(table.index.unique("region")) == ["total", *REGIONS] and any("Sparse" in text for text in run.warnings)
    for scenario, scale in {"baseline": 1, "what if (beta scale 0.8)": 0.8, "what if (beta scale 1.1)": 1.1}.items():
        curves = {}
        for region, row in batch.metrics.loc[list(REGIONS)].iterrows():
            betas = [row["beta"]] * 2 if region == "Late" else [row["beta[0]"], row["beta[1]"]]
            curves[region] = infections(region, betas, row["seed"], end, scale)
        curves["total"] = pd.DataFrame(curves).fillna(0).sum(axis=1)
        for region, curve in curves.items():
            found = table.loc[region, scenario]
            assert found["final_infected"] == pytest.approx(curve.iloc[-1], rel=1e-3)
            assert found["peak_height"] == pytest.approx(curve.diff()[curve.index > LAST].max(), rel=1e-3)
    finals = table["final_confirmed"].unstack()
    assert finals.loc["total"].to_numpy() == pytest.approx(finals.drop("total").sum().to_numpy())
    for end in ("", "_lower", "_upper"):
        own = table["final_confirmed" + end].xs("baseline", level="scenario").drop("total")
        assert own.to_numpy() == pytest.approx(batch.metrics["final_confirmed" + end][own.index].to_numpy(), rel=1e-3)


def test_a_sample_is_one_draw_in_every_scenario_and_adds_up_over_regions(run):
    samples = run.tables["scenario_samples"].set_index(["region", "scenario", "sample", "date"])["infected"]
    before = samples.xs(LAST, level="date").unstack("scenario")
    assert (before.nunique(axis=1) == 1).all() and before.loc["North"].nunique().min() == 59
    finals = samples.xs(pd.Timestamp(run.summary["scenarios"]["end"]), level="date").unstack("region")
    assert finals["total"].to_numpy() == pytest.approx(finals[list(REGIONS)].sum(axis=1).to_numpy())
    on_the_day = samples["total"].xs(pd.Timestamp("2026-04-01"), level="date").unstack("scenario")
    averted = on_the_day["baseline"] - on_the_day["what if (beta scale 0.8)"]
    row = run.tables["averted"].query("region == 'total' and series == 'infected' and last_date < '2026-04-02'").iloc[0]
    assert [row["averted_lower"], row["averted_upper"]] == pytest.approx(
        np.quantile(averted, [0.025, 0.975], method="weibull")
    )


def test_the_run_in_memory_gives_what_its_folder_does_and_all_regions_share_one_program(batch, run, monkeypatch):
    programs, solve = set(), sweep._solve_own_values

    def recorded(projection, own, changes):
        programs.add((projection.grid, changes.shape))
        return solve(projection, own, changes)

    monkeypatch.setattr(sweep, "_solve_own_values", recorded)
    again = epijax.scenarios(batch, scale={"beta": [0.8, 1.1]})
    pd.testing.assert_frame_equal(again.tables["scenarios"], run.tables["scenarios"])
    assert len(programs) <= 2  # the second looks beyond the last day
    assert "Scenarios by region" in (batch.folder / "report.html").read_text(encoding="utf-8")


def test_a_batch_of_an_earlier_release_has_its_central_values(batch, run, tmp_path):
    folder = shutil.copytree(batch.folder, tmp_path / "old")
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    summary["tables"] = [name for name in summary["tables"] if name not in ("estimates", "region_draws")]
    (folder / "summary.json").write_text(json.dumps(summary), encoding="utf-8")
    found = epijax.scenarios(folder, scale={"beta": [0.8, 1.1]}, region=["north", "Late"])
    table, expected = (each.tables["scenarios"].query("region == 'North'") for each in (found, run))
    assert table["final_infected"].to_numpy() == pytest.approx(expected["final_infected"].to_numpy())
    assert (table["final_infected_lower"] == table["final_infected"]).all()
    assert any("kept no draws" in text for text in found.warnings)
    assert set(found.tables["scenarios"]["region"]) == {"total", "North", "Late"}


def test_after_the_data_a_reported_total_rises_by_the_models_own_counts(run):
    """The step from a fitted curve to the last report is nobody's case, and no part of what can be averted."""
    later = (
        run.tables["scenario_samples"].query("region == 'North' and date >= @LAST").set_index(["scenario", "sample"])
    )
    rises = later[["confirmed", "infected"]].groupby(["scenario", "sample"]).diff().dropna()
    assert rises["confirmed"].to_numpy() == pytest.approx(rises["infected"].to_numpy(), abs=1e-6)
    shares = run.tables["averted"].set_index("series")[["share", "share_lower", "share_upper"]]
    assert shares.loc["confirmed"].to_numpy() == pytest.approx(shares.loc["infected"].to_numpy())
