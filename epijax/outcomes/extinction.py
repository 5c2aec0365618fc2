"""Whether a stochastic run dies out while it is small, and when nobody is infected any more."""

import math
from collections.abc import Mapping

import numpy as np
from jaxtyping import Bool, Float, Int

from epijax.model.equations import Equations
from epijax.model.expressions.evaluation import Operand
from epijax.model.transitions import CARRIERS, SIZE, hosts_of
from epijax.model.transmission.contagion import contagion_of

Series = Mapping[str, Float[np.ndarray, "run day"]]


def major_size(equations: Equations, state: Mapping[str, Operand]) -> int | None:
    """Return the size that parts minor from major outbreaks: about n^(2/3) of n susceptibles (Martin-Löf, 1998).

    With none to run out of, a major outbreak is one that goes on.
    """
    contagion = contagion_of(equations)
    names = set(contagion.susceptible) & hosts_of(equations, contagion) if contagion else ()
    susceptible = sum(float(np.sum(state[name])) for name in names)
    return max(2, math.ceil(susceptible ** (2 / 3) - 1e-9)) if names else None


def dies_out(series: Series, today: int, major: int | None) -> Bool[np.ndarray, " run"]:
    """Say whether each run has died out by the last day, with fewer than `major` infections after `today`."""
    return (series[CARRIERS][:, -1] == 0) & (series[SIZE][:, -1] - series[SIZE][:, today] < (major or np.inf))


def over_on(series: Series) -> Int[np.ndarray, " run"]:
    """Return for each run the day from which nobody is infected, or -1."""
    is_on = series[CARRIERS] > 0
    return np.where(is_on[:, -1], -1, (is_on * np.arange(1, is_on.shape[1] + 1)).max(axis=1))
