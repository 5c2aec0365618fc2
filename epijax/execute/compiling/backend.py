"""The back end that the verbs compute on: JAX's default, or the CPU where that lacks float64."""

from functools import cache

import jax
import numpy as np

from epijax._errors import InputError

# A TPU accepts float64 but only emulates it, so a trial would not tell.
_WITHOUT_FLOAT64 = ("tpu", "metal")


def backend() -> str:
    return "cpu" if falls_back() else jax.default_backend()


def local_devices() -> list[jax.Device]:
    if not falls_back():
        return jax.local_devices()
    try:
        return jax.local_devices(backend="cpu")
    except RuntimeError:
        name = jax.default_backend()
        raise InputError(
            f"JAX's {name} back end lacks float64, which epijax needs, and its CPU back end is turned off. "
            f"Set JAX_PLATFORMS={name},cpu or unset it."
        ) from None


def falls_back() -> bool:
    name = jax.default_backend()
    return name != "cpu" and (name.lower() in _WITHOUT_FLOAT64 or not _adds_in_float64(name))


def notes() -> list[str]:
    if not falls_back():
        return []
    return [f"JAX's {jax.default_backend()} back end lacks float64, which epijax needs, so the CPU is used."]


@cache
def _adds_in_float64(name: str) -> bool:
    small = 2.0**-50
    try:
        with jax.enable_x64(True), jax.ensure_compile_time_eval():
            one = jax.device_put(np.float64(1), jax.local_devices(backend=name)[0])
            return float(one + small) == 1 + small
    except (RuntimeError, TypeError, ValueError):
        return False
