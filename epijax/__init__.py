"""Fit compartmental epidemic models, delays included, to surveillance data, on JAX.

The names in `__all__`, which `__init__.pyi` lists, are the public interface. So is `epijax.core`.
Everything in the subpackages is private.
"""

import ast as _ast
from importlib import import_module as _import_module
from pathlib import Path as _Path
from typing import Any

from epijax import _startup  # noqa: F401

# Each name is imported when first used, so that the command line and the reader start without JAX.
_HOMES = {
    alias.name: line.module
    for line in _ast.parse(_Path(__file__).with_suffix(".pyi").read_bytes()).body
    if isinstance(line, _ast.ImportFrom) and line.module
    for alias in line.names
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return _import_module("importlib.metadata").version("epijax")
    if name == "core":
        return _import_module("epijax.core")
    if name not in _HOMES:
        raise AttributeError(f"module 'epijax' has no attribute {name!r}")
    globals()[name] = value = getattr(_import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__", "core"]
