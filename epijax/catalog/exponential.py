"""Exponential growth of confirmed cases."""

from epijax.model.model import Model
from epijax.model.parameters.parameter import Parameter

MODEL = Model(
    name="exponential",
    parameters={"C_0": Parameter(100, bounds=(0.1, 1e8)), "r": Parameter(0.1, bounds=(0, 1))},
    outputs={"confirmed": "C_0 * exp(r * t)"},
    descriptions={"C_0": "confirmed cases on day 0", "r": "rate of growth, a day"},
)
