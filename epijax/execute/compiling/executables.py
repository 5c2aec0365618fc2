"""Compiled programs, saved to the cache on disk and loaded from it. Whatever goes wrong there only costs time."""

import pickle
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress

import jax
import numpy as np
from jax.stages import Compiled, Lowered

from epijax.execute.compiling import jax_internals
from epijax.execute.compiling.cache import Cache
from epijax.execute.compiling.keys import UnsafeKeyError, is_code_unchanged, key_of_operations
from epijax.execute.compiling.runtime import program_cache
from epijax.execute.compiling.xla_options import compiled_for_cpu


def described(device: jax.Device) -> tuple[int, str, str]:
    return device.id, device.device_kind, device.client.platform_version


def module_name(name: str) -> str:
    """Return what to call a program in JAX. One that will be saved gets a name that JAX's own cache never holds."""
    return f"{name}_to_save" if _saving() else name


def loaded(name: str, key: str, device: jax.Device) -> Compiled | None:
    """Return the program that was saved under `key`, without tracing it."""
    if (cache := program_cache()) and (stored := cache.get(f"{name}-{key}")):
        with suppress(Exception):
            code, takes, gives = pickle.loads(stored)
            if b"lapack_" in code:  # JAX binds LAPACK when it first lowers a call. Unbound, a call crashes
                jax.jit(jax.lax.linalg.lu).lower(np.eye(2))
            return jax_internals.deserialised(code, takes, gives, device)
    return None


def compiled_and_saved(name: str, key: str, device: jax.Device, lowered: Lowered) -> Compiled:
    executable = _compiled(lowered, device)
    if (cache := _saving()) and is_code_unchanged() and (code := jax_internals.serialised(executable)):
        with suppress(Exception):
            cache.put(f"{name}-{key}", pickle.dumps((code, lowered.in_tree, lowered.out_tree)))
    return executable


def loaded_or_compiled(
    name: str, shapes: object, device: jax.Device, lowered: Lowered, pruned: Callable[[], Lowered]
) -> Compiled:
    """Return a program that holds a user's function. Its trees may hold that too, so only its code is saved.

    It is known by `lowered`, and made from `pruned`, which lacks the unused arguments that would slow each call.
    """
    if (cache := _saving()) is None:
        return _compiled(pruned(), device)
    try:
        entry = f"{name}-{key_of_operations(lowered, repr(shapes), *described(device))}"
    except UnsafeKeyError:
        return _compiled(pruned(), device)
    if (code := cache.get(entry)) and (
        found := jax_internals.deserialised(code, lowered.in_tree, lowered.out_tree, device)
    ):
        return found
    executable = _compiled(pruned(), device)
    if code := jax_internals.serialised(executable):
        cache.put(entry, code)
    return executable


def _compiled(lowered: Lowered, device: jax.Device) -> Compiled:
    with _outside_jax_cache() or nullcontext():
        return compiled_for_cpu(lowered) if device.platform == "cpu" else lowered.compile()


def _saving() -> Cache | None:
    """Return the cache to save to. What JAX read from its own cannot be saved again, so ours must stay out of that."""
    return program_cache() if _outside_jax_cache() else None


def _outside_jax_cache() -> AbstractContextManager[object] | None:
    is_off = jax.config.values["jax_compilation_cache_dir"] is None
    return nullcontext() if is_off else jax_internals.outside_jax_cache()
