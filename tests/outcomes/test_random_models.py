"""Seeded random models, each in several spellings, against NumPy and SciPy."""

from itertools import combinations

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import epijax
from epijax import Model

PEOPLE = 1e6
SPELLINGS = ("arrows", "apart", "net", "functions")


class Random:
    """Stages of infection that branch and may relapse, among people who are born, die and lose their immunity."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.stages = stages = [f"X{index}" for index in range(random.integers(1, 5))]
        self.has_reservoir, self.reinfects = random.random(2) < 0.4
        self.people = ["S", *stages, "R"]
        self.names = self.people + ["W"] * int(self.has_reservoir)
        self.moves = [(a, b) for a, b in zip(stages, [*stages[1:], "R"], strict=True)] + [("R", "S")]
        self.moves += [(a, b) for a in stages for b in [*stages, "R"] if a != b and random.random() < 0.2]
        self.moves = list(dict.fromkeys(self.moves))
        self.spreaders = [name for name in stages[:-1] if random.random() < 0.5] + stages[-1:]
        self.spreaders += ["W"] * int(self.has_reservoir)
        alive, ill = (f"({' + '.join(names)})" for names in (self.people, stages))
        pressure = " + ".join(f"b_{name} * {name}" for name in self.spreaders)
        self.force = f"({pressure}) / {random.choice(['N', alive])}"
        if random.random() < 0.3:
            self.force = f"(1 - exp(-{self.force}))"
        self.force += random.choice(["", f" * exp(-{ill} / 2e5)", " / (1 + X0 / 5e4)", f" * (1 - 0.8 * {ill} / N)"])
        self.flows = [("S", "X0", f"S * {self.force}")] + [("R", "X0", f"0.3 * R * {self.force}")] * int(self.reinfects)
        self.flows += [(a, b, f"k_{a}_{b} * {a}") for a, b in self.moves]
        self.flows += [(None, "S", f"mu * {random.choice(['N', alive])}")]
        self.flows += [(name, None, f"mu * {name}") for name in self.people]
        self.flows += [(None, "W", f"shed * {stages[-1]}"), ("W", None, "decay * W")] * int(self.has_reservoir)

    def values(self, r0):
        """Random rates, with transmission scaled to this R0 by a next-generation matrix that is built by hand."""
        values = {f"k_{a}_{b}": self.random.uniform(0.05, 0.5) for a, b in self.moves}
        values |= {"N": PEOPLE, "mu": self.random.uniform(0.005, 0.02)}
        infected = self.stages + ["W"] * int(self.has_reservoir)
        leaving = np.diag([values["mu"] * (name != "W") for name in infected])
        for a, b in self.moves:
            for name, sign in ((a, 1), (b, -1)):
                if a in infected and name in infected:
                    leaving[infected.index(name), infected.index(a)] += sign * values[f"k_{a}_{b}"]
        if self.has_reservoir:
            values |= {"shed": 0.7, "decay": 0.3}
            leaving[-1, -2:] = -0.7, 0.3
        rates = np.array([self.random.uniform(0.1, 1) * (name in self.spreaders) for name in infected])
        rates *= r0 / (rates @ np.linalg.inv(leaving)[:, 0])
        return values | {f"b_{name}": rates[infected.index(name)] for name in self.spreaders}

    def field(self, values):
        rates = [compile(rate, "", "eval") for *_, rate in self.flows]
        signs = np.array([[(b == name) - (a == name) for a, b, _ in self.flows] for name in self.names])

        def change(_, state):
            known = values | dict(zip(self.names, state, strict=True)) | {"exp": np.exp}
            return signs @ [eval(rate, known) for rate in rates]

        return change

    def growth(self, values):
        """By central differences, where everyone is susceptible."""
        change, free = self.field(values), PEOPLE * np.eye(len(self.names))[0]
        infected = [index for index, name in enumerate(self.names) if name not in "SR"]
        slopes = np.array([(change(0, free + step) - change(0, free - step)) / 2 for step in np.eye(len(free))]).T
        return np.linalg.eigvals(slopes[np.ix_(infected, infected)]).real.max()

    def settled(self, values):
        start = np.array([PEOPLE - 1e4, 1e4, *[0] * (len(self.names) - 2)])
        end = solve_ivp(self.field(values), (0, 2e4), start, "Radau", rtol=1e-9, atol=1e-6).y[:, -1]
        assert np.abs(self.field(values)(0, end)).max() < 1e-4
        return end

    def spelt(self, way):
        def net(name):
            return " ".join(f"{'+' if b == name else '-'} {rate}" for a, b, rate in self.flows if name in (a, b))

        def function(rate):
            known = [*self.names, *self.values(1)]
            return eval(f"lambda {', '.join(known)}: {rate}", {"exp": jnp.exp})

        return {
            "arrows": lambda: self.flows,
            "apart": lambda: [
                half for a, b, rate in self.flows for half in ((a, None, rate), (None, b, rate)) if any(half[:2])
            ],
            "net": lambda: [(None, name, net(name).removeprefix("+")) for name in self.names],
            "functions": lambda: [(a, b, function(rate)) for a, b, rate in self.flows],
        }[way]()


# Each spelling is compiled anew, so most models are tried in two, and each pair has a model.
@pytest.mark.parametrize(
    ("seed", "ways"),
    [
        pytest.param(0, SPELLINGS, marks=pytest.mark.long),
        *(pytest.param(*case, marks=pytest.mark.long) for case in enumerate(combinations(SPELLINGS, 2), start=1)),
    ],
)
def test_r0_is_above_1_when_it_grows_and_rt_is_1_when_it_has_settled_in_any_spelling(seed, ways):
    made = Random(seed)
    trials = [(r0, made.values(r0)) for r0 in (made.random.uniform(0.3, 0.98), made.random.uniform(1.3, 6))]
    states = [PEOPLE * np.array([0.9, 0.1, *[0] * (len(made.names) - 2)]), made.settled(trials[1][1])]
    for way in ways:
        flows = {f"f{index}": flow for index, flow in enumerate(made.spelt(way))}
        initial = {name: f"{name}_0" for name in made.names}
        for (r0, values), state in zip(trials, states, strict=True):
            given = values | dict(zip(initial.values(), state, strict=True))
            run = epijax.simulate(
                Model(compartments=made.names, flows=flows, initial=initial, parameters=given), days=5
            )
            assert "r0" in run.summary["metrics"], (way, run.warnings)
            found, growth = run.summary["reproduction"]["r0"], made.growth(values)
            assert run.summary["metrics"]["r0"] == pytest.approx(r0, rel=1e-6), way
            assert found["growth_rate"] == pytest.approx(growth, abs=1e-6) and (found["value"] > 1) == (growth > 0), way
            if r0 > 1:
                np.testing.assert_allclose(run.trajectory.rt, 1, rtol=1e-6, err_msg=way)
