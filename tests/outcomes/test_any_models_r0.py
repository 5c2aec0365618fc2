"""Reproduction numbers of models as modellers write them. Each expected value is a closed form."""

import json
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import epijax
from epijax import InputError, Model, Parameter
from epijax.outcomes.reproduction import equilibrium, threshold

INC, INC5 = "beta * S * I / N", "beta * S(t - 5) * I(t - 5) / N"
SIR = [f"S -> I: {INC}", "I -> R: 0.1 * I"]
WANING = "R -> S: 0.02 * R"
long = pytest.mark.long


def model(compartments, flows, initial=None, infected=(), **parameters):
    """The flows are named f0, f1 and so on."""
    return Model(
        compartments=compartments.split(),
        flows={f"f{index}": flow for index, flow in enumerate(flows)},
        initial=initial or {"I": 10},
        parameters={"N": 1e6, "beta": 0.4} | parameters,
        infected=infected,
        outputs={"confirmed": "total(f0)"},
    )


def lives(names):
    return ["-> S: 0.01 * N", *(f"{name} -> : 0.01 * {name}" for name in names)]


def said(run):
    return " ".join(run.warnings + run.summary["notes"])


def case(name, *values, marks=()):
    return pytest.param(*values, id=name, marks=marks)


VECTOR = model(
    "Sh Ih Sv Iv",
    [
        "Sh -> Ih: 0.15 * Iv * Sh / N",
        "Ih -> Sh: 0.1 * Ih",
        "-> Sv: 0.2 * N",
        "Sv -> : 0.15 * Sv * Ih / N",
        "-> Iv: 0.15 * Sv(t - 10) * Ih(t - 10) / N * exp(-1)",
        "Sv -> : 0.1 * Sv",
        "Iv -> : 0.1 * Iv",
    ],
    {"Sh": "N - 10", "Ih": 10, "Sv": "2 * N"},
)
HOST_TO_HOST = 0.15 / 0.1 * 0.3 * np.exp(-1) / 0.1

ENDEMIC = [
    case("living population", model("S I", ["S -> I: beta * S * I / (S + I)", "I -> S: 0.1 * I"]), 4),
    case("births", model("S I R", [*SIR, "-> S: 0.01 * (S + I + R)", *lives("SIR")[1:]]), 0.4 / 0.11),
    case("denominator", model("S I R", ["S -> I: beta * S * I / (S + I + R)", SIR[1], WANING]), 4),
    case("behaviour", model("S I R", [f"S -> I: {INC} * exp(-I / 1e4)", SIR[1], WANING]), 4),
    case("outflow and inflow", model("S I R", [f"S -> : {INC}", f"-> I: {INC}", SIR[1], WANING]), 4),
    case("vector", VECTOR, HOST_TO_HOST**0.5),
    case(
        "reservoir",
        model(
            "S I R W", ["S -> I: S * (beta * I / N + 0.3 * W / (1e8 + W))", SIR[1], WANING, "-> W: 9 * I", "W -> : W"]
        ),
        (0.4 + 0.3 * 0.01 * 9) / 0.1,
    ),
    case(
        "HIV",
        model(
            "S I J",
            [
                "S -> I: beta * exp(-3 * (I + J) / (S + I + J)) * S * (2 * I + J) / (S + I + J)",
                "I -> J: 0.1 * I",
                "J -> : 0.05 * J",
                *lives("SIJ"),
            ],
        ),
        0.4 * (2 + 0.1 / 0.06) / 0.11,
        marks=long,
    ),
    case(
        "one formula for each compartment",
        model(
            "S E I R",
            [f"-> S: -{INC} + R / 50", f"-> E: {INC} - E / 3", "-> I: E / 3 - I / 10", "-> R: I / 10 - R / 50"],
            {"I": 10, "R": 1e5},
        ),
        4,
        marks=long,
    ),
    case(
        "net rate", model("S I", ["S -> : (beta * S / N - 0.1) * I", "-> I: (beta * S / N - 0.1) * I"]), 4, marks=long
    ),
    case(
        "proportions with no susceptibles",
        model(
            "I V", ["-> I: 0.3 * V * (1 - I)", "I -> : I / 10", "-> V: I * (1 - V) / 5", "V -> : 0.15 * V"], {"I": 0.01}
        ),
        2,
        marks=long,
    ),
    case(
        "tuberculosis",
        model(
            "S E I T",
            [
                f"S -> E: {INC}",
                "E -> I: 0.02 * E + 0.3 * beta * E * I / N",
                "I -> T: 0.1 * I",
                "T -> E: 0.5 * beta * T * I / N",
                *lives("SEIT"),
            ],
            {"I": 10, "T": 1e5},
        ),
        0.4 * 2 / 3 / 0.11,
        marks=long,
    ),
    case("relapse", model("S I R", [*SIR, "R -> I: 0.02 * R", *lives("SIR")]), 0.4 / (0.11 - 0.1 * 2 / 3), marks=long),
    case(
        "infection at birth",
        model("S I R", [*SIR, "-> I: 0.003 * I", "-> S: 0.01 * (S + R) + 0.007 * I", *lives("SIR")[1:]]),
        0.403 / 0.11,
        marks=long,
    ),
    case(
        "a chance of infection, and limited care",
        model("S I R", ["S -> I: S * (1 - exp(-beta * I / N))", "I -> R: min(0.1 * I, 5e3)", WANING]),
        4,
        marks=long,
    ),
    case("clipped at 0", model("S I R", [f"S -> I: max(0, {INC})", SIR[1], WANING]), 4, marks=long),
    case(
        "Python functions",
        model(
            "S I A R",
            [
                ("S", "I", lambda S, I, A, R, beta: beta * S * (I + A / 2) / (S + I + A + R) * jnp.exp(-A / 1e5)),
                "I -> A: 0.2 * I",
                ("A", "R", lambda A: A / 10),
                WANING,
            ],
        ),
        4,
        marks=long,
    ),
    case(
        "two strains",
        model("S I J R", [*SIR, "S -> J: 0.3 * S * J / N", "J -> R: J / 20", WANING], {"I": 5, "J": 5}),
        6,
        marks=long,
    ),
    case("fixed stay", model("S I R", [SIR[0], "I -> R: f0(t - 5)", WANING]), 2, marks=long),
]


