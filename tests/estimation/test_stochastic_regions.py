"""Regions of a batch under the particle filter, against a forward algorithm over every state of a tiny model."""

import numpy as np
import pytest

from epijax.api.opening import open_region
from epijax.estimation.estimate import estimator_for
from epijax.estimation.methods.inference import Resources
from epijax.execute.storage.checkpoint import Checkpoint
from epijax.infer.particles import filter as particle_filter
from epijax.study.files.options import Options
from epijax.study.resolve import set_up
from epijax.study.setup import Method
from tests.infer.test_particles import CASES, FREE, I, forward, moves, table_of, tiny

pytestmark = pytest.mark.long

REGIONS = {"a": CASES, "b": [2, 2, 1, 0, 1, 1, 0, 0, 1, 0, 0, 0, 0]}


def setup_of(study, cases, method):
    opened, dataset = open_region(study, Options(table_of(cases)))
    return set_up(opened, dataset.table, method)


def test_regions_of_other_lengths_share_a_filter_and_have_their_own_likelihoods(float64, monkeypatch):
    traced, whole = [], particle_filter._filter
    monkeypatch.setattr(particle_filter, "_filter", lambda *given: (traced.append(given[1]), whole(*given))[1])
    for cases in REGIONS.values():
        setup, before = setup_of(tiny(), cases, Method.LIKELIHOOD), len(traced)
        row = estimator_for(setup).estimate(setup, Resources(is_one_of_many=True)).row()
        exact, today = forward(moves(0.6), cases)
        assert 0 < (error := row.metrics["log_likelihood_error"]) < 0.05
        assert row.log_likelihood == pytest.approx(exact, abs=0.01 + 3 * error)
        assert row.metrics["chance_over"] == pytest.approx(today[I == 0].sum(), abs=0.07)
        assert row.metrics["final_size_lower"] < row.metrics["final_size_upper"]
    assert len(traced) == before


@pytest.mark.parametrize("method", [Method.LIKELIHOOD, Method.POSTERIOR])
def test_a_region_takes_nothing_from_the_checkpoint_of_another(method, float64, tmp_path):
    study = tiny(FREE, stochastic={"enabled": True, "particles": 64, "runs": 40}, tolerance=0.1)
    study |= {"fit": {"draws": 200}, "sample": {"draws": 50}}

    def row(name, folder):
        setup = setup_of(study, REGIONS[name], method)
        return estimator_for(setup).estimate(setup, Resources(Checkpoint(folder), is_one_of_many=True)).row()

    first, second = row("a", tmp_path), row("b", tmp_path)
    assert second == row("b", None) and second.parameters["beta"] != first.parameters["beta"]
    assert second.parameters["beta_lower"] < second.parameters["beta"] and np.isfinite(second.max_rhat)
    assert (second.aic is None) == (method == Method.POSTERIOR)
