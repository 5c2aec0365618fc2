from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import epijax
from epijax import InputError
from epijax.data.daily.observed import observed_from
from epijax.study.files.file import builtin_names, read_study

STUDY = """model = "sipherd"
[data]
population = 1e6
start = 2020-03-01
[parameters]
delta = 0.004
"""


@pytest.mark.parametrize("name", builtin_names())
def test_init_writes_a_study_that_reads_as_the_built_in(tmp_path, name):
    assert read_study(epijax.init(name, out=tmp_path)).spec == read_study(name).spec


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("alpah = 0.3", "Did you mean 'alpha'"),
        ("alpha = { valeu = 0.3 }", "Did you mean 'value'"),
        ("alpha = { value = 3, bounds = [0, 1] }", "outside its bounds"),
        ("alpha = { bounds = [1] }", "two values"),
        ("alpha = { value = [1, 2] }", "2 values and 0 changes"),
        ("alpha = { value = 1, formula = 'beta' }", "cannot stand so"),
        ("alpha = { value = true }", "Expected"),
        ("alpha = 'bta * 2'", "Did you mean 'beta'"),
        ("alpha = 0,3", "not valid TOML"),
    ],
)
def test_an_error_shows_the_line_and_the_remedy(tmp_path, line, message):
    (path := tmp_path / "mine.toml").write_text(f"{STUDY}{line}\n")
    with pytest.raises(InputError, match=message) as error:
        epijax.simulate(path)
    assert "line 7" in str(error.value) and line in str(error.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_a_study_saved_on_windows(tmp_path, encoding):
    (path := tmp_path / "mine.toml").write_bytes(STUDY.replace("\n", "\r\n").encode(encoding))
    assert read_study(path).spec.parameters["delta"].value == 0.004


def test_a_newer_format_is_refused():
    with pytest.raises(InputError, match="newer epijax"):
        read_study({"format": 2, "model": "sipherd", "novelty": 1})


def test_expressions_over_the_data():
    dates = pd.to_datetime(["2020-03-01", "2020-03-02", "2020-03-06", "2020-03-07"])
    observed = observed_from(pd.DataFrame({"date": dates, "confirmed": [1.0, 3, 11, 16]}))
    nan = np.nan
    np.testing.assert_array_equal(observed.daily("confirmed", {}), [1, 3, nan, nan, nan, 11, 16])
    np.testing.assert_array_equal(observed.daily("new_confirmed(t + k)", {"k": 1}), [2, 2, 2, 2, 2, 5, nan])
    np.testing.assert_array_equal(observed.daily("smooth(new_confirmed, 3)", {}), [2, 2, 2, 2, 2, 3, 3])
    assert observed.number("last(confirmed) / peak(new_confirmed)", {}) == 3.2
    with pytest.raises(InputError, match="--column deaths=HEADER"):
        observed.daily("new_deaths", {})


@pytest.mark.parametrize(
    "text",
    [
        "smooth(new_confirmed, 4) / deaths(t - 1.5)",
        "confirmed / peak(confirmed) + first(deaths)",
        "smooth(deaths, 1 + first(confirmed) / 3) + confirmed(t - first(confirmed) / 4)",
        "last(confirmed)",
    ],
)
def test_an_expression_over_rows_of_draws_is_that_of_each_row(text):
    counts = np.random.default_rng(0).poisson(8.0, (3, 20)).cumsum(axis=1).astype(float)
    counts[:, 5:8] = counts[1, -2:] = np.nan
    table = pd.DataFrame({"date": pd.date_range("2024-03-01", periods=20), "confirmed": 1.0, "deaths": range(1, 21)})
    observed = observed_from(table)

    def daily(confirmed):
        return replace(observed, series={**observed.series, "confirmed": confirmed}).daily(text, {})

    assert np.isfinite(daily(counts)).mean() > 0.5
    np.testing.assert_array_equal(daily(counts), [daily(row) for row in counts])