@pytest.mark.parametrize(("written", "r0"), ENDEMIC)
def test_r0_is_the_closed_form_and_rt_settles_at_1(written, r0):
    run = epijax.simulate(written, days=3000)
    assert run.summary["metrics"]["r0"] == pytest.approx(r0, rel=1e-7)
    assert run.trajectory.rt.iloc[-1] == pytest.approx(1, abs=1e-5)


LATENT = [f"S -> E: {INC}", f"E -> I: {INC5}", "I -> R: 0.2 * I"]
DYING = ["E -> : 0.001 * E", "I -> : 0.001 * I"]


@pytest.mark.parametrize(
    ("written", "offspring"),
    [
        case("latent", model("S E I R", LATENT), lambda r: 0.4 * np.exp(-5 * r) / (r + 0.2)),
        case(
            "latent, with deaths",
            model("S E I R", [LATENT[0], f"E -> I: exp(-0.005) * {INC5}", LATENT[2], *DYING], infected=["E", "I"]),
            lambda r: 0.4 * np.exp(-5 * (r + 0.001)) / (r + 0.201),
        ),
        case(
            "infectious", model("S I R", [SIR[0], f"I -> R: {INC5}"], beta=0.1), lambda r: -0.1 * np.expm1(-5 * r) / r
        ),
        case(
            "lagged flow",
            model("S E I R", [LATENT[0], "E -> I: f0(t - 5)", LATENT[2]]),
            lambda r: 0.4 * np.exp(-5 * r) / (r + 0.2),
        ),
        case(
            "infectious, with deaths",
            model("S I R", [SIR[0], "I -> R: exp(-0.05) * f0(t - 5)", "I -> : 0.01 * I"], beta=0.1),
            lambda r: -0.1 * np.expm1(-5 * (r + 0.01)) / (r + 0.01),
            marks=long,
        ),
        case(
            "both, and both infectious",
            model(
                "S E I R",
                ["S -> E: beta * S * (I + E / 2) / (S + E + I + R)", "E -> I: f0(t - 3)", "I -> R: f1(t - 5)"],
            ),
            lambda r: 0.4 * (-np.expm1(-3 * r) / 2 - np.exp(-3 * r) * np.expm1(-5 * r)) / r,
            marks=long,
        ),
        case(
            "after a random wait",
            model("S E I R", [LATENT[0], "E -> I: E / 2", "I -> R: E(t - 7) / 2"], beta=0.1),
            lambda r: -0.1 * 0.5 / (r + 0.5) * np.expm1(-7 * r) / r,
            marks=long,
        ),
        case(
            "with no susceptibles",
            model("I", ["-> I: beta * I", "I -> : beta * I(t - 5)"], beta=0.1),
            lambda r: -0.1 * np.expm1(-5 * r) / r,
            marks=long,
        ),
    ],
)
def test_fixed_waits_give_the_r0_and_the_growth_of_the_euler_lotka_equation(written, offspring):
    found = epijax.simulate(written, days=30).summary["reproduction"]["r0"]
    assert found["value"] == pytest.approx(offspring(1e-12), rel=1e-7)
    growth = brentq(lambda r: offspring(r) - 1, *((1e-9, 1) if offspring(1e-12) > 1 else (-0.4, -0.02)))
    assert found["growth_rate"] == pytest.approx(growth, rel=1e-6)


