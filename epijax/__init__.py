"""Fit compartmental epidemic models, delays included, to surveillance data, on JAX.

The names in `__all__` are the public interface. Everything in the subpackages is private.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from epijax import _startup  # noqa: F401

if TYPE_CHECKING:
    from epijax._errors import InputError as InputError
    from epijax.api.batch import batch as batch
    from epijax.api.decisions import optimize as optimize
    from epijax.api.decisions import scenarios as scenarios
    from epijax.api.decisions import sensitivity as sensitivity
    from epijax.api.demo import demo as demo
    from epijax.api.devices import devices as devices
    from epijax.api.diseases import diseases as diseases
    from epijax.api.files import init as init
    from epijax.api.fitting import fit as fit
    from epijax.api.fitting import simulate as simulate
    from epijax.api.forecasting import backtest as backtest
    from epijax.api.forecasting import forecast as forecast
    from epijax.api.papers import final_size as final_size
    from epijax.api.papers import reproduce as reproduce
    from epijax.api.reading import read as read
    from epijax.api.run import Run as Run
    from epijax.api.run import load as load
    from epijax.api.sampling import compare as compare
    from epijax.api.sampling import numpyro_model as numpyro_model
    from epijax.api.sampling import sample as sample
    from epijax.catalog import builtin_model as builtin_model
    from epijax.execute.compiling.runtime import prepare as prepare
    from epijax.model.model import Model as Model
    from epijax.model.parameters.parameter import Parameter as Parameter
    from epijax.solve.solution import integrate as integrate

# Each is imported when first used, so that the command line and the reader start without JAX.
_HOMES = {
    "InputError": "_errors",
    "Model": "model.model",
    "Parameter": "model.parameters.parameter",
    "Run": "api.run",
    "backtest": "api.forecasting",
    "batch": "api.batch",
    "builtin_model": "catalog",
    "compare": "api.sampling",
    "demo": "api.demo",
    "devices": "api.devices",
    "diseases": "api.diseases",
    "final_size": "api.papers",
    "fit": "api.fitting",
    "forecast": "api.forecasting",
    "init": "api.files",
    "integrate": "solve.solution",
    "load": "api.run",
    "numpyro_model": "api.sampling",
    "optimize": "api.decisions",
    "prepare": "execute.compiling.runtime",
    "read": "api.reading",
    "reproduce": "api.papers",
    "sample": "api.sampling",
    "scenarios": "api.decisions",
    "sensitivity": "api.decisions",
    "simulate": "api.fitting",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return _import_module("importlib.metadata").version("epijax")
    if name not in _HOMES:
        raise AttributeError(f"module 'epijax' has no attribute {name!r}")
    globals()[name] = value = getattr(_import_module(f"epijax.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
