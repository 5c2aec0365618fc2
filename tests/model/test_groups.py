"""Models with dimensions, against SciPy and matrices built by hand."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import epijax
from benchmarks.by_hand import EXAMPLES, Ages, AgesAndVaccine, Patches, VectorAndHost, leading, solved
from benchmarks.group_models import ages_model, large_model
from epijax import InputError, Model, Parameter

pytestmark = pytest.mark.long

AGES = {"age": ["young", "old"]}
CONTACTS = np.array([[6.0, 1], [2, 3]])
SIR = {"infection": "S -> I: 0.05 * S * contact(I / N)", "recovery": "I -> R: I / 5"}


def sir(flows=None, parameters=None, **others):
    given = {"N": Parameter([6e5, 4e5], along="age"), "contacts": Parameter(CONTACTS, along=("age", "age"))}
    parts = {"compartments": ["S", "I", "R"], "dimensions": AGES, "initial": {"I": 10}} | others
    return Model(flows=SIR | (flows or {}), parameters=given | (parameters or {}), **parts)


def close(ours, theirs):
    np.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=1e-7 * np.max(theirs))


def simulated(folder, example):
    values = {name: np.asarray(value).tolist() for name, value in example.truth.items()}
    run = epijax.simulate(EXAMPLES / folder / "study.toml", set=values, days=150)
    assert run.summary["metrics"]["r0"] == pytest.approx(example.r0(**example.truth), rel=1e-8)
    return run, example.solve(150, **example.truth)


def test_ages_by_vaccination_match_scipy():
    run, exact = simulated("ages-vaccine", example := AgesAndVaccine())
    close(run.tables["by_group"][list("SEIR")], np.moveaxis(exact[:, :4], 1, -1).reshape(-1, 4))
    close(run.trajectory[[f"admissions_{age}" for age in example.ages]], example.severity * exact[:, 4].sum(axis=2))
    close(run.trajectory["I_vaccinated"], exact[:, 2, :, 1].sum(axis=1))


def test_a_vector_and_a_host_match_scipy():
    run, exact = simulated("vector-host", example := VectorAndHost())
    close(run.trajectory[[f"I_{age}" for age in example.ages]], exact[:, 1])
    close(run.trajectory[["Sv", "Ev", "Iv"]], exact[:, 4])
    assert run.summary["reproduction"]["r0"]["host_to_host"] == pytest.approx(example.r0(**example.truth) ** 2)


def test_patches_match_scipy():
    run, exact = simulated("patches", example := Patches())
    close(run.trajectory[[f"E_{town}" for town in example.towns]], exact[:, 1:5].sum(axis=1))
    close(run.trajectory[[f"confirmed_{town}" for town in example.towns]], 0.5 * exact[:, 7])


def test_r0_and_rt_of_a_model_too_large_for_its_matrices():
    model = large_model(ages=6, places=8)
    run, given = epijax.simulate(model, days=100), {name: each.value for name, each in model.parameters.items()}
    moves = np.kron(np.diag([1.0] * 5 + [0]) - np.eye(6, k=-1), np.eye(24)) / 1826
    leaving = np.kron([[0.4, 0], [-0.4, 0.25]], np.eye(144)) + np.kron(np.eye(2), moves)

    def by_hand(S):
        parts = (given["beta"], given["open"], S, given["contacts"], np.ones(3), given["mixing"], 1 / given["N"])
        return leading(
            np.kron([[0, 1], [0, 0]], np.einsum("ap,v,avp,ab,w,pq,bq->avpbwq", *parts).reshape(144, 144)), leaving
        )

    assert run.summary["metrics"]["r0"] == pytest.approx(by_hand(given["N"][:, None] * np.c_[[1, 0, 0]]), rel=1e-6)
    S = run.tables["by_group"]["S"].to_numpy().reshape(101, 6, 3, 8)
    np.testing.assert_allclose(run.trajectory["rt"].iloc[::20], list(map(by_hand, S[::20])), rtol=1e-6)


def test_functions_give_what_text_does_and_gradients_match_differences(float64):
    ages = Ages(5)
    text = ages_model(ages)
    infection = ("S", "E", lambda S, I, N, beta, contacts: beta * S * (contacts @ (I / N)))
    functions = replace(text, flows={**text.flows, "infection": infection})

    def cases(model, beta):
        return epijax.integrate(model, {"beta": beta}, days=40, outputs=["confirmed"])["confirmed"]

    close(cases(functions, ages.beta), ages.solve(40)[:, 4])
    slope = jax.grad(lambda beta: cases(text, beta)[-1, 0])(jnp.asarray(ages.beta))
    nudged = [(cases(text, ages.beta + way) - cases(text, ages.beta - way))[-1, 0] / 2e-7 for way in 1e-7 * np.eye(5)]
    np.testing.assert_allclose(slope, nudged, rtol=1e-5)
    new = np.diag(ages.beta * ages.people) @ ages.contacts / ages.people
    assert epijax.simulate(functions, days=5).summary["metrics"]["r0"] == pytest.approx(leading(new, 0.25 * np.eye(5)))


def test_a_traced_program_is_no_longer_for_ten_times_the_groups(float64):
    def operations(count):
        model = ages_model(Ages(count))
        return str(jax.make_jaxpr(lambda: epijax.integrate(model, days=50))()).count(" = ")

    assert operations(160) <= operations(16)


def test_outputs_add_counts_up_first(float64):
    outputs = {"share": "I / N", "weighed": "risk * (N - S)", "force": "contact(I / N)"}
    model = sir(parameters={"risk": Parameter({"old": 0.1, "young": 0.01}, along="age")}, outputs=outputs)
    found = epijax.integrate(
        model, days=30, outputs=["S", "I", "share[young, old]", "weighed[young, old]", "force_old"]
    )
    close(found["share[young, old]"], found["I"].sum(axis=1) / 1e6)
    close(found["weighed[young, old]"], ([6e5, 4e5] - np.asarray(found["S"])) @ [0.01, 0.1])
    close(found["force_old"], found["I"] / np.array([6e5, 4e5]) @ CONTACTS[1])
    with pytest.raises(InputError, match="force differs by age and is no count"):
        epijax.integrate(model, days=30, outputs=["force[young, old]"])


def test_doses_can_go_to_the_oldest_first(float64):
    model = Model(
        compartments=["S", "V"],
        dimensions={"age": ["a", "b", "c"]},
        flows={"doses": "S -> V: min(S, max(0, 10 - above(S, age)))"},
        parameters={"N": Parameter([500, 300, 200], along="age")},
    )
    V = epijax.integrate(model, days=60, steps_per_day=16)["V"]
    np.testing.assert_allclose(V.sum(axis=1), 10 * np.arange(61), atol=1e-6)
    np.testing.assert_allclose(np.array(V)[[15, 35, 60]], [[0, 0, 150], [0, 150, 200], [100, 300, 200]], atol=0.01)


def test_strata_can_start_empty_be_named_in_a_flow_and_have_their_own_lags(float64):
    flows = {
        "catch": "S -> I: 0.1 * S * contact(I / (S + I))",
        "cure": "I -> S: I / 5",
        "age": "S[0-4] -> S[5+]: S / 50",
    }
    given = {"strata": {"0-4": 1, "5+": 0}, "contacts": CONTACTS.tolist(), "outputs": {"seen": "I(t - lag)"}}
    parameters = {"N": 1000, "lag": Parameter([2, 5], along="stratum")}
    run = epijax.simulate(
        Model(compartments=["S", "I"], flows=flows, initial={"I": 1}, parameters=parameters, **given), days=40
    )

    def slopes(_, y):
        new = 0.1 * y[0] * (CONTACTS @ (y[1] / np.maximum(y.sum(axis=0), 1e-300))) - y[1] / 5
        return [-new + y[0, 0] / 50 * np.array([-1, 1]), new]

    exact = solved(slopes, [[999, 0], [1, 0]], 40)[:, 1]
    np.testing.assert_allclose(run.trajectory[["I_0-4", "I_5+"]], exact, rtol=2e-4)
    np.testing.assert_allclose(run.trajectory["seen"][5:], exact[3:-2, 0] + exact[:-5, 1], rtol=2e-4)
    assert run.summary["metrics"].get("r0") == pytest.approx(0.1 * 6 * 5), run.warnings


def test_groups_with_numbers_for_labels_are_not_taken_for_stages():
    model = Model(
        compartments=["S", "I"],
        dimensions={"doses": [0, 1, 2]},
        stages={"I": 2},
        flows={"cure": "I -> S: I / 5"},
        initial={"I[1]": 10, "I[2]": 4},
        outputs={"once": "I_1"},
    )
    table = epijax.simulate(model, days=5).trajectory  # half start in each stage: (3 + 1) / 2 times exp(-2) are left
    np.testing.assert_allclose(
        table[["once", "I_1", "I_2"]].iloc[-1], 2 * np.exp(-2) * np.array([10, 10, 4]), rtol=1e-3
    )


def test_integrate_matches_values_by_label():
    model = Model(
        compartments=["I"],
        dimensions={"age": ["young", "old"]},
        flows={"cure": "I -> : rate * I"},
        initial={"I[young]": 1, "I[old]": 1},
        parameters={"rate": Parameter(0.5, along="age")},
    )
    for rate in ({"old": 0.2, "young": 0.1}, pd.Series({"old": 0.2, "young": 0.1})):
        left = epijax.integrate(model, {"rate": rate}, days=5)["I"][-1]
        np.testing.assert_allclose(left, np.exp([-0.5, -1]), rtol=1e-4)


def test_those_vaccinated_before_need_no_flow_of_vaccination():
    model = sir(
        {"infection": "S -> I: 0.05 * S * contact(sum(I, dose) / N)"},
        dimensions=AGES | {"dose": ["none", "one"]},
        initial={"I": 10, "S[one]": "N / 4"},
    )
    np.testing.assert_allclose(epijax.integrate(model, days=1)["S"][0], [[4.5e5 - 6, 1.5e5], [3e5 - 4, 1e5]])


def test_a_negative_entry_of_a_matrix_is_refused():
    matrix = Parameter([[1, -2], [1, 1]], along=("age", "age"))
    with pytest.raises(InputError, match="M is negative for age 'young', age 'old'"):
        Model(
            compartments=["S"],
            dimensions={"age": ["young", "old"]},
            flows={"go": "S -> S[via M]: S"},
            parameters={"M": matrix},
        )


def test_day_0_is_shared_out_as_the_population_is_or_else_in_the_first_group():
    model = sir(
        {"infection": "S -> I: 0.05 * S * contact(sum(I, dose) / N)", "jab": "S[none] -> S[one]: S / 100"},
        dimensions=AGES | {"dose": ["none", "one"]},
        initial={"I": 10, "S[one]": "N / 4", "R[old, one]": 7},
    )
    first = {name: rows[0] for name, rows in epijax.integrate(model, days=1).items()}
    np.testing.assert_allclose(first["I"], [[6, 0], [4, 0]])
    np.testing.assert_allclose(first["S"], [[4.5e5 - 6, 1.5e5], [3e5 - 4 - 7, 1e5]])


def test_values_are_matched_by_label_in_any_order():
    frame = pd.DataFrame(CONTACTS, AGES["age"], AGES["age"]).iloc[::-1, ::-1]
    given = {
        "contacts": Parameter(frame, along=("age", "age")),
        "N": Parameter(pd.Series({"old": 4e5, "young": 6e5}), along="age"),
    }
    np.testing.assert_array_equal(*(epijax.integrate(model, days=20)["I"] for model in (sir(), sir(parameters=given))))


TWO = {"dimensions": AGES | {"dose": ["none", "one"]}}
JAB = {"jab": "S[none] -> S[one]: S / 100"}


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"flows": {"x": "S[olde] -> R: S"}}, "'olde' in S.* is no group of age. Did you mean 'old'"),
        ({"flows": {"x": "S -> R: sum(S, ages)"}}, "'ages' is no dimension"),
        ({"flows": {"x": "-> S[young]: N / 100"}}, "rate of x differs by age, and the flow does not"),
        ({"flows": {"x": "-> S: 5"}}, "x is by age, and its rate is not"),
        ({"flows": {"x": "S -> R: contacts * S"}}, "has a matrix along age"),
        ({"flows": {"x": "S -> S[via N]: S"}}, "via N, which is no matrix"),
        ({"flows": {"x": "S[old] -> S[old]: S"}}, "ends where it starts"),
        ({"flows": {"x": "S -> R: bta * S"}}, "uses 'bta'"),
        (
            {"flows": JAB | {"x": "S -> R: S * N[one]"}, **TWO},
            "'one' is a group of dose, a dimension that N does not have",
        ),
        (TWO, "how those in [SI] on day 0 are shared among the groups of dose"),
        ({"parameters": {"N": Parameter({"young": 1}, along="age")}}, "N has no value for age 'old'"),
        ({"parameters": {"N": Parameter({"young": 1, "0ld": 2}, along="age")}}, "'0ld', which is no group of age"),
        ({"parameters": {"N": Parameter([1, 2, 3], along="age")}}, "N has 3 values, and age has 2 groups"),
        ({"flows": {"x": ("S", "R", lambda S: jnp.ones(3))}}, r"gives the shape \(3,\)"),
        ({"dimensions": {"age": ["a", "a"]}}, "age has the label 'a' twice"),
    ],
)
def test_errors_name_the_dimension_and_the_label(given, said):
    with pytest.raises(InputError, match=said):
        sir(**given)


def test_an_output_may_not_have_the_name_of_a_flows_total():
    with pytest.raises(InputError, match="already names a flow's total"):
        sir(outputs={"total_infection": "total(infection)"})


@pytest.mark.parametrize("sizes", [(1001,), (1000, 1000, 1000), (400, 400)])
def test_too_many_groups_are_refused(sizes):
    dimensions = {f"d{at}": range(size) for at, size in enumerate(sizes)}
    with pytest.raises(InputError, match=r"1,000 labels|the limit is 200,000"):
        Model(compartments=["S", "I"], dimensions=dimensions, flows={"x": "S -> I: S"})


def test_a_dimension_that_no_infection_crosses_is_warned_of():
    assert any(
        "No infection passes from one group of dose" in each
        for each in epijax.simulate(sir(JAB, **TWO), days=5).warnings
    )
