"""Noise by a formula, by a Python function, and correlated between series, against SciPy. The data are synthetic."""

import tomllib

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro import handlers
from scipy import stats

import epijax
import epijax.core
from epijax import InputError
from epijax.api.opening import open_region
from epijax.observe.likelihood import log_likelihoods
from epijax.study.files.file import to_toml
from epijax.study.files.options import Options
from epijax.study.resolve import set_up
from tests.observe.own_noise_data import CURVE, DATES, DAY, DAYS, curve, levels, study_of

pytestmark = pytest.mark.usefixtures("float64")

MEAN = curve(100, 0.1)
KEPT = (MEAN + np.hypot(MEAN, 0.1)) / 2 + 1e-3  # as the families of counts expect it
COUNTS = np.random.default_rng(0).negative_binomial(20, 20 / (20 + MEAN)).astype(float)
SIGMA = {"value": 30, "bounds": [0.1, 1e4]}


def problem_of(observe, data=None, **parameters):
    data = levels(**dict.fromkeys(observe, COUNTS)) if data is None else data
    return epijax.core.problem(study_of(observe, **parameters), data=data)


def test_formulas_and_functions_have_scipys_log_likelihood():
    stepped = np.where(DAY >= 20, 50, 30)
    cases = {
        "constant": ({"sd": 25}, stats.norm(MEAN, 25).logpdf),
        "he": (
            {"sd": "sqrt(mean * (1 - rho + psi^2 * mean))"},
            stats.norm(MEAN, np.sqrt(MEAN * (0.6 + 0.04 * MEAN))).logpdf,
        ),
        "steps": ({"sd": "sigma"}, stats.norm(MEAN, stepped).logpdf),
        "heavy": ({"sd": "psi * mean", "noise": "student_t"}, stats.t(4, MEAN, 0.2 * MEAN).logpdf),
        "logs": ({"sd": "psi", "noise": "lognormal"}, stats.lognorm(0.2, -0.5, (KEPT + 0.5) * np.exp(-0.02)).logpdf),
        "shared": ({"spread": "psi"}, stats.nbinom(25, 25 / (25 + KEPT)).logpmf),
        "sized": ({"dispersion": "rho * mean"}, stats.nbinom(0.4 * KEPT, 0.4 / 1.4).logpmf),
        "laplace": ({"noise": lambda sigma, mean: dist.Laplace(mean, sigma)}, stats.laplace(MEAN, stepped).logpdf),
        "counted": ({"noise": dist.Poisson}, stats.poisson(KEPT).logpmf),
    }
    problem = problem_of(
        {name: entry for name, (entry, _) in cases.items()},
        rho=0.4,
        psi={"value": 0.2, "bounds": [0, 1]},
        sigma=SIGMA | {"value": [30, 50], "changes": [20]},
    )
    likelihood, point = problem.observations, problem.start
    assert likelihood.noise_only == ("psi", "sigma") and problem.space.axes == 5
    predicted = np.asarray(jax.jit(lambda z: problem.predicted_at(z, 1))(point))
    found = log_likelihoods(likelihood, predicted[None], np.zeros((1, 0)))
    for [own], (name, (_, density)) in zip(found, cases.items(), strict=True):
        np.testing.assert_allclose(own, density(COUNTS), rtol=1e-8, err_msg=name)
    assert problem.cost(point) == pytest.approx(-2 * np.sum(found), rel=1e-10)


def test_values_are_not_rounded_or_dropped_and_a_mean_of_0_is_read_as_a_thousandth():
    mean, values = np.where(DAY > 3, MEAN, 0), np.append([0, -2.5, 1], COUNTS[3:] + 0.25)
    data = pd.DataFrame({"date": DATES[1:], "level_a": values.round(), "level_b": values})
    late = {"model": "wave * (t > 3)"}
    problem = problem_of({"a": late | {"sd": "sqrt(mean)"}, "b": late | {"sd": 3}}, data)
    known = stats.norm(mean, np.sqrt(mean.clip(1e-3))).logpdf(values.round()) + stats.norm(mean, 3).logpdf(values)
    value, slopes = jax.value_and_grad(problem.log_likelihood)(problem.start)
    assert value == pytest.approx(known.sum(), rel=1e-10) and np.isfinite(slopes).all()


