"""The family of noise that a table of `[observe]` asks for."""

from typing import NamedTuple

import numpy as np

from epijax._errors import InputError
from epijax._wording import listed
from epijax.model.expressions.evaluation import check_functions
from epijax.model.expressions.syntax import Call, ExpressionError, Node, names_in, parse, rewrite, unparse, walk
from epijax.model.parameters.priors import check_prior
from epijax.observe.counts import SpreadPrior
from epijax.observe.formula_noise import FormulaNoise, input_name
from epijax.observe.measured import Measured, unit_for
from epijax.observe.noises import NOISES, Noise, TakesSd
from epijax.observe.own_noise import MEAN, OwnNoise
from epijax.study.files.observe_schema import COUNT_NOISE, NoiseFunction, ObserveSpec
from epijax.study.model.parameters import stated_prior
from epijax.study.observations.functions import arguments_of, noise_from

LEAST_COUNT = 20  # the peak of a level with fractions that may still pass for a count
FREE_OF_SCALE = "lognormal"
_POWERS = {"spread": 1, "dispersion": -2, "inverse_dispersion": 2}


class ValuesTaken(NamedTuple):
    """Which values are fitted as they are. Otherwise counts are rounded, and one below 0 is left out."""

    fractions: bool
    negatives: bool


def values_taken(entry: ObserveSpec) -> ValuesTaken:
    if isinstance(entry.noise, NoiseFunction):
        noise = noise_from(entry.noise.function)
        return ValuesTaken(not noise.is_discrete, noise.is_unbounded)
    return ValuesTaken(entry.sd is not None, entry.sd is not None and entry.noise != FREE_OF_SCALE)


def noise_of(
    name: str, entry: ObserveSpec, values: np.ndarray, is_own_level: bool, is_measured: bool
) -> tuple[Noise, float | None]:
    """Return the family of noise, and for a level that is measured and not counted, the unit that it works in."""
    family, noise = _family(entry, is_measured)
    _check_trials(entry, family, noise)
    if is_own_level and (values < 0).any() and not values_taken(entry).negatives:
        raise InputError(
            f"{name} has values below 0, which {family} noise does not allow. Give it an `sd`, for normal noise, or "
            "fit it under [objective]."
        )
    if is_measured and noise.is_discrete and values.max() < LEAST_COUNT:
        raise InputError(f'{name} has small fractions, and {family} noise is for counts. Use noise = "lognormal".')
    unit = unit_for(values) if is_measured and not noise.is_discrete else None
    if isinstance(noise, OwnNoise):
        return noise, unit
    key = _key(entry, family, noise)
    if key == "sd" and isinstance(noise, TakesSd):
        return _by_formula(entry, noise.with_sd(), None), unit
    noise = noise if unit is None else Measured(noise)
    return noise if _formula(entry) is None else _by_formula(entry, noise, _POWERS.get(key, 1)), unit


def spread_of(entry: ObserveSpec, noise: Noise) -> SpreadPrior | float | None:
    """Return the prior on the noise's spread, or its fixed value, or None if the noise has none of either kind."""
    if isinstance(noise, OwnNoise) or not noise.has_spread:
        return None
    [key] = entry.priors or ["spread"]
    given = getattr(entry, key)
    if isinstance(given, float):
        return float(given ** (1 / _POWERS[key]))
    stated = stated_prior(given if isinstance(given, dict) else {"lognormal": given})
    check_prior(stated, None)
    if stated[0] in ("uniform", "beta"):
        raise InputError(f"`{key}` has no upper bound, so it takes no {stated[0]} prior. Use gamma or half_normal.")
    return SpreadPrior(stated, _POWERS[key])


def inputs_of(entry: ObserveSpec) -> list[str]:
    """Return what a table's noise reads of the model, as formulas."""
    if isinstance(entry.noise, NoiseFunction):
        return list(arguments_of(entry.noise.function).names[1:])
    return [] if (text := _formula(entry)) is None else _parted(text)[1]


def _family(entry: ObserveSpec, is_measured: bool) -> tuple[str, Noise]:
    """Return the family and its name."""
    if not isinstance(entry.noise, NoiseFunction):
        family = entry.noise or (FREE_OF_SCALE if is_measured else COUNT_NOISE)
        return family, NOISES[family]
    for key in (*entry.priors, *(["nowcast"] if entry.nowcast else [])):
        raise InputError(f"The noise is a Python function, which takes no `{key}`. Remove it, or name a family.")
    noise = noise_from(entry.noise.function)
    if noise.has_trials != (entry.trials is not None):
        raise InputError("The function gets the table's `trials` as an argument of that name. Give both, or neither.")
    return "the function's", noise


def _check_trials(entry: ObserveSpec, family: str, noise: Noise) -> None:
    if not noise.has_trials:
        if entry.trials is not None or entry.counts == "share":
            raise InputError(f'`trials` and counts = "share" are not for {family} noise. Use noise = "binomial".')
    elif not entry.trials or not entry.counts:
        raise InputError(
            f'{family} noise needs `trials`, as in trials = "tests", and `counts`: "share" if the model gives the '
            'chance of each trial, or else "total", "rate" or "level". Add what is missing.'
        )


def _key(entry: ObserveSpec, family: str, noise: Noise) -> str:
    """Return the one key that says how wide the noise is."""
    key, *others = entry.priors or ["spread"]
    if others:
        cause = "both say how wide the noise is" if "sd" in others else "are priors on the same thing"
        raise InputError(f"`{key}` and `{others[0]}` {cause}. Keep one.")
    if key == "sd" and not (isinstance(noise, TakesSd) or family == FREE_OF_SCALE):
        families = [name for name in NOISES.names if isinstance(NOISES[name], TakesSd) or name == FREE_OF_SCALE]
        remedy = "Give `spread` or `dispersion`" if noise.has_spread else "Remove it"
        raise InputError(
            f"`sd` is for {listed(families)} noise, and the variance of {family} noise follows from its mean. "
            f'{remedy}, or use noise = "normal".'
        )
    if not noise.has_spread and isinstance(getattr(entry, key), dict | float | str):
        raise InputError(f"{entry.noise} noise has no `{key}`. Remove it, or use a noise with overdispersion.")
    return key


def _formula(entry: ObserveSpec) -> str | None:
    if entry.sd is not None:
        return str(entry.sd)
    return next((given for key in entry.priors if isinstance(given := getattr(entry, key), str)), None)


def _by_formula(entry: ObserveSpec, family: Noise, power: int | None) -> FormulaNoise:
    tree, inputs = _parted(str(_formula(entry)))
    return FormulaNoise(len(inputs), family, tree, power)


def _parted(text: str) -> tuple[Node, list[str]]:
    """Return a formula as one of the mean and of inputs, and those inputs: its largest parts that lack the mean."""
    inputs: dict[str, str] = {}

    def as_an_input(node: Node) -> Node | None:
        if MEAN in names_in(node) or not names_in(node):
            return None
        return inputs.setdefault(unparse(node), input_name(len(inputs)))

    tree = rewrite(parse(text), as_an_input)
    if any(isinstance(node, Call) and node.name in ("sum", "delayed", "total") for node in walk(tree)):
        raise ExpressionError(f"`{MEAN}` is one count, which cannot be summed or delayed. Correct {text!r}.", text)
    check_functions(tree, text)
    return tree, list(inputs)