def test_rt_is_the_days_own_rate_for_each_infected_person_in_groups_of_unlike_prevalence():
    flows = {"catch": "S -> I: S * contact(I / (S + I)) / (1 + I / 1e5)", "cure": "I -> S: I / 10"}
    contacts = np.array([[0.5, 0.02], [0.01, 0.05]])
    how = {"strata": {"a": 1, "b": 2}, "contacts": contacts.tolist(), "parameters": {"N": 9e5}}
    course = epijax.simulate(Model(compartments=["S", "I"], flows=flows, initial={"I": 100}, **how), days=25).trajectory
    S, I = (course[[f"{name}_a", f"{name}_b"]].to_numpy() for name in "SI")
    matrices = 10 * (S / (1 + I / 1e5))[:, :, None] * contacts / (S + I)[:, None, :]
    np.testing.assert_allclose(course.rt, np.linalg.eigvals(matrices).real.max(axis=1), rtol=1e-9)


def test_both_conventions_for_a_vector_are_named_and_given():
    run = epijax.simulate(VECTOR, days=3000)
    assert run.summary["reproduction"]["r0"]["host_to_host"] == pytest.approx(HOST_TO_HOST)
    assert "R0 is 1.29 for each step between host and vector, or 1.66 from host to host" in repr(run)
    assert "next-generation convention" in said(run)


def test_a_seasonal_r0_is_said_to_be_day_0s():
    run = epijax.simulate(model("S I R", [f"S -> I: {INC} * (1 + 0.2 * cos(t / 58))", SIR[1]]), days=30)
    assert "R0 is 4.8 at the rates of day 0" in repr(run) and "R0 is that of day 0" in said(run)


@long
def test_with_vaccination_the_number_at_the_disease_free_equilibrium_is_given_too():
    flows = [*SIR, "S -> V: 0.02 * S", "V -> I: 0.2 * beta * V * I / N", *lives("SVIR")]
    run = epijax.simulate(model("S V I R", flows), days=30)
    found = run.summary["reproduction"]["r0"]
    assert [found["value"], found["at_disease_free_equilibrium"]] == pytest.approx(np.array([1, 1.4 / 3]) * 0.4 / 0.11)
    assert "disease-free equilibrium, where the number is 1.7" in said(run)


@long
def test_no_equilibrium_is_given_or_long_sought_where_doses_outrun_the_births(monkeypatch):
    scopes, in_numpy = [], equilibrium.in_numpy
    monkeypatch.setattr(equilibrium, "in_numpy", lambda *given: scopes.append(1) or in_numpy(*given))
    flows = [*SIR, "S -> V: 2e4 * S / (S + R)", "V -> I: 0.2 * beta * V * I / N", *lives("SVIR")]
    run = epijax.simulate(model("S V I R", flows), days=30)
    assert "at_disease_free_equilibrium" not in run.summary["reproduction"]["r0"] and 0 < len(scopes) < 1000


@long
def test_importation_is_no_part_of_r0_and_keeps_rt_under_1():
    run = epijax.simulate(model("S I R", ["S -> I: beta * S * (I + 2e3) / (S + I + R)", SIR[1], WANING]), days=3000)
    last = run.trajectory.iloc[-1]
    assert run.summary["metrics"]["r0"] == pytest.approx(4) and last.rt == pytest.approx(last.I / (last.I + 2e3))


@long
def test_larvae_and_bacteria_are_not_counted_as_susceptible():
    flows = ["S -> I: 0.2 * S * V / N", SIR[1], "M -> V: 0.3 * M * I / N", "V -> : V / 10", "L -> M: L / 10"]
    flows += ["-> L: (M + V) / 10", "M -> : M / 10"]
    written = model("S I R L M V", flows, {"S": "N - I - R", "I": 10, "R": 2e5, "L": "N", "M": "N"})
    assert epijax.simulate(written, days=30).summary["metrics"]["r0"] == pytest.approx(6**0.5)
    flows = ["S -> I: 1e-9 * S * W", SIR[1], "-> W: 100 * I", "W -> : W / 2"]
    written = model("S I R W", flows, {"S": "N", "W": 1e7})
    assert epijax.simulate(written, days=30).summary["metrics"]["r0"] == pytest.approx(2)


