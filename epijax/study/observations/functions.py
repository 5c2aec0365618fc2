"""A user's Python function as a family of noise, once it has been tried."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import jax
import jax.numpy as jnp

from epijax._errors import InputError
from epijax.observe.censored import Censored
from epijax.observe.function_noise import TRIALS, FunctionNoise
from epijax.observe.own_noise import MEAN

_EXAMPLE = "lambda mean, phi: numpyro.distributions.NegativeBinomial2(mean, phi)"
_TRIED_ON = 7  # counts


class FunctionArguments(NamedTuple):
    names: tuple[str, ...]  # the expected count's, and then those of what it reads of the model
    has_trials: bool


def arguments_of(function: Callable[..., object]) -> FunctionArguments:
    """Return the arguments that have no default. The expected count is `mean`, or failing that the first."""
    needed = [
        argument
        for argument in inspect.signature(function).parameters.values()
        if argument.default is argument.empty and argument.kind not in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD)
    ]
    names = [argument.name for argument in needed if argument.name != TRIALS]
    if not names or any(argument.kind == argument.POSITIONAL_ONLY for argument in needed):
        raise InputError(f"A function of noise names the expected count and what else it reads, as in {_EXAMPLE}.")
    return FunctionArguments(tuple(sorted(names, key=lambda name: name != MEAN)), len(names) < len(needed))


@lru_cache(maxsize=16)
def noise_from(function: Callable[..., object]) -> FunctionNoise:
    """Trace the function once, to learn what values its distribution has."""
    from numpyro.distributions import Distribution, constraints

    names, has_trials = arguments_of(function)
    noise, found = FunctionNoise(len(names) - 1, function, names, has_trials), list[FunctionNoise]()  # type: ignore[arg-type]

    def tried(mean: jax.Array) -> None:
        given = noise.called(mean, jnp.tile(mean, (len(names), 1)), mean)
        if not isinstance(given, Distribution):
            raise InputError(f"The function of noise returns no NumPyro distribution. Return one, as in {_EXAMPLE}.")
        if given.event_shape or given.batch_shape != mean.shape:
            raise InputError(
                "The function of noise must give one distribution for each expected count, of that count alone. "
                "Leave out any to_event, and use `correlation` to tie series together."
            )
        given.log_prob(mean)
        try:
            given.sample(jax.random.key(0))
        except NotImplementedError:
            raise InputError(
                "The function's distribution cannot be drawn from, which intervals and checks need. Give it a `sample`."
            ) from None
        found.append(replace(noise, is_discrete=given.is_discrete, is_unbounded=given.support is constraints.real))

    try:
        jax.eval_shape(tried, jax.ShapeDtypeStruct((_TRIED_ON,), jnp.result_type(float)))
    except InputError:
        raise
    except Exception as error:
        cause = str(error).partition("\n")[0].rstrip(".")
        raise InputError(
            f"The function of noise fails with {type(error).__name__}: {cause}. Write it with jax.numpy, for arrays "
            "that have a value for each count. A number of trials must be whole, as in N.astype(int)."
        ) from error
    return found[0]


def check_ranges(censored: Censored, inputs: int) -> None:
    """Refuse a continuous distribution that cannot give the chance of a range, or its slopes."""

    def chance(rows: jax.Array) -> jax.Array:
        return censored.log_chance(rows[0], rows[1:], rows[0], jnp.ones((_TRIED_ON, 2))).sum()

    try:
        jax.eval_shape(jax.grad(chance), jax.ShapeDtypeStruct((inputs + 3, _TRIED_ON), jnp.result_type(float)))
    except (NotImplementedError, ValueError):
        raise InputError(
            "Some counts are suppressed, and the function's distribution has no `cdf` with slopes to give the chance "
            "of their ranges. Use another distribution, or one of counts."
        ) from None
