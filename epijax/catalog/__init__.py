"""The built-in models, one file each. They use only what a user's own model can."""

from importlib import import_module

from epijax._errors import InputError, suggest
from epijax.model.model import Model

NAMES = ("sipherd", "sepiahcrd", "seiqrdp", "sir", "logistic", "exponential")


def builtin_model(name: str) -> Model:
    """A built-in model by its name, with its paper's values as defaults."""
    if name not in NAMES:
        raise InputError(f"There is no built-in model {name!r}. {suggest(name, NAMES)}")
    return import_module(f"epijax.catalog.{name}").MODEL