def test_the_likelihood_has_slopes_in_the_counts_and_in_fixed_parameters():
    problem = problem_of({"a": {"sd": "sigma"}, "b": {"noise": lambda mean: dist.Poisson(mean)}}, sigma=40.0)

    def log_likelihood(observed, sigma):
        changed = jax.tree.map(lambda leaf: leaf, problem.with_observed(observed))
        changed.parameters["sigma"] = sigma
        return changed.log_likelihood(problem.start)

    of_counts, of_sigma = jax.grad(log_likelihood, (0, 1))({"a": COUNTS, "b": COUNTS + 0.5}, 40.0)
    np.testing.assert_allclose(of_counts["a"], (MEAN - COUNTS) / 40**2)
    np.testing.assert_allclose(of_counts["b"], np.log(KEPT / (COUNTS + 1)), atol=1e-5)
    assert of_sigma == pytest.approx(np.sum((MEAN - COUNTS) ** 2) / 40**3 - DAYS / 40)


def test_the_information_of_a_function_is_fishers():
    def information(noise, **parameters):
        problem = problem_of({"a": {"noise": noise}}, **parameters)
        [counts], spread = problem.observations.counts, np.array([*parameters.values(), 1, 0.0])[:, None]
        scores = jax.jit(counts.noise.weighted_scores)(np.array([40.0]), spread, np.ones(1))[..., 0]
        return scores @ scores.T

    found = information(lambda mean, s: dist.Cauchy(mean, s), s=3.0)
    np.testing.assert_allclose(found, np.eye(2) / 18, atol=1e-3)

    def logs(mean, gate):
        return np.log(gate * (np.arange(200) == 0) + (1 - gate) * stats.poisson.pmf(np.arange(200), mean))

    scores = np.array([logs(40 + 1e-6, 0.3) - logs(40, 0.3), logs(40, 0.3 + 1e-6) - logs(40, 0.3)]) / 1e-6
    found = information(lambda mean, gate: dist.ZeroInflatedPoisson(gate, mean), gate=0.3)
    np.testing.assert_allclose(found, scores * np.exp(logs(40, 0.3)) @ scores.T, rtol=0.05, atol=2e-3)


def test_noise_may_differ_by_group_and_ranges_have_their_chances():
    mean = np.diff(100 * np.exp(0.1 * np.arange(DAYS + 1)))
    young, old = np.random.default_rng(0).poisson([mean, mean / 2]).clip(11)
    cells = {"young": ["<11", "<11", *map(str, young[2:])], "old": list(map(str, old))}
    data = pd.concat(pd.DataFrame({"date": DATES[1:], "age": age, "new_beds": own}) for age, own in cells.items())
    study = study_of(
        {"beds": {"model": "total(growth)", "sd": "sigma + 0.1 * mean"}},
        sigma={"value": {"young": 3, "old": 5}, "along": ["age"]},
        first={"value": {"young": 1, "old": 0.5}, "along": ["age"]},
    )
    study["model"] = {
        "dimensions": {"age": ["young", "old"]},
        "compartments": ["B"],
        "flows": {"growth": "-> B: rate * B"},
        "initial": {"B": "size * first"},
    }
    study["data"] |= {"by": ["age"]}
    problem = epijax.core.problem(study, data=data)
    of_young = stats.norm(mean, 3 + 0.1 * mean)
    known = np.where(DAY <= 2, of_young.logcdf(10.5), of_young.logpdf(young))
    known += stats.norm(mean / 2, 5 + 0.05 * mean).logpdf(old)
    assert problem.log_likelihood(problem.start) == pytest.approx(known.sum(), rel=1e-6)


