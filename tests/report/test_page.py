import pandas as pd
import pytest

import epijax

TAG = "</script><img src=x onerror=\"document.title='broken'\"><b>Town</b>"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    data = epijax.demo().tables["data"].assign(region=TAG)
    study = tmp_path_factory.mktemp("study") / "demo.toml"
    text = epijax.init("demo", out=study).read_text()
    study.write_text(text.replace("tests = { data", "tests = { about = '<b>x</b> %{y}', data"))
    return epijax.fit(study, data=data, out=tmp_path_factory.mktemp("run"))


def test_the_page_draws_offline_and_users_text_stays_text(run, open_page):
    page = open_page(run.folder / "report.html")
    assert TAG in page.inner_text("header") and "tests: <b>x</b> %{y}" in page.inner_text("main")
    assert page.title() != "broken" and page.locator("img, b").count() == 0
    assert page.locator(".plot").count() == len(run.figures)
    assert "Synthetic data" in page.inner_text("header") and run.warnings[0] in page.inner_text(".warnings")


def test_it_fits_a_phone_and_shows_values_on_hover(run, open_page):
    page = open_page(run.folder / "report.html", width=375)
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    page.locator(".plot").first.hover()
    assert "model" in page.locator(".hoverlayer .legend").first.text_content()


def test_each_figure_and_its_numbers_are_there_in_python(run):
    assert {"confirmed", "active", "undetected", "rt", "rt_shares", "schedule_tau"} <= set(run.figures)
    for name in run.figures:
        assert run.plot(name).data and len(run.figure_data(name))
    shown = run.figure_data("undetected").set_index("date")
    pd.testing.assert_series_equal(shown.I, run.trajectory.I, check_freq=False)
