"""A posterior as a NumPyro model, with a sample site for each parameter."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro import handlers
from numpyro.infer import init_to_value
from numpyro.primitives import _PYRO_STACK

from epijax._arrays import Array, is_traced
from epijax._errors import InputError
from epijax.infer.numpyro_priors import AxesPrior, Tabulated, point_of
from epijax.infer.problem import Posterior
from epijax.model.parameters.schedule import Daily, Steps, Value
from epijax.model.parameters.space import Space
from epijax.observe.counts import Counts


class _Asked(NamedTuple):
    """What a handler would give a sample site."""

    value: Array
    handler: handlers.Messenger


def numpyro_model(problem: Posterior) -> Callable[[], None]:
    space, likelihood = problem.space, problem.observations
    priors = Tabulated(problem.prior, space, problem.prior.tabulated(space))
    # A walk's steps depend on its roughness, which is therefore drawn first.
    rough = {each.axis for each in problem.prior.roughness}
    spans = dict(sorted(space.named_spans.items(), key=lambda item: item[1].start not in rough))

    def model() -> None:
        _name_the_start(space)
        given = _asked("z")
        natural = jnp.asarray(space.natural(given.value if given else problem.prior.walk.centre, jnp), float)
        for name, span in spans.items():
            natural = _with_parameter(name, span, natural, priors, given)
        numpyro.deterministic("z", point_of(space, natural)[0])
        constants = {name: _constant(name, each) for name, each in problem.parameters.items() if name not in spans}
        values = space.values(natural[: space.parameters], {**problem.parameters, **constants})
        noise = jnp.log(natural[space.parameters :])
        predicted = problem.predict(values, noise, problem.steps)
        likelihood.distributions(likelihood.split(predicted), noise, likelihood.inputs_in(predicted, jnp), _site)

    return model


def _site(counts: Counts, distribution: dist.Distribution) -> Array:
    return numpyro.sample(f"observed_{counts.name}", distribution.to_event(1), obs=counts.observed)


def _with_parameter(name: str, span: slice, natural: jax.Array, priors: Tabulated, point: _Asked | None) -> jax.Array:
    """Draw a parameter at one site. If a handler names one of its steps or groups, each of those is a site instead."""
    labels = priors.space.all_labels[span]
    if labels == [name]:
        return _with_site(name, span.start, natural, priors, point)
    if _asked(name) is None and any(map(_asked, labels)):
        for axis, label in enumerate(labels, span.start):
            natural = _with_site(label, axis, natural, priors, point)
        numpyro.deterministic(name, natural[span])
        return natural
    natural = _with_site(name, span, natural, priors, point)
    for label, value in zip(labels, natural[span], strict=True):
        numpyro.deterministic(label, value)
    return natural


def _with_site(name: str, axes: int | slice, natural: jax.Array, priors: Tabulated, point: _Asked | None) -> jax.Array:
    """Return `natural` with a draw on these axes, or with its own values there if a whole `point` was given."""
    asked, shape = _asked(name), natural[axes].shape
    if asked and isinstance(asked.handler, handlers.condition | handlers.do):
        fixed = _levels(name, asked.value, shape)
        _check_bounds(name, asked, priors.space, np.arange(len(natural))[axes].reshape(-1))
        if any(isinstance(each, handlers.uncondition) for each in _PYRO_STACK):  # which is meant for the counts
            return natural.at[axes].set(numpyro.deterministic(name, fixed))
    giving = handlers.substitute if point and isinstance(point.handler, handlers.substitute) else handlers.condition
    with giving(data={name: natural[axes]} if point else {}):
        value = numpyro.sample(name, AxesPrior(priors, natural, axes, is_of_a_point=bool(point) and asked is None))
    return natural.at[axes].set(_levels(name, value, shape))


def _asked(name: str) -> _Asked | None:
    """Return what the innermost `condition`, `substitute` or `do` would give a site that the model does not have."""
    site = {"type": "sample", "name": name, "fn": dist.Normal(), "value": None, "is_observed": True, "infer": {}}
    for handler in reversed(_PYRO_STACK):
        if isinstance(handler, handlers.do) and handler.data and site["name"] in handler.data:
            return _Asked(handler.data[site["name"]], handler)
        if isinstance(handler, handlers.block) and handler.hide_fn(site):
            return None
        if isinstance(handler, handlers.condition | handlers.substitute | handlers.scope):
            handler.process_message(site)
        if site["value"] is not None:
            return _Asked(site["value"], handler)
    return None


def _name_the_start(space: Space) -> None:
    """Let `init_to_value` take a point as "z", as it did when that was the one site, and not pass over it."""
    for handler in _PYRO_STACK:
        strategy = getattr(handler, "substitute_fn", None)
        if isinstance(strategy, partial) and strategy.func is init_to_value and "z" in strategy.keywords["values"]:
            given = dict(strategy.keywords["values"])
            natural = space.natural(jnp.asarray(given.pop("z"), float), jnp)
            named = dict(zip(space.all_labels, natural, strict=True))
            steps = {name: natural[span] for name, span in space.named_spans.items() if name not in named}
            strategy.keywords["values"] = named | steps | given


def _check_bounds(name: str, asked: _Asked, space: Space, axes: np.ndarray) -> None:
    """A traced value cannot be checked, and has no density beyond them."""
    if is_traced(asked.value):
        return
    value = np.ravel(asked.value)
    if axes[0] >= space.parameters:
        if not (value > 0).all():
            raise InputError(f"{name} cannot be fixed at {value.min():g}. Give a number above 0.")
        return
    lower, upper = space.lower[axes[0]], space.upper[axes[0]]
    if not isinstance(asked.handler, handlers.do) and not ((lower <= value) & (value <= upper)).all():
        raise InputError(
            f"{name} is fixed outside its bounds, {lower:g} to {upper:g}, where its prior has no density. "
            "Widen them, or intervene with numpyro.handlers.do."
        )


def _constant(name: str, declared: Value) -> Value:
    """Return a parameter that the study does not estimate, as it is or as a handler sets it."""
    if (asked := _asked(name)) is None:
        return declared
    if isinstance(declared, Steps | Daily):
        return declared._replace(levels=_levels(name, asked.value, declared.levels.shape))
    return _levels(name, asked.value, np.asarray(declared).shape)


def _levels(name: str, value: Array, shape: tuple[int, ...]) -> jax.Array:
    array, count = jnp.asarray(value, float), int(np.prod(shape))
    if array.size not in (1, count):
        raise InputError(f"{name} is fixed at {array.size} values, and has {count}. Give that many, or one number.")
    return jnp.broadcast_to(array.ravel(), count).reshape(shape)
