"""Values by group from files, and data by group, as far as they can be told without a solve."""

import numpy as np
import pandas as pd
import pytest

from epijax import InputError
from epijax.api.opening import open_region, open_study
from epijax.study.files.file import parse_study, to_toml
from epijax.study.files.options import Options
from epijax.study.resolve import set_up

LABELS = ["0-4", "5-17", "18-64", "65+"]
MATRIX = pd.DataFrame(np.arange(16).reshape(4, 4) / 4, pd.Index(LABELS, name="age"), LABELS)
MODEL = {
    "compartments": ["S", "I", "D"],
    "dimensions": {"age": LABELS},
    "along": {"D": []},
    "flows": {"infection": "S -> I: beta * S * sum(I) / sum(N)", "death": "I -> D: I / 5"},
    "initial": {"I": 5},
    "outputs": {"confirmed": "total(infection)", "deaths": "D"},
}
PARAMETERS = {"N": {"along": "age", "value": 1e4}, "beta": {"value": 0.3, "bounds": [0.1, 1]}}


def matrix_in(tmp_path, text):
    (tmp_path / "m.csv").write_text(text)
    study = open_study({"model": MODEL, "parameters": {"m": {"file": str(tmp_path / "m.csv")}}}, Options())
    assert study.spec.parameters["m"].along == ["age", "age"]
    return study.spec.parameters["m"].value


@pytest.mark.parametrize(
    "text",
    [
        MATRIX.iloc[[2, 0, 3, 1], ::-1].to_csv(),
        MATRIX.to_csv(index_label=False),
        MATRIX.rename_axis(None).to_csv(sep=";", decimal=","),
        MATRIX.stack().rename_axis(["from", "to"]).rename("contacts").iloc[::-1].to_csv(),
        MATRIX.assign(Total=MATRIX.sum(axis=1)).to_csv(),
        MATRIX.T.stack().rename_axis(["contact_age", "age"]).rename("mean").to_csv(),
        MATRIX.reset_index().set_axis(range(1, 5)).to_csv(),
        MATRIX.reset_index().iloc[:, ::-1].to_csv(index=False),
        "Contacts a day,,,,\n\n" + MATRIX.to_csv(),
    ],
    ids=[
        "shuffled",
        "from R",
        "from Excel",
        "long",
        "with totals",
        "contacts first",
        "with row numbers",
        "labels last",
        "titled",
    ],
)
def test_a_matrix_is_matched_by_label(tmp_path, text):
    np.testing.assert_array_equal(matrix_in(tmp_path, text), MATRIX)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (MATRIX.iloc[:3].to_csv(), "no value for age '65\\+' and age '0-4'"),
        (MATRIX.rename(columns={"65+": "70+"}).to_csv(), "'70\\+', which is no group of age"),
        (MATRIX.iloc[[0, 1, 1, 2, 3]].to_csv(), "more than one value for age '5-17'"),
        ((MATRIX + 1).to_csv(sep=";", decimal=",", float_format="%.3f"), "Write numbers as 1234.5"),
        (MATRIX.to_csv(index=False, header=False), "does not begin with a column of labels"),
    ],
)
def test_a_wrong_matrix_is_refused_with_its_label(tmp_path, text, said):
    with pytest.raises(InputError, match=said):
        matrix_in(tmp_path, text)


def rows_for(labels, **series):
    days = pd.date_range("2026-01-01", periods=10)
    return pd.concat(
        pd.DataFrame({"date": days, "band": label} | {name: each[at] for name, each in series.items()})
        for at, label in enumerate(labels)
    )


def likelihood(table, observe=("confirmed",), **data):
    study = {
        "model": MODEL,
        "parameters": PARAMETERS,
        "observe": {name: {} for name in observe},
        "data": {"by": "band"} | data,
    }
    study, dataset = open_region(study, Options(table))
    return {counts.name: counts for counts in set_up(study, dataset.table).likelihood.counts}


def members(counts):
    return {label: [each for each in LABELS if f'"{each}"' in series] for label, series in counts.groups}


