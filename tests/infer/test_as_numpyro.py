"""The NumPyro model, against the priors as SciPy has them."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro import handlers
from numpyro.infer import MCMC, NUTS, SVI, Predictive, Trace_ELBO, init_to_value
from numpyro.infer.autoguide import AutoNormal
from numpyro.infer.util import initialize_model, log_density, potential_energy
from numpyro.optim import Adam
from scipy import special, stats

import epijax

pytestmark = [pytest.mark.long, pytest.mark.usefixtures("float64")]
DATA = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=31), "new_cases": 30})
KEY = jax.random.key(0)


def study_of(output, noise="poisson", **parameters):
    study = {"model": {"outputs": {"confirmed": output}}, "observe": {"confirmed": {"noise": noise}}}
    return study | {"parameters": parameters}


def model_of(*arguments, **parameters):
    return epijax.numpyro_model(study_of(*arguments, **parameters), data=DATA)


def follows(draws, distribution):
    return stats.kstest(np.asarray(draws), distribution.cdf).pvalue > 1e-3


WALKING = "(walk + usual + narrow + piled + falling) * t", "negative_binomial"
ITS_PARAMETERS = {
    "walk": {"value": 20, "bounds": [0, 100], "drift": "rough", "reversion": 0.4},
    "rough": {"value": 0.2, "bounds": [0.1, 0.5], "prior": {"uniform": [0.1, 0.5]}},
    "usual": {"value": 1, "bounds": [0, 10]},
    "narrow": {"value": 5, "bounds": [0, 100], "prior": {"normal": [5, 0.003]}},
    "piled": {"prior": {"gamma": [0.2, 2]}},
    "falling": {"value": 1, "bounds": [0, 2], "changes": [10], "order": "decreasing"},
}


@pytest.fixture(scope="module")
def walking():
    return model_of(*WALKING, **ITS_PARAMETERS)


def walk_steps(drawn):
    away = np.array([special.logit(drawn[f"walk[{at}]"] / 100) - special.logit(0.2) for at in range(2)])
    return away[1] - 0.6 * away[0]


def test_predictive_draws_from_the_priors(walking):
    drawn = Predictive(walking, num_samples=4000, parallel=True)(KEY)
    assert follows(special.logit(drawn["usual"] / 10), stats.norm(special.logit(0.1)))
    assert follows(drawn["narrow"], stats.norm(5, 0.003)) and follows(drawn["rough"], stats.uniform(0.1, 0.4))
    assert follows(drawn["piled"] + 1e-15, stats.gamma(0.2, scale=0.5))
    assert follows(drawn["noise_confirmed"], stats.lognorm(0.7, scale=0.2))
    assert (drawn["falling[1]"] <= drawn["falling[0]"]).all()
    assert follows(walk_steps(drawn) / drawn["rough"], stats.norm())


def test_each_parameter_is_a_sample_site_and_its_density_is_the_posteriors(walking):
    trace = handlers.trace(handlers.seed(walking, 0)).get_trace()
    latent = {name: site for name, site in trace.items() if site["type"] == "sample" and not site["is_observed"]}
    problem = epijax.core.problem(study_of(*WALKING, **ITS_PARAMETERS), data=DATA, method="posterior", steps_per_day=2)
    assert set(latent) == set(problem.values(problem.start)) and latent["falling"]["value"].shape == (2,)
    assert problem.point({name: site["value"] for name, site in latent.items()}) == pytest.approx(
        np.array(trace["z"]["value"])
    )

    def theirs(point):
        return -potential_energy(
            walking, (), {}, {n: point[span].squeeze() for n, span in problem.space.named_spans.items()}
        )

    one, other = problem.start + 1e-4 * np.random.default_rng(0).normal(size=(2, len(problem.start)))
    rise = problem.log_density(one) - problem.log_density(other)
    assert theirs(one) - theirs(other) == pytest.approx(float(rise), rel=1e-5)
    of_points = [log_density(walking, (), {}, {"z": point})[0] for point in (one, other)]
    assert of_points[0] - of_points[1] == pytest.approx(float(rise), rel=1e-5)
    assert latent["narrow"]["fn"].log_prob(5.001) == pytest.approx(stats.norm.logpdf(5.001, 5, 0.003), abs=1e-3)


@pytest.mark.parametrize("handler", [handlers.condition, handlers.substitute, handlers.do])
def test_what_depends_on_a_fixed_parameter_follows_it(walking, handler):
    fixed = {"rough": 0.45, "walk[0]": 70.0, "falling[0]": 0.25, "noise_confirmed": 0.3}
    drawn = Predictive(handler(walking, data=fixed), num_samples=1000, parallel=True)(KEY)
    assert (drawn["walk"][:, 0] == 70).all() and (drawn["falling"][:, 0] == 0.25).all()
    drawn["walk[0]"] = drawn["walk"][:, 0]  # `do` leaves the site itself to its prior
    assert follows(walk_steps(drawn), stats.norm(0, 0.45)) and (drawn["falling[1]"] <= 0.25).all()


@pytest.fixture(scope="module")
def line():
    rate = {"value": 10, "bounds": [0, 100], "prior": {"uniform": [0, 100]}}
    return model_of("share * (rate + extra) * t", rate=rate, extra={"value": 5, "bounds": [0, 50]}, share=1)


def test_nuts_gives_the_conjugate_posterior_under_a_condition_and_predictive_carries_it_on(line):
    model = handlers.condition(line, {"extra": 0.0, "share": 0.5})
    start = init_to_value(values={"rate": 50.0})
    mcmc = MCMC(NUTS(model, init_strategy=start), num_warmup=200, num_samples=1500, progress_bar=False)
    mcmc.run(KEY)
    found, exact = mcmc.get_samples(), stats.gamma(901, scale=1 / 15)
    assert set(found) == {"z", "rate"}
    assert (found["rate"].mean(), found["rate"].std()) == pytest.approx((exact.mean(), exact.std()), abs=0.25)
    for given in (found, {"z": found["z"]}, {"rate": found["rate"]}):
        counts = Predictive(handlers.uncondition(model), given, parallel=True)(KEY)["observed_confirmed"]
        assert counts.mean() == pytest.approx(30, abs=0.3) and counts.var() == pytest.approx(31, abs=2)


def test_a_start_may_still_be_given_as_a_point(walking):
    point = np.linspace(-3, -1, len(handlers.trace(handlers.seed(walking, 0)).get_trace()["z"]["value"]))
    begun = initialize_model(KEY, walking, init_strategy=init_to_value(values={"z": point}))
    assert begun.postprocess_fn(begun.param_info.z)["z"] == pytest.approx(point)


def test_svi_finds_the_posterior_of_ordered_steps():
    steps = {"value": [50, 20], "bounds": [0, 100], "changes": [15], "order": "decreasing"}
    study = {
        "model": {"compartments": ["confirmed"], "flows": {"cases": "-> confirmed: rate"}},
        "parameters": {"rate": steps},
    }
    study["observe"] = {"confirmed": {"noise": "poisson", "every": 1}}
    model = epijax.numpyro_model(study, data=DATA.assign(new_cases=[40] * 16 + [10] * 15))
    guide = AutoNormal(model)
    found = SVI(model, guide, Adam(0.01), Trace_ELBO(8)).run(KEY, 3000, progress_bar=False).params
    drawn = guide.sample_posterior(KEY, found, sample_shape=(2000,))["rate"]
    assert drawn.mean(axis=0) == pytest.approx(np.array([40, 10]), rel=0.03) and (drawn[:, 1] <= drawn[:, 0]).all()


def test_a_condition_is_scored_by_its_prior_and_an_intervention_is_not(line):
    def rise(handler):
        low, high = (log_density(handler(line, {"extra": x}), (), {}, {"z": np.zeros(2)})[0] for x in (2.0, 20.0))
        return high - low

    def prior(x):
        return stats.norm.logpdf(special.logit(x / 50), special.logit(0.1)) - np.log(x * (50 - x))

    data = 30 * (stats.poisson.logpmf(30, 70) - stats.poisson.logpmf(30, 52))
    assert rise(handlers.do) == pytest.approx(data, abs=0.02)
    assert rise(handlers.condition) - rise(handlers.do) == pytest.approx(prior(20) - prior(2))


@pytest.mark.parametrize(
    ("fixed", "message"), [({"usual": 11.0}, "outside its bounds"), ({"falling": [1] * 3}, "has 2")]
)
def test_a_value_that_cannot_be_fixed_is_refused(walking, fixed, message):
    with pytest.raises(epijax.InputError, match=message):
        handlers.seed(handlers.condition(walking, fixed), 0)()