class TestCorrelation:
    MATRIX = np.array([[1, 0.6, 0], [0.6, 1, -0.5], [0, -0.5, 1]])
    SD = np.column_stack([np.full(DAYS, 200), 0.3 * MEAN, np.full(DAYS, 0.25)])
    CENTRE = np.column_stack([MEAN, MEAN, np.log(KEPT + 0.5) - 0.25**2 / 2])
    VALUES = np.column_stack([COUNTS, np.roll(COUNTS / MEAN, 1) * MEAN, np.roll(COUNTS / MEAN, 2) * MEAN]).round()
    VALUES[[3, 4, 9], 0] = VALUES[[4, 7], 1] = VALUES[[9, 11], 2] = np.nan

    @pytest.fixture
    def study(self):
        observe = {
            "a": {"sd": 200, "correlation": {"b": "r"}},
            "b": {"sd": "0.3 * mean"},
            "c": {"noise": "lognormal", "spread": 0.25, "correlation": {"b": -0.5}},
        }
        data = levels(**dict(zip("abc", self.VALUES.T, strict=True)))
        return study_of(observe, r={"value": 0.6, "bounds": [-0.8, 0.8]}), data

    def log_density(self, day, left_out=None):
        values, has = self.VALUES[day].copy(), np.isfinite(self.VALUES[day]) & (np.arange(3) != left_out)
        values[2] = np.log(values[2] + 0.5)
        if not has.any():
            return 0.0
        covariance = (self.MATRIX * np.outer(self.SD[day], self.SD[day]))[np.ix_(has, has)]
        return (
            stats.multivariate_normal(self.CENTRE[day, has], covariance).logpdf(values[has]) - values[2:][has[2:]].sum()
        )

    def test_the_likelihood_is_scipys_multivariate_normal_of_the_series_that_a_date_has(self, study):
        problem = epijax.core.problem(study[0], data=study[1])
        assert problem.log_likelihood(problem.start) == pytest.approx(
            sum(map(self.log_density, range(DAYS))), rel=1e-10
        )
        lacking = problem.with_observed({"b": problem.observed["b"].at[0].set(np.nan)})
        loss = self.log_density(0) - self.log_density(0, left_out=1)
        assert problem.log_likelihood(problem.start) - lacking.log_likelihood(problem.start) == pytest.approx(loss)

        predicted = np.asarray(jax.jit(lambda z: problem.predicted_at(z, 1))(problem.start))
        for series, [found] in enumerate(log_likelihoods(problem.observations, predicted[None], np.zeros((1, 0)))):
            days = np.flatnonzero(np.isfinite(self.VALUES[:, series]))
            np.testing.assert_allclose(found, [self.log_density(day) - self.log_density(day, series) for day in days])

        a, b, c = problem.observations.replicas(np.tile(predicted, (4000, 1, 1)), np.zeros(0), np.random.default_rng(0))
        np.testing.assert_allclose(np.corrcoef([a[:, -1], b[:, -1], np.log(c[:, -1])]), self.MATRIX, atol=0.05)

    @pytest.mark.long
    def test_numpyro_scores_and_draws_them_together(self, study):
        model = handlers.condition(epijax.numpyro_model(study[0], data=study[1]), {"size": 100, "rate": 0.1, "r": 0.6})

        def scored_and_drawn(key):
            sites = handlers.trace(handlers.seed(model, key)).get_trace()
            drawn = handlers.trace(handlers.seed(handlers.uncondition(model), key)).get_trace()
            names = [f"observed_{name}" for name in "abc"]
            return sum(sites[n]["fn"].log_prob(sites[n]["value"]) for n in names), [
                drawn[n]["value"][-1] for n in names
            ]

        total, (a, b, c) = jax.jit(jax.vmap(scored_and_drawn))(jax.random.split(jax.random.key(0), 3000))
        assert total[0] == pytest.approx(sum(map(self.log_density, range(DAYS))), rel=1e-8)
        np.testing.assert_allclose(np.corrcoef([a, b, np.log(c)]), self.MATRIX, atol=0.06)


@pytest.mark.parametrize(
    ("observe", "message"),
    [
        ({"a": {"sd": 3, "noise": "poisson"}}, "`sd` is for lognormal, normal and student_t noise"),
        ({"a": {"sd": 3, "spread": 0.1}}, "`spread` and `sd` both say how wide"),
        ({"a": {"sd": 0}}, "greater than 0"),
        ({"a": {"sd": "sigam * mean"}}, "The noise uses 'sigam'.*sigma"),
        ({"a": {"sd": "sigma - 40"}}, "`sd` is -10(.0)? at the stated values"),
        ({"a": {"sd": "sigma - t"}}, "`sd` is 0 at the stated values.* on 2024-01-31"),
        ({"a": {"sd": 3, "correlation": {"b": "t / 40"}}, "b": {"sd": 3}}, "positive definite"),
        ({"a": {"sd": 3, "correlation": {"b": "1 / mean"}}, "b": {"sd": 3}}, "cannot read the `mean`"),
        ({"a": {"sd": "root(mean)"}}, "'root' in .* is not a function"),
        ({"a": {"spread": "sigma", "noise": "poisson"}}, "has no `spread`"),
        ({"a": {"noise": lambda mean: mean}}, "returns no NumPyro distribution"),
        ({"a": {"noise": dist.Normal(0, 1)}}, "Give a function"),
        ({"a": {"noise": lambda mean: dist.Poisson(np.log(mean))}}, "Write it with jax.numpy"),
        ({"a": {"noise": lambda mean: dist.Poisson(mean).to_event(1)}}, "one distribution for each"),
        ({"a": {"noise": lambda mean, phi: dist.Normal(mean, phi)}}, "The noise uses 'phi'"),
        ({"a": {"noise": lambda sigma: dist.Normal(0, sigma)}}, "does not read the expected count"),
        ({"a": {"noise": lambda mean: dist.Poisson(mean), "sd": 2}}, "takes no `sd`"),
        ({"a": {"noise": lambda mean: dist.Uniform(0, mean / 2)}}, "on 2024-01-02, which the function's"),
        ({"a": {"sd": 3, "correlation": {"bb": 0.1}}, "b": {"sd": 3}}, "'bb' is no other table"),
        ({"a": {"sd": 3, "correlation": {"b": 1}}, "b": {"sd": 3}}, "between -1 and 1"),
        ({"a": {"sd": 3, "correlation": {"b": 0.1}}, "b": {}}, "Only normal and lognormal"),
        ({"a": {"sd": 3, "correlation": {"b": 0.1}}, "b": {"sd": 3, "correlation": {"a": 0.1}}}, "under both"),
        ({"a": {"sd": 3, "days": [0, 9], "correlation": {"b": 0.1}}, "b": {"sd": 3, "days": [10, 40]}}, "same date"),
        ({"a": {"sd": 3, "correlation": {"b": 0.8, "c": 0.8}}, "b": {"sd": 3}, "c": {"sd": 3}}, "positive definite"),
    ],
)
def test_what_cannot_work_is_refused(observe, message):
    with pytest.raises(InputError, match=message):
        problem_of(observe, sigma=SIGMA)


