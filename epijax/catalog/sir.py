"""SIR with a fitted effective population, in which every case is confirmed (as in Ranjan, 2020)."""

from epijax.model.model import Model
from epijax.model.parameters.parameter import Parameter

MODEL = Model(
    name="sir",
    compartments=["S", "I", "R"],
    flows={"infection": "S -> I: beta * S * I / N", "removal": "I -> R: gamma * I"},
    parameters={
        "N": Parameter(1e5, bounds=(10, 1e10)),
        "beta": Parameter(0.35, bounds=(0.01, 5)),
        "gamma": Parameter(0.15, bounds=(0.001, 2)),
        "I_0": Parameter(100, bounds=(0.1, 1e7)),
    },
    initial={"I": "I_0"},
    outputs={"confirmed": "I + R"},
    descriptions={
        "S": "susceptible",
        "I": "infectious",
        "R": "removed",
        "N": "effective population",
        "beta": "transmission, a day",
        "gamma": "removal, a day",
        "I_0": "infectious people on day 0",
    },
)
