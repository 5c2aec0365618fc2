"""The built-in models, one file each. They use only what a user's own model can."""

from importlib import import_module

from epijax._errors import InputError, suggest
from epijax._wording import number
from epijax.model.model import Model, numbers_of
from epijax.model.parameters.parameter import levels_of

NAMES = ("sipherd", "sepiahcrd", "seiqrdp", "sir", "logistic", "exponential")


def builtin_model(name: str) -> Model:
    """Return a built-in model by its name, with its paper's values as defaults."""
    if name not in NAMES:
        raise InputError(f"There is no built-in model {name!r}. {suggest(name, NAMES)}")
    return import_module(f"epijax.catalog.{name}").MODEL


def premise_of(name: str, model: Model) -> str:
    """Say what a user must know first of the built-in model or study of that name, as far as `model` keeps to it."""
    if name == "forecast":
        return (
            "The renewal model was tuned on COVID-19 in 2020. It assumes 6 days from one infection to the next, "
            "and about 14 from report to death. For another disease, a backtest can compare it with --disease NAME."
        )
    if name not in NAMES:
        return ""
    own, given = import_module(f"epijax.catalog.{name}"), numbers_of(model)
    stated = numbers_of(own.MODEL)
    kept = [
        f"{key} = {number(levels_of(given[key])[0])} ({own.MODEL.descriptions[key]})"
        for key in getattr(own, "OF_COVID", ())
        if key in given and (given[key].prior or not given[key].free) and given[key].value == stated[key].value
    ]
    if not kept:
        return ""
    return (
        f"This is a model of COVID-19, with constants from 2020: {', '.join(kept)}. They, and not the data, set "
        f"{own.SETS}. For another disease, use `epijax fit outbreak`, or replace them in a study of your own."
    )
