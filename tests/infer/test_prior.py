import numpy as np
import pytest
from scipy import stats

from epijax import InputError, Model, Parameter
from epijax.infer.prior import prior_of
from epijax.model.model import numbers_of, with_priors_free
from epijax.model.parameters.space import Space, space_of
from epijax.observe.counts import SpreadPrior

LEVELS = [0.025, 0.25, 0.5, 0.9, 0.975]
SCIPY = {
    ("exponential", 5): stats.expon(scale=0.2),
    ("gamma", 3, 2): stats.gamma(3, scale=0.5),
    ("gamma", 0.8, 0.1): stats.gamma(0.8, scale=10),
    ("half_normal", 0.4): stats.halfnorm(scale=0.4),
    ("lognormal", 0.17, 0.3): stats.lognorm(0.3, scale=0.17),
    ("beta", 2, 7): stats.beta(2, 7),
    ("normal", -1, 2): stats.norm(-1, 2),
    ("uniform", 2, 5): stats.uniform(2, 3),
}


def model_with(parameter):
    return with_priors_free(Model(parameters={"x": parameter}, outputs={"y": "x"}))


@pytest.mark.parametrize("stated", SCIPY)
def test_a_stated_prior_is_scipys(stated):
    model = model_with(Parameter(SCIPY[stated].median(), prior=stated))
    space = space_of(numbers_of(model))
    drawn = space.at_z(prior_of(model).draws(space, 4000, np.random.default_rng(0)))
    np.testing.assert_allclose(SCIPY[stated].cdf(np.quantile(drawn, LEVELS)), LEVELS, atol=0.002)


@pytest.mark.parametrize("power", [1, 2, -2])
@pytest.mark.parametrize("stated", list(SCIPY)[:5])
def test_so_is_one_on_the_spread_or_the_dispersion(stated, power):
    model = model_with(Parameter(1, bounds=(0, 2)))
    space = Space(*np.array([[0.0], [2], [1]]), space_of(numbers_of(model)).layout, spreads=1)
    drawn = space.natural(prior_of(model, [SpreadPrior(stated, power)]).draws(space, 4000, np.random.default_rng(0)))
    np.testing.assert_allclose(SCIPY[stated].cdf(np.quantile(drawn[:, 1] ** power, LEVELS)), LEVELS, atol=0.004)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"prior": ("exponential", 1, 2)}, r"takes \[rate\]"),
        ({"prior": ("gamma", 0, 1)}, "no room"),
        ({"prior": ("beta", 2, 2), "bounds": (0, 3)}, "from 0 to 1"),
        ({"prior": ("half_normal", 1), "bounds": (-1, 3)}, "from 0 up"),
        ({"prior": ("halfnormal", 1)}, "Did you mean 'half_normal'"),
    ],
)
def test_a_prior_that_cannot_be_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        Parameter(0.5, **given)
