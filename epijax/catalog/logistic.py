"""Logistic growth of confirmed cases."""

from epijax.model.model import Model
from epijax.model.parameters.parameter import Parameter

MODEL = Model(
    name="logistic",
    parameters={
        "K": Parameter(1e5, bounds=(1, 1e9)),
        "A": Parameter(200, bounds=(1e-3, 1e9)),
        "r": Parameter(0.15, bounds=(0.001, 1)),
    },
    outputs={"confirmed": "K / (1 + A * exp(-r * t))"},
    descriptions={
        "K": "final size, in confirmed cases",
        "A": "cases still to come for each one by day 0",
        "r": "rate of growth at first, a day",
    },
)
