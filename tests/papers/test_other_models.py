"""Expected figures are the papers', or from independent SciPy and R calculations on the same files."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import epijax
from epijax.papers.curves import ITALY_ETA
from epijax.study.files.file import read_study, to_toml
from epijax.study.files.writing import model_spec

pytestmark = pytest.mark.long

EXAMPLES = Path(__file__).parents[2] / "data"


def test_sepiahcrd_at_the_reference_values():
    day = epijax.simulate("sepiahcrd-usa", set={"beta_0": 1.3387}).trajectory.loc["2020-04-27"]
    np.testing.assert_allclose(day[["I", "D"]], [988_035, 64_590], rtol=1e-3)


@pytest.mark.extended
def test_the_sepiahcrd_reproduction(real_data):
    ours = epijax.reproduce("sepiahcrd").summary["metrics"]
    np.testing.assert_allclose([ours["r0"], ours["threshold"]], [2.7190, 0.2135], rtol=1e-3)
    fitted = [ours[f"{fit}.{name}"] for fit in ("both", "deaths") for name in ("beta_0", "I_0")]
    np.testing.assert_allclose(fitted, [1.319, 6506, 1.008, 22_955], rtol=0.03)


@pytest.fixture(scope="module")
def sizes(real_data):
    regions = ["Italy", "Spain", "Germany", "United Kingdom", "India"]
    files = sorted(real_data.glob("jhu_2020-04-12/*"))
    return epijax.final_size(data=files, region=regions, until="2020-04-11")


@pytest.mark.parametrize(
    ("region", "curve", "published"),
    [
        ("Italy", "sir", 168_613),
        ("Italy", "seiqrdp", 171_239),
        ("Spain", "sir", 187_097),
        ("Spain", "seiqrdp", 185_822),
        ("Germany", "sir", 145_968),
        ("Germany", "seiqrdp", 147_535),
    ],
)
def test_final_sizes_are_within_8_percent_of_the_papers(sizes, region, curve, published):
    assert sizes.summary["metrics"][region][curve] == pytest.approx(published, rel=0.08)


def test_the_verdicts_and_the_logistic_sizes(sizes):
    assert sizes.metrics.converged.tolist() == [True, True, True, False, False]
    np.testing.assert_allclose(sizes.metrics.logistic[:4], [158_281, 173_462, 136_098, 118_153], rtol=1e-3)


def test_the_stored_eta_is_what_italy_gives(real_data, tmp_path, open_page):
    run = epijax.reproduce("final-size", out=tmp_path)
    assert run.summary["metrics"]["eta"] == pytest.approx(ITALY_ETA, abs=1e-3)
    assert "Hunan" in open_page(tmp_path / "report.html").inner_text("main")


@pytest.mark.parametrize("name", ["exponential", "logistic", "sir", "seiqrdp", "sepiahcrd"])
def test_each_generic_study_fits_a_new_region(real_data, name):
    run = epijax.fit(name, data="jhu", region="Austria", until="2020-03-22" if name == "exponential" else "2020-05-01")
    points = run.tables["data"].set_index("date").confirmed
    assert run.status == "converged"
    assert np.sqrt(((run.trajectory.confirmed - points) ** 2).mean()) < 0.04 * points.max()


def test_a_users_sir_on_the_school_outbreak(real_data):
    run = epijax.fit(EXAMPLES / "school-sir.toml", data=next(real_data.glob("flu_1978/*.csv")))
    assert run.status == "converged" and 3 < run.summary["metrics"]["r0"] < 4.5


def test_a_users_delay_model_recovers_its_parameters():
    truth = {"beta": [0.45, 0.12], "stay": 6.5, "I_0": 120}
    made = epijax.simulate(EXAMPLES / "delayed-seir.toml", population=1e6, days=60, set=truth).trajectory
    run = epijax.fit(EXAMPLES / "delayed-seir.toml", data=made[["confirmed", "active"]], population=1e6)
    np.testing.assert_allclose(
        run.parameters.value[["beta[0]", "beta[1]", "stay", "I_0"]], [0.45, 0.12, 6.5, 120], rtol=2e-3
    )


def test_sipherd_in_a_study_file_is_the_built_in(tmp_path):
    builtin = epijax.simulate({"model": "sipherd"}, days=90, out=tmp_path / "run")
    spec = read_study(tmp_path / "run/study.toml").spec
    text = to_toml(spec.model_copy(update={"model": model_spec(epijax.builtin_model("sipherd"))}))
    (tmp_path / "own.toml").write_text(text)
    assert "H -> R: sigma * H(t - t_R)" in text
    pd.testing.assert_frame_equal(epijax.simulate(tmp_path / "own.toml").trajectory, builtin.trajectory)


def test_a_mistyped_name_in_a_users_flow_shows_its_line(tmp_path):
    (path := tmp_path / "own.toml").write_text(
        (EXAMPLES / "delayed-seir.toml").read_text().replace("gamma * I", "gama * I")
    )
    with pytest.raises(epijax.InputError, match=r"(?s)line 11.*Did you mean 'gamma'"):
        epijax.simulate(path, population=1e6)