BITES = ["S -> I: 0.2 * S * V / 1e4", "I -> R: 0.2 * I", "M -> V: 0.2 * M * I / 1e4", "M -> : M / 10", "V -> : V / 10"]


@long
@pytest.mark.parametrize(
    ("written", "r0", "named"),
    [
        case(
            "larvae within N",
            model("S I R L M V", [*BITES, "-> L: M / 10 + V / 10", "L -> M: L / 10"], {"L": 2e4, "M": 2e4}, N=5e4),
            2,
            "with S, L and M as they are",
        ),
        case(
            "cattle with no flows",
            model("S I R M V C", [BITES[0] + " * S / (S + C)", *BITES[1:]], {"S": 1e4, "M": 2e4, "C": 3e4}),
            1,
            "with S, M and C as they are",
        ),
        case(
            "media",
            model("S I R A", [f"S -> I: {INC} / (1 + A / 1e3)", SIR[1], "-> A: 100", "A -> : A / 10"], {"A": 1e3}),
            2 * 0.999,
            "with S and A as they are",
        ),
        case(
            "maternal antibodies",
            model("S M I R", [*SIR, "-> M: 0.01 * (N - S)", "M -> S: M / 180"], {"M": 5e4, "R": 8e5}),
            4,
            "",
        ),
        case("immune with no flows", model("S V I R", SIR, {"V": 5e5}), 4, ""),
        case(
            "only the infected travel",
            model(
                "S I T J",
                [SIR[0], "I -> S: I / 10", "T -> J: 0.2 * T * J / N", "J -> T: J / 10", "I -> J: 0.04 * (I - J)"],
                {"T": 5e5},
            ),
            np.linalg.eigvals(np.diag([0.2, 0.1]) @ np.linalg.inv([[0.14, -0.04], [-0.04, 0.14]])).max(),
            "with S and T as they are",
        ),
        case(
            "virus used up in infecting",
            model(
                "T I V", ["T -> I: T * V / N", "I -> : I", "-> V: 10 * I", "V -> : V", "V -> : f0"], {"V": 1, "T": "N"}
            ),
            5,
            "host-to-host",
        ),
        case(
            "a bracketed difference",
            model("S I R W", ["S -> I: S * (0.4 * W + 0.2 * I) / N", SIR[1], "-> W: (I - W) / 10"]),
            6,
            "host-to-host",
        ),
    ],
)
def test_r0_is_for_the_population_as_it_would_be_with_no_infection(written, r0, named):
    run = epijax.simulate(written, days=10)
    assert run.summary["metrics"]["r0"] == pytest.approx(r0) and named in said(run)


FEAR = [*SIR, "S -> A: 0.9 * S * A / N", "A -> I: 0.5 * beta * A * I / N", "A -> S: A / 10"]


@pytest.mark.parametrize(
    ("written", "reason"),
    [
        case("fear spreads too", model("S A I R", FEAR), "either may be the infection. List the compartments"),
        case("nobody recovers", model("S I", SIR[:1]), "I does not empty"),
        case("swings", model("S I R", [SIR[0], "I -> R: 0.25 * I(t - 10)"], beta=0.05), "ever wider swings"),
        case("no infection", model("I R", SIR[1:]), "no flow was found"),
        case("a power", model("S I R", ["S -> I: beta * S * I ^ 0.97 / N", SIR[1]]), "not in proportion", marks=long),
        case("so many a day", model("S I R", [*SIR, "I -> R: 0.01"]), "however few are there", marks=long),
        case(
            "a gain and a loss in one function",
            model("S I R W", ["S -> I: S * W / N", SIR[1], (None, "W", lambda I, W: I - W), "W -> : W"]),
            "how W acts on the infected",
            marks=long,
        ),
        case(
            "one is not declared",
            model("S I A R", ["S -> I: beta * S * (I + A) / N", "I -> A: I / 5", "A -> R: A / 5"], infected=["I"]),
            "also passed on through A",
            marks=long,
        ),
        case(
            "relapse or importation",
            model("S I R", [*SIR, "R -> I: R * (1e-3 + 0.1 * I / N)"]),
            "relapse or an imported infection",
            marks=long,
        ),
        case(
            "a wait that does not balance",
            model("S I R", [f"S -> I: {INC} * exp(t / 99)", f"I -> R: {INC5} * exp((t - 5) / 99)"], beta=0.1),
            "does not let out as many as came in",
            marks=long,
        ),
        case(
            "a reservoir that keeps itself",
            model("S I R W", ["S -> I: S * W / N", SIR[1], "-> W: I + 0.2 * W", "W -> : 0.1 * W"]),
            "W does not empty",
            marks=long,
        ),
    ],
)
def test_a_number_that_may_be_wrong_is_withheld_with_the_reason(written, reason):
    run = epijax.simulate(written, days=30)
    assert not {"r0", "rt"} & {*run.summary["metrics"], *run.trajectory} and "reproduction" not in run.summary
    assert "R0 and Rt are withheld" in run.warnings[0] and reason in run.warnings[0]
    assert "R0 is withheld" in repr(run)


