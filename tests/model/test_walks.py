"""The priors of walks and ordered steps by group, against closed forms."""

import jax
import numpy as np
import pytest
from scipy.special import expit, logit
from scipy.stats import norm

from epijax import Model, Parameter
from epijax.infer.numpyro_priors import AxesPrior, Tabulated
from epijax.infer.prior import prior_of
from epijax.model.model import numbers_of, values_of
from epijax.model.parameters.drift import carried_on
from epijax.model.parameters.schedule import levels_by_day
from epijax.model.parameters.space import space_of

AGES, VALUES, CHANGES = ["young", "adult", "old"], np.array([0.2, 0.3, 0.5]), [7, 14, 21]


def model_with(roughness=0.1, **keys):
    beta = Parameter(**{"value": VALUES.tolist(), "bounds": (0, 1), "along": "age", "changes": CHANGES} | keys)
    return Model(
        compartments=["S", "I"],
        flows={"infection": "S -> I: beta * S * I / N"},
        parameters={"beta": beta, "roughness": roughness, "N": Parameter(1e4, along="age")},
        dimensions={"age": AGES},
    )


def log_densities(model, z):
    """Return the prior's log density at each row, less that at the first."""
    found = prior_of(model).log_density(space_of(numbers_of(model)), z.reshape(len(z), -1))
    return found - found[0]


def test_each_group_that_is_not_held_reverts_to_its_own_value():
    z = np.random.default_rng(0).normal(size=(5, 4, 2))
    away = z - logit(VALUES[[0, 2]])
    exact = norm.logpdf(away[:, 0]).sum(axis=1) + norm(0.6 * away[:, :-1], 0.2).logpdf(away[:, 1:]).sum(axis=(1, 2))
    np.testing.assert_allclose(log_densities(model_with(drift=0.2, reversion=0.4, held="adult"), z), exact - exact[0])


def test_smooth_walks_by_group_have_one_roughness_and_start_smoothly():
    model = model_with(Parameter(0.1, bounds=(0.01, 1)), drift="roughness", smooth=7, smoothness=0.3)
    z = np.random.default_rng(1).normal(size=(5, 13))
    away, roughness = z[:, :12].reshape(5, 4, 3) - logit(VALUES), 0.01 + 0.99 * expit(z[:, 12])
    changes, sd = np.diff(away, axis=1), np.sqrt(0.6) * roughness[:, None]  # (1 - 0.25) / (1 + 0.25) of its variance
    exact = (
        norm.logpdf(away[:, 0, 0])
        + norm.logpdf(np.diff(away[:, 0]), 0, 0.3).sum(axis=1)
        + norm.logpdf(changes[:, 0], 0, sd).sum(axis=1)
        + norm.logpdf(changes[:, 1:], 0.25 * changes[:, :-1], sd[:, None] * np.sqrt(1 - 0.25**2)).sum(axis=(1, 2))
        + norm.logpdf(z[:, 12], logit(0.09 / 0.99))
    )
    np.testing.assert_allclose(log_densities(model, z), exact - exact[0])


def test_numpyro_draws_each_group_its_own_walk():
    model = model_with(drift=0.2)
    prior, space = prior_of(model), space_of(numbers_of(model))
    walks = AxesPrior(Tabulated(prior, space, {}), jax.numpy.full(12, 0.5), slice(0, 12), is_of_a_point=False)
    steps = np.diff(logit(np.asarray(walks.sample(jax.random.key(0), (4000,)))).reshape(-1, 4, 3), axis=1)
    np.testing.assert_allclose(np.cov(steps.reshape(-1, 9).T), 0.04 * np.eye(9), atol=0.004)


def futures(model, stream=0):
    """Return the logits of walks that go on for four weeks from 0.1 in the young and 0.6 in the old."""
    longer, numbers = carried_on(model, np.tile([0.1, 0.6], (4000, 4)), 28, 56, seed=0, stream=stream)
    return longer, logit(numbers.reshape(4000, -1, 2)[:, 4:])


def test_walks_go_on_apart_from_where_each_group_ended():
    longer, z = futures(model_with(drift=0.2, reversion=0.4, held="adult"))
    centre, variance = logit(VALUES[[0, 2]]), 0.04 * (1 - 0.6**8) / (1 - 0.6**2)
    np.testing.assert_allclose(z[:, 3].mean(axis=0), centre + 0.6**4 * (logit([0.1, 0.6]) - centre), atol=0.015)
    np.testing.assert_allclose(np.cov(z[:, 3].T), variance * np.eye(2), atol=0.005)
    assert (levels_by_day(values_of(longer)["beta"], 57)[:, 1] == 0.3).all()


@pytest.mark.parametrize(("across", "alike"), [("pooled", 0), ("shared", 1)])
def test_regions_have_one_future_only_for_a_walk_that_they_share(across, alike):
    one, other = (futures(model_with(drift=0.2, held="adult", across=across), stream)[1] for stream in (1, 2))
    assert np.corrcoef(one[:, 3, 0], other[:, 3, 0])[0, 1] == pytest.approx(alike, abs=0.06)


@pytest.mark.parametrize("order", ["decreasing", "increasing", "first_highest"])
def test_each_group_keeps_an_order_by_itself(order):
    space = space_of(numbers_of(model_with(order=order, held="adult")))
    z = np.random.default_rng(2).normal(size=(20, 8))
    share = expit(z).reshape(20, 4, 2)
    exact = {
        "decreasing": share.cumprod(axis=1),
        "increasing": 1 - (1 - share).cumprod(axis=1),
        "first_highest": np.concatenate([share[:, :1], share[:, :1] * share[:, 1:]], axis=1),
    }[order]
    np.testing.assert_allclose(space.at_z(z), exact.reshape(20, 8))
    np.testing.assert_allclose(space.z_of(exact.reshape(20, 8)), z, atol=1e-8)
