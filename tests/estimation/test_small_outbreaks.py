"""Tens of cases, from the command line."""

import json
from pathlib import Path

import pandas as pd
import pytest

import epijax

EXAMPLES = Path(__file__).parents[2] / "data"
pytestmark = pytest.mark.long


def test_a_deterministic_fit_suggests_chance_only_for_small_counts():
    cases = pd.read_csv(EXAMPLES / "small-outbreak.csv")
    for times, is_small in ((1, True), (100, False)):
        data = cases.assign(**{cases.columns[-1]: times * cases.iloc[:, -1]})
        run = epijax.fit(EXAMPLES / "small-seir.toml", data=data, population=400 * times, draws=0)
        assert any("--stochastic" in warning for warning in run.warnings) == is_small


def test_runs_are_written_with_every_compartment_and_output(cli):
    status, said, _ = cli("simulate", EXAMPLES / "small-seir.toml", "--stochastic", "--runs", 50, "--out", "run")
    runs = pd.read_csv("run/runs.csv")
    assert status == 0 and "The chance that it dies out" in said
    assert len(runs) == 50 and (runs[["S", "E", "I", "R"]].sum(axis=1) == 400).all()
    assert (runs["confirmed"] == runs["I"] + runs["R"]).all()
    minor = runs["outbreak_size"][runs["died_out"] == 1]
    assert f"to {minor.max()}) infections if it dies out" in said and "there will be" not in said
    new = pd.read_csv("run/trajectory.csv")["new_confirmed"][1:]
    assert new.between(0, pd.read_csv("run/bands.csv")["new_confirmed_upper"][1:]).all()


def test_a_forecast_of_a_line_list_knows_an_outbreak_that_has_ended(cli):
    onsets = pd.Timestamp("2026-01-05") + pd.to_timedelta([0, 3, 4, 6, 7, 7, 9, 10, 12, 13, 16, 20], "D")
    pd.DataFrame({"id": range(12), "onset": onsets}).to_csv("cases.csv", index=False)
    upper = {}
    for until in ("2026-01-17", "2026-02-28"):
        given = ["--data", "cases.csv", "--line-list", "--generation-time", "4,3", "--delay", "2,1", "--until", until]
        status, _, error = cli("forecast", *given, "--absent", "zero", "--stochastic", "--runs", 400, "--out", until)
        assert status == 0, error
        table = pd.read_csv(f"{until}/forecasts.csv")
        assert len(table) == 4 * 23 and (table["reference_date"] == until).all()
        assert json.loads(Path(until, "summary.json").read_bytes())["status"] == "converged"
        upper[until] = table.query("horizon == 1 and output_type_id == 0.75")["value"].item()
    assert upper["2026-01-17"] >= 4 and upper["2026-02-28"] == 0