@pytest.mark.parametrize("labels", [["0-17", "18+"], ["<18", "18 and over"], ["[0,18)", "[18,Inf)"]])
def test_wider_age_bands_hold_the_models(labels):
    assert members(likelihood(rows_for(labels, new_cases=[1, 2]))["confirmed"]) == dict(
        zip(labels, (LABELS[:2], LABELS[2:]), strict=True)
    )


def test_stated_groups_that_hold_the_same_are_added():
    groups = {"men": LABELS[2:], "women": LABELS[2:], "infants": "0-4"}
    counts = likelihood(rows_for(groups, new_cases=[1, 2, 7]), groups=groups)["confirmed"]
    assert members(counts) == {"infants": ["0-4"], "men + women": LABELS[2:]}
    assert counts.observed.tolist() == [7] * 9 + [3] * 9


@pytest.mark.parametrize("label", ["", "total"])
def test_a_series_may_have_no_groups(label):
    table = rows_for(["0-17", "18+", label], new_cases=[1, 2, 3 if label else np.nan], new_deaths=[np.nan, np.nan, 4])
    found = likelihood(table, ("confirmed", "deaths"))
    assert (found["confirmed"].observed.sum(), found["deaths"].observed.sum(), found["deaths"].groups) == (27, 36, ())


def test_files_may_type_a_header_and_its_labels_differently():
    cases, again = rows_for(["kids", "adults"], new_cases=[1, 2]), rows_for(["Kids", "Adults"], new_cases=[50, 50])
    other = again.assign(new_deaths=3).rename(columns={"band": "Band"})
    found = likelihood([cases, other], ("confirmed", "deaths"), groups={"kids": LABELS[:2], "adults": LABELS[2:]})
    assert members(found["confirmed"]) == {"kids": LABELS[:2], "adults": LABELS[2:]}
    assert (found["confirmed"].observed.sum(), found["deaths"].observed.sum()) == (27, 54)


def test_labels_that_a_file_cannot_tell_apart_are_refused():
    study = {"model": MODEL | {"dimensions": {"age": ["a", "A"]}}, "parameters": PARAMETERS, "data": {"by": "band"}}
    with pytest.raises(InputError, match="'a' and 'A', which a file cannot tell apart"):
        open_region(study, Options(rows_for(["a"], new_cases=[1])))


def test_data_are_added_up_over_a_dimension_that_the_output_lacks():
    assert likelihood(rows_for(["0-17", "18+"], new_deaths=[1, 2]), ["deaths"])["deaths"].observed.tolist() == [3] * 9
    with pytest.raises(InputError, match=r"deaths is not by age.*no deaths for age '65\+'"):
        likelihood(rows_for(["0-17", "18-64"], new_deaths=[1, 2]), ["deaths"])


@pytest.mark.parametrize(
    ("labels", "said"),
    [
        (["0-17", "18-49", "50+"], "band has '18-49', which is no group of age"),
        (["0-17", "18+", "unknown"], "band has 'unknown'"),
        (["0-4", "0-17", "18+"], "both hold age '0-4'"),
        (["north", "south", "east"], "none of the model's, whose age has 0-4"),
    ],
)
def test_groups_that_do_not_fit_the_model_are_refused(labels, said):
    with pytest.raises(InputError, match=said):
        likelihood(rows_for(labels, new_cases=[1, 2, 9]))


def test_a_large_model_is_fitted_in_reverse_mode_and_its_study_keeps_every_number():
    labels, matrix = [f"a{age}" for age in range(120)], np.random.default_rng(0).random((120, 120)).tolist()
    parameters = PARAMETERS | {
        "m": {"along": ["age", "age"], "value": matrix},
        "beta": PARAMETERS["beta"] | {"along": "age"},
    }
    study = {"model": MODEL | {"dimensions": {"age": labels}}, "parameters": parameters, "data": {"by": "band"}}
    for fit, optimizer in (({}, "lbfgs"), ({"optimizer": "levenberg-marquardt"}, "levenberg-marquardt")):
        opened, dataset = open_region(study | {"fit": fit}, Options(rows_for(labels, new_cases=[2] * 120)))
        stored = parse_study(to_toml(set_up(opened, dataset.table).spec), "study.toml").spec
        assert stored.fit.optimizer == optimizer and stored.parameters["m"].value == matrix
