"""Regions whose parameters drift, and which share or pool them or others."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag
from scipy.special import expit
from scipy.stats import multivariate_normal, norm

import epijax
from epijax import InputError
from epijax.api.opening import open_study
from epijax.infer.pooling.gaussian import gaussian_of
from epijax.infer.pooling.regional import RegionQuadratic
from epijax.runs.regions import regions_in
from epijax.study.across import linked
from epijax.study.data.loading import load_regions
from epijax.study.files.options import Options
from epijax.study.resolve import set_up
from epijax.study.setup import Method
from tests.estimation.walks import by_age, falling, rising, steady, study, weekly_cases

pytestmark = pytest.mark.xdist_group("pooled_walks")
SEED = {"value": 100, "bounds": [1, 1e4]}
SMOOTH = {"drift": "roughness", "smooth": 7}
PATHS = {"Falling": falling, "Rising": rising, "Short": steady}
APART = pd.concat(
    weekly_cases(path, seed, weeks=7 if name == "Short" else 8, region=name)
    for seed, (name, path) in enumerate(PATHS.items())
)
ALIKE = pd.concat(
    weekly_cases(falling, seed, first, region=f"Town {seed}") for seed, first in enumerate((100, 400, 30))
)


def roughness(across=None):
    return {"value": 0.1, "bounds": [0.01, 2]} | ({"across": across} if across else {})


def links_of(tables, data):
    opened = open_study(tables, Options(data=data))
    regions = load_regions(opened, Options(data=data), None).table.groupby("region")
    return linked({name: set_up(opened, rows, Method.POSTERIOR, jointly=True) for name, rows in regions}, True)


def test_a_pooled_walk_starts_near_the_common_value_and_then_reverts_to_its_own():
    links = links_of(study({"drift": 0.1, "reversion": 0.4, "across": "pooled"}), APART)
    assert links.labels == ["beta[0]"]
    problem = links.regions["Short"].given(np.array([-1.0]), np.array([0.3]))
    z, centre = np.random.default_rng(0).normal(-2, 0.3, (5, problem.space.axes)), np.log(0.25 / 2.75)
    walk = z[:, :-1] - centre
    exact = norm(-1, 0.3).logpdf(z[:, 0]) + norm(0.6 * walk[:, :-1], 0.1).logpdf(walk[:, 1:]).sum(axis=1)
    exact += norm(np.log(0.05), 0.5).logpdf(z[:, -1])
    np.testing.assert_allclose(np.diff(problem.log_prior(z)), np.diff(exact))


def test_a_shared_walk_and_its_roughness_are_those_of_the_whole_linear_model():
    """Each region measures every point of the walk, with errors of its own."""
    links = links_of(study({"drift": "roughness", "across": "shared"}, roughness=roughness("shared")), ALIKE)
    random, points, common = np.random.default_rng(0), len(links.labels) - 1, links.common
    seen, sds = random.normal(-2, 0.3, (3, points)), random.uniform(0.1, 0.4, (3, points))
    near = [
        (np.arange(points + 1), RegionQuadratic(None, np.append(z, 0), np.zeros(points + 1), np.diag([*sd**-2, 0])))
        for z, sd in zip(seen, sds, strict=True)
    ]
    gaussian, centre = gaussian_of(common, np.full(points + 1, -2.0), near), np.log(0.25 / 2.75)

    def by_hand(z):
        prior = 1 + (0.01 + 1.99 * expit(z)) ** 2 * np.minimum.outer(range(points), range(points))
        whole = np.kron(np.ones((3, 3)), prior) + block_diag(*map(np.diag, sds**2))
        density = multivariate_normal(np.full(seen.size, centre), whole).logpdf(seen.ravel())
        mean = centre + np.tile(prior, 3) @ np.linalg.solve(whole, seen.ravel() - centre)
        return density + norm(np.log(0.09 / 1.9), 1).logpdf(z), mean

    (smooth, mean), (rough, _) = by_hand(-3.0), by_hand(-1.5)
    assert np.diff(gaussian.log_marginal(np.c_[[-3.0, -1.5]])) == pytest.approx(rough - smooth, abs=0.01)
    np.testing.assert_allclose(gaussian.at_mean(np.array([-3.0])).centre, [*mean, -3], atol=1e-5)


@pytest.mark.parametrize(
    ("tables", "data", "said"),
    [
        (study({"drift": 0.1, "across": "shared"}), APART, "Falling and Short have other dates: 2026-01-04 to 2026-03"),
        (study(SMOOTH | {"across": "shared"}, roughness=roughness("pooled")), ALIKE, 'roughness across = "shared" too'),
    ],
)
def test_what_cannot_be_one_walk_is_refused(tables, data, said):
    with pytest.raises(InputError, match=said):
        epijax.batch(tables, data=data)


def estimates_of(run):
    return {region: found.estimate for region, found in regions_in(epijax.load(run.folder)._results).estimated.items()}


def daily(estimate, day):
    """Return each draw of a smooth beta on that day."""
    days = [0, *estimate.model.parameters["beta"].changes]
    return np.array([np.interp(day, days, draw[estimate.space.spans["beta"]]) for draw in estimate.draws])


@pytest.mark.long
def test_plain_walks_start_from_a_pooled_value_and_follow_each_region():
    run = epijax.batch(study({"drift": 0.1, "across": "pooled"}, seed=SEED), data=APART, intervals=True)
    table, truth = run.metrics, [path(31.5) for path in PATHS.values()]
    assert run.status == "converged" and list(run.summary["common"]) == ["beta[0]"]
    assert (table["beta[4]_lower"] < truth).all() and (truth < table["beta[4]_upper"]).all()
    # Counts with a spread of 5% leave a week's rate this unsure. At the joint mode there is next to no spread.
    assert (table["beta[4]_upper"] - table["beta[4]_lower"]).between(0.025, 0.04).all()


@pytest.mark.long
@pytest.mark.parametrize("across", [None, "pooled", "shared"])
def test_smooth_walks_follow_each_region_whatever_their_roughness_is(across, tmp_path):
    tables = study(SMOOTH | {"across": "pooled"}, seed=SEED, roughness=roughness(across))
    run = epijax.batch(tables, data=APART, out=tmp_path)
    assert run.status == "converged"
    for region, estimate in estimates_of(run).items():
        lower, upper = np.quantile(daily(estimate, 31), (0.005, 0.995))
        assert lower < PATHS[region](31) < upper < lower + 0.07
        assert 35 < estimate.last_informed < 56 and len(estimate.spreads["confirmed"]) == len(estimate.draws)
    found = run.metrics["roughness"]
    assert found.nunique() == 1 if across == "shared" else found["Short"] < found["Falling"]


@pytest.mark.long
def test_a_shared_smooth_walk_is_one_in_every_draw_with_what_is_assumed(tmp_path):
    gamma = {"value": 0.2, "prior": {"lognormal": [0.2, 0.05]}}
    tables = study(SMOOTH | {"across": "shared"}, seed=SEED, roughness=roughness("shared"), gamma=gamma)
    run = epijax.batch(tables, data=ALIKE, out=tmp_path)
    first, *others = estimates_of(run).values()
    beta, gamma = daily(first, 31), first.draws[:, first.space.spans["gamma"].start]
    assert run.status == "converged" and "shared_beta" in run.figures
    assert all(np.allclose(daily(other, 31), beta) for other in others)
    # The counts give the growth rate, so a draw of the recovery rate moves transmission with it.
    assert np.median(beta - gamma) == pytest.approx(falling(31) - 0.2, abs=0.01)
    assert np.std(np.log(gamma)) == pytest.approx(0.05, rel=0.2) and np.polyfit(gamma, beta, 1)[0] > 0.8


@pytest.mark.extended
@pytest.mark.parametrize("across", ["pooled", "shared"])
def test_walks_by_group_are_pooled_or_shared(across):
    data = pd.concat(by_age(seed, region=f"Town {seed}") for seed in range(3))
    table = epijax.batch(study({"drift": 0.1, "across": across, "smoothness": 0.5}, ages=True), data=data).metrics
    truth = [rising(31.5), steady(31.5), falling(31.5)]
    np.testing.assert_allclose(table.filter(regex=r"beta\[4\]\[\w+\]$"), [truth] * 3, atol=0.02)
    assert (table["beta[4][old]"].std() < 1e-9) == (across == "shared")


@pytest.mark.extended
def test_nuts_agrees_with_the_approximation_of_a_pooled_roughness():
    tables = study(SMOOTH, seed=SEED, roughness=roughness("pooled"))
    rough, exact = (epijax.batch(tables, data=APART, method=how).metrics for how in ("laplace", "sample"))
    width = exact["roughness_upper"] - exact["roughness_lower"]
    assert ((rough["roughness"] - exact["roughness"]).abs() < width / 6).all()
    np.testing.assert_allclose(rough["roughness_upper"] - rough["roughness_lower"], width, rtol=0.35)
