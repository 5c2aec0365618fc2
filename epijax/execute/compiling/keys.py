"""What a compiled program depends on, as a name for it in the cache."""

import hashlib
import platform
import sys
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from types import FunctionType

import jax
import numpy as np

from epijax.execute.compiling import jax_internals
from epijax.execute.compiling.xla_options import flags_in_force

_PACKAGE = Path(__file__).parents[2]
_TRACED_WITH = ("jax", "jaxlib", "diffrax", "equinox", "optax", "numpyro", "numpy")
_PROCESSOR = ("model name", "flags", "Features", "CPU implementer", "CPU part")  # lines of /proc/cpuinfo


class UnsafeKeyError(Exception):
    """A user's function can read anything, so neither its name nor its source says what it computes."""


def key_of(*parts: object) -> str:
    options = (flags_in_force(), jax_internals.can_add_backend_options())
    return hashlib.sha256(repr((_canonical(parts), _CODE, _machine(), options)).encode()).hexdigest()


def key_of_operations(lowered: jax.stages.Lowered, *parts: object) -> str:
    """Return a key from what a program was traced to, which tells all that a user's function computes."""
    if (constants := jax_internals.hoisted_constants(lowered)) is None:
        raise UnsafeKeyError(lowered)
    digest = hashlib.sha256(lowered.as_text().encode())
    for constant in constants:
        is_random_key = jax.dtypes.issubdtype(constant.dtype, jax.dtypes.prng_key)
        digest.update(np.asarray(jax.random.key_data(constant) if is_random_key else constant).tobytes())
    return key_of(digest.hexdigest(), *parts)


def is_code_unchanged() -> bool:
    """Return False after an upgrade under a running process, which then traces neither the old code nor the new."""
    return _code() == _CODE


def _canonical(value: object) -> object:
    """Return plain values whose `repr` is the same in every process, and differs wherever a program could."""
    if value is None or type(value) in (str, int, float, bool, bytes):
        return value
    if isinstance(value, np.dtype | np.generic):
        return ("numpy", repr(value))
    if isinstance(value, type | FunctionType):
        return _own_name(value)
    if isinstance(value, jax.tree_util.PyTreeDef):
        return ("tree", _canonical(value.node_data()), _canonical(value.children()))
    if isinstance(value, tuple | list):
        return (_own_name(type(value)), *map(_canonical, value))
    if is_dataclass(value):
        return (
            _own_name(type(value)),
            *(_canonical(getattr(value, part.name)) for part in fields(value) if part.compare),
        )
    raise UnsafeKeyError(type(value))


def _own_name(thing: type | FunctionType) -> str:
    """Return the full name of a type or function that the package's code alone defines, with no closure."""
    source = getattr(sys.modules.get(thing.__module__), "__file__", None)
    is_own = source is not None and Path(source).is_relative_to(_PACKAGE) and "<" not in thing.__qualname__
    if isinstance(thing, FunctionType):  # functools.wraps lends a user's function another's name
        is_own = is_own and not thing.__closure__ and thing.__code__.co_filename == source
    if not is_own and thing not in (tuple, list, dict, type(None)):
        raise UnsafeKeyError(thing)
    return f"{thing.__module__}.{thing.__qualname__}"


def _code() -> str:
    digest = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*.py")):
        with suppress(OSError):
            digest.update("/".join(path.parts[len(_PACKAGE.parts) :]).encode() + b"\0" + path.read_bytes() + b"\0")
    return digest.hexdigest()


@cache
def _machine() -> tuple[object, ...]:
    """Describe the software and the processor. A home folder may be shared by the unlike nodes of a cluster."""
    described = set[str]()
    with suppress(OSError):
        described = {line for line in Path("/proc/cpuinfo").read_text().splitlines() if line.startswith(_PROCESSOR)}
    features = np.show_config(mode="dicts").get("SIMD Extensions")
    processor = sorted(described) or platform.processor()
    return (sys.version, sys.platform, platform.machine(), processor, features, *map(version, _TRACED_WITH))


_CODE = _code()