def test_an_sd_is_checked_on_the_day_of_each_count():
    with pytest.raises(InputError, match=r"`sd` is 0 at the stated values.* on 2024-01-21"):
        problem_of({"a": {"sd": "sigma"}}, sigma={"value": [30, 0], "changes": [20]})
    delayed = problem_of({"a": {"sd": "delayed(sigma, 10, 8)"}}, sigma={"value": [30, 0, 30], "changes": [20, 22]})
    assert np.isfinite(delayed.log_likelihood(delayed.start))


def test_least_squares_fits_what_both_the_noise_and_a_pulse_read():
    study = study_of({"a": {"model": "wave + B", "sd": "sigma"}}, sigma=SIGMA) | {"objective": {"a": {"model": "B"}}}
    study["model"] |= {
        "compartments": ["B"],
        "flows": {"exit": "B -> : rate * B"},
        "pulses": {"arrival": {"move": "-> B: sigma", "on": 5}},
    }
    setup = set_up(*opened(study, levels(a=COUNTS)))
    assert "sigma" in setup.problem.space.spans


def test_a_parameter_of_the_noise_cannot_be_a_smooth_walk():
    with pytest.raises(InputError, match="Only the noise reads sigma"):
        problem_of({"a": {"sd": "sigma"}}, sigma=SIGMA | {"drift": 0.1, "smooth": 7})


def test_a_model_from_elsewhere_takes_the_parameters_of_its_noise_and_least_squares_holds_them():
    model = epijax.Model(outputs={"wave": "size * exp(rate * t)"}, parameters={"size": 1, "rate": 1})
    study = study_of({"a": {"sd": "s"}}, s="2 * sigma", sigma=SIGMA) | {"model": model}
    assert list(epijax.core.problem(study, data=levels(a=COUNTS)).space.spans) == [*CURVE, "sigma"]
    with pytest.raises(InputError, match="no parameter 'spare'"):
        epijax.core.problem(study | {"parameters": study["parameters"] | {"spare": 1}}, data=levels(a=COUNTS))

    study["objective"] = {"a": {"model": "wave"}}
    setup = set_up(*opened(study, levels(a=COUNTS)))
    assert list(setup.problem.space.spans) == list(CURVE)
    assert "fixed" not in tomllib.loads(to_toml(setup.spec))["parameters"]["sigma"]
    assert "sigma" in epijax.core.problem(study, data=levels(a=COUNTS)).space.spans  # for its log_likelihood


@pytest.mark.parametrize(("sd", "is_warned"), [("sqrt(mean)", True), ("sqrt(1 + mean)", False), (0.1, False)])
def test_zeros_under_an_sd_that_vanishes_are_warned_of(sd, is_warned):
    setup = set_up(*opened(study_of({"a": {"sd": sd}}), levels(a=COUNTS * (DAY > 2))))
    assert any("a has 2 values of 0" in warning for warning in setup.warnings) == is_warned


def test_the_noise_of_a_function_holds_in_either_precision():
    problem = problem_of({"a": {"noise": lambda mean, s: dist.Normal(mean, s)}}, s=SIGMA)
    known = np.sum((COUNTS - MEAN) ** 2) / 30**3 - DAYS / 30
    for is_double in (False, True):
        with jax.enable_x64(is_double):
            slope = jax.grad(lambda s: problem.cost(problem.point({"s": s})))(30.0)
        assert slope == pytest.approx(-2 * known, rel=1e-3)


def opened(study, data):
    study, dataset = open_region(study, Options(data))
    return study, dataset.table
