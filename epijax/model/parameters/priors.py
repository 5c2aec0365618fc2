"""The priors that a study can state for a number."""

import math
from collections.abc import Callable
from typing import NamedTuple

from epijax._arrays import Arrays, Numeric
from epijax._errors import InputError, suggest
from epijax.model.parameters.distributions import FromDistribution

Named = tuple[str, *tuple[float, ...]]  # a family's name, and its constants
Stated = Named | FromDistribution
_REACH = 6  # sds: with no bounds, a prior is cut where about a billionth of it is left


class Family(NamedTuple):
    constants: tuple[str, ...]
    log_density: Callable[..., Numeric]  # of the array module, the number and the constants; up to a constant
    typical: Callable[..., float]
    reach: Callable[..., tuple[float, float]]
    support: tuple[float, float] = (0, math.inf)
    positive: slice = slice(None)  # which of the constants must be


_ANYWHERE = (-math.inf, math.inf)
FAMILIES = {
    "lognormal": Family(
        ("median", "sd of the log"),
        lambda arrays, x, median, sd: -((arrays.log(x / median) / sd) ** 2) / 2 - arrays.log(x),
        lambda median, sd: median,
        lambda median, sd: (median / math.exp(_REACH * sd), median * math.exp(_REACH * sd)),
    ),
    "normal": Family(
        ("mean", "sd"),
        lambda arrays, x, mean, sd: -(((x - mean) / sd) ** 2) / 2,
        lambda mean, sd: mean,
        lambda mean, sd: (mean - _REACH * sd, mean + _REACH * sd),
        _ANYWHERE,
        slice(1, 2),
    ),
    "uniform": Family(
        ("lowest", "highest"),
        lambda arrays, x, lowest, highest: 0 * x,
        lambda lowest, highest: (lowest + highest) / 2,
        lambda lowest, highest: (lowest, highest),
        _ANYWHERE,
        slice(0),
    ),
    "half_normal": Family(
        ("sd",), lambda arrays, x, sd: -((x / sd) ** 2) / 2, lambda sd: 0.6745 * sd, lambda sd: (0, _REACH * sd)
    ),
    "exponential": Family(
        ("rate",), lambda arrays, x, rate: -rate * x, lambda rate: math.log(2) / rate, lambda rate: (0, 21 / rate)
    ),
    "gamma": Family(
        ("shape", "rate"),
        lambda arrays, x, shape, rate: (shape - 1) * arrays.log(x) - rate * x,
        lambda shape, rate: shape / rate,
        lambda shape, rate: (0, (shape + _REACH * math.sqrt(shape) + 14) / rate),
    ),
    "beta": Family(
        ("a", "b"),
        lambda arrays, x, a, b: (a - 1) * arrays.log(x) + (b - 1) * arrays.log1p(-x),
        lambda a, b: a / (a + b),
        lambda a, b: (0, 1),
        (0, 1),
    ),
}


def check_prior(prior: Stated, bounds: tuple[float, float] | None) -> None:
    if isinstance(prior, FromDistribution):
        if bounds and not prior.support[0] <= bounds[0] < bounds[1] <= prior.support[1]:
            raise InputError(
                "The prior is for numbers from {:g} to {:g}. Keep the bounds within that.".format(*prior.support)
            )
        return
    if not isinstance(prior, tuple | list) or not prior:
        raise InputError(
            'A prior is a tuple, as in ("lognormal", 0.3, 0.5), or one of NumPyro\'s distributions, already made.'
        )
    name, *constants = prior
    if (family := FAMILIES.get(name)) is None:
        raise InputError(f"{name!r} is not a prior. {suggest(name, FAMILIES)}")
    if len(constants) != len(family.constants):
        raise InputError(f"The {name} prior takes [{', '.join(family.constants)}]. Give exactly that.")
    if min(constants[family.positive], default=1) <= 0 or (name == "uniform" and constants[1] <= constants[0]):
        given = " and ".join(f"{constant:g}" for constant in constants)
        raise InputError(f"The {name} prior of {given} has no room. Give it a positive width.")
    if bounds and not family.support[0] <= bounds[0] < bounds[1] <= family.support[1]:
        allowed = "from 0 to 1" if family.support[1] == 1 else "from 0 up"
        raise InputError(f"The {name} prior is for numbers {allowed}. Keep the bounds within that.")
    if name == "uniform" and bounds not in (None, tuple(constants)):
        raise InputError("A uniform prior must have the same two ends as the bounds.")


def log_density(prior: Stated, x: Numeric, arrays: Arrays) -> Numeric:
    if isinstance(prior, FromDistribution):
        return prior.log_density(x, arrays)
    return FAMILIES[prior[0]].log_density(arrays, x, *prior[1:])


def typical(prior: Stated) -> float:
    check_prior(prior, None)
    return prior.typical if isinstance(prior, FromDistribution) else FAMILIES[prior[0]].typical(*prior[1:])


def reach(prior: Stated) -> tuple[float, float]:
    return prior.reach if isinstance(prior, FromDistribution) else FAMILIES[prior[0]].reach(*prior[1:])


def family_of(prior: Stated | None) -> str | None:
    return prior[0] if isinstance(prior, tuple) else None
