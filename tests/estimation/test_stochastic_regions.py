"""Regions of a batch under the particle filter, against a forward algorithm over every state of a tiny model."""

import numpy as np
import pytest
from scipy import special, stats

from epijax.api.opening import open_region
from epijax.estimation.estimate import estimator_for
from epijax.estimation.methods.inference import Resources
from epijax.estimation.methods.stochastic.pooled import ParticlePooling
from epijax.execute.storage.checkpoint import Checkpoint
from epijax.infer.particles import filter as particle_filter
from epijax.infer.particles.combining import WeightedDraws, combined
from epijax.infer.pooling.hyperprior import Common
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


POOLED = {"a": [0, 1, 0, 0, 0, 0, 0, 0, 0, 0], "b": CASES, "c": [3, 3, 1, 1, 0, 0, 0, 0, 0, 0]}
LOGITS = np.linspace(-6, 4, 51)


def beta_at(z):
    return 0.05 + 2.95 * special.expit(z)


def shares_below(found, weights):
    return np.interp(found, beta_at(LOGITS), np.cumsum(weights) - weights / 2) / weights.sum()


@pytest.fixture(scope="module")
def likelihoods():
    steps = [moves(beta) for beta in beta_at(LOGITS)]
    return np.exp([[forward(step, cases)[0] for step in steps] for cases in POOLED.values()])


@pytest.mark.parametrize("across", ["shared", "pooled"])
def test_regions_together_have_the_exact_joint_posterior(across, likelihoods, float64):
    beta = {"value": 0.6, "bounds": [0.05, 3], "across": across}
    study = tiny(beta, stochastic={"enabled": True, "particles": 64, "runs": 40}, tolerance=0.01)
    setups = {name: setup_of(study, cases, Method.POSTERIOR) for name, cases in POOLED.items()}
    setups["impossible"] = setup_of(study | {"model": study["model"] | {"initial": {"I": 0}}}, CASES, Method.POSTERIOR)
    joint = ParticlePooling(is_posterior=True).estimate(setups, Resources())
    assert list(joint.regions) == list(POOLED) and "collapses" in joint.ended["impossible"].reason
    spreads = np.arange(0.05, 4, 0.1) if across == "pooled" else np.array([1e-3])
    around = stats.norm(LOGITS[:, None], spreads[:, None, None]).pdf(LOGITS)  # [spread, common, region's]
    around /= around.sum(axis=-1, keepdims=True)
    each = around @ likelihoods.T
    exact = each.prod(axis=-1) * stats.norm(special.logit(0.55 / 2.95)).pdf(LOGITS) * stats.norm.pdf(spreads)[:, None]
    of_the_last = np.einsum("sc,scz->z", exact / each[..., -1], around) * likelihoods[-1]
    row = joint.regions["c"].row()
    own = [row.parameters[f"beta{end}"] for end in ("", "_lower", "_upper")]
    for found, weights in ((joint.common["beta"].value, exact.sum(axis=0)), (own, of_the_last)):
        assert np.all(np.abs(shares_below(found, weights) - [0.5, 0.025, 0.975]) < [0.07, 0.02, 0.02])
    assert row.status == "converged" and len(joint.table) == (3 if across == "pooled" else 0)


def test_a_combination_of_too_few_draws_says_so():
    random, common = np.random.default_rng(0), Common(np.zeros(3), np.ones(3), np.zeros((3, 0)), np.zeros(0))

    def noise(count):
        regions = [WeightedDraws(random.normal(size=(count, 3)), np.zeros(count)) for _ in range(4)]
        return combined(common, regions, np.full(3, 0.25), 300, random).noise

    assert noise(150) > 0.3 > noise(3000)