def test_declaring_the_infected_settles_it_and_a_curve_says_why_it_has_none():
    declared = epijax.simulate(model("S A I R", FEAR, infected=["I"]), days=30)
    assert declared.summary["metrics"]["r0"] == pytest.approx(4)
    assert "the model is a curve" in said(epijax.simulate("logistic"))


def test_the_check_catches_a_wrong_matrix(monkeypatch):
    honest = threshold._evidence
    monkeypatch.setattr(threshold, "_evidence", lambda *given: (e := honest(*given))._replace(shares=e.shares / 5))
    run = epijax.simulate(model("S A I R", FEAR, infected=["I"]), days=30)
    assert "below its threshold, yet a few infections grow" in run.warnings[0] and "r0" not in run.summary["metrics"]


@long
def test_rt_is_withheld_on_the_days_when_nobody_recovers():
    run = epijax.simulate(
        model("S I R", [SIR[0], "I -> R: g * I"], g=Parameter([0.2, 0, 0.2], changes=[5, 9])), days=30
    )
    assert np.flatnonzero(run.trajectory.rt.isna()).tolist() == [5, 6, 7, 8]
    assert "Rt is withheld on 4 of the days, from 6 January 2020" in said(run)


@long
def test_a_fit_a_posterior_and_a_batch_all_say_that_it_is_withheld(cli):
    day = np.arange(30)
    table = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=30), "confirmed": np.round(10 * np.exp(day / 5))})
    table.to_csv("cases.csv", index=False)
    study = '[model]\ncompartments = ["S", "I"]\nflows.f = "S -> I: b * S * I / N"\ninitial.I = 10\n'
    study += 'outputs.confirmed = "I"\n[parameters]\nb = { bounds = [0.01, 1] }\n[sample]\nmethod = "laplace"\n'
    Path("si.toml").write_text(study)
    for verb in ("fit", "sample", "batch"):
        status, _, error = cli(verb, "si.toml", "--data", "cases.csv", "--population", 1e6, "--out", verb)
        assert status == 0 and "R0 and Rt are withheld, because I does not empty" in error
        assert "r0" not in json.loads(Path(verb, "summary.json").read_text())["metrics"]
    assert "r0" not in pd.read_csv("batch/regions.csv")


def test_a_repeated_formula_that_loses_or_invents_people_is_said_to():
    assert "5 are let out as having come before day 0, when I holds 10" in said(
        epijax.simulate(model("S I R", [SIR[0], f"I -> R: {INC5}"], beta=0.1), days=30)
    )
    balanced = epijax.simulate(model("S E I R", LATENT, {"I": 10, "E": 20}), days=30)
    assert "repeats the formula" not in said(balanced)
    with pytest.raises(InputError, match=r"cannot change in time.*Write it as a lagged flow"):
        epijax.scenarios(balanced)


@long
@pytest.mark.parametrize(
    "flows",
    [
        [f"S -> : {INC}", f"-> I: {INC}", "I -> R: 0.2 * I"],
        [f"S -> : {INC}", "-> I: f0", "I -> R: 0.2 * I"],
        [f"S -> E: {INC}", "E -> I: f0(t - 3)", "I -> R: f1(t - 5)"],
        [f"S -> E: {INC}", "E -> I: exp(-3 * mu) * f0(t - 3)", "I -> R: 0.2 * I", "E -> : mu * E"],
    ],
)
def test_a_change_in_transmission_is_a_change_in_beta_however_infection_is_written(flows):
    run = epijax.simulate(model("S E I R", flows, mu=0.01), days=200)
    one, other = (
        epijax.scenarios(run, scale={name: 0.7}, start=20).tables["scenarios"] for name in ("transmission", "beta")
    )
    assert (
        one.final_confirmed[1] == pytest.approx(other.final_confirmed[1]) and one.final_confirmed_difference[1] < -1e5
    )
    if "mu" in flows[1]:
        assert "takes today's mu for that of the whole wait" in said(epijax.scenarios(run, scale={"mu": 2}, start=20))
